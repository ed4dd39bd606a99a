//! One thread's share of the words: their cells, and the sites of each pair among them.
//!
//! A part stays with its thread, and so in that core's cache. Only sums pass between the parts.

mod cells;
mod groups;
mod lists;
mod rows;

use std::hint::select_unpredictable;

use super::queue::{Candidate, Pair};
use super::rules::Refused;
use crate::memory::{huge_vec, prefetch};
use crate::sources::{Sets, Sources, Tally, Unions};
use crate::widespread::Occurrences;
use crate::{Result, Work};
pub(super) use cells::{Cells, GAP, replace};
pub(super) use groups::Groups;
use groups::{Group, Key};
pub(super) use lists::Kept;
use lists::Lists;

/// How many sites ahead to start loading cells. A profile is loaded half as far ahead.
const AHEAD: usize = 32;
const SITES_IN_A_LINE: usize = 16;
/// As many as the bytes and some special tokens. A table of their pairs is small.
const FEW_TOKENS: usize = 320;

/// Each has cache lines of its own.
#[repr(align(128))]
pub(super) struct Part<'a> {
    pub sources: &'a Sources<'a>,
    pub cells: Cells,
    lists: Lists,
    pub report: Report,
    /// Which of the sites of the report's groups to keep.
    pub kept: Vec<Kept>,
    groups: Groups,
    /// For each site in hand, its groups or its profile.
    notes: Vec<u32>,
    sites: Vec<u32>,
    cursors: Vec<u32>,
    sets: Sets,
}

/// What the last step has found.
#[derive(Default)]
pub(super) struct Report {
    /// The pairs of each token in turn. Their sites wait in the same order.
    pub groups: Vec<Group>,
    /// Where each token's groups end.
    pub ends: Vec<usize>,
    /// For each measured pair, its tally and its number of sites.
    pub tallies: Vec<(Tally, usize)>,
    pub unions: Unions,
    /// For each union, whether a refused pair overlaps one of the sites.
    pub beside_refused: Vec<bool>,
    /// For each union, if they were asked for.
    pub occurrences: Vec<Occurrences>,
}

impl<'a> Part<'a> {
    pub fn new(sources: &'a Sources<'a>, cells: Cells) -> Self {
        let (lists, report, kept, groups, notes, sites, cursors, sets) = Default::default();
        Self { sources, cells, lists, report, kept, groups, notes, sites, cursors, sets }
    }

    pub fn copy(&self) -> Result<Self> {
        Ok(Self::new(self.sources, self.cells.copy()?))
    }

    pub fn forget_sites(&mut self) {
        (self.lists, self.report, self.kept, self.notes, self.sites) = Default::default();
    }

    /// Reports, for each of the `tokens`, the pairs that start with it. The cells must be packed.
    pub fn index(&mut self, tokens: usize, work: &Work) -> Result<()> {
        if tokens <= FEW_TOKENS {
            return self.index_by_table(tokens, work);
        }
        // The sites are sorted by their left token, and then each token's by the right one.
        let list_of = |site: u32| {
            let (left, right) = (self.cells.at(site), self.cells.at(site + 1));
            select_unpredictable(right == GAP, GAP, left).min(tokens as u32) as usize
        };
        let mut cursors = vec![0; tokens + 1];
        self.cells.for_each_site(work, |site| cursors[list_of(site)] += 1)?;
        self.lists = sorted_sites(&self.cells, &mut cursors, list_of, work)?;
        let mut start = 0;
        for &end in &cursors[..tokens] {
            work.check()?;
            let range = std::mem::replace(&mut start, end)..end;
            self.sites.clear();
            self.sites.extend(&*self.lists.waiting_at(range.clone()));
            self.group(tokens, |_, _| (), |cells, site| [Key::right(cells.at(site + 1))]);
            sort::<1>(&self.sites, &self.notes, &mut self.cursors, self.lists.waiting_at(range));
        }
        (self.notes, self.sites) = Default::default();
        Ok(())
    }

    /// Ends an index. Its report has every pair, and no later one comes near that size.
    pub fn keep_queued(&mut self) {
        self.settle();
        (self.report, self.kept, self.groups) = Default::default();
    }

    /// With a place for every pair, two passes in order are enough.
    fn index_by_table(&mut self, tokens: usize, work: &Work) -> Result<()> {
        let (cells, pairs) = (&self.cells, tokens * tokens);
        let list_of = |site: u32| {
            let (left, right) = (cells.at(site), cells.at(site + 1));
            select_unpredictable(
                left.max(right) == GAP,
                pairs,
                (left as usize * tokens).wrapping_add(right as usize),
            )
        };
        let mut table = vec![Group::default(); pairs + 1];
        cells.for_each_site(work, |site| {
            let group = &mut table[list_of(site)];
            group.tally.add(self.sources.of(cells.profile(site)));
            group.len += 1;
        })?;
        for groups in table[..pairs].chunks(tokens.max(1)) {
            let found = groups.iter().zip(0..).filter(|(group, _)| group.len > 0);
            self.report.groups.extend(found.map(|(&group, right)| Group { key: Key::right(right), ..group }));
            self.report.ends.push(self.report.groups.len());
        }
        let mut sizes: Vec<usize> = table.into_iter().map(|group| group.len as usize).collect();
        self.lists = sorted_sites(cells, &mut sizes, list_of, work)?;
        Ok(())
    }

    /// Makes each merge's token, and reports the pairs around it.
    pub fn merge(&mut self, batch: &[(Candidate, u32)], tokens: usize) {
        self.settle();
        batch.iter().for_each(|(best, _)| self.lists.prefetch(best.list));
        for (index, &(Candidate { pair, list, .. }, token)) in batch.iter().enumerate() {
            if let Some((next, _)) = batch.get(index + 1) {
                self.lists.get(next.list).iter().take(AHEAD).for_each(|&site| self.cells.prefetch(site));
            }
            self.sites.clear();
            self.lists.shorten(list, |sites| {
                self.sites.extend(&*sites);
                0
            });
            self.cells.drop_overlaps(&mut self.sites, pair);
            let (join, span) = (self.cells.joiner(pair, token), self.cells.span(token));
            self.group(tokens, join, |cells, site| {
                // The same token on the right will find this one on its left.
                let right = cells.at(site + span);
                [Key::left(cells.at(site - 1)), Key::right(select_unpredictable(right == token, GAP, right))]
            });
            sort::<2>(&self.sites, &self.notes, &mut self.cursors, self.lists.append(2 * self.sites.len()));
        }
    }

    /// Reports the pairs that `keys` finds at the sites in hand, and sets each one's cursor. `change` runs a few
    /// sites ahead of it, so that the cells come from memory only once.
    #[inline(always)]
    fn group<const SIDES: usize>(
        &mut self,
        tokens: usize,
        change: impl Fn(&mut Cells, u32),
        keys: impl Fn(&Cells, u32) -> [Key; SIDES],
    ) {
        let Self { cells, sources, groups, sites, notes, .. } = self;
        groups.reset(tokens, SIDES * sites.len());
        notes.resize(notes.len().max(SIDES * sites.len()), 0);
        let prepare = |cells: &mut Cells, site| {
            change(cells, site);
            sources.prefetch(cells.profile(site));
        };
        sites.iter().take(AHEAD / 2).for_each(|&site| prepare(cells, site));
        for (index, (&site, notes)) in sites.iter().zip(notes.as_chunks_mut::<SIDES>().0).enumerate() {
            if let Some(&ahead) = sites.get(index + AHEAD / 2) {
                cells.prefetch(sites[(index + AHEAD + AHEAD / 2).min(sites.len() - 1)]);
                prepare(cells, ahead);
            }
            let tally = sources.of(cells.profile(site));
            for (key, note) in keys(cells, site).into_iter().zip(notes) {
                *note = groups.note(Group { tally, key, len: 1 });
            }
        }
        let mut total = 0;
        self.cursors.clear();
        self.cursors.extend(groups.all().iter().map(|group| {
            total += group.len;
            total - group.len
        }));
        self.report.groups.extend(groups.all());
        self.report.ends.push(self.report.groups.len());
    }

    /// Drops the sites that no longer hold their pair, and reports the tallies of the rest.
    pub fn tally(&mut self, candidates: &[Candidate]) {
        self.settle();
        let Self { cells, sources, lists, notes: profiles, report, .. } = self;
        profiles.clear();
        report.tallies.clear();
        candidates.iter().for_each(|candidate| lists.prefetch(candidate.list));
        for (index, &Candidate { pair, list, .. }) in candidates.iter().enumerate() {
            if let Some(next) = candidates.get(index + 1) {
                lists.get(next.list).iter().take(AHEAD).for_each(|&site| cells.prefetch(site));
            }
            lists.shorten(list, |sites| drop_stale(cells, sites, pair, profiles));
            report.tallies.push((Tally::default(), lists.get(list).len()));
        }
        // One pass for all the lists, since most are too short to load ahead in.
        let mut start = 0;
        for (tally, len) in &mut report.tallies {
            for index in start..start + *len {
                sources.prefetch(profiles[(index + AHEAD).min(profiles.len() - 1)]);
                tally.add(sources.of(profiles[index]));
            }
            start += *len;
        }
    }

    /// Reports the repositories and languages of those of the pairs just tallied that are `wanted`.
    pub fn unite(
        &mut self,
        candidates: &[Candidate],
        wanted: impl Fn(&Candidate) -> bool,
        refused: &Refused,
        with_occurrences: bool,
    ) {
        let Report { tallies, unions, beside_refused, occurrences, .. } = &mut self.report;
        let mut rest = &self.notes[..];
        unions.clear();
        beside_refused.clear();
        occurrences.clear();
        for (candidate, &(_, len)) in candidates.iter().zip(&*tallies) {
            let profiles = rest.split_off(..len).expect("each site has its profile");
            if wanted(candidate) {
                self.sources.unite(if candidate.has_exact_spread { &[] } else { profiles }, &mut self.sets);
                self.sets.store(unions);
                occurrences.extend(with_occurrences.then(|| self.sources.total_occurrences(profiles)));
                let (cells, (left, right)) = (&self.cells, candidate.pair);
                let (sites, span) = (self.lists.get(candidate.list), cells.span(left) + cells.span(right));
                let (before, after) = refused.may_overlap(candidate.pair);
                beside_refused.push(
                    before && sites.iter().any(|&site| refused.has((cells.at(site - 1), left)))
                        || after && sites.iter().any(|&site| refused.has((right, cells.at(site + span)))),
                );
            }
        }
    }

    /// How often a merge of a pair that has been measured would make its token.
    pub fn would_make(&self, candidate: &Candidate) -> Occurrences {
        let mut sites = self.lists.get(candidate.list).to_vec();
        self.cells.drop_overlaps(&mut sites, candidate.pair);
        let profiles: Vec<u32> = sites.into_iter().map(|site| self.cells.profile(site)).collect();
        self.sources.total_occurrences(&profiles)
    }

    fn settle(&mut self) {
        self.lists.settle(&mut self.kept, |token| if token == GAP { 0 } else { self.cells.span(token) });
        self.report.groups.clear();
        self.report.ends.clear();
    }
}

/// All sites, by list. It takes the lists' sizes and leaves their ends. Sites beside a gap belong to the last list,
/// which saves a branch, and are left out.
#[inline(always)]
fn sorted_sites(
    cells: &Cells,
    sizes: &mut [usize],
    list_of: impl Fn(u32) -> usize,
    work: &Work,
) -> Result<Lists> {
    let (last, mut total) = (sizes.len() - 1, 0);
    sizes[last] = 0;
    sizes.iter_mut().for_each(|size| total += std::mem::replace(size, total));
    // There is room for what merges add. Pages that stay unused cost nothing.
    let mut sorted = huge_vec(total + total / 2 + 1)?;
    sorted.resize(total + 1, 0);
    cells.for_each_site(work, |site| {
        let list = list_of(site);
        prefetch(&sorted, sizes[list] + SITES_IN_A_LINE);
        sorted[sizes[list]] = site;
        sizes[list] += usize::from(list < last);
    })?;
    sorted.pop();
    Ok(Lists::waiting(sorted))
}

/// Writes each site to the cursor of each of its groups.
#[inline(always)]
fn sort<const SIDES: usize>(sites: &[u32], notes: &[u32], cursors: &mut [u32], sorted: &mut [u32]) {
    for (&site, groups) in sites.iter().zip(notes.as_chunks::<SIDES>().0) {
        for &group in groups {
            sorted[cursors[group as usize] as usize] = site;
            cursors[group as usize] += 1;
        }
    }
}

/// Moves the sites that hold `pair` to the front, adds theirs to `profiles`, and returns their number.
#[inline]
fn drop_stale(cells: &Cells, sites: &mut [u32], (left, right): Pair, profiles: &mut Vec<u32>) -> usize {
    let (span, start, mut kept) = (cells.span(left), profiles.len(), 0);
    profiles.resize(start + sites.len(), 0);
    for index in 0..sites.len() {
        cells.prefetch(sites[(index + AHEAD).min(sites.len() - 1)]);
        let site = sites[index];
        (sites[kept], profiles[start + kept]) = (site, cells.profile(site));
        kept += usize::from((cells.at(site) == left) & (cells.at(site + span) == right));
    }
    profiles.truncate(start + kept);
    kept
}
