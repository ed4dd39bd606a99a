//! The merge loop: which of the best pairs become tokens.

use std::ops::Range;

use hashbrown::{HashMap, HashSet};

use super::emission::Guard;
use super::part::Part;
use super::queue::{Candidate, Pair};
use super::ranking::Ranking;
use super::task::{Learned, Merge, Task};
use crate::{Result, memory};

/// The first merges, one in this many, do most of the joining. After them the cells are packed and indexed anew.
const OPENING: usize = 16;

/// Departures from plain merging, which `min_token_usage` works out.
#[derive(Default)]
pub(super) struct Constraints {
    /// Tokens that no merge may make.
    pub banned: HashSet<String>,
    /// (score, token) for words that get a token without merges, by ascending score.
    pub whole_words: Vec<(u64, String)>,
    /// No merge may leave a token with one of these ids emitted less often than the [`Guard`] asks.
    pub protected: Range<usize>,
}

/// A training under way. A copy can go on under more bans.
pub(super) struct Engine<'a> {
    task: &'a Task<'a>,
    ranking: Ranking<'a>,
    state: State,
}

#[derive(Clone)]
struct State {
    /// How many of the whole words have no id yet.
    waiting: usize,
    guard: Option<Guard>,
    ids: HashMap<String, u32>,
    /// Whole words with an id that no merge has made.
    unmade: HashSet<u32>,
    skipped: HashSet<Pair>,
    learned: Learned,
}

impl<'a> Engine<'a> {
    /// Makes the opening merges.
    pub fn open(task: &'a Task<'a>, parts: Vec<Part<'a>>, constraints: &Constraints) -> Result<Self> {
        let (tokens, protected) = (task.model.tokens.clone(), constraints.protected.clone());
        let size = tokens.len() + task.settings.vocab_size.saturating_sub(tokens.len()) / OPENING;
        let state = State {
            waiting: constraints.whole_words.len(),
            guard: (!protected.is_empty()).then(|| Guard::new(task, &parts, protected)).transpose()?,
            ids: tokens.iter().cloned().zip(0..).collect(),
            unmade: HashSet::new(),
            skipped: HashSet::new(),
            learned: Learned { initial_size: tokens.len(), tokens, ..Learned::default() },
        };
        let mut engine = Self { task, ranking: Ranking::new(task, parts), state };
        // The cells of a trained model have had their opening.
        if task.model.merges.is_empty() {
            engine.merge_up_to(size, constraints)?;
            engine.ranking.pack()?;
            memory::return_freed();
        }
        Ok(engine)
    }

    pub fn copy(&self) -> Result<Self> {
        Ok(Self { task: self.task, ranking: self.ranking.copy()?, state: self.state.clone() })
    }

    /// Whether a merge has made one of `tokens`.
    pub fn has_any(&self, tokens: &HashSet<String>) -> bool {
        let Learned { merges, tokens: texts, .. } = &self.state.learned;
        merges.iter().any(|merge| tokens.contains(&texts[merge.token as usize]))
    }

    /// Merges until the vocabulary is full or no pair is left. Also returns the final segmentation.
    pub fn finish(mut self, constraints: &Constraints) -> Result<(Learned, Vec<Part<'a>>)> {
        let (task, size) = (self.task, self.task.settings.vocab_size);
        self.merge_up_to(size, constraints)?;
        if task.settings.fill && !self.is_full() {
            let eligible = self.state.learned.merges.len();
            self.ranking.score_by(task.filling_scorer());
            self.merge_up_to(size, constraints)?;
            self.state.learned.filled = self.state.learned.merges.len() - eligible;
        }
        let State { mut learned, unmade, skipped, .. } = self.state;
        let (parts, had_pairs) = self.ranking.finish();
        (learned.had_pairs, learned.skips) = (had_pairs, skipped.len());
        learned.whole_words.extend(unmade);
        learned.whole_words.sort_unstable();
        Ok((learned, parts))
    }

    fn size(&self) -> usize {
        self.state.learned.tokens.len()
    }

    fn is_full(&self) -> bool {
        self.size() >= self.task.settings.vocab_size
    }

    /// Whole words may take the vocabulary past `size`.
    fn merge_up_to(&mut self, size: usize, constraints: &Constraints) -> Result<()> {
        self.ranking.aim_at(size)?;
        while self.size() < size {
            let best = self.best()?;
            self.admit(&constraints.whole_words, best.as_ref().map_or(0, |candidate| candidate.score));
            let Some(candidate) = best.filter(|_| !self.is_full()) else { break };
            self.merge(candidate, &constraints.banned)?;
            self.task.work.set_progress(self.size());
        }
        Ok(())
    }

    /// The eligible pair with the highest score.
    fn best(&mut self) -> Result<Option<Candidate>> {
        while let Some(candidate) = self.ranking.best()? {
            if !self.ranking.scorer.skips(candidate.spread) {
                return Ok(Some(candidate));
            }
            self.state.skipped.insert(candidate.pair);
            self.ranking.refuse(candidate.pair);
        }
        Ok(None)
    }

    fn merge(&mut self, candidate: Candidate, banned: &HashSet<String>) -> Result<()> {
        let Candidate { pair: (left, right), weight, spread, .. } = candidate;
        let (task, State { learned, ids, guard, .. }) = (self.task, &mut self.state);
        let text = task.model.join(&learned.tokens[left as usize], &learned.tokens[right as usize]);
        let known = ids.get(&text).copied();
        // A new way to an old token would wake old merges, and ids that the user's model has never seen.
        let revives = task.settings.extend && known.is_some_and(|id| (id as usize) < learned.initial_size);
        let token = known.unwrap_or(learned.tokens.len() as u32);
        let (all, made) = self.ranking.occurrences(&candidate);
        let merge = Merge { left, right, token, frequency: all.frequency, weight, spread };
        let is_barred = revives || merge.frequency < task.settings.min_frequency || banned.contains(&text);
        if is_barred
            || task.bans.cover(&text)
            || !guard.as_mut().is_none_or(|guard| guard.admits(&merge, made))
        {
            self.ranking.refuse(candidate.pair);
            return Ok(());
        }
        learned.merges.push(merge);
        if known.is_none() {
            self.add_token(text);
        } else if !self.state.unmade.remove(&token) {
            return self.ranking.merge_into_standing(candidate.pair, token);
        }
        self.ranking.merge(candidate, token);
        Ok(())
    }

    /// Gives ids to the whole words that rank with `score` or above, so that ids stay in order of worth.
    fn admit(&mut self, whole_words: &[(u64, String)], score: u64) {
        while let Some((_, text)) =
            whole_words[..self.state.waiting].last().filter(|(own, _)| *own >= score && !self.is_full())
        {
            self.state.waiting -= 1;
            if !self.state.ids.contains_key(text) {
                let token = self.add_token(text.clone());
                self.state.unmade.insert(token);
            }
        }
    }

    fn add_token(&mut self, text: String) -> u32 {
        let token = self.size() as u32;
        self.state.ids.insert(text.clone(), token);
        self.state.learned.tokens.push(text);
        self.ranking.add_token();
        token
    }
}
