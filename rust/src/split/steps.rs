//! The library's pre-tokenizers, each as a few steps that cut or respell ranges of a text.

use std::borrow::Cow;

use serde::Deserialize;
use serde_json::Value;
use tokenizers::SplitDelimiterBehavior as Behavior;
use tokenizers::pre_tokenizers::metaspace::{Metaspace, PrependScheme};
use unicode_categories::UnicodeCategories;

use super::cut::{Cut, Span};
use super::scanner::BYTE_LEVEL_PATTERN;
use crate::error::DocumentProblem;
use crate::model::BYTE_ALPHABET;

pub(super) enum Step {
    Cut(Cut),
    /// Writes this character for a space, and before a piece that lacks one.
    Spaces(char, PrependScheme),
    /// Writes each byte in the byte alphabet.
    Bytes,
}

/// A text on its way to being words.
pub(super) struct Pieces<'a> {
    pub text: Cow<'a, str>,
    pub spans: Vec<Span>,
    /// Whether the text stands at the start of its document.
    pub is_first: bool,
}

impl Step {
    pub const PREFIX_SPACE: Self = Self::Spaces(' ', PrependScheme::Always);

    /// The steps of as many of the last `pre_tokenizers` as can be done here. Those are taken off the list.
    pub fn take_last(pre_tokenizers: &mut Vec<&Value>) -> Vec<Self> {
        let mut steps = Vec::new();
        while let Some(more) = pre_tokenizers.last().and_then(|config| Self::of(config)) {
            pre_tokenizers.pop();
            steps.splice(..0, more);
            // Only the library knows which of the pieces before this step start the document.
            if matches!(steps[0], Self::Spaces(_, PrependScheme::First)) {
                break;
            }
        }
        steps
    }

    /// Nothing for a pre-tokenizer of another kind, or a faulty one, which the library then names.
    fn of(config: &Value) -> Option<Vec<Self>> {
        let characters = |test, behavior| Self::Cut(Cut::at_characters(test, behavior));
        let regex = |pattern: &str, behavior| {
            Cut::at_regex(pattern, behavior, config["invert"] == true).map(Self::Cut)
        };
        let literal = |text: &str, behavior| regex(&regex_syntax::escape(text), behavior);
        let given = || Behavior::deserialize(&config["behavior"]).ok();
        let without_spaces = characters(char::is_whitespace, Behavior::Removed);
        Some(match config["type"].as_str()? {
            "Split" => vec![match config["pattern"]["Regex"].as_str() {
                Some(pattern) => regex(pattern, given()?)?,
                None => literal(config["pattern"]["String"].as_str()?, given()?)?,
            }],
            "CharDelimiterSplit" => vec![literal(config["delimiter"].as_str()?, Behavior::Removed)?],
            "Digits" => {
                let apart = config["individual_digits"].as_bool()?;
                vec![characters(
                    char::is_numeric,
                    if apart { Behavior::Isolated } else { Behavior::Contiguous },
                )]
            }
            "Punctuation" => vec![characters(is_punctuation, given()?)],
            "WhitespaceSplit" => vec![without_spaces],
            "Whitespace" => {
                vec![without_spaces, characters(regex_syntax::is_word_character, Behavior::Contiguous)]
            }
            "BertPreTokenizer" => vec![without_spaces, characters(is_punctuation, Behavior::Isolated)],
            "Metaspace" => {
                let metaspace = Metaspace::deserialize(config).ok()?;
                let mark = metaspace.get_replacement();
                let mut steps = vec![Self::Spaces(mark, metaspace.prepend_scheme)];
                if metaspace.split {
                    steps.push(literal(&mark.to_string(), Behavior::MergedWithNext)?);
                }
                steps
            }
            "ByteLevel" => {
                let mut steps =
                    Vec::from_iter(config["add_prefix_space"].as_bool()?.then_some(Self::PREFIX_SPACE));
                if config["use_regex"] != false {
                    steps.push(regex(BYTE_LEVEL_PATTERN, Behavior::Isolated)?);
                }
                steps.push(Self::Bytes);
                steps
            }
            _ => return None,
        })
    }

    pub fn engine(&self) -> &'static str {
        if let Self::Cut(cut) = self { cut.engine() } else { "characters" }
    }

    pub fn apply(&self, pieces: &mut Pieces) -> Result<(), DocumentProblem> {
        match *self {
            Self::Cut(ref cut) => {
                pieces.spans = cut.cut(&pieces.text, &pieces.spans);
                Ok(())
            }
            Self::Spaces(mark, scheme) => {
                let prepends =
                    scheme == PrependScheme::Always || scheme == PrependScheme::First && pieces.is_first;
                pieces.respell(|piece, text| {
                    text.extend((prepends && !piece.starts_with([' ', mark])).then_some(mark));
                    if mark == ' ' {
                        text.push_str(piece);
                    } else {
                        text.extend(
                            piece.chars().map(|character| if character == ' ' { mark } else { character }),
                        );
                    }
                })
            }
            Self::Bytes => pieces.respell(|piece, text| {
                text.extend(piece.bytes().map(|byte| BYTE_ALPHABET[usize::from(byte)]))
            }),
        }
    }
}

impl Pieces<'_> {
    /// `write` appends the new spelling of a piece to the new text.
    fn respell(&mut self, write: impl Fn(&str, &mut String)) -> Result<(), DocumentProblem> {
        let mut text = String::with_capacity(self.text.len() + 1);
        for (start, end) in &mut self.spans {
            let before = text.len() as u32;
            write(&self.text[*start as usize..*end as usize], &mut text);
            (*start, *end) = (before, end_of(&text)?);
        }
        self.text = text.into();
        Ok(())
    }
}

pub(super) fn end_of(text: &str) -> Result<u32, DocumentProblem> {
    u32::try_from(text.len()).map_err(|_| DocumentProblem::TooLong)
}

fn is_punctuation(character: char) -> bool {
    character.is_ascii_punctuation() || character.is_punctuation()
}
