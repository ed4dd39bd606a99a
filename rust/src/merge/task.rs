//! What a training works on, and what it gives.

use super::rules::Bans;
use super::score::{Priority, Scorer};
use super::settings::Settings;
use crate::count::Counts;
use crate::sources::Spread;
use crate::{Model, Work};

/// One merge, and its pair's figures at that moment.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Merge {
    /// The id of the left half.
    pub left: u32,
    /// The id of the right half.
    pub right: u32,
    /// The id of the token that they make.
    pub token: u32,
    /// F.
    pub frequency: u64,
    /// What the score rested on: F, unless `widespread` damps it.
    pub weight: u64,
    /// R and L.
    pub spread: Spread,
}

/// What training learned.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Learned {
    /// The whole vocabulary by id, beginning with the model's own.
    pub tokens: Vec<String>,
    /// The number of ids in use before the first merge.
    pub initial_size: usize,
    /// The new merges, by rank.
    pub merges: Vec<Merge>,
    /// Tokens that no merge makes. The model needs `ignore_merges` to reach them.
    pub whole_words: Vec<u32>,
    /// Distinct pairs that had the best score but fell below `min_repos` or `min_languages`.
    pub skips: usize,
    /// How many of the last merges were chosen by frequency alone.
    pub filled: usize,
    /// Whether any word has two tokens to begin with.
    pub had_pairs: bool,
    /// The tokens that were made only for `required_tokens`.
    pub forced: Vec<u32>,
    /// By id, how often the words end up holding the token. It is counted only for `required_tokens`.
    pub emitted: Vec<u64>,
}

impl Learned {
    /// The model that `start` has become.
    pub(super) fn model(&self, start: &Model) -> Model {
        let text = |token: u32| self.tokens[token as usize].clone();
        let mut model = Model { tokens: self.tokens.clone(), ..start.clone() };
        model.merges.extend(self.merges.iter().map(|merge| (text(merge.left), text(merge.right))));
        model
    }
}

/// What stays fixed through a training.
pub(super) struct Task<'a> {
    pub counts: &'a Counts,
    /// The spread of the whole corpus.
    pub total: Spread,
    /// The model with its alphabet.
    pub model: &'a Model,
    pub settings: &'a Settings,
    /// Where tokens must be emitted often enough, if not in `counts`.
    pub judge: Option<&'a Counts>,
    pub bans: &'a Bans<'a>,
    pub work: &'a Work,
}

impl Task<'_> {
    pub fn scorer(&self) -> Scorer {
        let Settings { priority, min_repos, min_languages, widespread, .. } = *self.settings;
        let min_spread = Spread { repos: min_repos, languages: min_languages };
        Scorer::new(priority, widespread, self.min_weight(), min_spread, self.total)
    }

    /// What `fill` goes on with.
    pub fn filling_scorer(&self) -> Scorer {
        Scorer::new(Priority::default(), false, self.min_weight(), Spread::default(), self.total)
    }

    /// The first id that must stay in use.
    pub fn first_learned(&self) -> usize {
        self.settings.first_learned.unwrap_or(self.model.tokens.len())
    }

    /// A token cannot be emitted more often than its pair occurs. A damped weight does not tell how often that is.
    fn min_weight(&self) -> u64 {
        let Settings { min_frequency, min_token_usage, widespread, .. } = *self.settings;
        if widespread { 0 } else { min_frequency.max(min_token_usage) }
    }
}
