//! What saving a tokenizer has to work out from every one of its tokens and merges.

use std::borrow::Cow;
use std::io::Write;

use pyo3::prelude::*;
use serde::{Deserialize, Serialize};
use serde_json::ser::{Formatter, Serializer};

use super::{model_of, watch};
use crate::encode::usage;
use crate::{Error, Model};

/// The ids of each merge's halves and of its token, in one list. Then the tokens that the merges do not build from
/// their own text, each with the number of pieces that they leave.
type MergeFacts = (Vec<u32>, Vec<(u32, usize)>);

#[pyfunction]
pub(super) fn merge_facts(py: Python, tokenizer: String, threads: usize) -> PyResult<MergeFacts> {
    watch(py, threads, None, move |work| {
        let Model { tokens, merges, .. } = model_of(&tokenizer)?;
        let model = Model { tokens, merges, ..Model::default() };
        // This also refuses a merge of tokens that the vocabulary lacks.
        let (unmerged, ids) = (usage::unmerged(&model, work)?, model.ids());
        let of_merge = |(left, right): &(String, String)| {
            [left, right, &model.join(left, right)].map(|token| ids[token.as_str()])
        };
        Ok((model.merges.iter().flat_map(of_merge).collect(), unmerged))
    })
}

/// The bytes that Python's `json.dumps([vocab, merges], sort_keys=True)` gives for a BPE tokenizer.
#[pyfunction]
pub(super) fn learned_json(py: Python, tokenizer: &str) -> PyResult<Vec<u8>> {
    #[derive(Deserialize, Serialize, PartialEq, Eq, PartialOrd, Ord)]
    struct Token<'a>(#[serde(borrow)] Cow<'a, str>);
    #[derive(Deserialize)]
    struct Learned<'a> {
        #[serde(borrow)]
        vocab: std::collections::BTreeMap<Token<'a>, u32>,
        merges: Vec<[Token<'a>; 2]>,
    }
    #[derive(Deserialize)]
    struct Whole<'a> {
        #[serde(borrow)]
        model: Learned<'a>,
    }
    let write = || {
        let (Whole { model }, mut out) = (serde_json::from_str(tokenizer)?, Vec::new());
        (model.vocab, model.merges).serialize(&mut Serializer::with_formatter(&mut out, AsPython))?;
        Ok(out)
    };
    Ok(py.detach(write).map_err(|error: serde_json::Error| Error::Tokenizer(error.to_string()))?)
}

/// A space after each comma and colon, and only printable ASCII.
struct AsPython;

impl Formatter for AsPython {
    fn begin_array_value<W: ?Sized + Write>(&mut self, out: &mut W, first: bool) -> std::io::Result<()> {
        out.write_all(if first { b"" } else { b", " })
    }

    fn begin_object_key<W: ?Sized + Write>(&mut self, out: &mut W, first: bool) -> std::io::Result<()> {
        self.begin_array_value(out, first)
    }

    fn begin_object_value<W: ?Sized + Write>(&mut self, out: &mut W) -> std::io::Result<()> {
        out.write_all(b": ")
    }

    fn write_string_fragment<W: ?Sized + Write>(&mut self, out: &mut W, text: &str) -> std::io::Result<()> {
        text.encode_utf16().try_for_each(|unit| match unit {
            ..0x7F => out.write_all(&[unit as u8]),
            _ => write!(out, "\\u{unit:04x}"),
        })
    }
}
