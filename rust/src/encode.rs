//! Encodes words as the library's `BPE` does, and also tells which tokens were formed on the way.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use hashbrown::HashMap;

use crate::model::{BYTE_ALPHABET, Model, Place, for_each_character, spell};
use crate::{Error, Result, Work};

const NONE: u32 = u32::MAX;

/// One token of an encoded word.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Piece {
    pub token: u32,
    /// How many of the word's first pieces it covers.
    pub span: u32,
    /// An unknown token or a fallback byte: its string is not the text that it stands for.
    pub stand_in: bool,
}

/// Buffers that one thread reuses from word to word.
#[derive(Default)]
pub(crate) struct Scratch {
    pieces: Vec<Piece>,
    previous: Vec<u32>,
    /// (rank, position) of possible merges.
    queue: BinaryHeap<Reverse<(u32, u32)>>,
}

pub(crate) struct Encoder<'a> {
    model: &'a Model,
    byte_level: bool,
    ids: HashMap<&'a str, u32>,
    /// By code point and place, the token of a single character.
    singles: Vec<[u32; 4]>,
    /// (rank, result) by pair.
    merges: HashMap<(u32, u32), (u32, u32)>,
}

impl<'a> Encoder<'a> {
    pub fn new(model: &'a Model, byte_level: bool) -> Result<Self> {
        let ids = model.ids();
        let mut singles = Vec::new();
        for (token, &id) in &ids {
            for place in [(true, true), (true, false), (false, true), (false, false)]
                .map(|(first, last)| Place { first, last })
            {
                let bare = token
                    .strip_prefix(if place.first { "" } else { model.prefix() })
                    .and_then(|rest| rest.strip_suffix(if place.last { model.suffix() } else { "" }));
                if let Some(character) = bare.and_then(|bare| bare.parse::<char>().ok()) {
                    singles.resize(singles.len().max(character as usize + 1), [NONE; 4]);
                    singles[character as usize][column(place)] = id;
                }
            }
        }
        let id = |token: &str| {
            ids.get(token).copied().ok_or_else(|| {
                Error::Tokenizer(format!("a merge needs {token:?}, which is not in the vocabulary"))
            })
        };
        let merge = |((left, right), rank): (&(String, String), u32)| {
            Ok(((id(left)?, id(right)?), (rank, id(&model.join(left, right))?)))
        };
        let merges = model.merges.iter().zip(0..).map(merge).collect::<Result<_>>()?;
        Ok(Self { model, byte_level, ids, singles, merges })
    }

    /// The token of each byte, if encoding is no more than that: the usual start of training.
    pub fn byte_tokens(&self) -> Option<[u32; 256]> {
        let plain = self.byte_level
            && self.merges.is_empty()
            && !self.model.ignore_merges
            && !self.model.has_affixes();
        let tokens =
            BYTE_ALPHABET.map(|character| self.singles.get(character as usize).map_or(NONE, |row| row[0]));
        (plain && !tokens.contains(&NONE)).then_some(tokens)
    }

    /// The word's tokens. `formed` hears of each token that the word holds at any step.
    #[inline]
    pub fn encode<'s>(
        &self,
        word: &[u8],
        scratch: &'s mut Scratch,
        work: &Work,
        mut formed: impl FnMut(u32),
    ) -> Result<&'s [Piece]> {
        let pieces = &mut scratch.pieces;
        pieces.clear();
        match self.model.ignore_merges.then(|| self.ids.get(spell(word, self.byte_level).as_str())).flatten()
        {
            Some(&token) => pieces.push(Piece { token, span: 1, stand_in: false }),
            None => for_each_character(word, self.byte_level, |character, place| {
                match self.singles.get(character as usize).map_or(NONE, |row| row[column(place)]) {
                    NONE => self.push_unknown(character, place, pieces),
                    token => pieces.push(Piece { token, span: 1, stand_in: false }),
                }
            }),
        }
        pieces.iter().for_each(|piece| formed(piece.token));
        if !self.merges.is_empty() {
            self.merge(scratch, work, formed)?;
        }
        Ok(&scratch.pieces)
    }

    #[cold]
    fn push_unknown(&self, character: char, place: Place, pieces: &mut Vec<Piece>) {
        let stand_in =
            |token: &str| self.ids.get(token).map(|&token| Piece { token, span: 1, stand_in: true });
        let bytes = || {
            self.model
                .affixed(character, place)
                .bytes()
                .map(|byte| stand_in(&format!("<{byte:#04X}>")))
                .collect::<Option<Vec<_>>>()
        };
        if let Some(bytes) = self.model.byte_fallback.then(bytes).flatten() {
            pieces.extend(bytes);
        } else if let Some(unknown) = self.model.unk_token.as_deref().and_then(stand_in) {
            let fused = self.model.fuse_unk
                && pieces.last().is_some_and(|last| last.stand_in && last.token == unknown.token);
            pieces.extend((!fused).then_some(unknown));
        }
    }

    /// Applies merges by rank, and the leftmost first. A piece that was merged away gets span 0.
    fn merge(&self, scratch: &mut Scratch, work: &Work, mut formed: impl FnMut(u32)) -> Result<()> {
        let Scratch { pieces, previous, queue } = scratch;
        let merge_at = |pieces: &[Piece], at: u32| {
            let left = pieces.get(at as usize).filter(|left| left.span > 0)?;
            self.merges.get(&(left.token, pieces.get((at + left.span) as usize)?.token)).copied()
        };
        let candidate = |pieces: &[Piece], at| merge_at(pieces, at).map(|(rank, _)| Reverse((rank, at)));
        previous.clear();
        previous.extend((0..=pieces.len() as u32).map(|at| at.wrapping_sub(1)));
        queue.extend((0..pieces.len() as u32).filter_map(|at| candidate(pieces, at)));
        while let Some(Reverse((rank, at))) = queue.pop() {
            work.check()?;
            let Some((_, token)) = merge_at(pieces, at).filter(|&(current, _)| current == rank) else {
                continue;
            };
            let left = pieces[at as usize];
            let right = &mut pieces[(at + left.span) as usize];
            let (span, stand_in) =
                (left.span + std::mem::take(&mut right.span), left.stand_in || right.stand_in);
            pieces[at as usize] = Piece { token, span, stand_in };
            previous[(at + span) as usize] = at;
            formed(token);
            queue.extend([previous[at as usize], at].into_iter().filter_map(|at| candidate(pieces, at)));
        }
        pieces.retain(|piece| piece.span > 0);
        Ok(())
    }
}

#[inline(always)]
fn column(place: Place) -> usize {
    usize::from(place.first) * 2 + usize::from(place.last)
}
