//! Running a scanner over a text: by vector where it can, and by character elsewhere.

use super::scalar::Cursor;
use super::scanner::Scanner;

/// The most word boundaries that one call of a sink receives. They and their keys stay in the L1 cache.
pub const BOUNDS: usize = 320;

impl Scanner {
    /// Gives `sink` the word boundaries of `text`, some at a time. Each call repeats the last one before it.
    pub(super) fn scan<E>(
        self,
        text: &str,
        bounds: &mut [u32; BOUNDS],
        mut sink: impl FnMut(&[u32]) -> Result<(), E>,
    ) -> Result<(), E> {
        let cursor = Cursor::new(self, text);
        let mut start = 0;
        while start < text.len() {
            bounds[0] = start as u32;
            let mut filled = self.fill_vectorised(text, bounds);
            if filled == 1 {
                while filled < BOUNDS && start < text.len() {
                    start = cursor.word_end(start);
                    bounds[filled] = start as u32;
                    filled += 1;
                }
            }
            start = bounds[filled - 1] as usize;
            sink(&bounds[..filled])?;
        }
        Ok(())
    }

    #[cfg(target_arch = "x86_64")]
    fn fill_vectorised(self, text: &str, bounds: &mut [u32]) -> usize {
        if !super::vector::available() || matches!(self, Scanner::Lines(_)) {
            return 1;
        }
        // SAFETY: the processor has the features that `fill` enables.
        unsafe { super::vector::fill(self, text, bounds, 1) }
    }

    #[cfg(not(target_arch = "x86_64"))]
    fn fill_vectorised(self, _: &str, _: &mut [u32]) -> usize {
        1
    }
}
