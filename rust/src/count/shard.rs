//! The store of distinct words, cut by hash so that threads fill and read it side by side.

use std::sync::{Mutex, MutexGuard, PoisonError};

use hashbrown::HashTable;
use hashbrown::hash_table::Entry;
use xxhash_rust::xxh3::xxh3_64;

use crate::{Result, Work};

pub(super) const SHARDS: usize = 64;

/// Fewer waiting postings than this are not worth a pass over the shard.
const MIN_PENDING: usize = 1 << 16;

pub(super) fn hash(word: &[u8]) -> u64 {
    xxh3_64(word)
}

pub(super) fn shard_of(hash: u64) -> usize {
    (hash >> 32) as usize % SHARDS
}

/// One distinct word.
pub(crate) struct Word<'a> {
    /// Valid UTF-8, never empty.
    pub text: &'a [u8],
    pub frequency: u64,
    /// Distinct, in no set order.
    pub sources: &'a [u32],
}

/// Words in flat arrays.
#[derive(Debug)]
pub(crate) struct Shard {
    text: Vec<u8>,
    text_bounds: Vec<usize>,
    frequencies: Vec<u64>,
    sources: Vec<u32>,
    source_bounds: Vec<usize>,
}

impl Default for Shard {
    fn default() -> Self {
        Self {
            text: vec![],
            text_bounds: vec![0],
            frequencies: vec![],
            sources: vec![],
            source_bounds: vec![0],
        }
    }
}

impl Shard {
    pub fn len(&self) -> usize {
        self.frequencies.len()
    }

    pub fn bytes(&self) -> usize {
        self.text.len()
    }

    pub fn postings(&self) -> usize {
        self.sources.len()
    }

    pub fn words(&self) -> impl Iterator<Item = Word<'_>> {
        (0..self.len()).map(|index| Word {
            text: self.text(index),
            frequency: self.frequencies[index],
            sources: &self.sources[self.source_bounds[index]..self.source_bounds[index + 1]],
        })
    }

    fn text(&self, index: usize) -> &[u8] {
        &self.text[self.text_bounds[index]..self.text_bounds[index + 1]]
    }
}

/// A shard that still takes words.
#[derive(Default)]
pub(super) struct OpenShard {
    shard: Shard,
    /// Each word's number, with half of its hash so that growing the table reads no text.
    index: HashTable<(u32, u32)>,
    /// (word, source) postings that may repeat each other or the shard's.
    pending: Vec<(u32, u32)>,
}

impl OpenShard {
    pub fn add(&mut self, text: &[u8], frequency: u64, sources: impl Iterator<Item = u32>) {
        let word = self.add_word(text, hash(text), frequency);
        self.add_postings(sources.map(|source| (word, source)));
    }

    /// Returns the word's number.
    pub fn add_word(&mut self, text: &[u8], hash: u64, frequency: u64) -> u32 {
        let spread = |half: u32| u64::from(half) << 32 | u64::from(half);
        let (shard, half) = (&mut self.shard, hash as u32);
        let same = |&(word, other): &(u32, u32)| other == half && shard.text(word as usize) == text;
        match self.index.entry(spread(half), same, |&(_, half)| spread(half)) {
            Entry::Occupied(found) => {
                let word = found.get().0;
                shard.frequencies[word as usize] += frequency;
                word
            }
            Entry::Vacant(place) => {
                let word = shard.len() as u32;
                place.insert((word, half));
                shard.text.extend_from_slice(text);
                shard.text_bounds.push(shard.text.len());
                shard.frequencies.push(frequency);
                word
            }
        }
    }

    pub fn add_postings(&mut self, postings: impl Iterator<Item = (u32, u32)>) {
        self.pending.extend(postings);
        // Settling in step with the shard's growth keeps time linear, and memory near the distinct postings.
        if self.pending.len() > MIN_PENDING.max(self.shard.postings() / 2) {
            self.settle();
        }
    }

    /// Moves the pending postings into the shard, by a counting sort, and drops the repeats.
    fn settle(&mut self) {
        let shard = &mut self.shard;
        shard.source_bounds.resize(shard.len() + 1, shard.sources.len());
        let mut ends = vec![0; shard.len()];
        for &(word, _) in &self.pending {
            ends[word as usize] += 1;
        }
        let mut sources = Vec::with_capacity(shard.sources.len() + self.pending.len());
        for (end, old) in ends.iter_mut().zip(shard.source_bounds.windows(2)) {
            sources.extend_from_slice(&shard.sources[old[0]..old[1]]);
            let added = std::mem::replace(end, sources.len());
            sources.resize(sources.len() + added, 0);
        }
        for (word, source) in self.pending.drain(..) {
            sources[ends[word as usize]] = source;
            ends[word as usize] += 1;
        }

        let mut seen = vec![false; sources.iter().max().map_or(0, |&highest| highest as usize + 1)];
        let (mut start, mut kept) = (0, 0);
        for (word, &end) in ends.iter().enumerate() {
            for at in start..end {
                let source = sources[at];
                sources[kept] = source;
                kept += usize::from(!std::mem::replace(&mut seen[source as usize], true));
            }
            for &source in &sources[shard.source_bounds[word]..kept] {
                seen[source as usize] = false;
            }
            shard.source_bounds[word + 1] = kept;
            start = end;
        }
        sources.truncate(kept);
        sources.shrink_to_fit();
        shard.sources = sources;
    }
}

/// All the shards, while they still take words.
pub(super) struct Store(Vec<Mutex<OpenShard>>);

impl Default for Store {
    fn default() -> Self {
        Self((0..SHARDS).map(|_| Mutex::default()).collect())
    }
}

impl Store {
    pub fn lock(&self, shard: usize) -> MutexGuard<'_, OpenShard> {
        // A thread that panicked has failed the whole count, so what it left is never used.
        self.0[shard].lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn add(&self, text: &[u8], frequency: u64, sources: impl Iterator<Item = u32>) {
        let hash = hash(text);
        let mut shard = self.lock(shard_of(hash));
        let word = shard.add_word(text, hash, frequency);
        shard.add_postings(sources.map(|source| (word, source)));
    }

    /// Takes the words out.
    pub fn finish(&self, work: &Work) -> Result<Vec<Shard>> {
        work.map(0..SHARDS, |index| {
            let mut open = std::mem::take(&mut *self.lock(index));
            open.settle();
            Ok(open.shard)
        })
    }
}
