//! Adds up the pairs that all hold one token. The other token and its side index them, so nothing is hashed.

use std::hint::select_unpredictable;

use super::cells::slot;
use crate::merge::queue::Pair;
use crate::sources::Tally;

/// A neighbour and its side: twice its slot, and one more if it is on the right.
#[derive(Clone, Copy, Default)]
pub struct Key(u32);

impl Key {
    #[inline(always)]
    pub fn left(neighbour: u32) -> Self {
        Self(2 * slot(neighbour) as u32)
    }

    #[inline(always)]
    pub fn right(neighbour: u32) -> Self {
        Self(2 * slot(neighbour) as u32 + 1)
    }

    #[inline(always)]
    pub fn is_left(self) -> bool {
        self.0.is_multiple_of(2)
    }

    #[inline(always)]
    pub fn neighbour(self) -> u32 {
        (self.0 / 2).wrapping_sub(1)
    }

    #[inline(always)]
    pub fn pair(self, token: u32) -> Pair {
        select_unpredictable(self.is_left(), (self.neighbour(), token), (token, self.neighbour()))
    }
}

/// The sites of one pair.
#[derive(Clone, Copy, Default)]
pub struct Group {
    pub tally: Tally,
    pub key: Key,
    pub len: u32,
}

#[derive(Default)]
pub struct Groups {
    /// By key, the number of its group. They count from 1.
    numbers: Vec<u32>,
    /// Those from `count + 1` on are empty.
    groups: Vec<Group>,
    count: u32,
}

impl Groups {
    /// Starts anew, for at most `notes` notes of neighbours with ids below `tokens`.
    #[inline]
    pub fn reset(&mut self, tokens: usize, notes: usize) {
        for Group { key, .. } in self.groups.iter_mut().skip(1).take(self.count as usize).map(std::mem::take)
        {
            self.numbers[key.0 as usize] = 0;
        }
        let keys = 2 * (tokens + 1);
        self.numbers.resize(self.numbers.len().max(keys), 0);
        self.groups.resize(self.groups.len().max(keys.min(notes) + 1), Group::default());
        self.count = 0;
    }

    /// Adds to a group, and returns its index. Whether it is new is as good as random, so no branch asks.
    #[inline(always)]
    pub fn note(&mut self, Group { tally, key, len }: Group) -> u32 {
        let number = &mut self.numbers[key.0 as usize];
        self.count += u32::from(*number == 0);
        *number = select_unpredictable(*number == 0, self.count, *number);
        let group = &mut self.groups[*number as usize];
        group.tally.add(tally);
        (group.key, group.len) = (key, group.len.saturating_add(len));
        *number - 1
    }

    #[inline(always)]
    pub fn index_of(&self, key: Key) -> usize {
        self.numbers[key.0 as usize] as usize - 1
    }

    #[inline]
    pub fn all(&self) -> &[Group] {
        &self.groups[1..=self.count as usize]
    }
}
