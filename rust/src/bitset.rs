//! Sets of repositories or languages, kept as the non-empty 32-bit blocks of a bitmap.
//!
//! Labels are numbered as they come, so those that share a word often share a block. A small union stays cheap
//! among millions of repositories, because only the blocks in use are visited.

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
    pub fn insert(&mut self, blocks: &[Block]) {
        let (bits, touched, mut len) = (&mut self.bits[..], &mut self.touched[..], self.touched_len);
        for block in blocks {
            let old = bits[block.index as usize];
            bits[block.index as usize] = old | block.bits;
            touched[len] = block.index;
            len += usize::from((old == 0) & (block.bits != 0));
        }
        self.touched_len = len;
    }

    /// The set's blocks. It is empty once they have all been taken.
    #[inline]
    pub fn drain(&mut self) -> impl Iterator<Item = Block> {
        let touched = &self.touched[..std::mem::take(&mut self.touched_len)];
        touched.iter().map(|&index| Block { index, bits: std::mem::take(&mut self.bits[index as usize]) })
    }
}
