//! What a training is asked for.

use serde::Deserialize;

use super::score::Priority;
use crate::widespread::Widespread;

/// What to learn. The names are those of the Python trainer.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// The number of ids to end with.
    pub vocab_size: usize,
    /// How pairs are scored.
    pub priority: Priority,
    /// Whether to favour what many repositories use, and to make no token that they seldom emit.
    pub widespread: bool,
    /// What the counts store for one occurrence, if that is not 1.
    pub scale: u64,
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
    /// Words, as the model sees them, that must each be one token. Earlier ones become steps toward later ones.
    pub required_tokens: Vec<String>,
    /// Tokens that no merge may make.
    pub banned_tokens: Vec<String>,
    /// A regex. No merge may make a token in which it matches.
    pub banned_pattern: Option<String>,
    /// The regex of the split that the byte-level tokenizer will end with. No merge may make a token that it cuts.
    pub final_split: Option<String>,
    /// Whether `min_token_usage` must do without whole words, since nothing will look them up.
    pub merges_only: bool,
    /// The first of the model's own tokens that must stay in use, as the new ones must.
    pub first_learned: Option<usize>,
    /// How many languages [`PROSE`](crate::count::PROSE) counts as.
    pub prose_languages: u32,
}

impl Settings {
    pub(crate) fn rule(&self) -> Option<Widespread> {
        self.widespread.then_some(Widespread { scale: self.scale.max(1) })
    }
}
