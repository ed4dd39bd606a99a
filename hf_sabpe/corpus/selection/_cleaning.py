"""From rows as found to sound documents with normalised labels, filtered one by one."""

from __future__ import annotations

import re
from collections.abc import Callable
from datetime import date
from functools import partial
from itertools import repeat
from operator import eq
from typing import Any

import numpy as np
import pyarrow.compute as pc

from hf_sabpe._errors import CorpusError
from hf_sabpe.corpus._arrow_buffers import Labels, Mask, null_mask, text_bytes, text_offsets
from hf_sabpe.corpus._labels import (
    label_text,
    normalize_language,
)
from hf_sabpe.corpus._options import spell
from hf_sabpe.corpus._source import FILE_TREE, NO_TEXT, REPOSITORY, Fault, Reading, Rows, Tally, too_large
from hf_sabpe.corpus.selection._labelling import (
    name_documents,
    name_languages,
    name_repositories,
    question_labels,
)
from hf_sabpe.corpus.selection._notebooks import NOT_A_NOTEBOOK, read_notebooks
from hf_sabpe.corpus.selection._paths import PathFilter, plain_path
from hf_sabpe.corpus.selection._patterns import ATTRIBUTES_FILE, Attributes
from hf_sabpe.corpus.selection._sampling import document_draws, text_digests
from hf_sabpe.corpus.selection._split import split_draw
from hf_sabpe.corpus.selection._vendored import Authorship

_NO_REPO = Fault("no repository", "the row has no repository (a name or an integer). Fill it in")
_BATCHES_EXAMINED = 32
_STARCODER_HEADER = r"^<(?:reponame|filename|gh_stars)>[^\n]*\n?"
# As pandas and spreadsheets write one. Not `1.000`: that is one or a thousand, depending on the country.
_WHOLE_NUMBER = re.compile(r"\d{1,15}(?:\.0)?|\d(?:\.\d+)?[eE]\+?0?\d")
_ISO_DAY = re.compile(r"\s*(\d{4})[-/](\d\d)[-/](\d\d)")


class Cleaner:
    """One pass's filter. It remembers which labels the corpus has, since all its documents must agree."""

    def __init__(self, reading: Reading, held_out: frozenset[str] | None) -> None:
        """`held_out` is the eval side of a balanced split."""
        self.train_bytes = self.eval_bytes = 0
        # Enough of the repositories that were split to show that there are several.
        self.split_repos: set[str] = set()
        self._held_out = held_out
        self._reading = reading
        self._options = reading.options
        self._paths = PathFilter(self._options, in_repository=False)
        self._authorship = Authorship()
        self._examined = 0
        self._first_seen: dict[tuple[str, bool], str] = {}

    def clean(self, rows: Rows, tally: Tally) -> Rows:
        if not len(rows):
            return rows
        if "starcoder" in rows.dialects:
            _drop_starcoder_headers(rows, tally)
        self._normalize(rows, tally)
        if FILE_TREE not in rows.dialects and not (rows := self._filter_by_path(rows, tally)):
            return rows
        whole_sizes = np.diff(text_offsets(rows.text))
        # A file tree hands over notebooks only if they were asked for.
        has_notebooks = FILE_TREE in rows.dialects or self._options.reads_notebooks
        unreadable = read_notebooks(rows, tally) if has_notebooks and "path" in rows.labels else []
        name_documents(rows, tally)
        self._check_labels(rows)
        sieve = _Sieve(rows, tally)
        self._filter_by_kind(sieve, unreadable)
        self._filter_by_repository(sieve)
        sizes = np.diff(text_offsets(rows.text))
        sieve.reject(null_mask(rows.text), lambda _: NO_TEXT)
        sieve.drop(sizes == 0, "empty")
        limit = self._options.max_document_bytes
        sieve.reject(whole_sizes > limit, lambda row: too_large(whole_sizes[row], self._options))
        rows = rows.select(np.flatnonzero(sieve.kept))
        if self._options.fraction is None or not len(rows):
            return rows
        sieve = _Sieve(rows, tally)
        draws = document_draws(rows, text_digests(rows.text), self._options.sample_seed)
        sieve.drop(draws >= self._options.fraction, "not sampled")
        return rows.select(np.flatnonzero(sieve.kept))

    def _normalize(self, rows: Rows, tally: Tally) -> None:
        if FILE_TREE not in rows.dialects and not tally.quiet and self._examined < _BATCHES_EXAMINED:
            self._examined += 1
            question_labels(rows, tally)
        if "path" in rows.labels:
            rows.labels["path"] = rows.labels["path"].map(label_text)
        name_languages(rows, tally)
        name_repositories(rows)

    def _check_labels(self, rows: Rows) -> None:
        options = self._options
        needs_repos = self._reading.require_repos or options.eval_fraction or options.max_files_per_repo
        per_document = f"count each document as a repository with {options.to_set('source_per_document')}"
        self._check_role(rows, "repo", "repository", bool(needs_repos or options.top_repos), per_document)
        self._check_role(rows, "language", "language", bool(options.languages), self._language_remedy())

    def _language_remedy(self) -> str:
        return f"set {spell('default_language')} or {self._options.to_set('ignore_languages')}"

    def _check_role(self, rows: Rows, role: str, noun: str, needed: bool, remedy: str) -> None:
        present = role in rows.labels
        self._first_seen.setdefault((role, present), rows.place(0))
        lacking, having = self._first_seen.get((role, False)), self._first_seen.get((role, True))
        if lacking and (needed or having):
            why = "these settings need one" if needed else "other documents have one"
            raise CorpusError(f"{lacking} has no {noun}, but {why}. Label it, or {remedy}.")

    def _filter_by_path(self, rows: Rows, tally: Tally) -> Rows:
        """Do for a table's rows what a file tree has done for its own before it read them."""
        options, labels = self._options, rows.labels
        if "path" not in labels:
            if options.path_filter:
                raise CorpusError(
                    f"{rows.place(0)} has no path, which {spell(options.path_filter)} needs. "
                    "Give dict rows that have one, or drop that option."
                )
            return rows
        paths = labels["path"].map(plain_path).to_list()
        if "authorship" not in labels:
            labels["authorship"] = Labels.of(map(self._authorship.of, paths, text_bytes(rows.text)))
            if options.skip_vendored:
                _warn_of_attributes(rows, paths, tally)
        if not (options.exclude or options.extensions):
            return rows
        repos = labels["repo"].to_list() if "repo" in labels else repeat(None)
        return rows.select(np.flatnonzero(list(map(self._paths.keeps, paths, repos, repeat(tally)))))

    def _filter_by_kind(self, sieve: _Sieve, broken_notebooks: list[int]) -> None:
        options, labels = self._options, sieve.rows.labels
        broken = np.isin(np.arange(len(sieve.rows)), broken_notebooks)
        if wanted := options.languages:
            others = labels["language"].where(lambda name: name and normalize_language(name) not in wanted)
            sieve.drop(others & ~broken, "other language")
        skips_vendored = options.skips_vendored(in_repository=REPOSITORY in sieve.rows.dialects)
        for kind in filter(None, labels["authorship"].values if skips_vendored else ()):
            sieve.drop(labels["authorship"].where(partial(eq, kind)), kind)
        sieve.reject(broken, lambda _: NOT_A_NOTEBOOK)
        if "language" in labels:
            detail = f"the row has no language. Fill it in, {self._language_remedy()}"
            sieve.reject(labels["language"].missing(), lambda _: Fault("no language", detail))

    def _filter_by_repository(self, sieve: _Sieve) -> None:
        options, labels = self._options, sieve.rows.labels
        if "repo" in labels:
            sieve.reject(labels["repo"].missing(), lambda _: _NO_REPO)
        if share := options.eval_fraction:
            self._split(sieve, share)
        for role in options.statistics:
            _parse_statistic(sieve, role)
        if (stars := options.min_stars) is not None:
            sieve.drop(labels["stars"].where(lambda n: n is not None and n < stars), "too few stars")
        if (commits := options.min_commits) is not None:
            sieve.drop(labels["commits"].where(lambda n: n is not None and n < commits), "too few commits")
        if (day := options.created_after) is not None:
            sieve.drop(labels["created"].where(lambda d: d is not None and d <= day), "created too early")

    def _split(self, sieve: _Sieve, share: float) -> None:
        repos, seed = sieve.rows.labels["repo"], self._options.sample_seed
        if self._held_out is None:
            held_out = repos.where(lambda name: split_draw(name or "", seed) < share)
        else:
            held_out = repos.where(self._held_out.__contains__)
        sizes = np.diff(text_offsets(sieve.rows.text))
        if len(self.split_repos) < 2:
            self.split_repos.update(repos.select(np.flatnonzero(sieve.kept)).present())
        self.eval_bytes += int(sizes[sieve.kept & held_out].sum())
        self.train_bytes += int(sizes[sieve.kept & ~held_out].sum())
        if self._options.part == "eval":
            sieve.drop(~held_out, "in the train part")
        else:
            sieve.drop(held_out, "in the eval part")


class _Sieve:
    """Marks rows as left out, each for the first reason that applies."""

    def __init__(self, rows: Rows, tally: Tally) -> None:
        self.rows = rows
        self.kept = np.ones(len(rows), np.bool_)
        self._tally = tally

    def drop(self, mask: Mask, reason: str) -> None:
        self._tally.leave_out(reason, int(np.count_nonzero(mask & self.kept)))
        self.kept &= ~mask

    def reject(self, mask: Mask, fault: Callable[[int], Fault], place: str | None = None) -> None:
        bad = np.flatnonzero(mask & self.kept).tolist()
        if bad:
            self._tally.reject(place or self.rows.place(bad[0]), fault(bad[0]), len(bad))
            self.kept &= ~mask


def _warn_of_attributes(rows: Rows, paths: list[str], tally: Tally) -> None:
    """Rows come in any order, so one cannot rule over the others."""
    for row in (row for row, path in enumerate(paths) if path.endswith(ATTRIBUTES_FILE)):
        stated = Attributes()
        stated.add("", bytes(next(text_bytes(rows.text[row : row + 1]))))
        if stated:
            tally.warn_once(
                "attributes",
                f"{rows.place(row)} is a {ATTRIBUTES_FILE} file with Linguist's attributes, which "
                f"{spell('skip_vendored')} follows only in a repository. To apply it, give the checkouts.",
            )


def _drop_starcoder_headers(rows: Rows, tally: Tally) -> None:
    if count := pc.match_substring_regex(rows.text, _STARCODER_HEADER).true_count:
        rows.text = pc.replace_substring_regex(rows.text, _STARCODER_HEADER, "", max_replacements=1)
        tally.convert("StarCoder metadata line dropped", count)


def _parse_statistic(sieve: _Sieve, role: str) -> None:
    """Replace a column by numbers or dates. An unknown value fails the filter; an unreadable one is bad."""
    rows = sieve.rows
    if role not in rows.labels:
        raise CorpusError(f"{rows.place(0)} has no {role} column to filter by. Use data that has one.")
    raw = rows.labels[role]
    parsed = rows.labels[role] = raw.map(_day if role == "created" else _whole_number)
    sieve.drop(raw.where(_is_blank), f"{role} unknown")
    form = "a date such as 2025-03-01" if role == "created" else "a plain whole number"
    sieve.reject(
        parsed.missing(),
        lambda row: Fault("malformed row", f"{role} is {str(raw.at(row))[:40]!r}. Write it as {form}"),
        rows.statistics_place,
    )


def _is_blank(value: Any) -> bool:
    return str(value).strip().lower() in ("", "none", "null", "nan", "na", "n/a")


def _whole_number(value: Any) -> int | None:
    text = (label_text(value) or "").strip()
    return round(float(text)) if _WHOLE_NUMBER.fullmatch(text) else None


def _day(value: Any) -> date | None:
    match = _ISO_DAY.match(str(value))
    try:
        return date(*map(int, match.groups())) if match else None
    except ValueError:
        return None
