//! Documents to words, exactly as the tokenizer's own normalizer and pre-tokenizer make them.
//!
//! The last steps of the pre-tokenizer are done here: a known split by its tuned scanner, and others as [`steps`].
//! The rest goes through the `tokenizers` crate, which is many times slower because it tracks offsets.

mod automaton;
mod classes;
mod cut;
mod pattern;
mod scalar;
mod scan;
mod scanner;
mod steps;
#[cfg(test)]
mod tests;
mod vector;

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind};

use aho_corasick::AhoCorasick;
use fearless_simd::Level;
use serde_json::{Value, json};
use tokenizers::{OffsetReferential, OffsetType, PreTokenizer, Tokenizer};

use crate::error::DocumentProblem;
use crate::{Error, Result};
pub use scan::BOUNDS;
pub use scanner::Scanner;
use steps::{Pieces, Step, end_of};

thread_local! {
    static IS_SPLITTING: Cell<bool> = const { Cell::new(false) };
}

/// Whether a panic on this thread will become an error, and so needs no message of its own.
pub fn catches_panics() -> bool {
    IS_SPLITTING.get()
}

type Outcome = std::result::Result<(), DocumentProblem>;

/// A part of a document.
pub enum Found<'a> {
    /// A text, and consecutive word boundaries in it.
    Words(&'a str, &'a [u32]),
    /// An added token's number.
    Added(u32),
}

/// Splits documents for one tokenizer.
pub struct Splitter {
    /// The added tokens, the normalizer, and the pre-tokenizer steps that are left to the library.
    library: Tokenizer,
    added_tokens: AhoCorasick,
    /// Whether the normalizer is known to leave ASCII text as it is.
    keeps_ascii: bool,
    steps: Vec<Step>,
    level: Level,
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
        let mut own = Step::take_last(&mut steps);
        own.extend(prefix_space.then_some(Step::PREFIX_SPACE));
        let normalizers = flatten(&config["normalizer"], "normalizers");
        let library = json!({
            "added_tokens": config["added_tokens"].as_array().unwrap_or(&Vec::new()),
            "normalizer": (!normalizers.is_empty()).then_some(&config["normalizer"]),
            "pre_tokenizer": (!steps.is_empty()).then(|| json!({"type": "Sequence", "pretokenizers": steps})),
            "model": {"type": "BPE", "vocab": {}, "merges": []},
        });
        let library: Tokenizer = library.to_string().parse().map_err(unusable)?;
        let added_tokens =
            AhoCorasick::new(library.get_added_vocabulary().get_vocab().keys()).map_err(unusable)?;
        let keeps_ascii = library.get_added_vocabulary().get_vocab().keys().all(|token| token.is_ascii())
            && normalizers
                .iter()
                .all(|step| matches!(step["type"].as_str(), Some("NFC" | "NFD" | "NFKC" | "NFKD")));
        Ok(Self {
            library,
            added_tokens,
            keeps_ascii,
            steps: own,
            level: Level::new(),
            scanner,
            byte_level: byte_level.is_some(),
        })
    }

    /// The tuned scanner that does the last split, if there is one.
    pub fn scanner(&self) -> Option<Scanner> {
        self.scanner
    }

    /// What does each step of the pre-tokenizer, in order.
    pub fn engines(&self) -> Vec<&'static str> {
        let library = self.library.get_pre_tokenizer().map(|_| "library");
        library
            .into_iter()
            .chain(self.steps.iter().map(Step::engine))
            .chain(self.scanner.map(|_| "scanner"))
            .collect()
    }

    /// Whether a word's symbols are its bytes. Words stay plain text: the byte alphabet is applied after counting.
    pub fn byte_level(&self) -> bool {
        self.byte_level
    }

    /// Calls `sink` with pieces of text and consecutive word boundaries in them. Added tokens are left out.
    pub fn split(&self, document: &str, mut sink: impl FnMut(&str, &[u32]) -> Outcome) -> Outcome {
        self.split_with_added(document, |found| match found {
            Found::Words(text, bounds) => sink(text, bounds),
            Found::Added(_) => Ok(()),
        })
    }

    /// Calls `sink` with all that the document is made of, in order.
    #[inline]
    pub fn split_with_added(&self, document: &str, sink: impl FnMut(Found) -> Outcome) -> Outcome {
        // The library panics when its regex engine gives up on a text.
        IS_SPLITTING.set(true);
        let outcome = catch_unwind(AssertUnwindSafe(|| self.find_all(document, sink)));
        IS_SPLITTING.set(false);
        outcome.unwrap_or_else(|panic| {
            let message =
                panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
            Err(DocumentProblem::Split(message.unwrap_or("no reason given").to_owned()))
        })
    }

    /// The number under which [`Found::Added`] tells of an added token.
    pub fn added_number(&self, token: &str) -> Option<u32> {
        self.library.get_added_vocabulary().get_vocab().get(token).copied()
    }

    fn find_all(&self, document: &str, mut sink: impl FnMut(Found) -> Outcome) -> Outcome {
        let mut bounds = [0; BOUNDS];
        if !self.needs_library(document) {
            return self.cut(document, true, &mut bounds, &mut sink);
        }
        let mut pieces = self
            .library
            .get_added_vocabulary()
            .extract_and_normalize(self.library.get_normalizer(), document);
        if let Some(steps) = self.library.get_pre_tokenizer() {
            steps.pre_tokenize(&mut pieces).map_err(|error| DocumentProblem::Split(error.to_string()))?;
        }
        for (piece, (start, _), added) in pieces.get_splits(OffsetReferential::Original, OffsetType::None) {
            match added {
                Some(tokens) => tokens.iter().try_for_each(|token| sink(Found::Added(token.id)))?,
                None => self.cut(piece, start == 0, &mut bounds, &mut sink)?,
            }
        }
        Ok(())
    }

    /// Does the steps that are not left to the library.
    fn cut(
        &self,
        text: &str,
        is_first: bool,
        bounds: &mut [u32; BOUNDS],
        sink: &mut impl FnMut(Found) -> Outcome,
    ) -> Outcome {
        if text.is_empty() {
            return Ok(());
        }
        let mut pieces = Pieces { text: text.into(), spans: vec![(0, end_of(text)?)], is_first };
        self.steps.iter().try_for_each(|step| step.apply(&mut pieces))?;
        let Pieces { text, spans, .. } = &pieces;
        if let Some(scanner) = self.scanner {
            return spans.iter().try_for_each(|&(start, end)| {
                let piece = &text[start as usize..end as usize];
                scanner.scan(self.level, piece, bounds, |bounds| sink(Found::Words(piece, bounds)))
            });
        }
        for words in spans.chunk_by(|a, b| a.1 == b.0).flat_map(|touching| touching.chunks(BOUNDS - 1)) {
            bounds[0] = words[0].0;
            words.iter().zip(&mut bounds[1..]).for_each(|(word, bound)| *bound = word.1);
            sink(Found::Words(text, &bounds[..=words.len()]))?;
        }
        Ok(())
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
