//! Encodes words as the library's `BPE` does, and also tells which tokens were formed on the way.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use hashbrown::{HashMap, HashSet};

use super::memo::Memo;
use crate::model::{BYTE_ALPHABET, Model, Place, byte_of, for_each_character};
use crate::{Error, Result, Work};

const NONE: u32 = u32::MAX;
/// The most pieces that are merged without a queue.
const SHORT: usize = 48;
/// A word of so few bytes is merged sooner than its parts are looked up.
const NOT_WORTH_CUTTING: usize = 24;

/// One token of an encoded word.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Piece {
    pub token: u32,
    /// How many of the word's first pieces it covers.
    span: u32,
    /// An unknown token or a fallback byte: its string is not the text that it stands for.
    pub stand_in: bool,
}

impl Piece {
    fn of(token: u32) -> Self {
        Self { token, span: 1, stand_in: false }
    }
}

/// What one thread keeps from word to word.
#[derive(Default)]
pub(crate) struct Scratch {
    merging: Merging,
    pieces: Vec<Piece>,
    /// For each part of a word: how many tokens it forms, those, and then its final ones.
    parts: Memo,
    spelling: String,
}

#[derive(Default)]
struct Merging {
    pieces: Vec<Piece>,
    previous: Vec<u32>,
    /// (rank, position) of possible merges.
    queue: BinaryHeap<Reverse<(u32, u32)>>,
}

pub(crate) struct Encoder {
    /// Its options only.
    model: Model,
    byte_level: bool,
    ids: HashMap<String, u32>,
    /// By code point and place, the token of a single character.
    singles: Vec<[u32; 4]>,
    /// (rank, result) by pair.
    merges: HashMap<(u32, u32), (u32, u32)>,
    /// By two bytes, whether any merge joins them. Empty unless words can be encoded in parts.
    joined: Vec<[bool; 256]>,
}

impl Encoder {
    pub fn new(model: &Model, byte_level: bool) -> Result<Self> {
        let ids = model.ids();
        let mut singles = Vec::new();
        let affixes = model.prefix().chars().count() + model.suffix().chars().count();
        for (token, &id) in ids.iter().filter(|(token, _)| token.chars().nth(affixes + 1).is_none()) {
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
        let mut merges = HashMap::with_capacity(model.merges.len());
        for ((left, right), rank) in model.merges.iter().zip(0..) {
            merges.insert((id(left)?, id(right)?), (rank, id(&model.join(left, right))?));
        }
        let has_bytes =
            BYTE_ALPHABET.iter().all(|character| ids.contains_key(&*character.encode_utf8(&mut [0; 4])));
        let mut joined = Vec::new();
        if byte_level && has_bytes && !model.has_affixes() {
            joined = vec![[false; 256]; 256];
            for (left, right) in &model.merges {
                if let (Some(last), Some(first)) =
                    (left.chars().next_back().and_then(byte_of), right.chars().next().and_then(byte_of))
                {
                    joined[usize::from(last)][usize::from(first)] = true;
                }
            }
        }
        // Merging needs no token's text.
        let is_looked_up = |token: &str| {
            model.ignore_merges || token.starts_with("<0x") || model.unk_token.as_deref() == Some(token)
        };
        let ids =
            ids.into_iter().filter(|(token, _)| is_looked_up(token)).map(|(token, id)| (token.into(), id));
        Ok(Self { model: model.options(), byte_level, ids: ids.collect(), singles, merges, joined })
    }

    /// Forgets the tokens that are `removed`, with every merge that makes them.
    pub fn remove(&mut self, removed: &HashSet<u32>) {
        self.ids.retain(|_, token| !removed.contains(token));
        self.merges.retain(|_, (_, token)| !removed.contains(token));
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
        let Scratch { merging, pieces, parts, spelling } = scratch;
        pieces.clear();
        let whole = self.model.ignore_merges.then(|| {
            spelling.clear();
            for_each_character(word, self.byte_level, |character, _| spelling.push(character));
            self.ids.get(spelling)
        });
        if let Some(&token) = whole.flatten() {
            formed(token);
            pieces.push(Piece::of(token));
            return Ok(pieces);
        }
        let joined = |&left: &u8, &right: &u8| self.joined[usize::from(left)][usize::from(right)];
        if word.len() <= NOT_WORTH_CUTTING
            || self.joined.is_empty()
            || word.windows(2).all(|pair| joined(&pair[0], &pair[1]))
        {
            return self.merge(word, merging, work, formed);
        }
        // Lines hardly repeat, but the parts between which no merge joins do.
        for part in word.chunk_by(joined) {
            let figures = parts.get(part, part.len(), |figures| {
                let start = figures.len();
                figures.push(0);
                let tokens = self.merge(part, merging, work, |token| figures.push(token))?;
                figures[start] = (figures.len() - start - 1) as u32;
                figures.extend(tokens.iter().map(|piece| piece.token));
                Ok(())
            })?;
            let (steps, tokens) = figures[1..].split_at(figures[0] as usize);
            steps.iter().for_each(|&token| formed(token));
            pieces.extend(tokens.iter().map(|&token| Piece::of(token)));
        }
        Ok(pieces)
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

    /// Searching a few ranks costs less than keeping them in a queue.
    fn merge_short(&self, pieces: &mut Vec<Piece>, mut formed: impl FnMut(u32)) {
        let candidate = |pieces: &[Piece], left: usize, right: usize| {
            let merge =
                pieces.get(right).and_then(|right| self.merges.get(&(pieces[left].token, right.token)));
            merge.map_or((NONE, NONE), |&merge| merge)
        };
        let (mut ranks, mut results) = ([NONE; SHORT], [NONE; SHORT]);
        for at in 0..pieces.len() {
            (ranks[at], results[at]) = candidate(pieces, at, at + 1);
        }
        // A bit for each piece that has not been merged away, and for the end.
        let mut standing = u64::MAX;
        let after = |standing: u64, at: usize| at + 1 + (standing >> (at + 1)).trailing_zeros() as usize;
        while let Some(best) = ranks[..pieces.len()].iter().copied().min().filter(|&best| best != NONE) {
            let at = ranks.iter().position(|&rank| rank == best).expect("the least rank is among them");
            let right = after(standing, at);
            (standing, ranks[right], pieces[right].span) = (standing & !(1 << right), NONE, 0);
            pieces[at] = Piece {
                token: results[at],
                span: 1,
                stand_in: pieces[at].stand_in || pieces[right].stand_in,
            };
            formed(results[at]);
            (ranks[at], results[at]) = candidate(pieces, at, after(standing, at));
            if let Some(before) = (standing & ((1 << at) - 1)).checked_ilog2().map(|before| before as usize) {
                (ranks[before], results[before]) = candidate(pieces, before, at);
            }
        }
        pieces.retain(|piece| piece.span > 0);
    }

    /// Applies merges by rank, and the leftmost first. A piece that was merged away gets span 0.
    fn merge<'s>(
        &self,
        word: &[u8],
        merging: &'s mut Merging,
        work: &Work,
        mut formed: impl FnMut(u32),
    ) -> Result<&'s [Piece]> {
        let Merging { pieces, previous, queue } = merging;
        pieces.clear();
        for_each_character(word, self.byte_level, |character, place| {
            match self.singles.get(character as usize).map_or(NONE, |row| row[column(place)]) {
                NONE => self.push_unknown(character, place, pieces),
                token => pieces.push(Piece::of(token)),
            }
        });
        pieces.iter().for_each(|piece| formed(piece.token));
        if pieces.len() <= SHORT {
            self.merge_short(pieces, formed);
            return Ok(pieces);
        }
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
        Ok(pieces)
    }
}

#[inline(always)]
fn column(place: Place) -> usize {
    usize::from(place.first) * 2 + usize::from(place.last)
}
