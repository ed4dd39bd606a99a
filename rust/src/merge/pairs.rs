//! Finds pairs and lists their sites: all of them at the start, and then those that each merge creates.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use hashbrown::HashMap;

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

/// Groups by pair. A byte alphabet is small enough for a plain table.
struct Groups {
    groups: Vec<Group>,
    table: Vec<u32>,
    others: HashMap<Pair, u32>,
}

impl Groups {
    const SIDE: u32 = 512;

    fn new() -> Self {
        Self {
            groups: Vec::new(),
            table: vec![NONE; (Self::SIDE * Self::SIDE) as usize],
            others: HashMap::new(),
        }
    }

    #[inline(always)]
    fn of(&mut self, pair: Pair) -> &mut Group {
        let index = if pair.0 | pair.1 < Self::SIDE {
            &mut self.table[(pair.0 * Self::SIDE + pair.1) as usize]
        } else {
            self.others.entry(pair).or_insert(NONE)
        };
        if *index == NONE {
            *index = self.groups.len() as u32;
            self.groups.push(Group::new(pair));
        }
        &mut self.groups[*index as usize]
    }
}

/// Every pair in some cells.
pub(super) struct Index {
    /// Each with its F.
    pub candidates: Vec<(Candidate, u64)>,
    /// Each pair's sites stand together, in ascending order.
    pub sites: Vec<u32>,
}

pub(super) fn index(task: &Task, cells: &Cells, scorer: &Scorer, lengths: &Lengths) -> Result<Index> {
    let shards: Vec<usize> = (0..cells.shards()).collect();
    let stretches = shards.chunks(shards.len().div_ceil(task.work.threads()));
    let mut parts = task.work.map(stretches.clone(), |stretch| {
        let mut part = Groups::new();
        for &shard in stretch {
            task.work.check()?;
            for_each_site(cells, shard, |_, pair, word| {
                let group = part.of(pair);
                group.len += 1;
                group.tally.add(task.sources.of(word));
            });
        }
        Ok(part)
    })?;

    let mut all = Groups::new();
    for group in parts.iter().flat_map(|part| &part.groups) {
        let total = all.of(group.pair);
        total.len += group.len;
        total.tally.add(group.tally);
    }
    let (mut candidates, mut end) = (Vec::new(), 0);
    for total in &mut all.groups {
        if lengths.allow(total.pair) {
            candidates.push((total.candidate(end, task.sources.total, scorer), total.tally.frequency));
        }
        total.cursor = end;
        end += total.len as usize;
    }
    for group in parts.iter_mut().flat_map(|part| &mut part.groups) {
        let total = all.of(group.pair);
        group.cursor = total.cursor;
        total.cursor += group.len as usize;
    }

    // Room for what merges will add. Pages that stay unused cost nothing.
    let mut sites: Vec<u32> = huge_vec(end * 2)?;
    sites.resize(end, 0);
    // SAFETY: `AtomicU32` has the layout of `u32`, and `sites` is not otherwise used while this view lives.
    let shared = unsafe { std::slice::from_raw_parts(sites.as_mut_ptr().cast::<AtomicU32>(), end) };
    task.work.map(stretches.zip(parts), |(stretch, mut part)| {
        for &shard in stretch {
            task.work.check()?;
            for_each_site(cells, shard, |site, pair, _| {
                let group = part.of(pair);
                shared[group.cursor].store(site, Relaxed);
                group.cursor += 1;
            });
        }
        Ok(())
    })?;
    Ok(Index { candidates, sites })
}

/// Calls `visit` with each site, its pair and its word.
#[inline(always)]
fn for_each_site(cells: &Cells, shard: usize, mut visit: impl FnMut(u32, Pair, u32)) {
    let (mut site, mut left) = (0, GAP);
    for (position, right) in cells.tokens(shard) {
        if left != GAP && right.token != GAP {
            visit(site, (left, right.token), right.word);
        }
        (site, left) = (position, right.token);
    }
}

/// Applies merges, and gathers the pairs that each creates. All of those hold the new token, so the other
/// token and its side index them and nothing is hashed.
pub(super) struct Joiner {
    pub lengths: Lengths,
    /// For each token, its group as the left neighbour and as the right.
    neighbours: Vec<[u32; 2]>,
    groups: Vec<Group>,
    /// (group, site) pairs, in ascending order of site.
    found: Vec<(u32, u32)>,
}

impl Joiner {
    pub fn new(lengths: Lengths) -> Self {
        Self { lengths, neighbours: Vec::new(), groups: Vec::new(), found: Vec::new() }
    }

    /// Makes `token` at each of `sites`, from left to right. They must be all the sites of `pair`.
    pub fn join(&mut self, cells: &mut Cells, sources: &Sources, sites: &[u32], pair: Pair, token: u32) {
        self.neighbours.resize(self.lengths.tokens(), [NONE; 2]);
        let mut end = 0;
        for (index, &site) in sites.iter().enumerate() {
            if let Some(&ahead) = sites.get(index + AHEAD) {
                cells.prefetch(ahead);
                sources.prefetch(cells.at(sites[index + AHEAD / 2]).word);
            }
            // In a run such as `aaa`, the merge before has taken this site's first half.
            if site < end {
                continue;
            }
            end = cells.join(site, token);
            let tally = sources.of(cells.at(site).word);
            let before = cells.previous(site);
            let (left, right) = (cells.at(before).token, cells.at(end).token);
            if left != GAP {
                self.note(left, 0, (left, token), before, tally);
            }
            // A right neighbour that is itself about to be merged will find this token on its left.
            if right != GAP && !(right == pair.0 && cells.holds(end, pair)) {
                self.note(right, 1, (token, right), site, tally);
            }
        }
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
        for group in &mut self.groups {
            self.neighbours[group.pair.0 as usize][0] = NONE;
            self.neighbours[group.pair.1 as usize][1] = NONE;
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
        for (index, site) in self.found.drain(..) {
            let cursor = &mut self.groups[index as usize].cursor;
            sites[end.min(*cursor)] = site;
            *cursor = cursor.saturating_add(1);
        }
        sites.pop();
        self.groups.clear();
    }
}
