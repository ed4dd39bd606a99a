//! Telling files that a repository's authors did not write: vendored, generated and minified ones.

use std::sync::LazyLock;

use memchr::{memchr_iter, memmem, memrchr};
use pyo3::prelude::*;
use regex::bytes::Regex;

use super::paths::plain;
use crate::python::arrow::{Exported, Strings};

const VENDORED: &str = "vendored";
const GENERATED: &str = "generated";
const MINIFIED: &str = "minified";

/// These look at a file's name. Each pattern is in ASCII and ignores case.
const NAMES: [(&str, &str); 3] = [
    (MINIFIED, r"([.-]min\.(js|css)|\.min\.mjs)$"),
    (
        GENERATED,
        r"[._]generated\. | ( _pb2\.pyi? | _pb2_grpc\.py | \.pb\.(go|gw\.go|cc|h|swift|dart) | _pb\.(js|rb)
          | \.(g|freezed)\.dart | \.g\.cs | \.designer\.(cs|vb) | \.lock | -lock\.(json|yaml) )$",
    ),
    (VENDORED, r"^( (gradlew|mvnw)(\.bat|\.cmd)? | jquery(-ui)?([.-][\d.]+)?\.js | bootstrap\.bundle\.js )$"),
];
/// Projects call packages of their own `deps` and `venv` too, so those count only at the root.
const FOLDERS: [(&str, &str); 2] = [
    (
        VENDORED,
        r"^(deps|venv)/ | (^|/)( _?vendor(s|ed)? | (third|3rd)[-_]?party | extern(als?)? | node_modules
          | bower_components | jspm_packages | (site|dist)-packages | \.venv | \.tox | \.yarn | godeps
          | (?-i:Pods|Carthage) | (venv|virtualenv)/(bin|scripts|lib|lib64|include) )/",
    ),
    (GENERATED, r"(^|/)( dist | _*generated_* | \.ipynb_checkpoints | \.next | htmlcov )/"),
];
/// A comment that says so of its own file. "Generated" alone is in many a comment on other things.
const NOTICE: &str = r#"(?m)^[\ \t]*( // | /\* | \* | \# | -- | ; | % | <!-- | \(\* | \{- | """ )[^\w\n]{0,80}(
    @generated | <auto-?generated | (?-i:Generated)\ (automatically\ )?(by|from|with)\b
    | auto(matically)?[-\ ]?generated\ (by|from|with)\b | (?-i:A)uto(matically)?[-\ ]?generated\ (file|code)\b
    | this\ (file|code|source)\ (is|was|has\ been)\ (auto(matically)?[-\ ]?)?generated
    | .{0,200}generated.{0,200}(do\ not|don't)\ (edit|modify) | (do\ not|don't)\ (edit|modify).{0,200}generated
)"#;
const NOTICE_BYTES: usize = 2048;
/// From here on, a notice is likelier to be in the text that a generator writes.
const LONG_STRING: &str = r#"=\ *(?-i:[a-z]){0,2}("""|'''|`)"#;
const MINIFIABLE: [&[u8]; 4] = [b".js", b".mjs", b".cjs", b".css"];
/// GitHub Linguist's limit on the mean length of a line.
const LONGEST_MEAN_LINE: usize = 110;
const SMALLEST_MINIFIED: usize = 500;

fn regex(pattern: &str) -> Regex {
    Regex::new(&format!("(?ix-u){pattern}")).expect("the pattern is valid")
}

fn has_notice(text: &[u8]) -> bool {
    static PATTERNS: LazyLock<[Regex; 2]> = LazyLock::new(|| [NOTICE, LONG_STRING].map(regex));
    static WORDS: LazyLock<[memmem::Finder; 2]> =
        LazyLock::new(|| ["enerated", "ENERATED"].map(memmem::Finder::new));
    let head = &text[..text.len().min(NOTICE_BYTES)];
    WORDS.iter().any(|word| word.find(head).is_some()) && {
        let [notice, long_string] = &*PATTERNS;
        notice.is_match(&head[..long_string.find(head).map_or(head.len(), |found| found.start())])
    }
}

fn is_minified(name: &[u8], text: &[u8]) -> bool {
    let lines =
        || [b'\n', b'\r'].into_iter().map(|end| memchr_iter(end, text).count()).find(|&count| count > 0);
    MINIFIABLE.iter().any(|end| name.ends_with(end))
        && text.len() >= SMALLEST_MINIFIED
        && text.len() > LONGEST_MEAN_LINE * lines().unwrap_or(1)
}

/// `vendored`, `generated`, `minified`, or nothing for a repository's own work. A text may be empty if it is unread.
///
/// `vendored` and `generated` are what the source states: `true` and `false` overrule the rules.
#[pyfunction]
pub(super) fn authorship(
    py: Python,
    paths: Strings,
    texts: Strings,
    vendored: Strings,
    generated: Strings,
) -> Exported {
    static RULES: LazyLock<Vec<(&str, Regex)>> = LazyLock::new(|| {
        NAMES.iter().chain(&FOLDERS).map(|&(kind, pattern)| (kind, regex(pattern))).collect()
    });
    let judge = |row: usize| {
        // To Linguist, a minified file is a generated one.
        let stated = |kind| if kind == VENDORED { vendored.get(row) } else { generated.get(row) };
        let (path, text) = (plain(paths.get(row)), texts.get(row));
        let (folder, name) = path.split_at(memrchr(b'/', &path).map_or(0, |slash| slash + 1));
        let (by_name, by_folder) = RULES.split_at(NAMES.len());
        let by_name = by_name.iter().find(|(_, rule)| rule.is_match(name));
        let by_folder = by_folder.iter().filter(|(_, rule)| rule.is_match(folder));
        let by_text = [is_minified(name, text).then_some(MINIFIED), has_notice(text).then_some(GENERATED)];
        let mut kinds =
            by_name.into_iter().chain(by_folder).map(|&(kind, _)| kind).chain(by_text.into_iter().flatten());
        let declared = [VENDORED, GENERATED].into_iter().find(|kind| stated(*kind) == b"true");
        declared.or_else(|| kinds.find(|kind| stated(*kind) != b"false")).unwrap_or_default()
    };
    py.detach(|| (0..paths.len()).map(judge).collect())
}
