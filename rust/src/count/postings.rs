//! A word's sources, packed: the block of the highest cohort, and then each lower one with the step down to it.
//!
//! The highest stands first because later documents mostly bring higher numbers, so that adding them leaves
//! the rest as it is. Equal sets have equal bytes.
//!
//! An entry is a little-endian number that is read without a branch. From its lowest bit up, it holds:
//!
//! | Bits | One source, in 2 to 5 bytes | Several, in 5 to 8 bytes |
//! |---|---|---|
//! | 2 | how many bytes more than the least | the same |
//! | 1 | 0 | 1 |
//! | 5 or 32 | which bit of the block is set | the bits of the block |
//! | the rest | the step | the step |

use std::hint::select_unpredictable;

use crate::bitset::Block;
use crate::memory::prefetch;

/// No step is longer than an entry has room for.
pub(super) const MOST_COHORTS: usize = 1 << 29;
const SEVERAL: u64 = 0b100;
/// The least bytes of an entry and the bit at which its step starts, for one source and for several.
const FORMS: [(u32, u32); 2] = [(2, 8), (5, 35)];

/// The distinct sources of one word.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Postings<'a>(&'a [u8]);

impl<'a> Postings<'a> {
    /// Takes the first word's postings off `stream`. Past its end they are empty.
    #[inline]
    pub fn take(stream: &mut &'a [u8]) -> Self {
        let bytes = read_number(stream).unwrap_or(0) as usize;
        Self(stream.split_off(..bytes).expect("the stream was written whole"))
    }

    /// By descending cohort.
    #[inline(always)]
    pub fn blocks(self) -> impl Iterator<Item = Block> + use<'a> {
        let mut rest = self.0;
        let mut cohort = 2 * read_entry(&mut { rest }).map_or(0, |highest| highest.index);
        std::iter::from_fn(move || {
            let Block { index: step, bits } = read_entry(&mut rest)?;
            cohort -= step;
            Some(Block { index: cohort, bits })
        })
    }

    /// Each source as a block of its own.
    pub fn sources(self) -> impl Iterator<Item = Block> + use<'a> {
        self.blocks().flat_map(Block::singles)
    }

    /// A number that no other set has, if the set is that small.
    #[inline]
    pub fn as_number(self) -> Option<u64> {
        (self.0.len() <= size_of::<u64>()).then(|| first_eight(self.0))
    }

    #[inline]
    pub fn prefetch(self) {
        (0..self.0.len()).step_by(64).take(4).for_each(|line| prefetch(self.0, line));
    }

    /// Appends these and `more`, whose cohorts must not rise, to `stream`. Returns how many sources were new.
    #[inline]
    pub fn write_with(self, more: &[Block], spare: &mut Vec<u8>, stream: &mut Vec<u8>) -> usize {
        let (mut rest, mut written, mut added) = (self.0, None, 0);
        let mut write = |Block { index, bits }| {
            write_entry(spare, written.replace(index).map_or(index, |above: u32| above - index), bits);
        };
        let mut own = read_entry(&mut rest);
        for same in more.chunk_by(|a, b| a.index == b.index) {
            let (index, bits) = (same[0].index, same.iter().fold(0, |bits, block| bits | block.bits));
            let mut had = 0;
            while let Some(old) = own.filter(|old| old.index >= index) {
                if old.index == index {
                    had = old.bits;
                } else {
                    write(old);
                }
                own = read_entry(&mut rest).map(|step| Block { index: old.index - step.index, ..step });
            }
            added += (bits & !had).count_ones() as usize;
            write(Block { index, bits: bits | had });
        }
        own.map(write);
        write_number(stream, (spare.len() + rest.len()) as u64);
        stream.append(spare);
        stream.extend_from_slice(rest);
        added
    }
}

#[inline(always)]
fn write_entry(out: &mut Vec<u8>, step: u32, bits: u32) {
    let is_one = bits.is_power_of_two();
    let (least, shift) = FORMS[usize::from(!is_one)];
    let content =
        select_unpredictable(is_one, u64::from(bits.trailing_zeros()) << 3, u64::from(bits) << 3 | SEVERAL);
    let entry = u64::from(step) << shift | content;
    let length = (u64::BITS - entry.leading_zeros()).div_ceil(8).max(least);
    let end = out.len() + length as usize;
    out.extend_from_slice(&(entry | u64::from(length - least)).to_le_bytes());
    out.truncate(end);
}

/// Takes an entry off `bytes`. The block's index is its step.
#[inline(always)]
fn read_entry(bytes: &mut &[u8]) -> Option<Block> {
    let entry = match bytes.first_chunk() {
        Some(&eight) => u64::from_le_bytes(eight),
        None if bytes.is_empty() => return None,
        None => first_eight(bytes),
    };
    let (is_one, content) = (entry & SEVERAL == 0, (entry >> 3) as u32);
    let (least, shift) = select_unpredictable(is_one, FORMS[0], FORMS[1]);
    let length = least + (entry & 0b11) as u32;
    *bytes = &bytes[length as usize..];
    let step = (entry & u64::MAX >> (u64::BITS - 8 * length)) >> shift;
    Some(Block {
        index: step as u32,
        bits: select_unpredictable(is_one, 1 << (content % u32::BITS), content),
    })
}

/// Of at most eight bytes, with zeros after them.
#[inline(always)]
fn first_eight(bytes: &[u8]) -> u64 {
    bytes.iter().rev().fold(0, |number, &byte| number << 8 | u64::from(byte))
}

/// Appends an unsigned LEB128 varint.
#[inline]
pub(super) fn write_number(out: &mut Vec<u8>, mut number: u64) {
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}

/// Takes a varint off `bytes`, unless they end first or it is too long.
#[inline]
pub(super) fn read_number(bytes: &mut &[u8]) -> Option<u64> {
    let (mut number, mut shift) = (0, 0);
    while shift < u64::BITS {
        let byte = *bytes.split_off_first()?;
        number |= u64::from(byte & 0x7F) << shift;
        if byte < 0x80 {
            return Some(number);
        }
        shift += 7;
    }
    None
}
