//! Listing and reading files on disk.

use std::cell::OnceCell;
use std::fs;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::rc::Rc;

use arrow_data::ArrayData;
use arrow_schema::DataType;
use gix_ignore::glob::Pattern;
use gix_index::hash::Kind;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use super::paths::{matches, patterns};
use super::texts::HEAD_BYTES;
use crate::python::arrow::Exported;

type LazyIndex = OnceCell<Option<gix_index::File>>;

const VERSION_CONTROL: [&str; 3] = [".git", ".hg", ".svn"];

/// Paths below one folder, each with the reason why it is not to be read, if there is one.
#[pyclass(frozen, module = "hf_sabpe._core")]
pub(super) struct Files {
    root: PathBuf,
    entries: Vec<(PathBuf, &'static str)>,
}

/// The ignore patterns that hold in a folder and the index of its checkout. Each has the length of its own path.
#[derive(Clone, Default)]
struct Rules {
    patterns: Vec<Rc<(usize, Vec<Pattern>)>>,
    index: Option<Rc<(usize, PathBuf, LazyIndex)>>,
    ignores_all: bool,
}

impl Rules {
    fn ignores(&self, path: &[u8], is_folder: bool) -> bool {
        let last = self.patterns.iter().rev().find_map(|file| {
            let (start, patterns) = &**file;
            patterns.iter().rfind(|pattern| matches(pattern, &path[*start..], is_folder))
        });
        self.ignores_all || last.is_some_and(|pattern| !pattern.is_negative())
    }

    /// Whether git tracks the file, or one in the folder. Without a sound index it tracks none.
    fn tracks(&self, path: &[u8]) -> bool {
        let Some((start, file, index)) = self.index.as_deref() else { return false };
        let open = |hash| gix_index::File::at(file, hash, false, Default::default()).ok();
        let index = index.get_or_init(|| open(Kind::Sha1).or_else(|| open(Kind::Sha256)));
        let (path, folder) = (&path[*start..], [&path[*start..], b"/"].concat());
        index.as_ref().is_some_and(|index| {
            index.entry_by_path(path.into()).is_some() || index.prefixed_entries(folder[..].into()).is_some()
        })
    }
}

/// What Python finds in a folder: its ignore patterns, and the index if it is a checkout.
type Found = (Vec<u8>, Option<PathBuf>);
/// A row, the size of its file if that is past the limit, or else why it cannot be read.
type Problem = (usize, Option<u64>, Option<PyErr>);

#[pymethods]
impl Files {
    #[new]
    fn new(root: PathBuf, paths: Vec<PathBuf>) -> Self {
        Self { root, entries: paths.into_iter().map(|path| (path, "")).collect() }
    }

    /// Lists a tree as git sees it, and follows no link.
    ///
    /// `look_into` is called for each folder that holds one of `signs`. If it returns `None`, that is an output.
    #[staticmethod]
    fn walk(py: Python, root: PathBuf, signs: Vec<String>, look_into: Py<PyAny>) -> PyResult<Self> {
        py.detach(|| {
            let (mut entries, mut pending) =
                (Vec::new(), vec![(PathBuf::new(), Vec::new(), Rules::default())]);
            while let Some((folder, prefix, mut rules)) = pending.pop() {
                let Ok(listing) = listing(&root.join(&folder)) else {
                    entries.push((folder, "unreadable"));
                    continue;
                };
                if listing.iter().any(|(name, _)| signs.iter().any(|sign| name == &sign[..])) {
                    let ask =
                        |py: Python| look_into.call1(py, (root.join(&folder),))?.extract::<Option<Found>>(py);
                    let Some((content, index)) = Python::attach(ask)? else {
                        entries.push((folder, "output"));
                        continue;
                    };
                    rules.patterns.push(Rc::new((prefix.len(), patterns(&content).collect())));
                    rules.index =
                        index.map(|file| Rc::new((prefix.len(), file, OnceCell::new()))).or(rules.index);
                }
                for (name, kind) in
                    listing.iter().filter(|(name, _)| !VERSION_CONTROL.iter().any(|own| name == own))
                {
                    let (path, spelled) = (folder.join(name), [&prefix, name.as_encoded_bytes()].concat());
                    let is_ignored = rules.ignores(&spelled, kind.is_dir());
                    if is_ignored && !rules.tracks(&spelled) {
                        entries.push((path, if kind.is_dir() { "ignored folder" } else { "ignored file" }));
                    } else if kind.is_dir() {
                        let inner = Rules { ignores_all: is_ignored, ..rules.clone() };
                        pending.push((path, [&spelled[..], b"/"].concat(), inner));
                    } else if kind.is_file() {
                        entries.push((path, ""));
                    } else {
                        entries.push((
                            path,
                            if kind.is_symlink() { "symbolic link" } else { "not a regular file" },
                        ));
                    }
                }
            }
            Ok(Self { root, entries })
        })
    }

    /// The paths, and the reasons.
    fn columns(&self) -> [Exported; 2] {
        let spelled =
            |(path, _): &(PathBuf, _)| path.to_string_lossy().replace(std::path::MAIN_SEPARATOR, "/");
        [self.entries.iter().map(spelled).collect(), self.entries.iter().map(|(_, reason)| reason).collect()]
    }

    /// The contents of the first of `rows`, until they fill `batch_bytes`. A file past `limit` gives only its head.
    fn read(
        &self,
        py: Python,
        rows: Vec<usize>,
        batch_bytes: usize,
        limit: u64,
    ) -> PyResult<(Exported, Vec<Problem>)> {
        py.detach(|| {
            let (mut data, mut ends, mut problems) = (Vec::new(), vec![0], Vec::new());
            for (at, row) in rows.into_iter().enumerate() {
                match append(&self.root.join(&self.entries[row].0), limit, &mut data) {
                    Ok(size) => problems.extend((size > limit).then_some((at, Some(size), None))),
                    Err(error) => problems.push((at, None, Some(error.into()))),
                }
                ends.push(data.len() as i64);
                if data.len() >= batch_bytes {
                    break;
                }
            }
            let array = ArrayData::builder(DataType::LargeBinary).len(ends.len() - 1);
            let array = array.buffers(vec![ends.into(), data.into()]).build();
            Ok((Exported(array.map_err(|error| PyValueError::new_err(error.to_string()))?), problems))
        })
    }
}

fn listing(folder: &Path) -> io::Result<Vec<(std::ffi::OsString, fs::FileType)>> {
    let entries = fs::read_dir(folder)?
        .map(|entry| entry.and_then(|entry| Ok((entry.file_name(), entry.file_type()?))));
    let mut entries = entries.collect::<io::Result<Vec<_>>>()?;
    entries.sort_unstable_by(|(one, _), (other, _)| one.cmp(other));
    Ok(entries)
}

/// Returns the file's size.
fn append(path: &Path, limit: u64, data: &mut Vec<u8>) -> io::Result<u64> {
    let file = fs::File::open(path)?;
    let size = file.metadata()?.len();
    let wanted = if size > limit { HEAD_BYTES as u64 } else { size };
    data.try_reserve(wanted as usize)?;
    file.take(wanted).read_to_end(data)?;
    Ok(size)
}
