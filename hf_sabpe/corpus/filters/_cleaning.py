"""From rows as found to sound documents with normalised labels, filtered one by one."""

import re
from datetime import date

import numpy as np
import pyarrow.compute as pc

from hf_sabpe._errors import CorpusError
from hf_sabpe.corpus._arrow import Mask, as_mask, filled, mapped, null_mask, take, text_sizes, where
from hf_sabpe.corpus._contract import NO_TEXT, Fault, Reading, Rows, Tally, too_large
from hf_sabpe.corpus._labels import normalize_language
from hf_sabpe.corpus._languages import language_of
from hf_sabpe.corpus.filters._labelling import check_labels, label_remedy, name_documents, name_labels
from hf_sabpe.corpus.filters._notebooks import NOT_A_NOTEBOOK, read_notebooks
from hf_sabpe.corpus.filters._paths import are_notebooks, drop_by_path, judge_authorship, suffixes
from hf_sabpe.corpus.filters._sampling import document_draws, draws, text_digests
from hf_sabpe.corpus.filters._sieve import Sieve
from hf_sabpe.options import spell

_NO_REPO = Fault("no repository", "the row has no repository (a name or an integer). Fill it in")
# A list calls a repository of notebooks by either name.
_NOTEBOOK_LANGUAGES = ("Python", "jupyter-notebook")
# As pandas and spreadsheets write one. Not `1.000`: that is one or a thousand, depending on the country.
_WHOLE_NUMBER = re.compile(r"\d{1,15}(?:\.0)?|\d(?:\.\d+)?[eE]\+?0?\d")
_ISO_DAY = re.compile(r"\s*(\d{4})[-/](\d\d)[-/](\d\d)")


def clean(rows: Rows, tally: Tally, reading: Reading, held_out: frozenset[str] | None) -> Rows:
    """Return the rows that are documents. `held_out` is the eval side of a balanced split."""
    options, has_no_text = tally.options, null_mask(rows.text)
    rows.text, sieve = filled(rows.text), Sieve(rows, tally)
    name_labels(rows, options)
    if not rows.are_files:  # Those were chosen before they were read.
        drop_by_path(sieve)
        _warn_of_attributes(rows, tally)
    if not sieve.kept.any():
        return sieve.kept_rows()
    judge_authorship(rows)
    whole_sizes, broken = text_sizes(rows.text), read_notebooks(sieve)
    name_documents(rows, tally)
    check_labels(rows, tally, reading)
    _drop_by_kind(sieve, broken)
    sieve.reject(broken, lambda _: NOT_A_NOTEBOOK)
    if "language" in rows.labels:
        detail = f"the row has no language. Fill it in, {label_remedy('language', options)}"
        sieve.reject(text_sizes(rows.labels["language"]) == 0, lambda _: Fault("no language", detail))
    if "repo" in rows.labels:
        sieve.reject(text_sizes(rows.labels["repo"]) == 0, lambda _: _NO_REPO)
    if options.eval_fraction:
        _drop_other_side(sieve, options.eval_fraction, held_out)
    _drop_by_statistics(sieve)
    sieve.reject(has_no_text, lambda _: NO_TEXT)
    sieve.drop(text_sizes(rows.text) == 0, "empty")
    sieve.reject(whole_sizes > options.max_document_bytes, lambda row: too_large(whole_sizes[row], options))
    if options.fraction is not None:
        chances = document_draws(rows, text_digests(rows.text), options.sample_seed)
        sieve.drop(chances >= options.fraction, "not sampled")
    return sieve.kept_rows()


def drop_before_reading(sieve: Sieve, listed_language: str | None) -> None:
    """Drop the files that their paths give away. Those need not be read, nor be small enough to read."""
    name_labels(sieve.rows, sieve.options)
    drop_by_path(sieve)
    notebooks = are_notebooks(sieve.rows)
    if listed_language:
        others = where(suffixes(sieve.rows), lambda suffix: language_of(suffix) != listed_language)
        sieve.drop(np.where(notebooks, listed_language not in _NOTEBOOK_LANGUAGES, others), "other language")
    if sieve.options.skips_vendored(in_repository=sieve.rows.kind == "repository"):
        judge_authorship(sieve.rows)
    _drop_by_kind(sieve, notebooks)


def _drop_by_kind(sieve: Sieve, of_unknown_language: Mask) -> None:
    if wanted := sieve.options.languages:
        others = where(sieve.labels["language"], lambda name: name and normalize_language(name) not in wanted)
        sieve.drop(others & ~of_unknown_language, "other language")
    if sieve.options.skips_vendored(in_repository=sieve.rows.kind == "repository"):
        sieve.drop_as(sieve.labels["authorship"])


def _drop_other_side(sieve: Sieve, share: float, held_out: frozenset[str] | None) -> None:
    repos, sizes = sieve.labels["repo"], text_sizes(sieve.rows.text) * sieve.kept
    if held_out is None:
        is_held = draws([repos], sieve.options.sample_seed, "split") < share
    else:
        is_held = where(repos, held_out.__contains__)
    sieve.tally.side_bytes = int(sizes[~is_held].sum()), int(sizes[is_held].sum())
    sieve.tally.split_repos = frozenset(take(repos, np.flatnonzero(sieve.kept)).unique()[:2].to_pylist())
    if sieve.options.part == "eval":
        sieve.drop(~is_held, "in the train part")
    else:
        sieve.drop(is_held, "in the eval part")


def _drop_by_statistics(sieve: Sieve) -> None:
    options, labels = sieve.options, sieve.labels
    for role in options.statistics:
        _parse_statistic(sieve, role)
    if (stars := options.min_stars) is not None:
        sieve.drop(where(labels["stars"], lambda count: count and int(count) < stars), "too few stars")
    if (commits := options.min_commits) is not None:
        sieve.drop(where(labels["commits"], lambda count: count and int(count) < commits), "too few commits")
    if options.created_after is not None:
        sieve.drop(where(labels["created"], str(options.created_after).__ge__), "created too early")


def _parse_statistic(sieve: Sieve, role: str) -> None:
    """Give a column one spelling. An unknown value fails the filter, and an unreadable one is bad."""
    rows = sieve.rows
    if role not in rows.labels:
        raise CorpusError(f"{rows.place(0)} has no {role} column to filter by. Use data that has one.")
    raw = rows.labels[role]
    parsed = rows.labels[role] = mapped(raw, _day if role == "created" else _whole_number)
    sieve.drop(where(raw, _is_blank), f"{role} unknown")
    form = "a date such as 2025-03-01" if role == "created" else "a plain whole number"
    sieve.reject(
        text_sizes(parsed) == 0,
        lambda row: Fault("malformed row", f"{role} is {raw[row].as_py()[:40]!r}. Write it as {form}"),
        rows.statistics_place,
    )


def _is_blank(value: str) -> bool:
    return value.strip().lower() in ("", "none", "null", "nan", "na", "n/a")


def _whole_number(value: str) -> str | None:
    return str(round(float(value))) if _WHOLE_NUMBER.fullmatch(value.strip()) else None


def _day(value: str) -> str | None:
    match = _ISO_DAY.match(value)
    try:
        return str(date(*map(int, match.groups()))) if match else None
    except ValueError:
        return None


def _warn_of_attributes(rows: Rows, tally: Tally) -> None:
    """Warn of attribute files. Rows come in any order, so one cannot rule over the others."""
    if not (tally.options.skip_vendored and rows.kind == "table" and "path" in rows.labels):
        return
    for row in np.flatnonzero(as_mask(pc.ends_with(rows.labels["path"], ".gitattributes"))).tolist():
        if "linguist-" in rows.text[row].as_py():
            tally.warn(
                "attributes",
                f"{rows.place(row)} is a .gitattributes file with Linguist's attributes, which "
                f"{spell('skip_vendored')} follows only in a repository. To apply it, give the checkouts.",
            )
