//! The current segmentation of all distinct words, in one array with a cell for each token that they start as.
//!
//! A token keeps the position of its first cell for good, so a position names a site of a pair. The
//! token's second and last cells hold its length, which leads to both neighbours in one step.

use super::queue::Pair;
use super::task::Task;
use crate::count::Shard;
use crate::encode::Encoder;
use crate::memory::{huge_vec, prefetch};
use crate::{Error, Result};

/// Marks a cell that starts no token.
const INSIDE: u32 = 1 << 31;
/// In place of a token: nothing merges with it or across it.
pub(super) const GAP: u32 = INSIDE - 1;

#[derive(Debug, Clone, Copy)]
pub(super) struct Cell {
    pub token: u32,
    pub word: u32,
}

const GAP_CELL: Cell = Cell { token: GAP, word: 0 };

/// Gaps stand around each word.
pub(super) struct Cells {
    cells: Vec<Cell>,
    /// Where each shard's cells start, and where the last one's end.
    shard_bounds: Vec<u32>,
}

impl Cells {
    /// Every word as the task's model encodes it.
    pub fn new(task: &Task) -> Result<Self> {
        let encoder = Encoder::new(task.model, task.counts.byte_level)?;
        let byte_tokens = encoder.byte_tokens();
        let (shards, numbers) = (&task.counts.shards, &task.sources.numbers);
        // Bytes go straight into their cells. How many cells other tokens need is known only once they are made.
        let encoded = Encoder::for_shards(shards.len(), task.work, |shard, scratch| {
            let mut tokens = Vec::new();
            for word in shards[shard].words().take_while(|_| byte_tokens.is_none()) {
                let pieces = encoder.encode(word.text, scratch, task.work, |_| ())?;
                tokens.extend(pieces.iter().map(|piece| if piece.stand_in { GAP } else { piece.token }));
                tokens.push(INSIDE);
            }
            Ok(tokens)
        })?;
        let size = |(shard, tokens): (&Shard, &Vec<u32>)| {
            2 + byte_tokens.map_or(tokens.len(), |_| shard.bytes() + shard.len())
        };
        let sizes: Vec<usize> = shards.iter().zip(&encoded).map(size).collect();
        let total = sizes.iter().sum();
        u32::try_from(total).map_err(|_| Error::TooLarge("its distinct words exceed 4 GiB"))?;
        let mut cells: Vec<Cell> = huge_vec(total)?;
        let mut rest = &mut cells.spare_capacity_mut()[..total];
        let parts: Vec<_> =
            sizes.iter().map(|&size| rest.split_off_mut(..size).expect("the sizes add up")).collect();
        task.work.map(
            shards.iter().zip(numbers).zip(encoded).zip(parts),
            |(((shard, numbers), encoded), part)| {
                let mut part = part.iter_mut();
                let mut push = |cell| {
                    part.next().expect("the part has the shard's size").write(cell);
                };
                push(GAP_CELL);
                let mut encoded = encoded.split(|&token| token == INSIDE);
                for (entry, &word) in shard.words().zip(numbers) {
                    match &byte_tokens {
                        Some(tokens) => entry
                            .text
                            .iter()
                            .for_each(|&byte| push(Cell { token: tokens[usize::from(byte)], word })),
                        None => {
                            encoded.next().into_iter().flatten().for_each(|&token| push(Cell { token, word }))
                        }
                    }
                    push(GAP_CELL);
                }
                for cell in part {
                    cell.write(GAP_CELL);
                }
                Ok(())
            },
        )?;
        // SAFETY: the parts cover `total` cells, and each task above wrote all of its part.
        unsafe { cells.set_len(total) };
        let shard_bounds = std::iter::once(0).chain(sizes).scan(0, |end, size| {
            *end += size as u32;
            Some(*end)
        });
        Ok(Self { cells, shard_bounds: shard_bounds.collect() })
    }

    /// A copy without the words that `left_out` names.
    pub fn without(&self, left_out: impl Fn(u32) -> bool) -> Result<Self> {
        let mut cells = huge_vec(self.cells.len())?;
        cells.extend(self.cells.iter().map(|&cell| if left_out(cell.word) { GAP_CELL } else { cell }));
        Ok(Self { cells, shard_bounds: self.shard_bounds.clone() })
    }

    pub fn shards(&self) -> usize {
        self.shard_bounds.len() - 1
    }

    /// A shard's tokens, gaps included, with their positions. It starts and ends with a gap.
    #[inline]
    pub fn tokens(&self, shard: usize) -> impl Iterator<Item = (u32, Cell)> {
        let (start, end) = (self.shard_bounds[shard], self.shard_bounds[shard + 1]);
        (start..end)
            .zip(self.cells[start as usize..end as usize].iter().copied())
            .filter(|(_, cell)| cell.token < INSIDE)
    }

    /// Calls `visit` with each run of tokens between gaps, and its word.
    pub fn for_each_run(&self, shard: usize, mut visit: impl FnMut(&mut Vec<u32>, u32)) {
        let (mut run, mut word) = (Vec::new(), 0);
        for (_, cell) in self.tokens(shard) {
            if cell.token != GAP {
                run.push(cell.token);
                word = cell.word;
            } else if !run.is_empty() {
                visit(&mut run, word);
                run.clear();
            }
        }
    }

    #[inline(always)]
    pub fn at(&self, position: u32) -> Cell {
        self.cells[position as usize]
    }

    #[inline(always)]
    pub fn prefetch(&self, position: u32) {
        prefetch(&self.cells, position as usize);
    }

    /// The position of the token after the one at `position`.
    #[inline(always)]
    pub fn next(&self, position: u32) -> u32 {
        position.wrapping_add(self.span_in(position + 1))
    }

    /// The position of the token before the one at `position`.
    #[inline(always)]
    pub fn previous(&self, position: u32) -> u32 {
        position - self.span_in(position - 1)
    }

    /// Whether `pair` still stands at a position where some token once started. The answer is as good as
    /// random, so it is found without a branch.
    #[inline(always)]
    pub fn holds(&self, position: u32, pair: Pair) -> bool {
        let next = (self.next(position) as usize).min(self.cells.len() - 1);
        (self.at(position).token == pair.0) & (self.cells[next].token == pair.1)
    }

    /// Makes `token` of the two tokens at `position`, and returns the position after it.
    #[inline(always)]
    pub fn join(&mut self, position: u32, token: u32) -> u32 {
        let right = self.next(position);
        let end = self.next(right);
        self.cells[position as usize].token = token;
        for inner in [position + 1, right, end - 1] {
            self.cells[inner as usize].token = INSIDE | (end - position);
        }
        end
    }

    #[inline(always)]
    fn span_in(&self, position: u32) -> u32 {
        let token = self.at(position).token;
        std::hint::select_unpredictable(token >= INSIDE, token & !INSIDE, 1)
    }
}
