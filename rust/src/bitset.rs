//! Sets of repositories or languages, kept as the non-empty 32-bit blocks of a bitmap.
//!
//! Labels are numbered as they come, so those that share a word often share a block. A small union stays cheap
//! among millions of repositories, because only the blocks in use are visited.

/// A set that fills one block in this many is searched for them, and not followed.
const DENSE_ONE_IN: usize = 2;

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
    /// The indices of the non-empty blocks are `touched[..touched_len]`.
    touched: Vec<u32>,
    touched_len: usize,
    /// Whether blocks have been added without a note in `touched`.
    is_dense: bool,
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
        for block in blocks {
            let old = bits[block.index as usize];
            bits[block.index as usize] = old | block.bits;
            touched[len] = block.index;
            len += usize::from((old == 0) & (block.bits != 0));
        }
        self.touched_len = len;
    }

    /// The same for about `count` blocks. If the set will be well filled, finding its blocks at the end costs less
    /// than noting them.
    #[inline(always)]
    pub fn insert_many(&mut self, blocks: impl IntoIterator<Item = Block>, count: usize) {
        self.is_dense |= (self.touched_len + count) * DENSE_ONE_IN > self.bits.len();
        if !self.is_dense {
            return self.insert(blocks);
        }
        let bits = &mut self.bits[..];
        blocks.into_iter().for_each(|block| bits[block.index as usize] |= block.bits);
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
}
