//! The splits that have a tuned scanner, and how they are recognised.

use super::scalar::Cursor;

/// A split that is computed without a regex engine.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Scanner {
    /// The regex inside `ByteLevel`.
    Gpt2,
    /// Single digits first, then the GPT-2 split.
    StarCoder2,
    /// The split of GPT-4 and Llama 3.
    Gpt4,
    /// The GPT-4 split with single digits.
    Qwen2,
    /// The split of GPT-4o, which cuts at changes of case.
    O200k,
    /// A split that keeps `snake_case` names whole.
    Identifiers,
}

/// Published spellings of each split.
pub(super) const PATTERNS: [(Scanner, &str); 7] = [
    (Scanner::Gpt2, r"'s|'t|'re|'ve|'m|'ll|'d| ?\p{L}+| ?\p{N}+| ?[^\s\p{L}\p{N}]+|\s+(?!\S)|\s+"),
    (Scanner::Gpt2, r"'(?:[sdmt]|ll|ve|re)| ?\p{L}+| ?\p{N}+| ?[^\s\p{L}\p{N}]+|\s+(?!\S)|\s+"),
    (
        Scanner::Gpt4,
        r"(?i:'s|'t|'re|'ve|'m|'ll|'d)|[^\r\n\p{L}\p{N}]?\p{L}+|\p{N}{1,3}| ?[^\s\p{L}\p{N}]+[\r\n]*|\s*[\r\n]+|\s+(?!\S)|\s+",
    ),
    (
        Scanner::Gpt4,
        r"'(?i:[sdmt]|ll|ve|re)|[^\r\n\p{L}\p{N}]?+\p{L}+|\p{N}{1,3}| ?[^\s\p{L}\p{N}]++[\r\n]*|\s*[\r\n]|\s+(?!\S)|\s+",
    ),
    (
        Scanner::Qwen2,
        r"(?i:'s|'t|'re|'ve|'m|'ll|'d)|[^\r\n\p{L}\p{N}]?\p{L}+|\p{N}| ?[^\s\p{L}\p{N}]+[\r\n]*|\s*[\r\n]+|\s+(?!\S)|\s+",
    ),
    (
        Scanner::O200k,
        concat!(
            r"[^\r\n\p{L}\p{N}]?[\p{Lu}\p{Lt}\p{Lm}\p{Lo}\p{M}]*[\p{Ll}\p{Lm}\p{Lo}\p{M}]+(?i:'s|'t|'re|'ve|'m|'ll|'d)?",
            r"|[^\r\n\p{L}\p{N}]?[\p{Lu}\p{Lt}\p{Lm}\p{Lo}\p{M}]+[\p{Ll}\p{Lm}\p{Lo}\p{M}]*(?i:'s|'t|'re|'ve|'m|'ll|'d)?",
            r"|\p{N}{1,3}| ?[^\s\p{L}\p{N}]+[\r\n/]*|\s*[\r\n]+|\s+(?!\S)|\s+",
        ),
    ),
    (
        Scanner::Identifiers,
        r"[^\r\n\p{L}\p{N}_]?[\p{L}_][\p{L}\p{N}_]*|\p{N}{1,3}| ?[^\s\p{L}\p{N}_]+[\r\n]*|\s*[\r\n]+|\s+(?!\S)|\s+",
    ),
];

/// The most word boundaries that one call of a sink receives. They and their keys stay in the L1 cache.
pub const BOUNDS: usize = 320;

impl Scanner {
    pub(super) fn for_pattern(pattern: &str) -> Option<Self> {
        PATTERNS.iter().find(|(_, known)| *known == pattern).map(|&(scanner, _)| scanner)
    }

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
        if !super::vector::available() {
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
