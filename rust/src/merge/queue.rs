//! Pairs, ordered by an upper bound of their score.

use std::cmp::{Ordering, Reverse};
use std::collections::BinaryHeap;

use hashbrown::HashMap;

use crate::sources::Spread;

const MANY_SITES: u32 = 128;

/// A pair of token ids.
pub(super) type Pair = (u32, u32);

/// A pair and where to look for it. Every figure may have fallen since it was queued, and none has risen.
#[derive(Debug, Clone, Copy)]
pub(super) struct Candidate {
    pub score: u64,
    pub pair: Pair,
    pub spread: Spread,
    /// Its sites are `sites[start..][..len]`.
    pub start: usize,
    pub len: u32,
}

impl Candidate {
    #[inline(always)]
    fn rank(&self) -> (u64, Reverse<Pair>) {
        (self.score, Reverse(self.pair))
    }
}

impl Ord for Candidate {
    #[inline(always)]
    fn cmp(&self, other: &Self) -> Ordering {
        self.rank().cmp(&other.rank())
    }
}

impl PartialOrd for Candidate {
    #[inline(always)]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Candidate {
    fn eq(&self, other: &Self) -> bool {
        self.rank() == other.rank()
    }
}

impl Eq for Candidate {}

/// The best score only falls, and most pairs never come near it. So they wait unsorted in bands of score, and
/// only the top band is a heap.
#[derive(Default)]
pub(super) struct Queue {
    top: BinaryHeap<Candidate>,
    /// The bands below the top one.
    bands: Vec<Vec<Candidate>>,
    /// An upper bound of F for the pairs with many sites. It follows their losses, which saves most of the
    /// times that those sites would be read only to find that the pair has fallen behind.
    frequencies: HashMap<Pair, u64>,
}

impl Queue {
    /// Takes pairs with their F.
    pub fn new(candidates: Vec<(Candidate, u64)>) -> Self {
        let bands = candidates.iter().map(|(candidate, _)| band(candidate)).max().unwrap_or(0);
        let mut queue = Self { bands: vec![Vec::new(); bands], ..Self::default() };
        candidates.into_iter().for_each(|(candidate, frequency)| queue.add(candidate, frequency));
        queue
    }

    /// Queues a pair for the first time.
    #[inline]
    pub fn add(&mut self, candidate: Candidate, frequency: u64) {
        if candidate.len >= MANY_SITES {
            self.frequencies.insert(candidate.pair, frequency);
        }
        self.push(candidate);
    }

    /// Hears that a merge has taken `lost` occurrences of `pair`.
    #[inline]
    pub fn note_loss(&mut self, pair: Pair, lost: u64) {
        if let Some(frequency) = self.frequencies.get_mut(&pair) {
            *frequency = frequency.saturating_sub(lost);
        }
    }

    /// An upper bound of the pair's F, if one is kept.
    pub fn frequency_bound(&self, pair: Pair) -> Option<u64> {
        self.frequencies.get(&pair).copied()
    }

    /// Drops a candidate with score zero.
    #[inline]
    pub fn push(&mut self, candidate: Candidate) {
        if candidate.score == 0 {
            return;
        }
        match self.bands.get_mut(band(&candidate)) {
            Some(band) => band.push(candidate),
            None => self.top.push(candidate),
        }
    }

    pub fn peek(&mut self) -> Option<&Candidate> {
        while self.top.is_empty() {
            self.top = self.bands.pop()?.into();
        }
        self.top.peek()
    }

    pub fn pop(&mut self) -> Option<Candidate> {
        self.peek()?;
        self.top.pop()
    }
}

/// Eight bands to each doubling of the score, from one half up.
#[inline(always)]
fn band(candidate: &Candidate) -> usize {
    (candidate.score.saturating_sub(0.5f64.to_bits()) >> 49) as usize
}
