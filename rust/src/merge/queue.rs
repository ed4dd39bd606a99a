//! Pairs, ordered by an upper bound of their score.

use std::cmp::{Ordering, Reverse};
use std::collections::BinaryHeap;

use crate::sources::Spread;

/// A pair of token ids.
pub(super) type Pair = (u32, u32);

/// A pair and where to look for it. Every figure may have fallen since it was queued, and none has risen.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Candidate {
    pub score: u64,
    pub pair: Pair,
    pub weight: u64,
    pub spread: Spread,
    /// The number of its list of sites in each part, and how many sites those have together.
    pub list: u32,
    pub sites: u32,
    /// The batch before whose merges all this was exact, or 0 if it never was.
    pub exact_before: u32,
    /// Whether R and L are those that it has at this weight. While it loses no site, they stay.
    pub has_exact_spread: bool,
    /// Whether a refused pair then overlapped one of its sites.
    pub beside_refused: bool,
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
/// only the top band is a heap. The lowest bands are let go when there are more pairs than could be needed.
#[derive(Default)]
pub(super) struct Queue {
    top: BinaryHeap<Candidate>,
    /// The bands below the top one. Until the first look at the queue, that is all of them.
    bands: Vec<Vec<Candidate>>,
    is_open: bool,
    /// How many of the lowest bands are gone.
    lost: usize,
    len: usize,
}

impl Queue {
    /// A pair with a lower score is not kept.
    pub fn floor(&self) -> u64 {
        if self.lost == 0 { 1 } else { LOWEST + ((self.lost as u64) << BAND_SHIFT) }
    }

    /// Whether it may lack pairs that could be merged. All of those rank behind those that it has.
    pub fn is_partial(&self) -> bool {
        self.lost > 0
    }

    /// Lets bands go, but never the best one, until at most `room` pairs are left.
    pub fn trim(&mut self, room: usize) {
        while self.len > room && self.lost + 1 < self.bands.len() {
            self.len -= std::mem::take(&mut self.bands[self.lost]).len();
            self.lost += 1;
        }
    }

    #[inline]
    pub fn push(&mut self, candidate: Candidate) {
        if candidate.score < self.floor() {
            return;
        }
        let band = (candidate.score.saturating_sub(LOWEST) >> BAND_SHIFT) as usize;
        if !self.is_open && band >= self.bands.len() {
            self.bands.resize_with(band + 1, Vec::new);
        }
        self.len += 1;
        match self.bands.get_mut(band) {
            Some(band) => band.push(candidate),
            None => self.top.push(candidate),
        }
    }

    pub fn peek(&mut self) -> Option<&Candidate> {
        self.is_open = true;
        while self.top.is_empty() {
            self.top = self.bands.pop()?.into();
        }
        self.top.peek()
    }

    pub fn pop(&mut self) -> Option<Candidate> {
        self.peek()?;
        self.len -= 1;
        self.top.pop()
    }
}

/// There are 32 bands to each doubling of the score, from one half up.
const LOWEST: u64 = 0.5f64.to_bits();
const BAND_SHIFT: u32 = 47;
