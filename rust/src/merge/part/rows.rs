//! Which profile the word at a position has. The words of one profile stand together, and fill whole rows of cells.

use crate::Result;
use crate::memory::{huge_vec, prefetch};

/// The cells in a row.
pub const ROW: usize = 8;
/// Every profile has a row, so among this many rows a byte tells them apart.
const GROUP: usize = 256;

/// The profile of each row, in a table small enough to stay in the processor's cache.
#[derive(Clone, Default)]
pub struct Rows {
    /// By group, the profile of its first row.
    firsts: Vec<u32>,
    steps: Vec<u8>,
}

impl Rows {
    /// Takes the number of cells of each profile, which must be one at least, and that of all their rows.
    pub fn new(sizes: &[usize], cells: usize) -> Result<Self> {
        let mut rows = Self { firsts: Vec::new(), steps: huge_vec(cells / ROW)? };
        for (size, profile) in sizes.iter().zip(0..) {
            for _ in 0..size.div_ceil(ROW) {
                if rows.steps.len().is_multiple_of(GROUP) {
                    rows.firsts.push(profile);
                }
                rows.steps.push((profile - rows.firsts[rows.steps.len() / GROUP]) as u8);
            }
        }
        Ok(rows)
    }

    pub fn cells(&self) -> usize {
        self.steps.len() * ROW
    }

    #[inline(always)]
    pub fn profile(&self, position: u32) -> u32 {
        let row = position as usize / ROW;
        self.firsts[row / GROUP] + u32::from(self.steps[row])
    }

    #[inline(always)]
    pub fn prefetch(&self, position: u32) {
        prefetch(&self.steps, position as usize / ROW);
    }

    /// Where the profile's cells start. For the one after the last, where all cells end.
    pub fn start(&self, profile: u32) -> u32 {
        let Some(group) = self.firsts.partition_point(|&first| first < profile).checked_sub(1) else {
            return 0;
        };
        let steps = self.steps.chunks(GROUP).nth(group).expect("each group has steps");
        let before = steps.partition_point(|&step| self.firsts[group] + u32::from(step) < profile);
        ((group * GROUP + before) * ROW) as u32
    }
}
