//! Cuts ranges of a text around the matches of a regex, or around some characters.

use tokenizers::SplitDelimiterBehavior as Behavior;
use tokenizers::utils::SysRegex;

use super::automaton::Automaton;

/// It lies past the byte alphabet.
const LAST_COMMON: char = '\u{1FF}';

/// The start and the end of a piece of text.
pub(super) type Span = (u32, u32);

/// Finds matches in each piece, and cuts it around them.
pub(super) struct Cut {
    matcher: Matcher,
    behavior: Behavior,
    invert: bool,
}

enum Matcher {
    /// Each such character is a match. The answers for the first code points stand ready.
    Characters(fn(char) -> bool, Vec<bool>),
    /// The library's own engine stands in where the automaton cannot be exact.
    Regex(SysRegex, Option<Automaton>),
}

impl Cut {
    pub fn at_characters(test: fn(char) -> bool, behavior: Behavior) -> Self {
        let common = ('\0'..=LAST_COMMON).map(test).collect();
        Self { matcher: Matcher::Characters(test, common), behavior, invert: false }
    }

    /// Nothing for a faulty regex.
    pub fn at_regex(pattern: &str, behavior: Behavior, invert: bool) -> Option<Self> {
        Some(Self {
            matcher: Matcher::Regex(SysRegex::new(pattern).ok()?, Automaton::new(pattern)),
            behavior,
            invert,
        })
    }

    pub fn engine(&self) -> &'static str {
        match self.matcher {
            Matcher::Characters(..) => "characters",
            Matcher::Regex(_, Some(_)) => "automaton",
            Matcher::Regex(_, None) => "regex",
        }
    }

    /// Neither the pieces nor what they are cut into are empty.
    pub fn cut(&self, text: &str, pieces: &[Span]) -> Vec<Span> {
        match &self.matcher {
            Matcher::Characters(test, common) => {
                let test = |character| {
                    common.get(character as usize).map_or_else(|| test(character), |&known| known)
                };
                self.cut_each(text, pieces, test, |piece, cuts| {
                    for (at, character) in piece.char_indices().filter(|&(_, character)| test(character)) {
                        cuts.matched(at, at + character.len_utf8());
                    }
                })
            }
            Matcher::Regex(regex, automaton) => {
                match automaton.as_ref().and_then(|known| known.ready_for(text)) {
                    Some(search) => self.cut_each(
                        text,
                        pieces,
                        |first| search.may_start_with(first),
                        |piece, cuts| search.find(piece, |start, end| cuts.matched(start, end)),
                    ),
                    None => self.cut_each(
                        text,
                        pieces,
                        |_| true,
                        |piece, cuts| {
                            regex.find_iter(piece).for_each(|(start, end)| cuts.matched(start, end));
                        },
                    ),
                }
            }
        }
    }

    #[inline]
    fn cut_each(
        &self,
        text: &str,
        pieces: &[Span],
        may_start: impl Fn(char) -> bool,
        find: impl Fn(&str, &mut Cuts),
    ) -> Vec<Span> {
        let spans = Vec::with_capacity(pieces.len());
        let mut cuts = Cuts { rule: self, spans, offset: 0, start: 0, end: 0, last_matched: None };
        // A late step sees many short pieces, and one search across them rules most out.
        let mut next_match = 0;
        for &(start, end) in pieces {
            if next_match < start {
                next_match = text[start as usize..].find(&may_start).map_or(u32::MAX, |at| start + at as u32);
            }
            (cuts.offset, cuts.start, cuts.end, cuts.last_matched) = (start, start, start, None);
            if next_match < end {
                find(&text[start as usize..end as usize], &mut cuts);
            }
            cuts.unmatched_up_to(end);
            cuts.close();
        }
        cuts.spans
    }
}

/// Turns a piece's matches, and what lies between them, into spans.
struct Cuts<'a> {
    rule: &'a Cut,
    spans: Vec<Span>,
    /// Where the piece starts.
    offset: u32,
    /// The span that is still open.
    start: u32,
    end: u32,
    last_matched: Option<bool>,
}

impl Cuts<'_> {
    #[inline(always)]
    fn matched(&mut self, start: usize, end: usize) {
        self.unmatched_up_to(self.offset + start as u32);
        self.add(self.offset + end as u32, !self.rule.invert);
    }

    #[inline(always)]
    fn unmatched_up_to(&mut self, end: u32) {
        if self.end < end {
            self.add(end, self.rule.invert);
        }
    }

    #[inline(always)]
    fn add(&mut self, end: u32, matched: bool) {
        let joins = self.last_matched.replace(matched).is_some_and(|last| match self.rule.behavior {
            Behavior::Isolated | Behavior::Removed => false,
            Behavior::Contiguous => last == matched,
            Behavior::MergedWithPrevious => !last && matched,
            Behavior::MergedWithNext => last && !matched,
        });
        if !joins {
            self.close();
        }
        self.end = end;
        if matched && self.rule.behavior == Behavior::Removed {
            self.start = end;
        }
    }

    #[inline(always)]
    fn close(&mut self) {
        if self.start < self.end {
            self.spans.push((self.start, self.end));
        }
        self.start = self.end;
    }
}
