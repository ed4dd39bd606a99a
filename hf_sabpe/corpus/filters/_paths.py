"""What the paths of rows decide: `exclude`, `extensions`, and who wrote each file."""

import re

import numpy as np
import pyarrow as pa

from hf_sabpe import _core
from hf_sabpe._errors import CorpusError
from hf_sabpe.corpus._account import NOTEBOOK
from hf_sabpe.corpus._arrow import Mask, constant, distinct, where
from hf_sabpe.corpus._contract import Rows
from hf_sabpe.corpus._languages import CODE_EXTENSIONS, PROSE_EXTENSIONS, expand_extensions
from hf_sabpe.corpus.filters._sieve import Sieve
from hf_sabpe.options import spell

# Hashes and dates after a dot would make the account's list endless.
_PLAIN_SUFFIX = re.compile(r"\.[a-z][a-z0-9]{0,11}")


def suffixes(rows: Rows) -> pa.Array:
    return pa.array(_core.suffixes(rows.labels["path"]))


def are_notebooks(rows: Rows) -> Mask:
    return where(suffixes(rows), ".ipynb".__eq__)


def drop_by_path(sieve: Sieve) -> None:
    """Apply `exclude` and `extensions`. Without the latter, a repository alone is narrowed by default."""
    options, rows = sieve.options, sieve.rows
    in_repository = rows.kind == "repository"
    if "path" not in rows.labels:
        if options.path_filter and (options.exclude or options.extensions or "vendored" not in rows.labels):
            raise CorpusError(
                f"{rows.place(0)} has no path, which {spell(options.path_filter)} needs. "
                "Give dict rows that have one, or drop that option."
            )
        return
    if options.exclude:
        _drop_excluded(sieve, options.exclude)
    if not (in_repository or options.extensions):
        return
    values, codes = distinct(suffixes(rows))
    if not options.reads_notebooks:
        sieve.drop(np.array([suffix == ".ipynb" for suffix in values])[codes], NOTEBOOK)
    if options.extensions:
        wanted = expand_extensions(options.extensions)
    elif options.languages and not options.prose:  # They may name Markdown or JSON.
        return
    else:
        wanted = PROSE_EXTENSIONS if options.prose else CODE_EXTENSIONS
    others = np.array([suffix != ".ipynb" and suffix.removeprefix(".") not in wanted for suffix in values])
    skipped = sieve.tally.account.skipped_extensions
    for suffix, count in zip(values, np.bincount(codes[others[codes] & sieve.kept]).tolist(), strict=False):
        if count:
            shown = suffix if _PLAIN_SUFFIX.fullmatch(suffix) else "none or unusual"
            skipped[shown] = skipped.get(shown, 0) + count
    sieve.drop(others[codes], "other extension")


def _drop_excluded(sieve: Sieve, patterns: tuple[str, ...]) -> None:
    # A shell completes to `./name`, Windows users write backslashes, and `#` starts no comment here.
    lines = [re.sub(r"^(!?)\./", r"\1/", re.sub(r"\\(?=[\w.*]|$)", "/", line)) for line in patterns]
    text = re.sub(r"(?m)^#", r"\\#", "\n".join(lines).replace("\r", "\n")).encode(errors="replace")
    repos = sieve.labels.get("repo", constant("", len(sieve.rows)))
    excluded = np.frombuffer(_core.excluded(text, sieve.labels["path"], repos), np.bool_)
    sieve.drop(excluded, "excluded")
    names = set(distinct(repos)[0]) if excluded.any() else ()
    for name in (line for line in lines if "/" not in line and line.casefold() in names):
        sieve.tally.warn(
            "bare name",
            f"{name!r} in {spell('exclude')} is also the name of a repository, so all of that is "
            f"left out. Write '{name}/' for folders only, or '{name}/**' to mean the repository.",
        )


def judge_authorship(rows: Rows) -> None:
    """Label the rows that look vendored, generated or minified, if there is anything to go by."""
    labels = rows.labels
    if "authorship" not in labels and labels.keys() & {"path", "vendored", "generated"}:
        nothing = constant("", len(rows))
        path, vendored, generated = (labels.get(role, nothing) for role in ("path", "vendored", "generated"))
        labels["authorship"] = pa.array(_core.authorship(path, rows.text, vendored, generated))
