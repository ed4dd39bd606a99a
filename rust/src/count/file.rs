//! Counts as bytes. `docs/reference/files.md` describes the format.

use xxhash_rust::xxh3::xxh3_64;

use super::postings::{read_number, write_number};
use super::sample::{SNIPPET_BYTES, Sample, Snippet};
use super::shard::Store;
use super::{Counts, MAX_SYMBOLS, OpenLabels};
use crate::{Error, Result, Work};

const MAGIC: &[u8; 8] = b"SABPECNT";
const VERSION: u32 = 3;

impl Counts {
    /// The file for these counts and the caller's `metadata`. Equal counts give equal bytes.
    pub fn to_bytes(&self, metadata: &str, work: &Work) -> Result<Vec<u8>> {
        let mut out = [&MAGIC[..], &VERSION.to_le_bytes()].concat();
        write_bytes(&mut out, metadata.as_bytes());
        write_number(&mut out, self.byte_level.into());

        let mut sources: Vec<_> = self.labels.sources().collect();
        sources.sort_unstable_by_key(|&source| self.labels.names(source));
        let (mut ranks, position) = (vec![0; sources.len()], self.labels.positions());
        write_number(&mut out, sources.len() as u64);
        for (rank, source) in sources.into_iter().enumerate() {
            ranks[position(source)] = rank as u64;
            let (repo, language) = self.labels.names(source);
            write_bytes(&mut out, repo.as_bytes());
            write_bytes(&mut out, language.as_bytes());
        }

        write_number(&mut out, self.len() as u64);
        let parts = work.map(&self.shards, |shard| {
            let mut words: Vec<_> = shard.words().collect();
            words.sort_unstable_by_key(|word| word.text);
            let (mut out, mut sorted) = (Vec::new(), Vec::new());
            for word in words {
                write_bytes(&mut out, word.text);
                write_number(&mut out, word.frequency);
                sorted.extend(word.sources.sources().map(|source| ranks[position(source)]));
                write_number(&mut out, sorted.len() as u64);
                sorted.sort_unstable();
                let mut previous = 0;
                for rank in sorted.drain(..) {
                    write_number(&mut out, rank - std::mem::replace(&mut previous, rank));
                }
            }
            Ok(out)
        })?;
        parts.into_iter().for_each(|part| out.extend(part));
        if let Some(sample) = &self.sample {
            write_number(&mut out, sample.bytes() as u64);
            for (repo, snippet) in sample.snippets() {
                [repo, &snippet.language, &snippet.text]
                    .iter()
                    .for_each(|text| write_bytes(&mut out, text.as_bytes()));
                write_number(&mut out, snippet.frequency);
                write_number(
                    &mut out,
                    u64::from(snippet.continued[0]) | u64::from(snippet.continued[1]) << 1,
                );
            }
        }
        out.extend(xxh3_64(&out).to_le_bytes());
        Ok(out)
    }

    /// Reads counts and their metadata. Memory grows only as bytes are consumed, never from a stated size.
    pub fn from_bytes(bytes: &[u8], work: &Work) -> Result<(Self, String)> {
        let (version, body) = checked_body(bytes)?;
        let mut reader = Reader(body);
        let metadata = reader.text()?.to_owned();
        let byte_level = reader.number()? != 0;
        let (mut labels, mut listed) = (OpenLabels::default(), Vec::new());
        for _ in 0..reader.number()? {
            listed.push(labels.source(reader.text()?, reader.text()?)?);
        }
        let labels = labels.close()?;
        if labels.sources().count() < listed.len() {
            return Err(Error::CorruptCounts("a source is listed twice"));
        }

        let (store, mut sources, mut symbols) = (Store::default(), Vec::new(), 0);
        for _ in 0..reader.number()? {
            work.check()?;
            let (text, frequency) = (reader.text()?.as_bytes(), reader.number()?);
            let mut source = 0u64;
            for _ in 0..reader.number()? {
                source = source.saturating_add(reader.number()?);
                if source >= listed.len() as u64 {
                    return Err(Error::CorruptCounts("a word has an unknown source"));
                }
                sources.push(listed[source as usize]);
            }
            symbols += text.len() as u128 * u128::from(frequency);
            if text.is_empty()
                || sources.is_empty()
                || frequency < sources.len() as u64
                || symbols > MAX_SYMBOLS
            {
                return Err(Error::CorruptCounts("a word has impossible counts"));
            }
            store.add(text, frequency, sources.drain(..));
        }
        let sample = (!reader.0.is_empty()).then(|| read_sample(&mut reader, version, work)).transpose()?;
        Ok((Self { shards: store.finish(work)?, labels, byte_level, sample }, metadata))
    }
}

fn read_sample(reader: &mut Reader, version: u32, work: &Work) -> Result<Sample> {
    let (mut sample, mut symbols) = (Sample::new(usize::try_from(reader.number()?).unwrap_or(usize::MAX)), 0);
    while !reader.0.is_empty() {
        work.check()?;
        let (repo, language, text, frequency) =
            (reader.text()?, reader.text()?, reader.text()?, reader.number()?);
        symbols += text.len() as u128 * u128::from(frequency);
        if text.len() > SNIPPET_BYTES || frequency == 0 || symbols > MAX_SYMBOLS {
            return Err(Error::CorruptCounts("a line has impossible counts"));
        }
        // Version 2 does not say, so the document may go on at either side.
        let sides = if version > 2 { reader.number()? } else { 0b11 };
        let continued = [sides & 1 != 0, sides & 2 != 0];
        sample.add(repo, [Snippet { text: text.into(), language: language.into(), frequency, continued }]);
    }
    Ok(sample)
}

/// The version, and what lies between it and the checksum, once both are found good.
fn checked_body(bytes: &[u8]) -> Result<(u32, &[u8])> {
    if !bytes.starts_with(MAGIC) {
        return Err(if MAGIC.starts_with(bytes) { ENDS_EARLY } else { Error::NotCounts });
    }
    let (version, rest) = bytes[MAGIC.len()..].split_first_chunk().ok_or(ENDS_EARLY)?;
    let version = u32::from_le_bytes(*version);
    if version > VERSION {
        return Err(Error::NewerCounts(version));
    }
    let (body, checksum) = rest.split_last_chunk().ok_or(ENDS_EARLY)?;
    if xxh3_64(&bytes[..bytes.len() - checksum.len()]) != u64::from_le_bytes(*checksum) {
        return Err(Error::CorruptCounts("the checksum does not match"));
    }
    Ok((version, body))
}

const ENDS_EARLY: Error = Error::CorruptCounts("it ends early");

fn write_bytes(out: &mut Vec<u8>, bytes: &[u8]) {
    write_number(out, bytes.len() as u64);
    out.extend_from_slice(bytes);
}

struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    fn number(&mut self) -> Result<u64> {
        read_number(&mut self.0).ok_or(Error::CorruptCounts("a number is cut short or too long"))
    }

    fn text(&mut self) -> Result<&'a str> {
        let length = usize::try_from(self.number()?).map_err(|_| ENDS_EARLY)?;
        let bytes = self.0.split_off(..length).ok_or(ENDS_EARLY)?;
        std::str::from_utf8(bytes).map_err(|_| Error::CorruptCounts("a text is not UTF-8"))
    }
}
