//! Passes over the bytes of texts.

use memchr::{memchr, memchr_iter, memchr3};
use pyo3::prelude::*;

use crate::count::{blake2b, short_digests};
use crate::python::arrow::{Exported, Strings};

/// A NUL among this many opening bytes makes a file binary, as in git.
pub(super) const HEAD_BYTES: usize = 8000;

/// The contents that need a closer look: all but UTF-8 without a NUL in its head, and with none of the `openings`.
#[pyfunction]
pub(super) fn undecoded(py: Python, contents: Strings, openings: Vec<Vec<u8>>) -> Vec<usize> {
    let is_plain = |content: &[u8]| {
        memchr(0, &content[..content.len().min(HEAD_BYTES)]).is_none()
            && !openings.iter().any(|opening| content.starts_with(opening))
            && str::from_utf8(content).is_ok()
    };
    py.detach(|| (0..contents.len()).filter(|&row| !is_plain(contents.get(row))).collect())
}

/// Each text's 16-byte digest, in hexadecimal.
#[pyfunction]
pub(super) fn text_digests(py: Python, texts: Strings) -> Exported {
    py.detach(|| blake2b(texts.iter(), 16).iter().map(blake2b_simd::Hash::to_hex).collect())
}

/// For each row a 64-bit float in [0, 1), which depends only on `salt` and on the row's values.
#[pyfunction]
pub(super) fn draws(py: Python, salt: &str, columns: Vec<Strings>) -> Vec<u8> {
    py.detach(|| {
        let (mut keys, mut ends) = (Vec::new(), vec![0]);
        for row in 0..columns[0].len() {
            keys.extend(salt.bytes());
            for column in &columns {
                keys.push(0);
                keys.extend(column.get(row));
            }
            ends.push(keys.len());
        }
        let bits = short_digests(ends.windows(2).map(|key| &keys[key[0]..key[1]])).into_iter();
        bits.flat_map(|bits| ((bits >> 11) as f64 / (1u64 << 53) as f64).to_ne_bytes()).collect()
    })
}

/// Finds where a text file can be cut, so that threads can parse its blocks. A `delimiter` makes it a CSV file.
///
/// Returns the end of the last whole row, the lines before it, and whether no cell has text outside its quotes.
/// pyarrow would read such a cell without a word. With `spaced`, spaces may come before an opening quote.
#[pyfunction]
pub(super) fn whole_rows(
    py: Python,
    block: &[u8],
    delimiter: Option<u8>,
    spaced: bool,
) -> (usize, usize, bool) {
    // A line feed may follow in the next block.
    let block = block.strip_suffix(b"\r").unwrap_or(block);
    let is_boundary = |byte: &u8| Some(*byte) == delimiter || matches!(byte, b'\n' | b'\r');
    let quote = if delimiter.is_some() { b'"' } else { b'\n' };
    py.detach(|| {
        let (mut at, mut end, mut is_sound) = (0, 0, true);
        while let Some(found) = memchr3(quote, b'\n', b'\r', &block[at..]) {
            let start = at + found;
            at = start + 1;
            if block[start] != b'"' {
                end = at;
            } else if block[..start].iter().rfind(|&&byte| !spaced || byte != b' ').is_none_or(is_boundary) {
                let Some(length) = quoted_length(&block[at..]) else { break };
                at += length;
                is_sound &= block.get(at).is_none_or(is_boundary);
            }
        }
        let returns = memchr_iter(b'\r', &block[..end]).filter(|&at| block.get(at + 1) != Some(&b'\n'));
        (end, memchr_iter(b'\n', &block[..end]).count() + returns.count(), is_sound)
    })
}

/// Up to the first quote that is not doubled, and with it.
fn quoted_length(text: &[u8]) -> Option<usize> {
    let mut quotes = memchr_iter(b'"', text);
    loop {
        let after = quotes.next()? + 1;
        if text.get(after) != Some(&b'"') {
            return Some(after);
        }
        quotes.next();
    }
}
