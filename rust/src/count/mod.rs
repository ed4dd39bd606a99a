//! Words to counts: each distinct word once, with its frequency and the sources that hold it.
//!
//! Every thread counts into a small [`cache`] and empties it into shared [`shard`]s, so memory follows the
//! distinct words and not the corpus or the number of threads.

mod cache;
mod counter;
mod file;
mod labels;
mod shard;
#[cfg(test)]
mod tests;

use crate::{Error, Result, Work};
pub use counter::{Counter, Documents, THREAD_NAME, digest};
pub use labels::{Labels, PROSE};
pub(crate) use shard::Shard;
use shard::Store;

/// The distinct words of a corpus.
#[derive(Debug)]
pub struct Counts {
    pub(crate) shards: Vec<Shard>,
    pub(crate) labels: Labels,
    pub(crate) byte_level: bool,
}

impl Counts {
    /// The exact counts of the corpus that `parts` make up, each as many times as its factor says. They must
    /// come from one split.
    pub fn merge(parts: &[(&Counts, u64)], work: &Work) -> Result<Self> {
        let mut labels = Labels::default();
        let store = Store::default();
        let mut symbols = 0;
        for &(part, factor) in parts {
            symbols = part.symbols().saturating_mul(factor.into()).saturating_add(symbols);
            if symbols > MAX_SYMBOLS {
                return Err(Error::TooLarge("its counts do not fit 64 bits"));
            }
            let renumbered = labels.absorb(&part.labels);
            work.map(part.shards.iter().enumerate(), |(index, shard)| {
                let mut target = store.lock(index);
                for word in shard.words() {
                    target.add(
                        word.text,
                        word.frequency * factor,
                        word.sources.iter().map(|&source| renumbered[source as usize]),
                    );
                }
                Ok(())
            })?;
        }
        let byte_level = parts.iter().any(|(part, _)| part.byte_level);
        Ok(Self { shards: store.finish(work)?, labels, byte_level })
    }

    /// The repositories and languages of the documents counted.
    pub fn labels(&self) -> &Labels {
        &self.labels
    }

    /// The number of distinct words.
    pub fn len(&self) -> usize {
        self.shards.iter().map(Shard::len).sum()
    }

    /// Whether no word was counted.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The number of distinct (word, repository, language) triples.
    pub fn postings(&self) -> usize {
        self.shards.iter().map(Shard::postings).sum()
    }

    fn symbols(&self) -> u128 {
        self.shards
            .iter()
            .flat_map(Shard::words)
            .map(|word| word.text.len() as u128 * u128::from(word.frequency))
            .sum()
    }
}

/// While a corpus has no more bytes than this, no count of a pair or a token can overflow.
const MAX_SYMBOLS: u128 = 1 << 62;
