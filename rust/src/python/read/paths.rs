//! What paths say: their extensions, and which of git's patterns they match.

use std::borrow::Cow;
use std::ffi::OsString;

use gix_attributes::StateRef;
use gix_ignore::glob::Pattern;
use gix_ignore::glob::pattern::{Case, Mode};
use gix_ignore::glob::wildmatch;
use memchr::{memchr_iter, memmem, memrchr};
use pyo3::prelude::*;

use crate::python::arrow::{Exported, Strings};

/// A table's path as a repository would give it, however it was written: `./a`, `/a` or `a\b`.
pub(super) fn plain(path: &[u8]) -> Cow<'_, [u8]> {
    let names = path.split(|byte| b"/\\".contains(byte));
    let is_name = |name: &&[u8]| !matches!(*name, b"" | b".");
    if !path.contains(&b'\\') && names.clone().all(|name| is_name(&name)) {
        return path.into();
    }
    names.filter(is_name).collect::<Vec<_>>().join(&b'/').into()
}

fn suffix_of(path: &[u8]) -> String {
    let name = path.trim_ascii().rsplit(|byte| b"/\\".contains(byte)).next().unwrap_or_default();
    let mut name = name.to_ascii_lowercase();
    let start = match memrchr(b'.', &name) {
        _ if name == b"cmakelists.txt" => 0,
        Some(dot) => dot,
        None if name.ends_with(b"file") => 0,
        // A program called `go` or `r` is not a source file.
        None => name.len(),
    };
    name.drain(..start);
    String::from_utf8(name).unwrap_or_default()
}

/// The extension in lower case and with its dot, or the whole name of a file such as `Makefile`.
#[pyfunction]
pub(super) fn suffix(path: OsString) -> String {
    suffix_of(path.as_encoded_bytes())
}

#[pyfunction]
pub(super) fn suffixes(py: Python, paths: Strings) -> Exported {
    py.detach(|| paths.iter().map(suffix_of).collect())
}

/// The patterns of a `.gitignore` file.
pub(super) fn patterns(content: &[u8]) -> impl Iterator<Item = Pattern> {
    gix_ignore::parse(content, false).map(|(pattern, ..)| pattern)
}

pub(super) fn matches(pattern: &Pattern, path: &[u8], is_folder: bool) -> bool {
    let (name, mode) = (memrchr(b'/', path).map(|slash| slash + 1), wildmatch::Mode::NO_MATCH_SLASH_LITERAL);
    pattern.matches_repo_relative_path(path.into(), name, Some(is_folder), Case::Sensitive, mode)
}

/// A byte for each path: whether the lines of the option `exclude` leave it out. `repos` are normalised.
#[pyfunction]
pub(super) fn excluded(py: Python, lines: &[u8], paths: Strings, repos: Strings) -> Vec<u8> {
    let own: Vec<_> = patterns(lines).collect();
    let (mut last_repo, mut named) = (None, Vec::new());
    let is_excluded = |(path, repo): (&[u8], _)| {
        if last_repo.replace(repo) != Some(repo) {
            named = own.iter().map(|pattern| with_repository(pattern, repo)).collect();
        }
        let whole = [repo, b"/", &plain(path)].concat();
        // As in a walk, a folder that is left out takes all below it along. The first is the repository itself.
        let ends = memchr_iter(b'/', &whole).filter(|&end| end >= repo.len()).chain([whole.len()]);
        u8::from(ends.into_iter().any(|end| {
            let (inside, is_folder) = (whole.get(repo.len() + 1..end), end < whole.len());
            let last = own.iter().zip(&named).rfind(|(pattern, named)| {
                inside.is_some_and(|path| matches(pattern, path, is_folder))
                    || named.as_ref().is_some_and(|named| matches(named, &whole[..end], is_folder))
            });
            last.is_some_and(|(pattern, _)| !pattern.is_negative())
        }))
    };
    py.detach(|| paths.iter().zip(repos.iter()).map(is_excluded).collect())
}

/// The pattern for paths that start with `repo`, if it has a slash inside or is that whole name.
fn with_repository(pattern: &Pattern, repo: &[u8]) -> Option<Pattern> {
    let text = String::from_utf8_lossy(&pattern.text);
    let is_bare_name = pattern.mode == Mode::NO_SUB_DIR && text.to_lowercase().as_bytes() == repo;
    if repo.is_empty() || text.starts_with("**") || !(text.contains('/') || is_bare_name) {
        return None;
    }
    // Repositories are named in lower case.
    let end = memchr_iter(b'/', text.as_bytes()).nth(memchr_iter(b'/', repo).count()).unwrap_or(text.len());
    let (name, rest) = text.split_at(memmem::find(&text.as_bytes()[..end], b"**").unwrap_or(end));
    let slash = if pattern.mode.contains(Mode::MUST_BE_DIR) { "/" } else { "" };
    Pattern::from_bytes(format!("/{}{rest}{slash}", name.to_lowercase()).as_bytes())
}

/// What `.gitattributes` files say of each path: `true`, `false` or nothing. Each has its folder, outermost first.
#[pyfunction]
pub(super) fn attribute(py: Python, name: &str, files: Vec<(String, Vec<u8>)>, paths: Strings) -> Exported {
    let mut rules = Vec::new();
    for (folder, content) in &files {
        for (kind, assignments, _) in gix_attributes::parse(content).flatten() {
            let stated = assignments.flatten().filter(|assignment| assignment.name.as_str() == name).last();
            if let (gix_attributes::parse::Kind::Pattern(pattern), Some(stated)) = (kind, stated) {
                let value = match stated.state {
                    StateRef::Unspecified => "",
                    StateRef::Unset => "false",
                    StateRef::Value(value) if value.as_bstr().eq_ignore_ascii_case(b"false") => "false",
                    _ => "true",
                };
                rules.push((folder.as_bytes(), pattern, value));
            }
        }
    }
    let value_of = |path: &[u8]| {
        let last = rules.iter().rfind(|(folder, pattern, _)| {
            path.strip_prefix(*folder).is_some_and(|inside| matches(pattern, inside, false))
        });
        last.map_or("", |&(.., value)| value)
    };
    py.detach(|| paths.iter().map(value_of).collect())
}
