//! One thread's table of recent words: the hot loop of counting.
//!
//! A word of up to 15 bytes is its own key, so counting it touches one slot and follows no pointer. The table
//! never grows: when it is half full it is emptied into the store.

use std::ops::RangeInclusive;

use super::shard::{self, SHARDS, Store};
use crate::bitset::Block;
use crate::error::DocumentProblem;
use crate::memory::{huge_vec, prefetch};
use crate::split::BOUNDS;

/// The tables of all threads share this many slots, so that memory hardly grows with threads. Below the least size,
/// emptying them takes a tenth more time.
const ALL_SLOTS: usize = 1 << 20;
const SLOTS: RangeInclusive<usize> = 1 << 15..=1 << 18;
/// For each slot, how many postings and how many bytes of long words may wait.
const POSTINGS: usize = 1;
const LONG_BYTES: usize = 8;
const LOADED_TOGETHER: usize = 64;

const INLINE_BYTES: usize = 15;
/// A short key is the word's bytes with its length in the last byte. A long key has this tag there instead,
/// with the word's number among the long ones below it, and its hash in the low half.
const LONG: u128 = 0xFF << 120;

/// For each length, the mask that keeps a word's bytes and the tag that records it.
const KEY_PARTS: [(u128, u128); INLINE_BYTES + 1] = {
    let mut parts = [(0, 0); INLINE_BYTES + 1];
    let mut length = 1;
    while length <= INLINE_BYTES {
        parts[length] = ((1 << (8 * length)) - 1, (length as u128) << 120);
        length += 1;
    }
    parts
};

#[derive(Clone, Copy)]
#[repr(align(32))]
struct Slot {
    key: u128,
    frequency: u64,
    /// The word's sources in the last cohort that held it. Only a change of cohort makes a posting.
    sources: Block,
}

const EMPTY: Slot = Slot { key: 0, frequency: 0, sources: Block { index: u32::MAX, bits: 0 } };

pub(super) struct Cache<'a> {
    store: &'a Store,
    max_word_bytes: usize,
    /// What each occurrence in the table counts as.
    weight: u64,
    /// A power of two.
    slots: Vec<Slot>,
    /// The slots in use.
    used: Vec<u32>,
    /// (slot, sources) pairs.
    postings: Vec<(u32, Block)>,
    long_words: LongWords,
    keys: [u128; BOUNDS],
    homes: [u32; BOUNDS],
    /// Which of the `keys` are those of long words, and wait for their slots to load.
    unplaced: Vec<usize>,
    outbox: Outbox,
}

impl<'a> Cache<'a> {
    /// One of as many as there are `threads`.
    pub fn new(store: &'a Store, max_word_bytes: usize, threads: usize) -> crate::Result<Self> {
        let size = (ALL_SLOTS / threads.next_power_of_two()).clamp(*SLOTS.start(), *SLOTS.end());
        let mut slots = huge_vec(size)?;
        slots.resize(size, EMPTY);
        Ok(Self {
            store,
            max_word_bytes,
            weight: 1,
            slots,
            used: Vec::new(),
            postings: Vec::new(),
            long_words: LongWords::default(),
            keys: [0; BOUNDS],
            homes: [0; BOUNDS],
            unplaced: Vec::new(),
            outbox: Outbox::new(size),
        })
    }

    /// Makes each occurrence from now on count as `weight`.
    pub fn set_weight(&mut self, weight: u64) {
        if weight != self.weight {
            self.flush();
            self.weight = weight;
        }
    }

    /// Counts the words between consecutive `bounds` of `text`.
    pub fn add(&mut self, text: &[u8], bounds: &[u32], source: Block) -> Result<(), DocumentProblem> {
        let size = self.slots.len();
        if self.used.len() > size / 8 * 3
            || self.postings.len() > size * POSTINGS
            || self.long_words.text.len() > size * LONG_BYTES
        {
            self.flush();
        }
        // Keys first, so that every slot is on its way from memory before the second loop needs it.
        let words = bounds.len() - 1;
        assert!(words < BOUNDS);
        for index in 0..words {
            let (start, end) = (bounds[index] as usize, bounds[index + 1] as usize);
            let (key, hash) = match (KEY_PARTS.get(end.wrapping_sub(start)), text.get(start..start + 16)) {
                (Some(&(mask, tag)), Some(bytes)) => {
                    let key = u128::from_le_bytes(bytes.try_into().expect("16 bytes")) & mask | tag;
                    (key, hash_of(key))
                }
                _ => self.unusual_key(&text[start..end], index)?,
            };
            let home = hash & (size - 1);
            prefetch(&self.slots, home);
            (self.keys[index], self.homes[index]) = (key, home as u32);
        }
        while let Some(index) = self.unplaced.pop() {
            self.place_long_word(&text[bounds[index] as usize..bounds[index + 1] as usize], index);
        }
        let slots = &mut self.slots[..];
        for (&key, &home) in self.keys[..words].iter().zip(&self.homes) {
            let mut at = home as usize;
            if slots[at].key != key {
                at = probe(slots, &mut self.used, at, key, |other| other == key);
            }
            let Slot { frequency, sources, .. } = &mut slots[at];
            *frequency += 1;
            if sources.index == source.index {
                sources.bits |= source.bits;
            } else if let earlier @ Block { bits: 1.., .. } = std::mem::replace(sources, source) {
                self.postings.push((at as u32, earlier));
            }
        }
        Ok(())
    }

    /// The key and the hash of a long word, or of one too near the end of its text for a 16-byte load.
    #[inline(never)]
    fn unusual_key(&mut self, word: &[u8], index: usize) -> Result<(u128, usize), DocumentProblem> {
        if let Some(&(_, tag)) = KEY_PARTS.get(word.len()) {
            let mut bytes = [0; 16];
            bytes[..word.len()].copy_from_slice(word);
            let key = u128::from_le_bytes(bytes) | tag;
            return Ok((key, hash_of(key)));
        }
        if word.len() > self.max_word_bytes {
            return Err(DocumentProblem::LongWord { bytes: word.len(), limit: self.max_word_bytes });
        }
        let hash = shard::hash(word);
        self.unplaced.push(index);
        Ok((hash.into(), hash as usize))
    }

    /// Gives the word at `index`, whose key is only its hash so far, its whole key and its slot.
    #[inline(never)]
    fn place_long_word(&mut self, word: &[u8], index: usize) {
        let hash = self.keys[index] as u64;
        let new_key = LONG | (self.long_words.ends.len() as u128) << 64 | u128::from(hash);
        let same = |key: u128| key as u64 == hash && key >= LONG && self.long_words.get(key) == word;
        let at = probe(&mut self.slots, &mut self.used, self.homes[index] as usize, new_key, same);
        if self.slots[at].key == new_key {
            self.long_words.text.extend_from_slice(word);
            self.long_words.ends.push(self.long_words.text.len());
        }
        (self.keys[index], self.homes[index]) = (self.slots[at].key, at as u32);
    }

    /// Moves everything into the store.
    #[inline(never)]
    pub fn flush(&mut self) {
        let outbox = &mut self.outbox;
        for (index, &at) in self.used.iter().enumerate() {
            prefetch(&self.slots[..], self.used.get(index + 8).map_or(0, |&ahead| ahead as usize));
            let Slot { key, frequency, sources } = std::mem::replace(&mut self.slots[at as usize], EMPTY);
            let hash = if key >= LONG {
                key as u64
            } else {
                shard::hash(&key.to_le_bytes()[..(key >> 120) as usize])
            };
            let words = &mut outbox.words[shard::shard_of(hash)];
            outbox.places[at as usize] = (words.len() * SHARDS + shard::shard_of(hash)) as u32;
            words.push((key, hash, frequency * self.weight));
            self.postings.push((at, sources));
        }
        for (at, source) in self.postings.drain(..) {
            let place = outbox.places[at as usize] as usize;
            outbox.postings[place % SHARDS].push(((place / SHARDS) as u32, source));
        }
        let mut numbers = Vec::new();
        // Threads start at different shards, so that they seldom wait for each other.
        for index in (0..SHARDS).map(|offset| (offset + self.used.len()) % SHARDS) {
            let mut shard = self.store.lock(index);
            numbers.clear();
            for words in outbox.words[index].chunks(LOADED_TOGETHER) {
                shard.prefetch(words.iter().map(|&(_, hash, _)| hash));
                for &(key, hash, frequency) in words {
                    let inline = key.to_le_bytes();
                    let text =
                        if key >= LONG { self.long_words.get(key) } else { &inline[..(key >> 120) as usize] };
                    numbers.push(shard.add_word(text, hash, frequency));
                }
            }
            outbox.words[index].clear();
            shard.add_postings(
                outbox.postings[index].drain(..).map(|(word, source)| (numbers[word as usize], source)),
            );
        }
        self.used.clear();
        self.long_words.text.clear();
        self.long_words.ends.clear();
    }
}

/// The slot, from `at` on, whose key is the `same`. If an empty one comes first, it gets `new_key`.
#[inline(always)]
fn probe(
    slots: &mut [Slot],
    used: &mut Vec<u32>,
    mut at: usize,
    new_key: u128,
    same: impl Fn(u128) -> bool,
) -> usize {
    while !same(slots[at].key) {
        if slots[at].key == EMPTY.key {
            slots[at].key = new_key;
            used.push(at as u32);
            break;
        }
        at = (at + 1) & (slots.len() - 1);
    }
    at
}

#[inline(always)]
fn hash_of(key: u128) -> usize {
    let product = u128::from(key as u64 ^ 0x243F_6A88_85A3_08D3)
        * u128::from((key >> 64) as u64 ^ 0x9E37_79B9_7F4A_7C15);
    ((product as u64 ^ (product >> 64) as u64) >> 40) as usize
}

#[derive(Default)]
struct LongWords {
    text: Vec<u8>,
    ends: Vec<usize>,
}

impl LongWords {
    fn get(&self, key: u128) -> &[u8] {
        let number = (key >> 64) as u32 as usize;
        &self.text[number.checked_sub(1).map_or(0, |previous| self.ends[previous])..self.ends[number]]
    }
}

/// A flush's words and postings, sorted by shard so that each lock is taken once.
struct Outbox {
    /// (key, hash, frequency) triples.
    words: [Vec<(u128, u64, u64)>; SHARDS],
    /// (index into `words`, sources) pairs.
    postings: [Vec<(u32, Block)>; SHARDS],
    /// For each slot, its index into `words` times `SHARDS`, plus its shard.
    places: Vec<u32>,
}

impl Outbox {
    fn new(slots: usize) -> Self {
        Self {
            words: [const { Vec::new() }; SHARDS],
            postings: [const { Vec::new() }; SHARDS],
            places: vec![0; slots],
        }
    }
}
