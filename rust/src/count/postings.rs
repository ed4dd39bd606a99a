//! A word's sources, packed: the highest one and then the steps down, each as a varint.
//!
//! The highest stands first because later documents mostly bring higher numbers, so that adding them leaves
//! the rest as it is. Equal sets have equal bytes.

/// The distinct sources of one word.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub(crate) struct Postings<'a>(&'a [u8]);

impl<'a> Postings<'a> {
    /// Takes the first word's postings off `stream`. Past its end they are empty.
    #[inline]
    pub fn take(stream: &mut &'a [u8]) -> Self {
        let bytes = read_number(stream).unwrap_or(0) as usize;
        Self(stream.split_off(..bytes).expect("the stream was written whole"))
    }

    /// In descending order.
    #[inline]
    pub fn iter(self) -> impl Iterator<Item = u32> + use<'a> {
        let (mut rest, mut previous) = (self.0, None);
        std::iter::from_fn(move || {
            let number = read_number(&mut rest)? as u32;
            previous = Some(previous.map_or(number, |previous: u32| previous - number));
            previous
        })
    }

    /// Appends these and `more`, which must descend, to `stream`. Returns how many of `more` were new.
    #[inline]
    pub fn write_with(self, more: &[u32], spare: &mut Vec<u8>, stream: &mut Vec<u8>) -> usize {
        let (mut rest, mut written, mut added) = (self.0, None, 0);
        let mut write = |source: u32| {
            let is_new = written != Some(source);
            if is_new {
                write_number(spare, written.map_or(source, |written: u32| written - source).into());
                written = Some(source);
            }
            is_new
        };
        let mut own = read_number(&mut rest).map(|highest| highest as u32);
        for &source in more {
            while let Some(old) = own.filter(|&old| old >= source) {
                write(old);
                own = read_number(&mut rest).map(|step| old - step as u32);
            }
            added += usize::from(write(source));
        }
        own.map(write);
        write_number(stream, (spare.len() + rest.len()) as u64);
        stream.append(spare);
        stream.extend_from_slice(rest);
        added
    }
}

/// Appends an unsigned LEB128 varint.
#[inline]
pub(super) fn write_number(out: &mut Vec<u8>, mut number: u64) {
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}

/// Takes a varint off `bytes`, unless they end first or it is too long.
#[inline]
pub(super) fn read_number(bytes: &mut &[u8]) -> Option<u64> {
    let (mut number, mut shift) = (0, 0);
    while shift < u64::BITS {
        let byte = *bytes.split_off_first()?;
        number |= u64::from(byte & 0x7F) << shift;
        if byte < 0x80 {
            return Some(number);
        }
        shift += 7;
    }
    None
}
