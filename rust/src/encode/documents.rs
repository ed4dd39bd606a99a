//! Encodes documents as the library does, but each distinct word only once for each thread.

use std::ops::Range;
use std::sync::Arc;

use super::memo::Memo;
use super::words::{Encoder, Scratch};
use crate::count::Documents;
use crate::split::{Found, Splitter};
use crate::work::PerThread;
use crate::{Error, Model, Result, Work};

/// How much text a thread takes at a time.
const STRETCH_BYTES: usize = 64 << 10;

/// A tokenizer with a BPE model, and what its threads have learned of words.
pub struct TextEncoder {
    splitter: Arc<Splitter>,
    encoder: Encoder,
    /// The tokenizer's id for each of the splitter's added tokens.
    added_ids: Vec<u32>,
    threads: PerThread<(Memo, Scratch)>,
}

/// The tokens of some documents.
#[derive(Default)]
pub struct Encoded {
    /// Those of all documents, one after the other.
    pub ids: Vec<u32>,
    /// How many each document has.
    pub lengths: Vec<u32>,
}

impl TextEncoder {
    /// `added` are the added tokens with their ids. Every later job must have as many threads as `work`.
    pub fn new(splitter: Arc<Splitter>, model: &Model, added: &[(String, u32)], work: &Work) -> Result<Self> {
        let mut added_ids = vec![0; added.len()];
        for (token, id) in added {
            splitter.added_number(token).into_iter().for_each(|number| added_ids[number as usize] = *id);
        }
        let encoder = Encoder::new(model, splitter.byte_level())?;
        Ok(Self { splitter, encoder, added_ids, threads: PerThread::new(work) })
    }

    /// Errors number the documents from `position`.
    pub fn encode(&self, documents: &dyn Documents, position: u64, work: &Work) -> Result<Encoded> {
        let (mut stretches, mut start, mut bytes) = (Vec::new(), 0, 0);
        for index in 0..documents.count() {
            bytes += documents.text(index).len() + 1;
            if bytes >= STRETCH_BYTES || index + 1 == documents.count() {
                stretches.push(start..index + 1);
                (start, bytes) = (index + 1, 0);
            }
        }
        let mut all = Encoded::default();
        for part in work.map(stretches, |stretch| self.encode_stretch(documents, stretch, position, work))? {
            all.ids.extend(part.ids);
            all.lengths.extend(part.lengths);
        }
        Ok(all)
    }

    fn encode_stretch(
        &self,
        documents: &dyn Documents,
        stretch: Range<usize>,
        position: u64,
        work: &Work,
    ) -> Result<Encoded> {
        let (memo, scratch) = &mut *self.threads.own();
        let (mut ids, mut lengths) = (Vec::new(), Vec::new());
        for index in stretch {
            let (before, mut outcome) = (ids.len(), Ok(()));
            let mut add = |found: Found| {
                let (text, bounds) = match found {
                    Found::Words(text, bounds) => (text.as_bytes(), bounds),
                    Found::Added(number) => {
                        ids.push(self.added_ids[number as usize]);
                        return Ok(());
                    }
                };
                for ends in bounds.windows(2) {
                    let (rest, len) = (&text[ends[0] as usize..], (ends[1] - ends[0]) as usize);
                    let tokens = memo.get(rest, len, |tokens| {
                        let pieces = self.encoder.encode(&rest[..len], scratch, work, |_| ())?;
                        tokens.extend(pieces.iter().map(|piece| piece.token));
                        Ok(())
                    })?;
                    // Most words are one token, for which a call to copy would cost more than all the rest.
                    tokens.iter().for_each(|&token| ids.push(token));
                }
                work.check()
            };
            let sink = |found: Found| {
                if outcome.is_ok() {
                    outcome = add(found);
                }
                Ok(())
            };
            let text = std::str::from_utf8(documents.text(index)).map_err(Into::into);
            let split = text.and_then(|text| self.splitter.split_with_added(text, sink));
            split.map_err(|problem| Error::in_document(documents, index, position, problem))?;
            outcome?;
            lengths.push((ids.len() - before) as u32);
        }
        Ok(Encoded { ids, lengths })
    }
}
