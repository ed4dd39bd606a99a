//! The binding of [`crate::encode`].

use std::sync::Arc;

use pyo3::prelude::*;
use pyo3::types::PyBytes;

use super::arrow::{ArrowDocuments, Columns};
use super::{Splitter, model_of, watch};
use crate::encode::{self, usage};

#[pyclass(frozen, module = "hf_sabpe._core")]
pub(super) struct TextEncoder {
    encoder: Arc<encode::TextEncoder>,
    threads: usize,
}

#[pymethods]
impl TextEncoder {
    #[new]
    fn new(
        py: Python,
        splitter: &Splitter,
        tokenizer: String,
        added: Vec<(String, u32)>,
        threads: usize,
    ) -> PyResult<Self> {
        let splitter = splitter.0.clone();
        let make = move |work: &_| encode::TextEncoder::new(splitter, &model_of(&tokenizer)?, &added, work);
        Ok(Self { encoder: Arc::new(watch(py, threads, None, make)?), threads })
    }

    fn encode<'py>(
        &self,
        py: Python<'py>,
        columns: Columns,
        position: u64,
    ) -> PyResult<[Bound<'py, PyBytes>; 2]> {
        // The last reference stays here, because freeing a batch can call into Python.
        let documents = Arc::new(ArrowDocuments::import(columns)?);
        let (encoder, lent) = (self.encoder.clone(), documents.clone());
        let encoded = watch(py, self.threads, None, move |work| encoder.encode(&*lent, position, work))?;
        Ok([buffer(py, &encoded.ids)?, buffer(py, &encoded.lengths)?])
    }
}

#[pyfunction]
pub(super) fn lengths_after(
    py: Python<'_>,
    tokenizer: String,
    words: Vec<String>,
    removals: Vec<Vec<u32>>,
    threads: usize,
) -> PyResult<Vec<Bound<'_, PyBytes>>> {
    let lengths = watch(py, threads, None, move |work| {
        usage::lengths(&model_of(&tokenizer)?, &words, &removals, work)
    })?;
    lengths.iter().map(|lengths| buffer(py, lengths)).collect()
}

/// For NumPy to read.
fn buffer<'py>(py: Python<'py>, numbers: &[u32]) -> PyResult<Bound<'py, PyBytes>> {
    PyBytes::new_with(py, size_of_val(numbers), |bytes| {
        bytes
            .as_chunks_mut()
            .0
            .iter_mut()
            .zip(numbers)
            .for_each(|(bytes, number)| *bytes = number.to_ne_bytes());
        Ok(())
    })
}
