//! The pairs of all parts together: adds up what the parts report, and queues what could be needed.

use hashbrown::HashMap;

use super::part::{GAP, Groups, Kept, Part};
use super::queue::{Candidate, Pair, Queue};
use super::rules::{Lengths, Refused};
use super::score::Scorer;
use crate::sources::Spread;
use crate::widespread::Occurrences;

/// The weight of a pair with this many sites is followed. That saves most of the times that they would be read only to
/// find that the pair has fallen behind.
const MANY_SITES: u32 = 256;
const NO_LIST: u32 = u32::MAX;

/// What decides whether a pair is queued.
#[derive(Clone, Copy)]
pub(super) struct Terms<'a> {
    pub scorer: &'a Scorer,
    pub lengths: &'a Lengths,
    pub refused: &'a Refused,
    /// How many pairs to keep.
    pub room: usize,
}

/// A token whose pairs the parts have reported.
pub(super) struct Reported {
    pub token: u32,
    /// No pair of it has a higher R or L.
    pub limit: Spread,
    /// The pair that has just been merged into it.
    pub made_of: Option<Pair>,
}

#[derive(Default)]
pub(super) struct Pairs {
    pub queue: Queue,
    /// Whether any pair was short enough, eligible or not.
    pub had_any: bool,
    /// By list, those of each pair when it was last measured, if its weight does not tell them.
    pub occurrences: HashMap<u32, Occurrences>,
    weights: HashMap<Pair, u64>,
    lists_made: u32,
    groups: Groups,
    /// By group.
    lists: Vec<u32>,
}

impl Pairs {
    /// Takes the reports of the `parts`, and tells each which sites to keep.
    pub fn add(&mut self, parts: &mut [Part], tokens: impl Iterator<Item = Reported>, terms: Terms) {
        // For each part, its next group and that group's first site.
        let mut cursors = vec![(0, 0); parts.len()];
        for (index, reported) in tokens.enumerate() {
            let notes = parts.iter().zip(&cursors).map(|(part, (next, _))| part.report.ends[index] - next);
            self.groups.reset(terms.lengths.tokens(), notes.sum());
            for (Part { report, .. }, &(next, _)) in parts.iter().zip(&cursors) {
                report.groups[next..report.ends[index]].iter().for_each(|&group| _ = self.groups.note(group));
            }
            self.queue_groups(&reported, terms);
            for (Part { report, kept, .. }, (next, start)) in parts.iter_mut().zip(&mut cursors) {
                for group in &report.groups[std::mem::replace(next, report.ends[index])..*next] {
                    let list = self.lists[self.groups.index_of(group.key)];
                    if list != NO_LIST {
                        let left_of = if group.key.is_left() { group.key.neighbour() } else { GAP };
                        kept.push(Kept { list, start: *start, len: group.len, left_of });
                    }
                    *start += group.len as usize;
                }
            }
            self.queue.trim(terms.room);
        }
    }

    fn queue_groups(&mut self, &Reported { token, limit, made_of }: &Reported, terms: Terms) {
        self.lists.clear();
        self.lists.resize(self.groups.all().len(), NO_LIST);
        let floor = self.queue.floor();
        for (group, list) in self.groups.all().iter().zip(&mut self.lists) {
            if group.key.neighbour() == GAP {
                continue;
            }
            let (pair, weight, spread) =
                (group.key.pair(token), group.tally.weight, group.tally.at_most(limit));
            // Each new pair stands where an old one stood. A single site is not worth the search.
            if let Some((left, right)) = made_of.filter(|_| group.len > 1) {
                let old = (
                    if pair.0 == token { right } else { pair.0 },
                    if pair.1 == token { left } else { pair.1 },
                );
                self.weights.get_mut(&old).into_iter().for_each(|left| *left -= weight);
            }
            if !terms.lengths.allow(pair) {
                continue;
            }
            self.had_any = true;
            let score = terms.scorer.score(weight, spread);
            if score >= floor && (made_of.is_some() || !terms.refused.has(pair)) {
                (*list, self.lists_made) = (self.lists_made, self.lists_made + 1);
                let (list, sites) = (*list, group.len);
                self.queue.push(Candidate {
                    score,
                    pair,
                    weight,
                    spread,
                    list,
                    sites,
                    ..Candidate::default()
                });
                if sites >= MANY_SITES {
                    self.weights.insert(pair, weight);
                }
            }
        }
    }

    /// An upper bound of the pair's weight, if one is followed that is lower than the candidate's own.
    pub fn lower_weight(&self, candidate: &Candidate) -> Option<u64> {
        let followed = (candidate.sites >= MANY_SITES).then(|| self.weights.get(&candidate.pair))??;
        Some(*followed).filter(|&now| now < candidate.weight)
    }
}
