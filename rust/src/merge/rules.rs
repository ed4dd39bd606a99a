//! Which tokens a merge may make, whatever its score.

use hashbrown::HashSet;
use tokenizers::utils::SysRegex;

use super::queue::Pair;
use super::settings::Settings;
use crate::model::byte_of;
use crate::{Error, Model, Result};

/// Tokens that are not to be made.
pub(super) struct Bans<'a> {
    tokens: HashSet<&'a str>,
    pattern: Option<SysRegex>,
    final_split: Option<SysRegex>,
}

impl<'a> Bans<'a> {
    pub fn new(settings: &'a Settings) -> Result<Self> {
        let compile = |pattern: &Option<String>| {
            pattern
                .as_deref()
                .map(SysRegex::new)
                .transpose()
                .map_err(|error| Error::Tokenizer(error.to_string()))
        };
        Ok(Self {
            tokens: settings.banned_tokens.iter().map(String::as_str).collect(),
            pattern: compile(&settings.banned_pattern)?,
            final_split: compile(&settings.final_split)?,
        })
    }

    pub fn cover(&self, token: &str) -> bool {
        let cuts = |split: &SysRegex| {
            let bytes: Vec<u8> = token.chars().filter_map(byte_of).collect();
            split.find_iter(&String::from_utf8_lossy(&bytes)).nth(1).is_some()
        };
        self.tokens.contains(token)
            || self.pattern.as_ref().is_some_and(|pattern| pattern.find_iter(token).next().is_some())
            || self.final_split.as_ref().is_some_and(cuts)
    }
}

/// Each token's length in characters. The limit goes by token and not by site, because the encoder applies a
/// merge wherever its pair stands, and with an affix one token can stand for texts of different lengths.
#[derive(Clone)]
pub(super) struct Lengths {
    by_token: Vec<u64>,
    longest: u64,
}

impl Lengths {
    /// As in `BpeTrainer`, `limit` is exclusive but spares two characters.
    pub fn new(model: &Model, limit: Option<u64>) -> Self {
        let length = |token: &String| {
            let bare = token.strip_prefix(model.prefix()).unwrap_or(token);
            bare.strip_suffix(model.suffix()).unwrap_or(bare).chars().count().max(1) as u64
        };
        let longest = limit.map_or(u64::MAX, |limit| if limit <= 2 { limit } else { limit - 1 });
        Self { by_token: model.tokens.iter().map(length).collect(), longest }
    }

    #[inline]
    pub fn joined(&self, (left, right): Pair) -> u64 {
        self.by_token[left as usize] + self.by_token[right as usize]
    }

    #[inline]
    pub fn allow(&self, pair: Pair) -> bool {
        self.longest == u64::MAX || self.joined(pair) <= self.longest
    }

    pub fn set(&mut self, token: u32, length: u64) {
        self.by_token.resize(self.by_token.len().max(token as usize + 1), 1);
        self.by_token[token as usize] = length;
    }

    pub fn tokens(&self) -> usize {
        self.by_token.len()
    }
}

/// The pairs that were the best once, and were left unmerged.
#[derive(Clone, Default)]
pub(super) struct Refused {
    pairs: HashSet<Pair>,
    /// By token, the last batch in which a pair was refused that starts with it, and one that ends in it.
    last_in: Vec<[u32; 2]>,
}

impl Refused {
    pub fn add(&mut self, (left, right): Pair, batch: u32) {
        self.pairs.insert((left, right));
        self.last_in.resize(self.last_in.len().max(left.max(right) as usize + 1), [0; 2]);
        (self.last_in[left as usize][0], self.last_in[right as usize][1]) = (batch, batch);
    }

    #[inline]
    pub fn has(&self, pair: Pair) -> bool {
        self.pairs.contains(&pair)
    }

    /// Whether a refused pair ends in the left half of this one, and whether one starts with its right half.
    pub fn may_overlap(&self, pair: Pair) -> (bool, bool) {
        self.last_overlaps(pair).map(|batch| batch > 0).into()
    }

    /// Whether such a pair has been refused in `batch` or later.
    pub fn may_overlap_since(&self, pair: Pair, batch: u32) -> bool {
        self.last_overlaps(pair).iter().any(|&last| last >= batch)
    }

    fn last_overlaps(&self, (left, right): Pair) -> [u32; 2] {
        [(left, 1), (right, 0)]
            .map(|(token, side)| self.last_in.get(token as usize).map_or(0, |last| last[side]))
    }
}
