//! The store of distinct words, cut by hash so that threads fill and read it side by side.

use std::cmp::Reverse;
use std::sync::{Mutex, MutexGuard, PoisonError};

use xxhash_rust::xxh3::xxh3_64;

use super::index::Index;
use super::postings::Postings;
use crate::bitset::Block;
use crate::memory::prefetch;
use crate::{Result, Work, memory};

pub(super) const SHARDS: usize = 64;

/// Fewer waiting postings than this are not worth a pass over the shard.
const MIN_PENDING: usize = 1 << 13;

pub(super) fn hash(word: &[u8]) -> u64 {
    xxh3_64(word)
}

pub(super) fn shard_of(hash: u64) -> usize {
    (hash >> 32) as usize % SHARDS
}

/// What the memory of a count, and of a training from it, depends on.
#[derive(Debug, Clone, Copy, Default)]
pub struct Size {
    /// Distinct words.
    pub words: usize,
    /// The bytes of their text.
    pub text: usize,
    /// The bytes that their sources are packed into.
    pub sources: usize,
}

impl std::iter::Sum for Size {
    fn sum<I: Iterator<Item = Self>>(sizes: I) -> Self {
        sizes.fold(Self::default(), |sum, Self { words, text, sources }| Self {
            words: sum.words + words,
            text: sum.text + text,
            sources: sum.sources + sources,
        })
    }
}

/// One distinct word.
pub(crate) struct Word<'a> {
    /// Valid UTF-8, never empty.
    pub text: &'a [u8],
    pub frequency: u64,
    pub sources: Postings<'a>,
}

/// Words in flat arrays.
#[derive(Debug)]
pub(crate) struct Shard {
    text: Vec<u8>,
    /// An empty one comes first.
    entries: Vec<Entry>,
    /// Each word's [`Postings`], one after the other.
    sources: Vec<u8>,
    postings: usize,
}

/// Where a word's text ends, and its frequency.
#[derive(Debug, Clone, Copy, Default)]
struct Entry {
    end: usize,
    frequency: u64,
}

impl Default for Shard {
    fn default() -> Self {
        Self { text: vec![], entries: vec![Entry::default()], sources: vec![], postings: 0 }
    }
}

impl Shard {
    pub fn len(&self) -> usize {
        self.entries.len() - 1
    }

    pub fn size(&self) -> Size {
        Size { words: self.len(), text: self.text.len(), sources: self.sources.len() }
    }

    pub fn postings(&self) -> usize {
        self.postings
    }

    pub fn words(&self) -> impl Iterator<Item = Word<'_>> {
        let mut sources = &self.sources[..];
        (0..self.len()).map(move |index| Word {
            text: self.text(index),
            frequency: self.entries[index + 1].frequency,
            sources: Postings::take(&mut sources),
        })
    }

    fn text(&self, index: usize) -> &[u8] {
        &self.text[self.entries[index].end..self.entries[index + 1].end]
    }
}

/// A shard that still takes words.
#[derive(Default)]
pub(super) struct OpenShard {
    shard: Shard,
    index: Index,
    /// (word, sources) postings that may repeat each other or the shard's.
    pending: Vec<(u32, Block)>,
}

impl OpenShard {
    pub fn add(&mut self, text: &[u8], hash: u64, frequency: u64, sources: impl Iterator<Item = Block>) {
        let word = self.add_word(text, hash, frequency);
        for source in sources {
            match self.pending.last_mut() {
                Some((last, block)) if (*last, block.index) == (word, source.index) => {
                    block.bits |= source.bits
                }
                _ => self.pending.push((word, source)),
            }
        }
        self.settle_if_due();
    }

    /// Returns the word's number.
    pub fn add_word(&mut self, text: &[u8], hash: u64, frequency: u64) -> u32 {
        let shard = &mut self.shard;
        let word = self.index.number(hash, shard.len() as u32, |word| shard.text(word as usize) == text);
        if word as usize == shard.len() {
            shard.text.extend_from_slice(text);
            shard.entries.push(Entry { end: shard.text.len(), frequency: 0 });
        }
        shard.entries[word as usize + 1].frequency += frequency;
        word
    }

    /// Starts loading what adding the words with these hashes will read. Each pass waits for the one before, where
    /// each word would wait three times on its own.
    pub fn prefetch(&self, hashes: impl Iterator<Item = u64> + Clone) {
        let Shard { text, entries, .. } = &self.shard;
        hashes.clone().for_each(|hash| self.index.prefetch(hash));
        let guesses = hashes.map(|hash| self.index.guess(hash) as usize);
        guesses.clone().for_each(|word| prefetch(entries, word + 1));
        guesses.for_each(|word| prefetch(text, entries[word].end));
    }

    pub fn add_postings(&mut self, postings: impl Iterator<Item = (u32, Block)>) {
        self.pending.extend(postings);
        self.settle_if_due();
    }

    /// Settling in step with the shard's growth keeps time linear, and memory near the distinct postings.
    fn settle_if_due(&mut self) {
        if self.pending.len() > MIN_PENDING.max(self.shard.len() / 2 + self.shard.sources.len() / 16) {
            self.settle();
        }
    }

    /// Moves the pending postings into the shard, by a counting sort, and drops the repeats.
    fn settle(&mut self) {
        let shard = &mut self.shard;
        let mut ends = vec![0; shard.len()];
        for &(word, _) in &self.pending {
            ends[word as usize] += 1;
        }
        let mut total = 0;
        ends.iter_mut().for_each(|end| total += std::mem::replace(end, total));
        let mut sorted = vec![Block::default(); total];
        // Backwards, so that sources which came in order need no sorting.
        for (word, source) in self.pending.drain(..).rev() {
            sorted[ends[word as usize]] = source;
            ends[word as usize] += 1;
        }

        let mut sources = Vec::with_capacity(shard.sources.len() + 5 * total + shard.len());
        let (mut old, mut spare, mut start) = (&shard.sources[..], Vec::new(), 0);
        // What follows the last word that gained a source, and is copied in one piece.
        let mut unchanged = old;
        for end in ends {
            let before = old.len();
            let own = Postings::take(&mut old);
            if start < end || before == 0 {
                let more = &mut sorted[std::mem::replace(&mut start, end)..end];
                // Each thread's are in order, and this sort finds such runs.
                more.sort_by_key(|block| Reverse(block.index));
                sources.extend_from_slice(&unchanged[..unchanged.len() - before]);
                shard.postings += own.write_with(more, &mut spare, &mut sources);
                unchanged = old;
            }
        }
        sources.extend_from_slice(unchanged);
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

    pub fn add(&self, text: &[u8], frequency: u64, sources: impl Iterator<Item = Block>) {
        let hash = hash(text);
        self.lock(shard_of(hash)).add(text, hash, frequency, sources);
    }

    /// Waits for no thread: a shard that is in use is taken to be like the others.
    pub fn size(&self) -> Size {
        let sizes: Vec<_> =
            self.0.iter().filter_map(|open| Some(open.try_lock().ok()?.shard.size())).collect();
        sizes.into_iter().cycle().take(SHARDS).sum()
    }

    /// Takes the words out.
    pub fn finish(&self, work: &Work) -> Result<Vec<Shard>> {
        let shards = work.map(0..SHARDS, |index| {
            let mut open = std::mem::take(&mut *self.lock(index));
            open.settle();
            open.shard.text.shrink_to_fit();
            open.shard.entries.shrink_to_fit();
            Ok(open.shard)
        });
        memory::return_freed();
        shards
    }
}
