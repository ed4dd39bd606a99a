//! Distinct names in one string. There may be tens of millions of repositories.

use blake2b_simd::many::{HashManyJob, hash_many};
use rayon::slice::ParallelSliceMut;
use xxhash_rust::xxh3::xxh3_64;

use super::index::Index;
use crate::{Error, Result, Work};

/// A document that is a repository of its own is named by this and the digits of its digest.
pub const DOCUMENT_PREFIX: &str = "document-";
/// How many digits those are.
pub const DOCUMENT_DIGITS: usize = 32;
/// How many names a thread digests at a time.
const STRETCH: usize = 1 << 14;

/// Names by number. A missing label is the empty name.
#[derive(Debug, Default)]
pub struct Names {
    text: String,
    ends: Vec<usize>,
    index: Index,
    documents: usize,
    has_empty: bool,
}

impl Names {
    /// A name that is new gets the next number.
    pub fn number(&mut self, name: &str) -> Result<u32> {
        let Self { text, ends, index, .. } = self;
        // Names come on the interpreter's thread, which a refusal of memory must not stop.
        index.reserve(ends.len() as u32)?;
        text.try_reserve(name.len()).and(ends.try_reserve(1)).map_err(|_| Error::OutOfMemory)?;
        let is_it = |number| part(text, ends, number) == name;
        let number = index.number(xxh3_64(name.as_bytes()), ends.len() as u32, is_it);
        if number as usize == ends.len() {
            text.push_str(name);
            ends.push(text.len());
            self.documents += usize::from(is_document(name));
            self.has_empty |= name.is_empty();
        }
        Ok(number)
    }

    /// Starts loading what [`Self::number`] will read.
    #[inline]
    pub fn prefetch(&self, name: &str) {
        self.index.prefetch(xxh3_64(name.as_bytes()));
    }

    /// Gives up the memory that only [`Self::number`] needs. That must not be called again.
    pub(super) fn close(&mut self) {
        self.index = Index::default();
    }

    /// The name with that number.
    pub fn get(&self, number: u32) -> &str {
        part(&self.text, &self.ends, number)
    }

    /// In the order of their numbers.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &str> {
        (0..self.count()).map(|number| self.get(number))
    }

    /// How many there are.
    pub fn count(&self) -> u32 {
        self.ends.len() as u32
    }

    /// How many of them are documents.
    pub fn documents(&self) -> usize {
        self.documents
    }

    /// Whether the empty name is among them.
    pub fn has_empty(&self) -> bool {
        self.has_empty
    }

    /// The memory that they take, without the means to look one up.
    pub fn bytes(&self) -> usize {
        self.text.len() + size_of_val(&self.ends[..])
    }

    /// The 8-byte BLAKE2b digests of all but the empty name, in ascending order.
    pub fn digests(&self, work: &Work) -> Result<Vec<u8>> {
        let parts = work.map((0..self.count()).step_by(STRETCH), |start| {
            let names = (start..self.count()).take(STRETCH).map(|number| self.get(number));
            Ok(short_digests(names.filter(|name| !name.is_empty()).map(str::as_bytes)))
        })?;
        let mut digests = parts.concat();
        drop(parts);
        work.run(|| {
            digests.par_sort_unstable();
            Ok(())
        })?;
        Ok(digests.into_iter().flat_map(u64::to_be_bytes).collect())
    }
}

/// Digests of so many `bytes`. Hashing several inputs at once fills the vector unit.
pub fn blake2b<'a>(inputs: impl Iterator<Item = &'a [u8]>, bytes: usize) -> Vec<blake2b_simd::Hash> {
    let mut settings = blake2b_simd::Params::new();
    settings.hash_length(bytes);
    let mut jobs: Vec<_> = inputs.map(|input| HashManyJob::new(&settings, input)).collect();
    hash_many(&mut jobs);
    jobs.iter().map(HashManyJob::to_hash).collect()
}

/// Digests of 8 bytes, as numbers.
pub fn short_digests<'a>(inputs: impl Iterator<Item = &'a [u8]>) -> Vec<u64> {
    let number =
        |hash: &blake2b_simd::Hash| u64::from_be_bytes(hash.as_bytes().try_into().expect("eight bytes"));
    blake2b(inputs, size_of::<u64>()).iter().map(number).collect()
}

/// Whether a repository's name is that of a single document.
pub fn is_document(name: &str) -> bool {
    name.strip_prefix(DOCUMENT_PREFIX).is_some_and(|digits| digits.chars().count() == DOCUMENT_DIGITS)
}

fn part<'a>(text: &'a str, ends: &[usize], number: u32) -> &'a str {
    let number = number as usize;
    &text[number.checked_sub(1).map_or(0, |before| ends[before])..ends[number]]
}
