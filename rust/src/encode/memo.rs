//! What has been worked out for a piece of text, kept so that each distinct one costs the work once.

use hashbrown::HashMap;

use crate::Result;

/// All is forgotten when it takes about this many bytes, so that memory does not grow with the corpus.
const MOST_BYTES: usize = 48 << 20;
/// What an entry takes beside its text and its figures.
const ENTRY_BYTES: usize = 40;

/// A list of figures for each text.
#[derive(Default)]
pub(super) struct Memo {
    /// A text of up to 15 bytes is its own key, so that finding it follows no pointer.
    short: HashMap<[u64; 2], [u32; 2]>,
    long: HashMap<Box<[u8]>, [u32; 2]>,
    figures: Vec<u32>,
    bytes: usize,
}

impl Memo {
    /// The figures of the first `len` bytes of `text`. If they are not known, `make` appends them to its list.
    #[inline]
    pub fn get(
        &mut self,
        text: &[u8],
        len: usize,
        make: impl FnOnce(&mut Vec<u32>) -> Result<()>,
    ) -> Result<&[u32]> {
        let key = (len < 16).then(|| short_key(text, len));
        let known = key.map_or_else(|| self.long.get(&text[..len]), |key| self.short.get(&key));
        let [start, end] = match known {
            Some(&range) => range,
            None => self.add(key, &text[..len], make)?,
        };
        Ok(&self.figures[start as usize..end as usize])
    }

    #[inline(never)]
    fn add(
        &mut self,
        key: Option<[u64; 2]>,
        text: &[u8],
        make: impl FnOnce(&mut Vec<u32>) -> Result<()>,
    ) -> Result<[u32; 2]> {
        if self.bytes > MOST_BYTES {
            *self = Self::default();
        }
        let start = self.figures.len();
        make(&mut self.figures)?;
        let end =
            u32::try_from(self.figures.len()).map_err(|_| crate::Error::TooLarge("a word is too long"))?;
        self.bytes += ENTRY_BYTES + text.len() + size_of_val(&self.figures[start..]);
        let range = [start as u32, end];
        match key {
            Some(key) => self.short.insert(key, range),
            None => self.long.insert(text.into(), range),
        };
        Ok(range)
    }
}

/// The bytes, with their number in the last one. Where the text goes on, one load takes them all.
#[inline(always)]
fn short_key(text: &[u8], len: usize) -> [u64; 2] {
    let bytes = match text.first_chunk() {
        Some(&bytes) => u128::from_le_bytes(bytes) & ((1 << (8 * len)) - 1),
        None => text[..len].iter().rfold(0, |bytes, &byte| bytes << 8 | u128::from(byte)),
    };
    [bytes as u64, (bytes >> 64) as u64 | (len as u64) << 56]
}
