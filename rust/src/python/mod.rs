//! The private extension module `hf_sabpe._core`. `hf_sabpe/_core.pyi` describes it.

mod arrow;
mod encoding;
mod read;
mod repositories;
mod saved;
mod splitter;

use std::sync::Arc;
use std::time::Duration;

use crossbeam_channel::RecvTimeoutError;
use pyo3::exceptions::{PyKeyboardInterrupt, PyValueError};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use pyo3::types::PyDict;

use crate::encode::usage;
use crate::widespread::{LEAST_USAGE, WEIGHT_UNIT};
use crate::{Error, Model, Work, count, merge, shortage, split};
use arrow::{ArrowDocuments, Columns};
use repositories::{Census, RepositorySizes};
use splitter::Splitter;

pyo3::import_exception!(hf_sabpe._errors, ConfigError);
pyo3::import_exception!(hf_sabpe._errors, CorpusError);
pyo3::import_exception!(hf_sabpe._errors, CountsError);
pyo3::import_exception!(hf_sabpe._errors, OutOfMemoryError);

#[global_allocator]
static ALLOCATOR: shortage::Allocator = shortage::Allocator;

/// How long Ctrl-C can go unnoticed.
const POLL: Duration = Duration::from_millis(50);

impl From<Error> for PyErr {
    fn from(error: Error) -> Self {
        let message = error.to_string();
        match error {
            Error::Cancelled => PyKeyboardInterrupt::new_err(message),
            Error::Tokenizer(_) | Error::NoRoom(_) | Error::Unreachable(_) => ConfigError::new_err(message),
            Error::Document { .. } | Error::TooLarge(_) => CorpusError::new_err(message),
            Error::OutOfMemory => OutOfMemoryError::new_err(message),
            Error::NotCounts | Error::NewerCounts(_) | Error::CorruptCounts(_) => {
                CountsError::new_err(message)
            }
        }
    }
}

/// Runs `job` on another thread, while this one, mostly without the GIL, answers signals and reports progress.
fn watch<T: Send + 'static>(
    py: Python,
    threads: usize,
    on_progress: Option<&Bound<PyAny>>,
    job: impl FnOnce(&Work) -> crate::Result<T> + Send + 'static,
) -> PyResult<T> {
    let work = Arc::new(Work::new(threads));
    let (running, ended) = crossbeam_channel::bounded::<()>(0);
    let shared = work.clone();
    let body = shortage::stoppable(move || {
        let _running = running;
        job(&shared)
    });
    let thread = std::thread::Builder::new().spawn(body).map_err(|_| Error::OutOfMemory)?;
    let mut followed = Ok(());
    while py.detach(|| ended.recv_timeout(POLL)) == Err(RecvTimeoutError::Timeout) {
        work.check_memory().inspect_err(|_| work.cancel())?;
        let report = || on_progress.map_or(Ok(()), |callback| callback.call1(work.progress()).map(drop));
        followed =
            followed.and_then(|()| py.check_signals()).and_then(|()| report()).inspect_err(|_| work.cancel());
    }
    let result = py.detach(|| thread.join()).unwrap_or_else(|panic| std::panic::resume_unwind(panic));
    followed?;
    Ok(result?)
}

fn parse<T: serde::de::DeserializeOwned>(json: &str) -> crate::Result<T> {
    serde_json::from_str(json).map_err(|error| Error::Tokenizer(error.to_string()))
}

fn model_of(tokenizer: &str) -> crate::Result<Model> {
    Model::of_tokenizer(tokenizer).map_err(|error| Error::Tokenizer(error.to_string()))
}

#[pyclass(module = "hf_sabpe._core")]
struct Counter {
    open: Option<count::Counter>,
    threads: usize,
}

#[pymethods]
impl Counter {
    #[new]
    fn new(
        splitter: &Splitter,
        threads: usize,
        max_word_bytes: usize,
        position: u64,
        sample_bytes: Option<usize>,
    ) -> PyResult<Self> {
        Ok(Self {
            open: Some(count::Counter::new(
                splitter.0.clone(),
                threads,
                max_word_bytes,
                position,
                sample_bytes,
            )?),
            threads,
        })
    }

    fn add(&mut self, py: Python, columns: Columns, weight: u64) -> PyResult<()> {
        let counter = self.open.as_mut().ok_or_else(closed)?;
        let documents = Arc::new(ArrowDocuments::import(columns)?);
        py.detach(|| counter.add(documents, weight))?;
        while !py.detach(|| counter.hand_over(POLL))? {
            py.check_signals()?;
        }
        Ok(())
    }

    #[getter]
    fn size(&self) -> PyResult<Size> {
        let counter = self.open.as_ref().ok_or_else(closed)?;
        Ok(figures(counter.size(), counter.labels()))
    }

    fn finish(&mut self, py: Python) -> PyResult<(Counts, u64)> {
        let counter = self.open.take().ok_or_else(closed)?;
        let (counts, digest) = watch(py, self.threads, None, |work| counter.finish(work))?;
        Ok((Counts(Arc::new(counts)), digest))
    }

    fn close(&mut self, py: Python) {
        py.detach(|| self.open = None);
    }
}

type Size = (usize, usize, usize, u32, usize);

fn figures(size: count::Size, labels: &count::Labels) -> Size {
    (size.words, size.text, size.sources, labels.repos().count(), labels.bytes())
}

fn closed() -> PyErr {
    PyValueError::new_err("The counter is closed.")
}

#[pyfunction]
fn digest(py: Python, columns: Columns) -> PyResult<u64> {
    let documents = ArrowDocuments::import(columns)?;
    Ok(py.detach(|| count::digest(&documents, 0..count::Documents::count(&documents))))
}

#[pyclass(frozen, module = "hf_sabpe._core")]
struct Counts(Arc<count::Counts>);

#[pymethods]
impl Counts {
    #[staticmethod]
    fn from_bytes(py: Python, data: PyBackedBytes, threads: usize) -> PyResult<(Self, String)> {
        let (counts, metadata) =
            watch(py, threads, None, move |work| count::Counts::from_bytes(&data, work))?;
        Ok((Self(Arc::new(counts)), metadata))
    }

    #[staticmethod]
    fn merge(py: Python, parts: Vec<(Py<Self>, u64)>, threads: usize) -> PyResult<Self> {
        let parts: Vec<_> = parts.iter().map(|(part, factor)| (part.get().0.clone(), *factor)).collect();
        watch(py, threads, None, move |work| {
            let parts: Vec<_> = parts.iter().map(|(part, factor)| (&**part, *factor)).collect();
            Ok(Self(Arc::new(count::Counts::merge(&parts, work)?)))
        })
    }

    fn to_bytes(&self, py: Python, metadata: String, threads: usize) -> PyResult<Vec<u8>> {
        let counts = self.0.clone();
        watch(py, threads, None, move |work| counts.to_bytes(&metadata, work))
    }

    fn __len__(&self) -> usize {
        self.0.len()
    }

    #[getter]
    fn size(&self) -> Size {
        figures(self.0.size(), self.0.labels())
    }

    #[getter]
    fn postings(&self) -> usize {
        self.0.postings()
    }

    #[getter]
    fn repos(&self) -> Vec<&str> {
        self.0.labels().repos().iter().collect()
    }

    #[getter]
    fn census(&self) -> Census {
        Census::of(self.0.labels().repos())
    }

    fn repo_digests(&self, py: Python, threads: usize) -> PyResult<Vec<u8>> {
        let counts = self.0.clone();
        watch(py, threads, None, move |work| counts.labels().repos().digests(work))
    }

    #[getter]
    fn languages(&self) -> Vec<&str> {
        self.0.labels().languages().iter().collect()
    }

    #[getter]
    fn sample_bytes(&self) -> Option<usize> {
        self.0.sample().map(count::Sample::bytes)
    }

    /// About `most` snippets, spread evenly over the sample.
    fn snippets(&self, most: usize) -> Vec<&str> {
        let all: Vec<_> = self.0.sample().into_iter().flat_map(count::Sample::snippets).collect();
        all.iter().step_by(all.len() / most.max(1) + 1).map(|(_, snippet)| &*snippet.text).collect()
    }

    fn characters(&self, py: Python, threads: usize) -> PyResult<Vec<char>> {
        let counts = self.0.clone();
        watch(py, threads, None, move |work| Ok(merge::characters(&counts, work)?.into_iter().collect()))
    }

    fn of_sample(
        &self,
        py: Python,
        splitter: &Splitter,
        cuts_after_lines: bool,
        threads: usize,
    ) -> PyResult<Self> {
        let (counts, splitter) = (self.0.clone(), splitter.0.clone());
        watch(py, threads, None, move |work| {
            Ok(Self(Arc::new(counts.of_sample(&splitter, cuts_after_lines, work)?)))
        })
    }

    fn train<'py>(
        &self,
        judge: Option<&Self>,
        model: String,
        settings: String,
        threads: usize,
        on_progress: Bound<'py, PyAny>,
    ) -> PyResult<Bound<'py, PyDict>> {
        let py = on_progress.py();
        let (counts, judge) = (self.0.clone(), judge.map(|judge| judge.0.clone()));
        let settings: merge::Settings = parse(&settings)?;
        let unit = if settings.widespread { WEIGHT_UNIT } else { 1.0 };
        let learned = watch(py, threads, Some(&on_progress), move |work| {
            merge::train(&counts, judge.as_deref(), &parse(&model)?, &settings, work)
        })?;
        let column = |field: fn(&merge::Merge) -> u64| learned.merges.iter().map(field).collect::<Vec<_>>();
        let result = PyDict::new(py);
        result.set_item("left", column(|merge| merge.left.into()))?;
        result.set_item("right", column(|merge| merge.right.into()))?;
        result.set_item("frequency", column(|merge| merge.frequency))?;
        result.set_item(
            "weight",
            learned.merges.iter().map(|merge| merge.weight as f64 / unit).collect::<Vec<_>>(),
        )?;
        result.set_item("repos", column(|merge| merge.spread.repos.into()))?;
        result.set_item("languages", column(|merge| merge.spread.languages.into()))?;
        result.set_item("tokens", learned.tokens)?;
        result.set_item("initial_size", learned.initial_size)?;
        result.set_item("whole_words", learned.whole_words)?;
        result.set_item("skips", learned.skips)?;
        result.set_item("filled", learned.filled)?;
        result.set_item("had_pairs", learned.had_pairs)?;
        result.set_item("forced", learned.forced)?;
        result.set_item("emitted", learned.emitted)?;
        Ok(result)
    }

    fn usage<'py>(
        &self,
        py: Python<'py>,
        tokenizer: String,
        runs: Vec<Vec<u32>>,
        prose_languages: u32,
        threads: usize,
    ) -> PyResult<Bound<'py, PyAny>> {
        let counts = self.0.clone();
        let usage = watch(py, threads, None, move |work| {
            usage::measure(&counts, &model_of(&tokenizer)?, &runs, prose_languages, work)
        })?;
        let name =
            |repo: &Option<u32>| Some(self.0.labels().repos().get((*repo)?)).filter(|name| !name.is_empty());
        let sole_repo: Vec<_> = usage.sole_repo.iter().map(name).collect();
        Ok((usage.frequency, usage.repos, usage.languages, usage.emitted, sole_repo)
            .into_pyobject(py)?
            .into_any())
    }

    fn damped(
        &self,
        py: Python,
        tokenizer: String,
        runs: Vec<Vec<u32>>,
        scale: u64,
        threads: usize,
    ) -> PyResult<Vec<(f64, u64)>> {
        let counts = self.0.clone();
        watch(py, threads, None, move |work| {
            usage::damped(&counts, &model_of(&tokenizer)?, &runs, scale, work)
        })
    }
}

#[pymodule]
fn _core(module: &Bound<PyModule>) -> PyResult<()> {
    let print = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if !split::catches_panics() {
            print(panic);
        }
    }));
    module.add("VERSION", env!("CARGO_PKG_VERSION"))?;
    module.add("PROSE", count::PROSE)?;
    module.add("DOCUMENT_PREFIX", count::DOCUMENT_PREFIX)?;
    module.add("DOCUMENT_DIGITS", count::DOCUMENT_DIGITS)?;
    module.add("WIDESPREAD_USAGE", LEAST_USAGE)?;
    read::add_to(module)?;
    module.add_class::<Census>()?;
    module.add_class::<RepositorySizes>()?;
    module.add_class::<Splitter>()?;
    module.add_class::<Counter>()?;
    module.add_class::<Counts>()?;
    module.add_class::<encoding::TextEncoder>()?;
    module.add_function(wrap_pyfunction!(encoding::lengths_after, module)?)?;
    module.add_function(wrap_pyfunction!(saved::merge_facts, module)?)?;
    module.add_function(wrap_pyfunction!(saved::learned_json, module)?)?;
    module.add_function(wrap_pyfunction!(digest, module)?)
}
