//! Finds a word's number by its hash. Unlike a library's table, it can be told what to load ahead.

use crate::Result;
use crate::memory::{huge_vec, prefetch};

/// (half of the hash, number + 1). Keeping the half means that growing reads no text.
type Slot = (u32, u32);

#[derive(Debug)]
pub(super) struct Index {
    /// A power of two, at most five eighths full.
    slots: Vec<Slot>,
}

impl Default for Index {
    fn default() -> Self {
        Self { slots: vec![(0, 0); 16] }
    }
}

impl Index {
    /// The number of the word that `is_it`. If there is none it gets `next`, the number of words so far.
    #[inline]
    pub fn number(&mut self, hash: u64, next: u32, is_it: impl Fn(u32) -> bool) -> u32 {
        if self.is_full(next) {
            self.grow(Vec::new());
        }
        let slot = self.find(hash as u32, is_it);
        if slot.1 == 0 {
            *slot = (hash as u32, next + 1);
        }
        slot.1 - 1
    }

    /// Grows now if the `next` number needs it, in a way that can fail.
    #[inline]
    pub fn reserve(&mut self, next: u32) -> Result<()> {
        if self.is_full(next) {
            self.grow(huge_vec(2 * self.slots.len())?);
        }
        Ok(())
    }

    #[inline]
    pub fn prefetch(&self, hash: u64) {
        prefetch(&self.slots, self.wrap(hash as u32 as usize));
    }

    /// The word's number if it stands where it is first looked for, and otherwise 0.
    #[inline]
    pub fn guess(&self, hash: u64) -> u32 {
        let [first, second] = [0, 1].map(|step| self.slots[self.wrap(hash as u32 as usize + step)]);
        let found = |(half, number): Slot| u32::from(half == hash as u32) * number;
        found(first).max(found(second)).saturating_sub(1)
    }

    #[inline]
    fn find(&mut self, half: u32, is_it: impl Fn(u32) -> bool) -> &mut Slot {
        let mut at = self.wrap(half as usize);
        while self.slots[at].1 != 0 && !(self.slots[at].0 == half && is_it(self.slots[at].1 - 1)) {
            at = self.wrap(at + 1);
        }
        &mut self.slots[at]
    }

    #[inline]
    fn is_full(&self, next: u32) -> bool {
        next as usize > self.slots.len() / 8 * 5
    }

    #[cold]
    fn grow(&mut self, mut larger: Vec<Slot>) {
        larger.resize(2 * self.slots.len(), (0, 0));
        for slot in std::mem::replace(&mut self.slots, larger).into_iter().filter(|slot| slot.1 != 0) {
            *self.find(slot.0, |_| false) = slot;
        }
    }

    #[inline]
    fn wrap(&self, at: usize) -> usize {
        at & (self.slots.len() - 1)
    }
}
