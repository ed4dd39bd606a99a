//! Sets of repositories or languages, kept as the non-empty 32-bit blocks of a bitmap.
//!
//! Labels are numbered as they come, so those that share a word often share a block. A small union stays cheap
//! among millions of repositories, because only the blocks in use are visited.

/// A set that fills one block in this many is handled as a whole bitmap, which the vector unit does faster.
const DENSE_ONE_IN: usize = 12;

/// The items from `32 * index` on that a set holds.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub(crate) struct Block {
    pub index: u32,
    pub bits: u32,
}

impl Block {
    #[inline(always)]
    pub fn of(item: u32) -> Self {
        Self { index: item / u32::BITS, bits: 1 << (item % u32::BITS) }
    }

    pub fn first_item(self) -> u32 {
        self.index * u32::BITS + self.bits.trailing_zeros()
    }

    /// Each item as a block of its own.
    #[inline]
    pub fn singles(mut self) -> impl Iterator<Item = Self> {
        std::iter::from_fn(move || {
            let bits = self.bits & self.bits.wrapping_neg();
            self.bits ^= bits;
            (bits != 0).then_some(Self { bits, ..self })
        })
    }
}

/// The number of items in distinct blocks.
pub(crate) fn len(blocks: impl IntoIterator<Item = Block>) -> u32 {
    blocks.into_iter().map(|block| block.bits.count_ones()).sum()
}

/// A set under construction.
#[derive(Default)]
pub(crate) struct BitSet {
    bits: Vec<u32>,
    /// Unless it is dense, the indices of the non-empty blocks are `touched[..touched_len]`.
    touched: Vec<u32>,
    touched_len: usize,
    /// Never with a single block.
    is_dense: bool,
}

/// Finished sets, one after the other.
#[derive(Default)]
pub(crate) struct BitSets {
    blocks: Vec<Block>,
    bitmaps: Vec<u32>,
    /// Where each set ends in both. It has a part of only one.
    ends: Vec<(usize, usize)>,
}

impl BitSets {
    pub fn clear(&mut self) {
        self.blocks.clear();
        self.bitmaps.clear();
        self.ends.clear();
    }
}

impl BitSet {
    /// Makes room for the numbers below `items`.
    #[inline]
    pub fn fit(&mut self, items: u32) {
        let blocks = items.div_ceil(u32::BITS) as usize;
        self.bits.resize(blocks, 0);
        self.touched.resize(blocks + 1, 0);
    }

    /// An empty block changes nothing.
    #[inline(always)]
    pub fn insert(&mut self, blocks: impl IntoIterator<Item = Block>) {
        let (bits, touched, mut len) = (&mut self.bits[..], &mut self.touched[..], self.touched_len);
        if self.is_dense {
            return blocks.into_iter().for_each(|block| bits[block.index as usize] |= block.bits);
        }
        for block in blocks {
            let old = bits[block.index as usize];
            bits[block.index as usize] = old | block.bits;
            touched[len] = block.index;
            len += usize::from((old == 0) & (block.bits != 0));
        }
        (self.touched_len, self.is_dense) = (len, len > 1 + bits.len() / DENSE_ONE_IN);
    }

    /// Adds the set at `index`.
    pub fn add(&mut self, BitSets { blocks, bitmaps, ends }: &BitSets, index: usize) {
        let (start, end) = (index.checked_sub(1).map_or((0, 0), |before| ends[before]), ends[index]);
        self.insert(blocks[start.0..end.0].iter().copied());
        self.is_dense |= start.1 < end.1;
        self.bits.iter_mut().zip(&bitmaps[start.1..end.1]).for_each(|(bits, more)| *bits |= more);
    }

    /// Moves the set to the end of `sets`.
    pub fn store(&mut self, sets: &mut BitSets) {
        if self.is_dense {
            sets.bitmaps.extend(&self.bits);
            self.clear_bitmap();
        }
        sets.blocks.extend(self.drain());
        sets.ends.push((sets.blocks.len(), sets.bitmaps.len()));
    }

    /// The number of its items, and the item if that is one. It is then empty.
    pub fn take_len(&mut self) -> (u32, Option<u32>) {
        if self.is_dense {
            let len = self.bits.iter().map(|bits| bits.count_ones()).sum();
            self.clear_bitmap();
            return (len, None);
        }
        let mut blocks = self.drain().peekable();
        let (first, len) = (blocks.peek().map(|block| block.first_item()), len(blocks));
        (len, first.filter(|_| len == 1))
    }

    /// The set's blocks. It is empty once they have all been taken.
    #[inline]
    pub fn drain(&mut self) -> impl Iterator<Item = Block> {
        let mut len = std::mem::take(&mut self.touched_len);
        if std::mem::take(&mut self.is_dense) {
            len = 0;
            for (&bits, index) in self.bits.iter().zip(0..) {
                self.touched[len] = index;
                len += usize::from(bits != 0);
            }
        }
        let take = |&index: &u32| Block { index, bits: std::mem::take(&mut self.bits[index as usize]) };
        self.touched[..len].iter().map(take)
    }

    fn clear_bitmap(&mut self) {
        self.bits.fill(0);
        (self.touched_len, self.is_dense) = (0, false);
    }
}
