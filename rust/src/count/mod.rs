//! Words to counts: each distinct word once, with its frequency and the sources that hold it.
//!
//! Every thread counts into a small [`cache`] and empties it into shared [`shard`]s, so memory follows the
//! distinct words and not the corpus or the number of threads.

mod cache;
mod counter;
mod file;
mod index;
mod labels;
mod names;
mod postings;
mod sample;
mod shard;
#[cfg(test)]
mod tests;

use crate::split::Splitter;
use crate::{Error, Result, Work};
pub use counter::{Counter, Documents, digest};
use labels::OpenLabels;
pub use labels::{Labels, PROSE};
pub use names::{DOCUMENT_DIGITS, DOCUMENT_PREFIX, Names, blake2b, is_document, short_digests};
pub(crate) use postings::Postings;
pub use sample::{SNIPPET_BYTES, Sample, Snippet};
pub(crate) use shard::Shard;
pub use shard::Size;
use shard::Store;

/// The distinct words of a corpus.
#[derive(Debug)]
pub struct Counts {
    pub(crate) shards: Vec<Shard>,
    pub(crate) labels: Labels,
    pub(crate) byte_level: bool,
    pub(crate) sample: Option<Sample>,
}

impl Counts {
    /// The exact counts of the corpus that `parts` make up, each as many times as its factor says. They must
    /// come from one split.
    pub fn merge(parts: &[(&Counts, u64)], work: &Work) -> Result<Self> {
        let mut labels = OpenLabels::default();
        let store = Store::default();
        let mut symbols = 0;
        for &(part, factor) in parts {
            symbols = part.symbols().saturating_mul(factor.into()).saturating_add(symbols);
            if symbols > MAX_SYMBOLS {
                return Err(Error::TooLarge("its counts do not fit 64 bits"));
            }
            let (renumbered, position) = (labels.absorb(&part.labels)?, part.labels.positions());
            work.map(part.shards.iter().enumerate(), |(index, shard)| {
                let mut target = store.lock(index);
                for word in shard.words() {
                    let sources = word.sources.sources().map(|source| renumbered[position(source)]);
                    target.add(word.text, shard::hash(word.text), word.frequency * factor, sources);
                }
                Ok(())
            })?;
        }
        let byte_level = parts.iter().any(|(part, _)| part.byte_level);
        let samples: Option<Vec<_>> =
            parts.iter().map(|(part, factor)| Some((part.sample.as_ref()?, *factor))).collect();
        let sample = samples.map(|samples| Sample::merge(&samples));
        Ok(Self { labels: labels.close()?, shards: store.finish(work)?, byte_level, sample })
    }

    /// The counts of the sample under another split. Without a sample they are empty.
    ///
    /// Unless the split always `cuts_after_lines`, a document's word may reach past the edge of a snippet. The part of
    /// it that the snippet holds is no word, and is left out.
    pub fn of_sample(&self, splitter: &Splitter, cuts_after_lines: bool, work: &Work) -> Result<Self> {
        let (mut labels, store) = (OpenLabels::default(), Store::default());
        let snippets = self.sample.iter().flat_map(Sample::snippets);
        let snippets = snippets.map(|(repo, snippet)| Ok((labels.source(repo, &snippet.language)?, snippet)));
        let snippets = snippets.collect::<Result<Vec<_>>>()?;
        work.map(snippets.chunks(64), |chunk| {
            let (mut text, mut ends) = (String::new(), Vec::new());
            for &(source, snippet) in chunk {
                text.clear();
                ends.clear();
                ends.push(0);
                let gather = |piece: &str, bounds: &[u32]| {
                    for word in bounds.windows(2) {
                        text.push_str(&piece[word[0] as usize..word[1] as usize]);
                        ends.push(text.len());
                    }
                    Ok(())
                };
                splitter
                    .split(&snippet.text, gather)
                    .map_err(|problem| Error::Tokenizer(problem.to_string()))?;
                let [first, last] =
                    snippet.continued.map(|goes_on| usize::from(goes_on && !cuts_after_lines));
                for word in ends[..ends.len() - last].windows(2).skip(first) {
                    store.add(&text.as_bytes()[word[0]..word[1]], snippet.frequency, std::iter::once(source));
                }
            }
            Ok(())
        })?;
        let labels = labels.close()?;
        let counts =
            Self { shards: store.finish(work)?, labels, byte_level: splitter.byte_level(), sample: None };
        if counts.symbols() > MAX_SYMBOLS {
            Err(Error::TooLarge("its counts do not fit 64 bits"))
        } else {
            Ok(counts)
        }
    }

    /// The lines that superwords are learned from, if they were kept.
    pub fn sample(&self) -> Option<&Sample> {
        self.sample.as_ref()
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

    /// How much they hold.
    pub fn size(&self) -> Size {
        self.shards.iter().map(Shard::size).sum()
    }

    /// The shards in about equal parts, one for each thread up to a limit. Each part has tables of its own, some
    /// 40 MB for a large vocabulary. Its sums must be added up by one thread, and its positions fit 32 bits.
    pub(crate) fn parts(&self, threads: usize) -> impl Iterator<Item = &[Shard]> {
        let Size { words, text, .. } = self.size();
        let (cells, shards) = (text + words, self.shards.len());
        let count = threads.min(MOST_PARTS).min(3 + (cells >> 24)).max(cells.div_ceil(1 << 31)).min(shards);
        (0..count).map(move |part| &self.shards[part * shards / count..(part + 1) * shards / count])
    }

    fn symbols(&self) -> u128 {
        self.shards
            .iter()
            .flat_map(Shard::words)
            .map(|word| word.text.len() as u128 * u128::from(word.frequency))
            .sum()
    }
}

const MOST_PARTS: usize = 16;
/// While a corpus has no more bytes than this, no count of a pair or a token can overflow.
const MAX_SYMBOLS: u128 = 1 << 62;
