//! Finds the best pair, and applies merges in batches.
//!
//! A pair's F, R and L never rise once it exists, so it waits in the queue under an upper bound, and is measured
//! from its sites only when it comes near the top.
//!
//! A merge of `a b` takes sites only from pairs that end in `a` or start with `b`, and each pair that it creates
//! ranks behind the one of those that it replaces. So until such a pair comes to the top, the next best are
//! known without applying any merge. Each part then applies them all, and the threads meet once.

use super::pairs::{Pairs, Reported, Terms};
use super::part::{Part, replace};
use super::pool::SpinningPool;
use super::queue::{Candidate, Pair};
use super::rules::{Lengths, Refused};
use super::score::Scorer;
use super::task::Task;
use crate::sources::{Sets, Tally};
use crate::widespread::Occurrences;
use crate::{Result, memory};

/// Enough, as a rule, for the queue not to run out.
const PAIRS_PER_MERGE: usize = 3;
/// How many pairs are measured at a time, and how many sites for each part. More would often be in vain.
const MEASURED_PAIRS: usize = 64;
const MEASURED_SITES: usize = 2048;

pub(super) struct Ranking<'a> {
    task: &'a Task<'a>,
    pub scorer: Scorer,
    parts: Vec<Part<'a>>,
    pool: SpinningPool,
    pairs: Pairs,
    /// The size of vocabulary to queue pairs for, and how many to queue for each merge that it lacks.
    aim: usize,
    pairs_per_merge: usize,
    /// Merges that are decided but not applied, with their tokens.
    batch: Vec<(Candidate, u32)>,
    past: Past,
    sets: Sets,
}

/// What outlasts the queue.
#[derive(Clone)]
struct Past {
    lengths: Lengths,
    refused: Refused,
    had_pairs: bool,
    /// The number of the batch that is being decided.
    batch: u32,
    /// By token, the last batch that may have taken sites from the pairs that start with it, and that end in it.
    changed_in: Vec<[u32; 2]>,
}

impl<'a> Ranking<'a> {
    pub fn new(task: &'a Task<'a>, parts: Vec<Part<'a>>) -> Self {
        let lengths = Lengths::new(task.model, task.settings.max_token_length);
        let changed_in = vec![[0; 2]; lengths.tokens()];
        Self::after(
            task,
            parts,
            Past { lengths, refused: Refused::default(), had_pairs: false, batch: 1, changed_in },
        )
    }

    fn after(task: &'a Task<'a>, parts: Vec<Part<'a>>, past: Past) -> Self {
        let (pairs, aim, batch, sets) = Default::default();
        Self {
            task,
            scorer: task.scorer(),
            pool: SpinningPool::new(parts.len().min(task.work.threads())),
            parts,
            pairs,
            aim,
            pairs_per_merge: PAIRS_PER_MERGE,
            batch,
            past,
            sets,
        }
    }

    /// A copy of one that has just been packed.
    pub fn copy(&self) -> Result<Self> {
        Ok(Self::after(self.task, self.task.work.map(&self.parts, Part::copy)?, self.past.clone()))
    }

    /// Queues the pairs that a vocabulary of `size` could need.
    pub fn aim_at(&mut self, size: usize) -> Result<()> {
        self.aim = size;
        self.index()
    }

    /// Refused pairs get another chance.
    pub fn score_by(&mut self, scorer: Scorer) {
        self.apply_batch();
        (self.scorer, self.past.refused) = (scorer, Refused::default());
    }

    /// Packs the cells. The queue's sites go with their positions.
    pub fn pack(&mut self) -> Result<()> {
        self.forget_sites();
        let loose = self.parts.iter_mut().filter(|part| !part.cells.is_packed());
        self.task.work.map(loose, |part| part.cells.pack(self.task.work, |_| ())).map(drop)
    }

    /// Makes room for a token that stands nowhere yet.
    pub fn add_token(&mut self) {
        self.past.lengths.set(self.past.changed_in.len() as u32, 1);
        self.past.changed_in.push([0; 2]);
    }

    /// The pair with the highest score, with exact figures. Give it to one of the methods below.
    pub fn best(&mut self) -> Result<Option<Candidate>> {
        loop {
            self.task.work.check()?;
            match self.pairs.queue.peek().copied() {
                Some(top) if self.is_exact(&top) => return Ok(self.pairs.queue.pop()),
                Some(top) if top.exact_before == self.past.batch => self.apply_batch(),
                Some(_) => self.measure_top(),
                None if !self.batch.is_empty() => self.apply_batch(),
                None if self.pairs.queue.is_partial() => {
                    self.pairs_per_merge = self.pairs_per_merge.saturating_mul(4);
                    self.index()?;
                }
                None => return Ok(None),
            }
        }
    }

    /// The pair's occurrences, and those of them that merging it would make a token of.
    pub fn occurrences(&self, best: &Candidate) -> (Occurrences, Occurrences) {
        let all =
            self.pairs.occurrences.get(&best.list).copied().unwrap_or(Occurrences::uncapped(best.weight));
        if best.pair.0 != best.pair.1 {
            return (all, all);
        }
        let mut made = Occurrences::default();
        self.parts.iter().for_each(|part| made += part.would_make(best));
        (all, made)
    }

    /// Leaves the pair unmerged.
    pub fn refuse(&mut self, pair: Pair) {
        self.past.refused.add(pair, self.past.batch);
    }

    /// Merges the pair into a token that stands nowhere yet.
    pub fn merge(&mut self, best: Candidate, token: u32) {
        let (Past { lengths, refused, batch, changed_in, .. }, (left, right)) = (&mut self.past, best.pair);
        changed_in[left as usize][1] = *batch;
        changed_in[right as usize][0] = *batch;
        lengths.set(token, lengths.joined(best.pair));
        self.batch.push((best, token));
        // A pair that replaces this very one, or a refused one, may be the next best. So may one that ties with the
        // pair that it replaces, unless the token's id is the highest.
        let beside_refused = best.beside_refused || refused.may_overlap_since(best.pair, best.exact_before);
        if left == right || beside_refused || token as usize + 1 < changed_in.len() {
            self.apply_batch();
        }
    }

    /// Merges the pair into a token that may stand elsewhere, whose pairs then rise. Only affixes lead here.
    pub fn merge_into_standing(&mut self, pair: Pair, token: u32) -> Result<()> {
        self.forget_sites();
        self.task
            .work
            .map(&mut self.parts, |part| part.cells.pack(self.task.work, |run| replace(run, pair, token)))?;
        self.past.refused = Refused::default();
        self.index()
    }

    /// The final segmentation, and whether any pair was short enough, eligible or not.
    pub fn finish(mut self) -> (Vec<Part<'a>>, bool) {
        self.forget_sites();
        (self.parts, self.past.had_pairs)
    }

    fn forget_sites(&mut self) {
        self.apply_batch();
        self.past.had_pairs |= std::mem::take(&mut self.pairs).had_any;
        self.parts.iter_mut().for_each(Part::forget_sites);
    }

    fn is_exact(&self, &Candidate { pair: (left, right), exact_before, .. }: &Candidate) -> bool {
        exact_before > self.past.changed_in[left as usize][0].max(self.past.changed_in[right as usize][1])
    }

    /// Fills the queue anew from the cells.
    fn index(&mut self) -> Result<()> {
        self.pack()?;
        let (tokens, work, limit) = (self.past.lengths.tokens(), self.task.work, self.task.total);
        work.map(&mut self.parts, |part| part.index(tokens, work))?;
        self.queue_reported((0..tokens as u32).map(|token| Reported { token, limit, made_of: None }));
        self.pool.each(&mut self.parts, usize::MAX, &Part::keep_queued);
        memory::return_freed();
        Ok(())
    }

    fn apply_batch(&mut self) {
        let (batch, tokens) = (std::mem::take(&mut self.batch), self.past.lengths.tokens());
        if batch.is_empty() {
            return;
        }
        self.pool.each(&mut self.parts, 4 * sites_of(batch.iter().map(|(best, _)| best)), &|part| {
            part.merge(&batch, tokens);
        });
        let reported = |&(best, token): &(Candidate, u32)| Reported {
            token,
            limit: best.spread,
            made_of: Some(best.pair),
        };
        self.queue_reported(batch.iter().map(reported));
        self.past.batch += 1;
    }

    fn queue_reported(&mut self, tokens: impl Iterator<Item = Reported>) {
        let Past { lengths, refused, .. } = &self.past;
        let room = (self.aim.saturating_sub(lengths.tokens()) + self.aim / 8 + 1)
            .saturating_mul(self.pairs_per_merge);
        self.pairs.add(&mut self.parts, tokens, Terms { scorer: &self.scorer, lengths, refused, room });
    }

    /// Takes the first few pairs out of the queue, but for those that a cheaper step settles. Also returns the
    /// score of the next one.
    fn take_top(&mut self) -> (Vec<Candidate>, u64) {
        let (mut top, mut exact, mut sites) = (Vec::with_capacity(MEASURED_PAIRS), Vec::new(), 0);
        while top.len() + exact.len() < MEASURED_PAIRS && sites < MEASURED_SITES * self.parts.len() {
            let Some(candidate) = self.pairs.queue.pop() else { break };
            if self.is_exact(&candidate) || candidate.exact_before == self.past.batch {
                exact.push(candidate);
            } else if let Some(weight) = self.pairs.lower_weight(&candidate) {
                let score = self.scorer.score(weight, candidate.spread);
                self.pairs.queue.push(Candidate { weight, score, has_exact_spread: false, ..candidate });
            } else {
                sites += candidate.sites as usize;
                top.push(candidate);
            }
        }
        let floor = self.pairs.queue.floor();
        let rival = self.pairs.queue.peek().map_or(floor, |rival| rival.score);
        exact.into_iter().for_each(|candidate| self.pairs.queue.push(candidate));
        (top, rival)
    }

    /// Measures the first few pairs as they stand before the batch. Only those that still lead get the costly
    /// step, which makes R and L exact.
    fn measure_top(&mut self) {
        let (mut top, rival) = self.take_top();
        self.pool.each(&mut self.parts, sites_of(&top), &|part| part.tally(&top));
        for (index, candidate) in top.iter_mut().enumerate() {
            let (mut tally, mut sites) = (Tally::default(), 0);
            for (own, len) in self.parts.iter().map(|part| part.report.tallies[index]) {
                tally.add(own);
                sites += len;
            }
            // The bounds of one word are exact.
            candidate.has_exact_spread =
                sites == 1 || candidate.has_exact_spread && candidate.weight == tally.weight;
            (candidate.weight, candidate.spread) = (tally.weight, tally.at_most(candidate.spread));
            candidate.score = self.scorer.score(tally.weight, candidate.spread);
            candidate.sites = u32::try_from(sites).unwrap_or(u32::MAX);
        }
        let (leads, refused) = (|candidate: &Candidate| candidate.score >= rival, &self.past.refused);
        let sites = sites_of(top.iter().filter(|candidate| leads(candidate)));
        let is_damped = self.task.settings.widespread;
        self.pool.each(&mut self.parts, sites, &|part| part.unite(&top, leads, refused, is_damped));
        for (index, candidate) in top.iter_mut().filter(|candidate| leads(candidate)).enumerate() {
            let reports = || self.parts.iter().map(|part| &part.report);
            if !std::mem::replace(&mut candidate.has_exact_spread, true) {
                reports().for_each(|report| self.sets.add(&report.unions, index));
                candidate.spread = self.sets.take_spread().0;
            }
            candidate.score = self.scorer.score(candidate.weight, candidate.spread);
            candidate.beside_refused = reports().any(|report| report.beside_refused[index]);
            candidate.exact_before = self.past.batch;
            if is_damped {
                let mut all = Occurrences::default();
                reports().for_each(|report| all += report.occurrences[index]);
                self.pairs.occurrences.insert(candidate.list, all);
            }
        }
        top.into_iter().for_each(|candidate| self.pairs.queue.push(candidate));
    }
}

/// Getting to a list takes about as long as some sites do.
fn sites_of<'a>(candidates: impl IntoIterator<Item = &'a Candidate>) -> usize {
    candidates.into_iter().map(|candidate| candidate.sites as usize + 16).sum()
}
