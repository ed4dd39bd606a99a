//! What Python needs to know of repositories, without a Python object for each.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use pyo3::prelude::*;

use super::arrow::Strings;
use crate::Error;
use crate::count::{Names, is_document};

/// How many rows ahead to start looking for the repository.
const AHEAD: usize = 8;

#[pyclass(frozen, get_all, module = "hf_sabpe._core")]
pub(super) struct Census {
    repositories: usize,
    documents: usize,
    sole: Option<String>,
    has_unnamed: bool,
}

impl Census {
    pub fn of(names: &Names) -> Self {
        let (has_unnamed, documents) = (names.has_empty(), names.documents());
        let repositories = names.count() as usize - usize::from(has_unnamed);
        let sole =
            names.iter().find(|name| !name.is_empty()).filter(|_| repositories == 1).map(str::to_owned);
        Self { repositories, documents, sole, has_unnamed }
    }
}

#[pyclass(module = "hf_sabpe._core")]
#[derive(Default)]
pub(super) struct RepositorySizes {
    names: Names,
    sizes: Vec<u64>,
}

impl RepositorySizes {
    fn add_one(&mut self, name: &str, size: u64) -> crate::Result<()> {
        self.sizes.try_reserve(1).map_err(|_| Error::OutOfMemory)?;
        let number = self.names.number(name)? as usize;
        self.sizes.resize(self.names.count() as usize, 0);
        self.sizes[number] += size;
        Ok(())
    }

    fn iter(&self) -> impl Iterator<Item = (&str, u64)> {
        self.names.iter().zip(self.sizes.iter().copied())
    }
}

#[pymethods]
impl RepositorySizes {
    #[new]
    fn new() -> Self {
        Self::default()
    }

    /// Adds each text's bytes to its repository.
    fn add(&mut self, py: Python, names: Strings, texts: Strings) -> PyResult<()> {
        let names: Vec<_> = names.iter().map(String::from_utf8_lossy).collect();
        py.detach(|| {
            for (row, text) in texts.iter().enumerate() {
                self.names.prefetch(&names[(row + AHEAD).min(names.len() - 1)]);
                self.add_one(&names[row], text.len() as u64)?;
            }
            Ok(())
        })
    }

    fn update(&mut self, other: &Self) -> PyResult<()> {
        Ok(other.iter().try_for_each(|(name, size)| self.add_one(name, size))?)
    }

    #[getter]
    fn census(&self) -> Census {
        Census::of(&self.names)
    }

    #[getter]
    fn most(&self) -> u64 {
        self.sizes.iter().copied().max().unwrap_or(0)
    }

    fn first(&self, count: usize) -> Vec<(&str, u64)> {
        self.iter().take(count).collect()
    }

    fn largest_named(&self, count: usize) -> Vec<(&str, u64)> {
        let mut kept = BinaryHeap::new();
        for (name, size) in self.iter().filter(|(name, _)| !is_document(name)) {
            if kept.len() < count {
                kept.push((Reverse(size), name));
            } else if let Some(mut last) = kept.peek_mut().filter(|last| (Reverse(size), name) < **last) {
                *last = (Reverse(size), name);
            }
        }
        kept.into_sorted_vec().into_iter().map(|(Reverse(size), name)| (name, size)).collect()
    }
}
