//! Documents to words, exactly as the tokenizer's own normalizer and pre-tokenizer make them.
//!
//! The last steps of the pre-tokenizer are done here when they are known ones. The rest goes through the
//! `tokenizers` crate, which is many times slower because it tracks offsets.

mod classes;
mod scalar;
mod scan;
mod scanner;
#[cfg(test)]
mod tests;
#[cfg(target_arch = "x86_64")]
mod vector;

use aho_corasick::AhoCorasick;
use serde_json::{Value, json};
use tokenizers::{OffsetReferential, OffsetType, PreTokenizer, Tokenizer};

use crate::error::DocumentProblem;
use crate::{Error, Result};
pub use scan::BOUNDS;
pub use scanner::Scanner;

/// Splits documents for one tokenizer.
pub struct Splitter {
    /// The added tokens, the normalizer, and the pre-tokenizer steps that are left to the library.
    library: Tokenizer,
    added_tokens: AhoCorasick,
    /// Whether the normalizer is known to leave ASCII text as it is.
    keeps_ascii: bool,
    prefix_space: bool,
    scanner: Option<Scanner>,
    byte_level: bool,
}

impl Splitter {
    /// Reads `normalizer`, `pre_tokenizer` and `added_tokens` from JSON laid out as in `tokenizer.json`.
    pub fn new(config: &str) -> Result<Self> {
        let config: Value = serde_json::from_str(config).map_err(unusable)?;
        let mut steps = flatten(&config["pre_tokenizer"], "pretokenizers");
        let byte_level = steps.pop_if(|step| step["type"] == "ByteLevel");
        let prefix_space = byte_level.is_some_and(|step| step["add_prefix_space"] == true);
        let scanner = match byte_level {
            Some(step) if step["use_regex"] != false => {
                let single_digits =
                    |step: &mut &Value| step["type"] == "Digits" && step["individual_digits"] == true;
                let digits_first = !prefix_space && steps.pop_if(single_digits).is_some();
                Some(if digits_first { Scanner::StarCoder2 } else { Scanner::Gpt2 })
            }
            _ if prefix_space => None,
            _ => steps.pop_if(|step| known_split(step).is_some()).and_then(known_split),
        };
        let library = json!({
            "added_tokens": config["added_tokens"].as_array().unwrap_or(&Vec::new()),
            "normalizer": config["normalizer"],
            "pre_tokenizer": (!steps.is_empty()).then(|| json!({"type": "Sequence", "pretokenizers": steps})),
            "model": {"type": "BPE", "vocab": {}, "merges": []},
        });
        let library: Tokenizer = library.to_string().parse().map_err(unusable)?;
        let added_tokens =
            AhoCorasick::new(library.get_added_vocabulary().get_vocab().keys()).map_err(unusable)?;
        let keeps_ascii = library.get_added_vocabulary().get_vocab().keys().all(|token| token.is_ascii())
            && flatten(&config["normalizer"], "normalizers")
                .iter()
                .all(|step| matches!(step["type"].as_str(), Some("NFC" | "NFD" | "NFKC" | "NFKD")));
        Ok(Self {
            library,
            added_tokens,
            keeps_ascii,
            prefix_space,
            scanner,
            byte_level: byte_level.is_some(),
        })
    }

    /// The tuned scanner that does the last split, if there is one.
    pub fn scanner(&self) -> Option<Scanner> {
        self.scanner
    }

    /// Whether a word's symbols are its bytes. Words stay plain text: the byte alphabet is applied after counting.
    pub fn byte_level(&self) -> bool {
        self.byte_level
    }

    /// Calls `sink` with pieces of text and consecutive word boundaries in them. Added tokens are left out.
    pub fn split(
        &self,
        document: &str,
        mut sink: impl FnMut(&str, &[u32]) -> std::result::Result<(), DocumentProblem>,
    ) -> std::result::Result<(), DocumentProblem> {
        let mut bounds = [0; BOUNDS];
        let mut prefixed = String::new();
        let mut finish = |piece: &str| {
            let mut piece = piece;
            if piece.is_empty() {
                return Ok(());
            }
            if self.prefix_space && !piece.starts_with(' ') {
                prefixed.clear();
                prefixed.extend([" ", piece]);
                piece = &prefixed;
            }
            let end = u32::try_from(piece.len()).map_err(|_| DocumentProblem::TooLong)?;
            match self.scanner {
                Some(scanner) => scanner.scan(piece, &mut bounds, |bounds| sink(piece, bounds)),
                None => sink(piece, &[0, end]),
            }
        };
        if !self.needs_library(document) {
            return finish(document);
        }
        let mut pieces = self
            .library
            .get_added_vocabulary()
            .extract_and_normalize(self.library.get_normalizer(), document);
        if let Some(steps) = self.library.get_pre_tokenizer() {
            steps.pre_tokenize(&mut pieces).map_err(|error| DocumentProblem::Split(error.to_string()))?;
        }
        let pieces = pieces.get_splits(OffsetReferential::Normalized, OffsetType::None);
        pieces.into_iter().filter(|(_, _, added)| added.is_none()).try_for_each(|(piece, ..)| finish(piece))
    }

    fn needs_library(&self, document: &str) -> bool {
        self.library.get_pre_tokenizer().is_some()
            || self.library.get_normalizer().is_some() && !(self.keeps_ascii && document.is_ascii())
            || self.added_tokens.patterns_len() > 0 && self.added_tokens.is_match(document)
    }
}

fn unusable(error: impl std::fmt::Display) -> Error {
    Error::Tokenizer(error.to_string())
}

/// The steps of a component, with nested sequences (whose items stand under `key`) undone.
fn flatten<'a>(component: &'a Value, key: &str) -> Vec<&'a Value> {
    match component[key].as_array() {
        Some(steps) => steps.iter().flat_map(|step| flatten(step, key)).collect(),
        None if component.is_null() => Vec::new(),
        None => vec![component],
    }
}

fn known_split(step: &Value) -> Option<Scanner> {
    // The known patterns match every character, so keeping only the matches isolates them too.
    let isolates = step["behavior"] == "Isolated" || step["behavior"] == "Removed" && step["invert"] == true;
    Scanner::for_pattern(step["pattern"]["Regex"].as_str()?).filter(|_| step["type"] == "Split" && isolates)
}
