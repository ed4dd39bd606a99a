//! Counts to merges.

mod alphabet;
mod cells;
mod dead;
mod engine;
mod pairs;
mod queue;
mod score;

use serde::Deserialize;

use crate::count::Counts;
use crate::sources::Sources;
pub use crate::sources::Spread;
use crate::{Model, Result, Work};
pub use score::{Priority, RepoFactor};

/// What to learn. The names are those of the Python trainer.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Settings {
    /// The number of ids to end with.
    pub vocab_size: usize,
    /// How pairs are scored.
    pub priority: Priority,
    /// The least F of a merge.
    pub min_frequency: u64,
    /// The least R of a merge.
    pub min_repos: u32,
    /// The least L of a merge.
    pub min_languages: u32,
    /// An exclusive limit, in characters, on tokens of more than two.
    pub max_token_length: Option<u64>,
    /// The most characters to keep.
    pub limit_alphabet: Option<usize>,
    /// Characters to keep before any other.
    pub initial_alphabet: Vec<char>,
    /// Whether to keep all 256 bytes, whatever `limit_alphabet` says.
    pub all_bytes: bool,
    /// Whether to go on by frequency alone when no pair is eligible.
    pub fill: bool,
    /// How often the corpus must emit each learned token.
    pub min_token_usage: u64,
    /// Whether the model is a trained one, to continue from its own segmentation.
    pub extend: bool,
}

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
    /// R and L.
    pub spread: Spread,
}

/// What training learned.
#[derive(Debug, Default, PartialEq, Eq)]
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
    /// How many times merging ran. Only `min_token_usage` needs more than one.
    pub rounds: usize,
}

/// Learns merges. Unless `settings.extend` is set, `model` holds only the special tokens and the affixes.
pub fn train(counts: &Counts, model: &Model, settings: &Settings, work: &Work) -> Result<Learned> {
    let model = alphabet::with_alphabet(model, counts, settings, work)?;
    // Curing dead tokens singles words out, so each needs a number of its own.
    let sources = Sources::new(counts, settings.min_token_usage == 0, work)?;
    let task = engine::Task { counts, sources: &sources, model: &model, settings, work };
    if settings.min_token_usage > 0 {
        return dead::train_without_dead_tokens(&task);
    }
    let cells = cells::Cells::new(&task)?;
    Ok(engine::run(&task, cells, &engine::Constraints::default())?.0)
}
