//! A BPE model, as much of it as training and encoding need.

use hashbrown::HashMap;
use serde::Deserialize;

/// The `model` of a `tokenizer.json`, with the vocabulary as a list.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default)]
pub struct Model {
    /// Tokens by id. An id that no token has is the empty string.
    pub tokens: Vec<String>,
    /// Pairs of tokens, by rank.
    pub merges: Vec<(String, String)>,
    /// Marks a token that does not start its word.
    pub continuing_subword_prefix: Option<String>,
    /// Marks a token that ends its word.
    pub end_of_word_suffix: Option<String>,
    /// Stands for a character outside the vocabulary. Without it such a character is dropped.
    pub unk_token: Option<String>,
    /// Whether a run of unknown characters makes one token.
    pub fuse_unk: bool,
    /// Whether an unknown character is spelled with `<0x00>` to `<0xFF>`.
    pub byte_fallback: bool,
    /// Whether a word that is in the vocabulary skips the merges.
    pub ignore_merges: bool,
}

impl Model {
    /// The model of a whole `tokenizer.json`. Its list of tokens has room for the ids of added tokens.
    pub fn of_tokenizer(json: &str) -> serde_json::Result<Self> {
        #[derive(Deserialize)]
        struct Added {
            id: usize,
        }
        #[derive(Deserialize)]
        struct Whole {
            added_tokens: Vec<Added>,
            model: Saved,
        }
        #[derive(Deserialize)]
        struct Saved {
            vocab: std::collections::HashMap<String, usize, hashbrown::DefaultHashBuilder>,
            merges: Vec<(String, String)>,
            #[serde(flatten)]
            options: Model,
        }
        let Whole { added_tokens, model: Saved { vocab, merges, options } } = serde_json::from_str(json)?;
        let ids = vocab.values().copied().chain(added_tokens.iter().map(|token| token.id));
        let mut tokens = vec![String::new(); ids.max().map_or(0, |highest| highest + 1)];
        vocab.into_iter().for_each(|(token, id)| tokens[id] = token);
        Ok(Self { tokens, merges, ..options })
    }

    /// A copy without tokens and merges.
    pub(crate) fn options(&self) -> Self {
        Self {
            tokens: Vec::new(),
            merges: Vec::new(),
            continuing_subword_prefix: self.continuing_subword_prefix.clone(),
            end_of_word_suffix: self.end_of_word_suffix.clone(),
            unk_token: self.unk_token.clone(),
            ..*self
        }
    }

    pub(crate) fn prefix(&self) -> &str {
        self.continuing_subword_prefix.as_deref().unwrap_or_default()
    }

    pub(crate) fn suffix(&self) -> &str {
        self.end_of_word_suffix.as_deref().unwrap_or_default()
    }

    pub(crate) fn has_affixes(&self) -> bool {
        !self.prefix().is_empty() || !self.suffix().is_empty()
    }

    pub(crate) fn ids(&self) -> HashMap<&str, u32> {
        let mut ids = HashMap::with_capacity(self.tokens.len());
        ids.extend(self.tokens.iter().map(String::as_str).zip(0..).filter(|(token, _)| !token.is_empty()));
        ids
    }

    /// The token that a merge makes.
    pub(crate) fn join(&self, left: &str, right: &str) -> String {
        // Comparing with an empty string is slow in glibc.
        let bare = self.continuing_subword_prefix.as_ref().and_then(|prefix| right.strip_prefix(prefix));
        [left, bare.unwrap_or(right)].concat()
    }

    /// The token for one character at a place in its word.
    pub(crate) fn affixed(&self, character: char, place: Place) -> String {
        let prefix = if place.first { "" } else { self.prefix() };
        let suffix = if place.last { self.suffix() } else { "" };
        format!("{prefix}{character}{suffix}")
    }
}

/// Where a character stands in its word.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Place {
    pub first: bool,
    pub last: bool,
}

/// The characters that `ByteLevel` writes for the 256 bytes.
pub(crate) const BYTE_ALPHABET: [char; 256] = {
    let mut alphabet = ['\0'; 256];
    let (mut byte, mut spare) = (0, 256);
    while byte < 256 {
        let printable = matches!(byte, 0x21..=0x7E | 0xA1..=0xAC | 0xAE..=0xFF);
        alphabet[byte as usize] = char::from_u32(if printable { byte } else { spare }).unwrap();
        spare += !printable as u32;
        byte += 1;
    }
    alphabet
};

/// The byte that `ByteLevel` writes as `character`.
pub(crate) fn byte_of(character: char) -> Option<u8> {
    let same = u8::try_from(character).ok().filter(|&byte| BYTE_ALPHABET[usize::from(byte)] == character);
    same.or_else(|| BYTE_ALPHABET.iter().position(|&other| other == character).map(|byte| byte as u8))
}

/// Calls `visit` with each character of a word, as the model sees it.
#[inline]
pub(crate) fn for_each_character(word: &[u8], byte_level: bool, mut visit: impl FnMut(char, Place)) {
    let place = |start, width| Place { first: start == 0, last: start + width == word.len() };
    if byte_level {
        for (start, &byte) in word.iter().enumerate() {
            visit(BYTE_ALPHABET[usize::from(byte)], place(start, 1));
        }
    } else {
        for (start, character) in String::from_utf8_lossy(word).char_indices() {
            visit(character, place(start, character.len_utf8()));
        }
    }
}

/// A word as the model sees it.
#[cfg(feature = "python")]
pub(crate) fn spell(word: &[u8], byte_level: bool) -> String {
    let mut spelling = String::with_capacity(word.len());
    for_each_character(word, byte_level, |character, _| spelling.push(character));
    spelling
}
