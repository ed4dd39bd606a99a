//! How often the encoder will emit each token, worked out from the segmentation that training has reached.

use std::ops::Range;

use hashbrown::HashMap;

use super::part::{Part, replace};
use super::queue::Pair;
use super::task::{Learned, Merge, Task};
use crate::Result;
use crate::count::Shard;
use crate::sources::Holders;
use crate::widespread::Occurrences;

/// Follows the emissions through the merges, to refuse one that would leave a token dead.
#[derive(Clone)]
pub(super) struct Guard {
    protected: Range<usize>,
    /// `min_token_usage`, which holds always.
    least_frequency: u64,
    /// What `widespread` asks for, and from which capped count on a merge need not leave that to its halves.
    least: Occurrences,
    common: u64,
    emitted: Vec<Occurrences>,
}

impl Guard {
    pub fn new(task: &Task, parts: &[Part], protected: Range<usize>) -> Result<Self> {
        let mut emitted = vec![Occurrences::default(); task.model.tokens.len()];
        // Only the tokens that stand from the start and are protected need their figures.
        for Part { cells, sources, .. } in parts.iter().filter(|_| protected.start < task.model.tokens.len())
        {
            cells.for_each_run(task.work, |run, profile| {
                run.iter().for_each(|&token| emitted[token as usize] += sources.occurrences(profile));
            })?;
        }
        let (mut least, mut common) = Default::default();
        if let Some(rule) = task.settings.rule() {
            let in_shard = |shard: &Shard| Ok(shard.words().map(|word| word.frequency).sum::<u64>());
            let words = task.work.map(&task.counts.shards, in_shard)?.into_iter().sum();
            (least, common) = (rule.least_usage(words), rule.common(words));
        }
        Ok(Self { protected, least_frequency: task.settings.min_token_usage, least, common, emitted })
    }

    /// Whether a merge that makes its token so often leaves it and both halves in use. If so, it counts as made.
    pub fn admits(&mut self, &Merge { left, right, token, .. }: &Merge, made: Occurrences) -> bool {
        let survives = |half: u32| {
            let rest = self.emitted[half as usize].without(made);
            let rest = if left == right { rest.without(made) } else { rest };
            let is_used = rest.reach(self.least) || made.capped >= self.common;
            !self.protected.contains(&(half as usize)) || is_used && rest.frequency >= self.least_frequency
        };
        let is_used = made.reach(self.least) && made.frequency >= self.least_frequency;
        if !is_used || !survives(left) || !survives(right) {
            return false;
        }
        self.emitted.resize(self.emitted.len().max(token as usize + 1), Occurrences::default());
        self.emitted[token as usize] += made;
        for half in [left, right] {
            self.emitted[half as usize] = self.emitted[half as usize].without(made);
        }
        true
    }
}

/// What a finished segmentation says of each token.
pub(super) struct Emissions {
    pub emitted: Vec<u64>,
    /// The part and the profile of the word that it makes alone.
    pub word: Vec<Option<(usize, u32)>>,
    /// Where the encoder forms it, if a word that is a token is looked up and forms nothing else.
    pub holders: Vec<Holders>,
}

impl Emissions {
    /// `parts` have had all the merges but the last `closing`.
    pub fn of(task: &Task, learned: &Learned, parts: &[Part], closing: usize) -> Result<Self> {
        let size = learned.tokens.len();
        let closing = &learned.merges[learned.merges.len() - closing..];
        let (mut starts, mut ends) = (vec![false; size], vec![false; size]);
        for merge in closing {
            (starts[merge.left as usize], ends[merge.right as usize]) = (true, true);
        }
        let closing = Ranks::of(closing);
        let empty =
            || Self { emitted: vec![0; size], word: vec![None; size], holders: vec![Holders::None; size] };
        let found = task.work.map(parts.iter().enumerate(), |(number, Part { cells, sources, .. })| {
            let mut part = empty();
            cells.for_each_run(task.work, |run, profile| {
                let (frequency, holders) = (sources.occurrences(profile).frequency, sources.holders(profile));
                if let [token] = run[..] {
                    part.word[token as usize] = Some((number, profile));
                } else {
                    if run.windows(2).any(|pair| starts[pair[0] as usize] & ends[pair[1] as usize]) {
                        closing.apply(run);
                    }
                    run.iter().for_each(|&token| part.holders[token as usize].add(holders));
                }
                run.iter().for_each(|&token| part.emitted[token as usize] += frequency);
            })?;
            Ok(part)
        })?;
        let mut all = empty();
        for (part, token) in found.iter().flat_map(|part| (0..size).map(move |token| (part, token))) {
            all.emitted[token] += part.emitted[token];
            all.word[token] = part.word[token].or(all.word[token]);
            all.holders[token].add(part.holders[token]);
        }
        for merge in learned.merges.iter().rev() {
            let holders = all.holders[merge.token as usize];
            all.holders[merge.left as usize].add(holders);
            all.holders[merge.right as usize].add(holders);
        }
        for (holders, word) in all.holders.iter_mut().zip(&all.word) {
            word.iter().for_each(|&(part, profile)| holders.add(parts[part].sources.holders(profile)));
        }
        Ok(all)
    }
}

/// Merges to apply to a few tokens at a time.
#[derive(Default)]
pub(super) struct Ranks {
    /// (rank, result) by pair.
    by_pair: HashMap<Pair, (usize, u32)>,
}

impl Ranks {
    pub fn of(merges: &[Merge]) -> Self {
        let mut ranks = Self::default();
        merges.iter().for_each(|merge| ranks.push(merge));
        ranks
    }

    pub fn push(&mut self, merge: &Merge) {
        self.by_pair.insert((merge.left, merge.right), (self.by_pair.len(), merge.token));
    }

    /// Applies them as the encoder would: by rank, and from the left.
    pub fn apply(&self, run: &mut Vec<u32>) {
        self.apply_telling(run, |_| ());
    }

    /// `formed` hears of each token that a merge makes.
    pub fn apply_telling(&self, run: &mut Vec<u32>, mut formed: impl FnMut(u32)) {
        let best = |run: &[u32]| {
            run.windows(2)
                .filter_map(|pair| Some((self.by_pair.get(&(pair[0], pair[1]))?, (pair[0], pair[1]))))
                .min()
        };
        while let Some((&(_, token), pair)) = (!self.by_pair.is_empty()).then(|| best(run)).flatten() {
            let before = run.len();
            replace(run, pair, token);
            (run.len()..before).for_each(|_| formed(token));
        }
    }
}
