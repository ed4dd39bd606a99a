//! Finds pairs and lists their sites: all of them at the start, and then those that each merge creates.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use super::cells::{Cells, GAP};
use super::queue::{Candidate, Pair, Queue};
use super::rules::Lengths;
use super::score::Scorer;
use super::task::Task;
use crate::Result;
use crate::memory::huge_vec;
use crate::sources::{Sources, Spread, Tally};

/// How many sites ahead to start loading cells. A word's profile is loaded half as far ahead.
pub(super) const AHEAD: usize = 32;
const NONE: u32 = u32::MAX;

/// The sites of one pair, while they are gathered.
#[derive(Clone, Copy)]
struct Group {
    pair: Pair,
    tally: Tally,
    len: u32,
    /// Where its next site goes.
    cursor: usize,
}

impl Group {
    fn new(pair: Pair) -> Self {
        Self { pair, tally: Tally::default(), len: 0, cursor: 0 }
    }

    fn candidate(&self, start: usize, limit: Spread, scorer: &Scorer) -> Candidate {
        let spread = self.tally.at_most(limit);
        Candidate {
            score: scorer.score(self.tally.frequency, spread),
            pair: self.pair,
            spread,
            start,
            len: self.len,
        }
    }
}

/// Every pair in some cells.
pub(super) struct Index {
    /// Each with its F.
    pub candidates: Vec<(Candidate, u64)>,
    /// Each pair's sites stand together, in ascending order.
    pub sites: Vec<u32>,
    /// Whether any pair is short enough, eligible or not.
    pub had_pairs: bool,
}

/// Sorts the sites by their left token, and then each token's by the right one. Nothing is hashed.
pub(super) fn index(task: &Task, cells: &Cells, scorer: &Scorer, lengths: &Lengths) -> Result<Index> {
    let (mut sites, sizes) = sites_by_left_token(task, cells, lengths.tokens())?;
    // Runs of tokens with about equal shares of the sites.
    let share = sites.len().div_ceil(4 * task.work.threads()).max(1);
    let (mut runs, mut rest, mut first, mut start, mut size) = (Vec::new(), &mut sites[..], 0, 0, 0);
    for (token, &own) in sizes.iter().enumerate() {
        size += own;
        if size >= share || token + 1 == sizes.len() {
            runs.push((first..token + 1, start, rest.split_off_mut(..size).expect("the sizes add up")));
            (first, start, size) = (token + 1, start + size, 0);
        }
    }
    let parts = task.work.map(runs, |(lefts, mut start, mut rest)| {
        let (mut gathered, mut candidates, mut had_pairs) = (Gathered::new(sizes.len()), Vec::new(), false);
        for left in lefts {
            task.work.check()?;
            let sites = rest.split_off_mut(..sizes[left]).expect("the sizes add up");
            for (index, &site) in sites.iter().enumerate() {
                look_ahead(sites, index, cells, task.sources);
                let right = cells.at(cells.next(site));
                gathered.note(right.token, 1, (left as u32, right.token), site, task.sources.of(right.word));
            }
            let mut end = 0;
            for group in &mut gathered.groups {
                let candidate = group.candidate(start + end, task.sources.total, scorer);
                (group.cursor, end) = (end, end + group.len as usize);
                had_pairs |= lengths.allow(group.pair);
                if candidate.score != 0 && lengths.allow(group.pair) {
                    candidates.push((candidate, group.tally.frequency));
                }
            }
            gathered.drain_into(sites);
            start += end;
        }
        Ok((candidates, had_pairs))
    })?;
    let had_pairs = parts.iter().any(|&(_, had_pairs)| had_pairs);
    Ok(Index {
        candidates: parts.into_iter().flat_map(|(candidates, _)| candidates).collect(),
        sites,
        had_pairs,
    })
}

/// All sites by left token and then in ascending order, and how many each token has.
fn sites_by_left_token(task: &Task, cells: &Cells, tokens: usize) -> Result<(Vec<u32>, Vec<usize>)> {
    let shards: Vec<usize> = (0..cells.shards()).collect();
    let stretches = shards.chunks(shards.len().div_ceil(task.work.threads()));
    let mut cursors = task.work.map(stretches.clone(), |stretch| {
        let mut sizes = vec![0; tokens];
        for &shard in stretch {
            task.work.check()?;
            for_each_site(cells, shard, |_, left| sizes[left as usize] += 1);
        }
        Ok(sizes)
    })?;
    let (mut sizes, mut end) = (Vec::new(), 0);
    for token in 0..tokens {
        let start = end;
        cursors.iter_mut().for_each(|own| end += std::mem::replace(&mut own[token], end));
        sizes.push(end - start);
    }

    // Room for what merges will add. Pages that stay unused cost nothing.
    let mut sites: Vec<u32> = huge_vec(end * 2)?;
    sites.resize(end, 0);
    // SAFETY: `AtomicU32` has the layout of `u32`, and `sites` is not otherwise used while this view lives.
    let shared = unsafe { std::slice::from_raw_parts(sites.as_mut_ptr().cast::<AtomicU32>(), end) };
    task.work.map(stretches.zip(cursors), |(stretch, mut cursors)| {
        for &shard in stretch {
            task.work.check()?;
            for_each_site(cells, shard, |site, left| {
                shared[cursors[left as usize]].store(site, Relaxed);
                cursors[left as usize] += 1;
            });
        }
        Ok(())
    })?;
    Ok((sites, sizes))
}

/// Calls `visit` with each site and its left token.
#[inline(always)]
fn for_each_site(cells: &Cells, shard: usize, mut visit: impl FnMut(u32, u32)) {
    let (mut site, mut left) = (0, GAP);
    for (position, right) in cells.tokens(shard) {
        if left != GAP && right.token != GAP {
            visit(site, left);
        }
        (site, left) = (position, right.token);
    }
}

/// Starts loading the cell of a later site, and the profile of one whose cell has arrived.
#[inline(always)]
fn look_ahead(sites: &[u32], index: usize, cells: &Cells, sources: &Sources) {
    if let Some(&ahead) = sites.get(index + AHEAD) {
        cells.prefetch(ahead);
        sources.prefetch(cells.at(sites[index + AHEAD / 2]).word);
    }
}

/// Pairs that all hold one token, so that the other token and its side index them.
struct Gathered {
    /// For each token, its group as the left neighbour and as the right.
    neighbours: Vec<[u32; 2]>,
    groups: Vec<Group>,
    /// (group, site) pairs, in ascending order of site.
    found: Vec<(u32, u32)>,
}

impl Gathered {
    fn new(tokens: usize) -> Self {
        Self { neighbours: vec![[NONE; 2]; tokens], groups: Vec::new(), found: Vec::new() }
    }

    #[inline(always)]
    fn note(&mut self, neighbour: u32, side: usize, pair: Pair, site: u32, tally: Tally) {
        let index = &mut self.neighbours[neighbour as usize][side];
        if *index == NONE {
            *index = self.groups.len() as u32;
            self.groups.push(Group::new(pair));
        }
        let group = &mut self.groups[*index as usize];
        group.len += 1;
        group.tally.add(tally);
        self.found.push((*index, site));
    }

    /// Writes each group's sites from its cursor on. A cursor past the end writes to the last place.
    #[inline]
    fn drain_into(&mut self, sites: &mut [u32]) {
        let last = sites.len().saturating_sub(1);
        for (index, site) in self.found.drain(..) {
            let cursor = &mut self.groups[index as usize].cursor;
            sites[last.min(*cursor)] = site;
            *cursor = cursor.saturating_add(1);
        }
        for group in self.groups.drain(..) {
            self.neighbours[group.pair.0 as usize][0] = NONE;
            self.neighbours[group.pair.1 as usize][1] = NONE;
        }
    }
}

/// Applies merges, and gathers the pairs that each creates. All of those hold the new token.
pub(super) struct Joiner {
    pub lengths: Lengths,
    gathered: Gathered,
}

impl Joiner {
    pub fn new(lengths: Lengths) -> Self {
        Self { lengths, gathered: Gathered::new(0) }
    }

    /// Makes `token` at each of `sites`, from left to right. They must be all the sites of `pair`.
    pub fn join(&mut self, cells: &mut Cells, sources: &Sources, sites: &[u32], pair: Pair, token: u32) {
        self.gathered.neighbours.resize(self.lengths.tokens(), [NONE; 2]);
        let mut end = 0;
        for (index, &site) in sites.iter().enumerate() {
            look_ahead(sites, index, cells, sources);
            // In a run such as `aaa`, the merge before has taken this site's first half.
            if site < end {
                continue;
            }
            end = cells.join(site, token);
            let tally = sources.of(cells.at(site).word);
            let before = cells.previous(site);
            let (left, right) = (cells.at(before).token, cells.at(end).token);
            if left != GAP {
                self.gathered.note(left, 0, (left, token), before, tally);
            }
            // A right neighbour that is itself about to be merged will find this token on its left.
            if right != GAP && !(right == pair.0 && cells.holds(end, pair)) {
                self.gathered.note(right, 1, (token, right), site, tally);
            }
        }
    }

    /// Appends the new pairs' sites to `sites`, and queues each pair that could ever be merged.
    pub fn drain(
        &mut self,
        sites: &mut Vec<u32>,
        limit: Spread,
        scorer: &Scorer,
        queue: &mut Queue,
        merged: Pair,
        token: u32,
    ) {
        let mut end = sites.len();
        for group in &mut self.gathered.groups {
            // Each new pair stands where an old one stood.
            let (left, right) = group.pair;
            let old =
                (if left == token { merged.1 } else { left }, if right == token { merged.0 } else { right });
            queue.note_loss(old, group.tally.frequency);
            let candidate = group.candidate(end, limit, scorer);
            let possible = candidate.score != 0 && self.lengths.allow(group.pair);
            group.cursor = if possible { end } else { usize::MAX };
            if possible {
                end += group.len as usize;
                queue.add(candidate, group.tally.frequency);
            }
        }
        // One spare place takes the sites of the dropped pairs, which saves a branch.
        sites.resize(end + 1, 0);
        self.gathered.drain_into(sites);
        sites.pop();
    }
}
