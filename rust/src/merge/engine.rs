//! The merge loop.
//!
//! A pair's F, R and L never rise once it exists, so it waits in the queue under
//! an upper bound, and is measured from its sites only when it comes to the top.

use std::ops::Range;

use hashbrown::{HashMap, HashSet};

use super::cells::Cells;
use super::emission::Guard;
use super::pairs::{self, AHEAD, Joiner};
use super::queue::{Candidate, Pair, Queue};
use super::rules::Lengths;
use super::score::{Priority, Scorer};
use super::task::{Learned, Merge, Task};
use crate::Result;
use crate::sources::{Sets, Spread};

/// Departures from plain merging, which `min_token_usage` works out.
#[derive(Default)]
pub(super) struct Constraints {
    /// Tokens that no merge may make.
    pub banned: HashSet<String>,
    /// (score, token) for words that get a token without merges, by ascending score.
    pub whole_words: Vec<(u64, String)>,
    /// No merge may leave a token with one of these ids emitted less often than `min_token_usage`.
    pub protected: Range<usize>,
}

/// Merges until the vocabulary is full or no pair is left. Also returns the final segmentation.
pub(super) fn run(task: &Task, cells: Cells, constraints: &Constraints) -> Result<(Learned, Cells)> {
    let tokens = task.model.tokens.clone();
    let mut ids = HashMap::with_capacity(task.settings.vocab_size.min(1 << 18));
    ids.extend(tokens.iter().cloned().zip(0..));
    let mut engine = Engine {
        task,
        banned: &constraints.banned,
        whole_words: &constraints.whole_words,
        guard: (!constraints.protected.is_empty())
            .then(|| Guard::new(task, &cells, constraints.protected.clone())),
        scorer: task.scorer(),
        cells,
        sites: Vec::new(),
        queue: Queue::default(),
        joiner: Joiner::new(Lengths::new(task.model, task.settings.max_token_length)),
        words: Vec::new(),
        sets: Sets::new(task.sources.total),
        ids,
        unmade: HashSet::new(),
        skipped: HashSet::new(),
        learned: Learned { initial_size: tokens.len(), tokens, ..Learned::default() },
    };
    engine.merge_all()?;
    if task.settings.fill && !engine.is_full() {
        let eligible = engine.learned.merges.len();
        engine.scorer =
            Scorer::new(Priority::default(), task.min_frequency(), Spread::default(), task.sources.total);
        engine.merge_all()?;
        engine.learned.filled = engine.learned.merges.len() - eligible;
    }
    let Engine { mut learned, cells, unmade, skipped, .. } = engine;
    learned.skips = skipped.len();
    learned.whole_words.extend(unmade);
    learned.whole_words.sort_unstable();
    Ok((learned, cells))
}

struct Engine<'a> {
    task: &'a Task<'a>,
    banned: &'a HashSet<String>,
    /// Those that have no id yet.
    whole_words: &'a [(u64, String)],
    guard: Option<Guard>,
    scorer: Scorer,
    cells: Cells,
    sites: Vec<u32>,
    queue: Queue,
    joiner: Joiner,
    /// The word at each site of the pair last measured.
    words: Vec<u32>,
    sets: Sets,
    ids: HashMap<String, u32>,
    /// Whole words with an id that no merge has made.
    unmade: HashSet<u32>,
    skipped: HashSet<Pair>,
    learned: Learned,
}

impl Engine<'_> {
    fn is_full(&self) -> bool {
        self.learned.tokens.len() >= self.task.settings.vocab_size
    }

    fn merge_all(&mut self) -> Result<()> {
        self.reindex()?;
        while !self.is_full() {
            let best = self.best()?;
            self.admit_whole_words(best.map_or(0, |(candidate, _)| candidate.score));
            let Some((candidate, frequency)) = best.filter(|_| !self.is_full()) else { break };
            self.merge(candidate, frequency)?;
            self.task.work.set_progress(self.learned.tokens.len());
        }
        Ok(())
    }

    fn reindex(&mut self) -> Result<()> {
        (self.queue, self.sites) = Default::default();
        let pairs::Index { candidates, sites, had_pairs } =
            pairs::index(self.task, &self.cells, &self.scorer, &self.joiner.lengths)?;
        self.learned.had_pairs |= had_pairs;
        (self.queue, self.sites) = (Queue::new(candidates), sites);
        Ok(())
    }

    /// The eligible pair with the highest score, with exact figures, and its F.
    fn best(&mut self) -> Result<Option<(Candidate, u64)>> {
        while let Some(mut candidate) = self.queue.pop() {
            self.task.work.check()?;
            match self.measure(&mut candidate) {
                None => self.queue.push(candidate),
                Some(_) if self.scorer.skips(candidate.spread) => {
                    self.skipped.insert(candidate.pair);
                }
                Some(frequency) => return Ok(Some((candidate, frequency))),
            }
        }
        Ok(None)
    }

    /// Tightens the candidate's figures, by steps of rising cost, until it falls behind or they are exact.
    /// Returns its F if it still leads.
    fn measure(&mut self, candidate: &mut Candidate) -> Option<u64> {
        if let Some(frequency) = self.queue.frequency_bound(candidate.pair) {
            self.still_leads(candidate, frequency)?;
        }
        self.drop_stale_sites(candidate);
        let tally = self.task.sources.tally(&self.words[..candidate.len as usize]);
        candidate.spread = tally.at_most(candidate.spread);
        self.still_leads(candidate, tally.frequency)?;
        candidate.spread = self.task.sources.union(&self.words[..candidate.len as usize], &mut self.sets);
        self.still_leads(candidate, tally.frequency)
    }

    fn still_leads(&mut self, candidate: &mut Candidate, frequency: u64) -> Option<u64> {
        candidate.score = candidate.score.min(self.scorer.score(frequency, candidate.spread));
        (candidate.score != 0 && self.queue.peek().is_none_or(|rival| *candidate > *rival))
            .then_some(frequency)
    }

    /// Keeps the sites that still hold the pair, and notes their words.
    fn drop_stale_sites(&mut self, candidate: &mut Candidate) {
        let sites = &mut self.sites[candidate.start..][..candidate.len as usize];
        if self.words.len() < sites.len() {
            self.words.resize(sites.len(), 0);
        }
        sites.iter().take(AHEAD).for_each(|&site| self.cells.prefetch(site));
        let mut kept = 0;
        for index in 0..sites.len() {
            self.cells.prefetch(sites[(index + AHEAD).min(sites.len() - 1)]);
            let site = sites[index];
            let word = self.cells.at(site).word;
            (sites[kept], self.words[kept]) = (site, word);
            kept += usize::from(self.cells.holds(site, candidate.pair));
            self.task.sources.prefetch(word);
        }
        candidate.len = kept as u32;
    }

    fn merge(&mut self, candidate: Candidate, frequency: u64) -> Result<()> {
        let Candidate { pair: (left, right), spread, .. } = candidate;
        let text =
            self.task.model.join(&self.learned.tokens[left as usize], &self.learned.tokens[right as usize]);
        let known = self.ids.get(&text).copied();
        // A new way to an old token would wake old merges, and ids that the user's model has never seen.
        let revives =
            self.task.settings.extend && known.is_some_and(|id| (id as usize) < self.learned.initial_size);
        if revives || self.banned.contains(&text) || self.task.bans.cover(&text) {
            return Ok(());
        }
        let token = known.unwrap_or(self.learned.tokens.len() as u32);
        let sites = candidate.start..candidate.start + candidate.len as usize;
        if let Some(guard) = &mut self.guard {
            let merge = Merge { left, right, token, frequency, spread };
            if !guard.admits(&merge, &self.sites[sites.clone()], &self.cells, self.task) {
                return Ok(());
            }
        }
        let stood_nowhere = known.is_none() || self.unmade.remove(&token);
        if known.is_none() {
            self.add_token(text);
        }
        if stood_nowhere {
            self.joiner.lengths.set(token, self.joiner.lengths.joined(candidate.pair));
        }
        self.learned.merges.push(Merge { left, right, token, frequency, spread });

        self.joiner.join(&mut self.cells, self.task.sources, &self.sites[sites], candidate.pair, token);
        self.joiner.drain(&mut self.sites, spread, &self.scorer, &mut self.queue, candidate.pair, token);
        // Pairs with a token that already stood elsewhere have just risen. Only affixes lead here, and rarely.
        if !stood_nowhere {
            self.reindex()?;
        }
        Ok(())
    }

    /// Gives ids to the whole words that rank with `score` or above, so that ids stay in order of worth.
    fn admit_whole_words(&mut self, score: u64) {
        while let Some(((_, text), rest)) =
            self.whole_words.split_last().filter(|((own, _), _)| *own >= score && !self.is_full())
        {
            self.whole_words = rest;
            if !self.ids.contains_key(text) {
                let token = self.add_token(text.clone());
                self.unmade.insert(token);
            }
        }
    }

    fn add_token(&mut self, text: String) -> u32 {
        let token = self.learned.tokens.len() as u32;
        self.ids.insert(text.clone(), token);
        self.learned.tokens.push(text);
        self.joiner.lengths.set(token, 1);
        token
    }
}
