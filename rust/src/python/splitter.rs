//! The binding of [`crate::split`].

use std::sync::Arc;

use pyo3::prelude::*;

use crate::model::spell;
use crate::{Error, split};

#[pyclass(frozen, module = "hf_sabpe._core")]
pub(super) struct Splitter(pub Arc<split::Splitter>);

#[pymethods]
impl Splitter {
    #[new]
    fn new(config: &str) -> PyResult<Self> {
        Ok(Self(Arc::new(split::Splitter::new(config)?)))
    }

    #[getter]
    fn scanner(&self) -> Option<String> {
        self.0.scanner().map(|scanner| format!("{scanner:?}").to_lowercase())
    }

    #[getter]
    fn engines(&self) -> Vec<&'static str> {
        self.0.engines()
    }

    fn words(&self, py: Python, text: &str) -> PyResult<Vec<String>> {
        let mut words = Vec::new();
        self.for_each_word(py, text, |word| words.push(spell(word, self.0.byte_level())))?;
        Ok(words)
    }

    fn distinct_words(&self, py: Python, texts: Vec<String>) -> PyResult<Vec<(String, usize)>> {
        let mut counts = hashbrown::HashMap::<Vec<u8>, usize>::new();
        for text in &texts {
            self.for_each_word(py, text, |word| *counts.entry_ref(word).or_default() += 1)?;
        }
        Ok(counts.into_iter().map(|(word, count)| (spell(&word, self.0.byte_level()), count)).collect())
    }
}

impl Splitter {
    fn for_each_word(
        &self,
        py: Python,
        text: &str,
        mut visit: impl FnMut(&[u8]) + Send,
    ) -> crate::Result<()> {
        let each = |piece: &str, bounds: &[u32]| {
            bounds.windows(2).for_each(|ends| visit(&piece.as_bytes()[ends[0] as usize..ends[1] as usize]));
            Ok(())
        };
        py.detach(|| self.0.split(text, each)).map_err(|problem| Error::Document {
            document: 0,
            repo: None,
            problem,
        })
    }
}
