//! The sites of the queued pairs, in one array.

use std::collections::BinaryHeap;
use std::ops::Range;

use crate::memory::prefetch;

/// A smaller hole is not worth keeping track of.
const LEAST_HOLE: usize = 256;

/// Sites that wait at the end of the array, and are to be a pair's list.
#[derive(Clone, Copy)]
pub struct Kept {
    pub list: u32,
    /// Counted from the first that waits.
    pub start: usize,
    pub len: u32,
    /// They are those of the pair's right half, and this token is the left one. Otherwise it is a gap.
    pub left_of: u32,
}

/// New sites wait at the end until it is known whose pairs are queued.
#[derive(Default)]
pub struct Lists {
    sites: Vec<u32>,
    /// The sites from here on wait.
    settled: usize,
    /// (start, length) by list.
    places: Vec<(usize, u32)>,
    /// (length, start) of the room that merged pairs have left.
    holes: BinaryHeap<(usize, usize)>,
}

impl Lists {
    /// All of `sites` wait.
    pub fn waiting(sites: Vec<u32>) -> Self {
        Self { sites, ..Self::default() }
    }

    pub fn waiting_at(&mut self, range: Range<usize>) -> &mut [u32] {
        &mut self.sites[self.settled..][range]
    }

    /// Room for more sites to wait in.
    pub fn append(&mut self, len: usize) -> &mut [u32] {
        let start = self.sites.len();
        self.sites.resize(start + len, 0);
        &mut self.sites[start..]
    }

    /// Drops the waiting sites but those `kept`, which must be in order. `span` gives a token's cells.
    pub fn settle(&mut self, kept: &mut Vec<Kept>, span: impl Fn(u32) -> u32) {
        let waiting = self.settled;
        for Kept { list, start, len, left_of } in kept.drain(..) {
            let size = len as usize;
            let place = match self.holes.peek_mut().filter(|hole| hole.0 >= size) {
                Some(mut hole) => {
                    *hole = (hole.0 - size, hole.1 + size);
                    hole.1 - size
                }
                None => {
                    self.settled += size;
                    self.settled - size
                }
            };
            self.sites.copy_within(waiting + start..waiting + start + size, place);
            let back = span(left_of);
            self.sites[place..][..size].iter_mut().for_each(|site| *site -= back);
            self.places.resize(self.places.len().max(list as usize + 1), (0, 0));
            self.places[list as usize] = (place, len);
        }
        self.sites.truncate(self.settled);
    }

    /// In ascending order.
    #[inline]
    pub fn get(&self, list: u32) -> &[u32] {
        &self.sites[self.range(list)]
    }

    /// Starts loading the first sites of a list.
    #[inline]
    pub fn prefetch(&self, list: u32) {
        self.range(list).step_by(16).take(4).for_each(|index| prefetch(&self.sites, index));
    }

    /// Keeps the first sites of a list, as many as `edit` says.
    #[inline]
    pub fn shorten(&mut self, list: u32, edit: impl FnOnce(&mut [u32]) -> usize) {
        let range = self.range(list);
        if !range.is_empty() {
            let kept = edit(&mut self.sites[range.clone()]);
            self.places[list as usize].1 = kept as u32;
            self.free(range.start + kept..range.end);
        }
    }

    fn free(&mut self, range: Range<usize>) {
        if range.len() >= LEAST_HOLE {
            self.holes.push((range.len(), range.start));
        }
    }

    #[inline]
    fn range(&self, list: u32) -> Range<usize> {
        self.places.get(list as usize).map_or(0..0, |&(start, len)| start..start + len as usize)
    }
}
