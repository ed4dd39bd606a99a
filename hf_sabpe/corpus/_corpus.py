"""The one reader behind the Python API and every command."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from itertools import repeat
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from hf_sabpe._errors import ConfigError
from hf_sabpe._files import StrPath, atomic_file
from hf_sabpe.corpus._account import Account
from hf_sabpe.corpus._arrow_buffers import text_offsets
from hf_sabpe.corpus._documents import Batch, Document
from hf_sabpe.corpus._labels import is_known_language
from hf_sabpe.corpus._options import Options, spell
from hf_sabpe.corpus._source import BATCH_BYTES, Reading, Rows, Tally
from hf_sabpe.corpus.readers import HubSource, open_sources, pin_sources, write_parquet
from hf_sabpe.corpus.selection import Cleaner, select_by_survey

# The options that decide which sources a path stands for. A change in any other keeps the list of files.
_SOURCE_OPTIONS = {"split", "layout", "clones", "text_column", "repo_column", "encoding"}


class Corpus:
    """Documents with their repositories and languages, from any mix of sources.

    A source is a path (a data file, a folder, a glob, a git repository, a list of repositories), a Hub
    dataset id, a `Dataset` or `IterableDataset`, an Arrow table or data frame, or an iterable of rows or
    of batches. Columns are detected unless named. `shard=(i, n)` reads the i-th of n disjoint parts.

    The other options choose, sample and decode. They are the flags of `hf-sabpe train --help` under
    "corpus", with underscores: `languages=["Go"]`, `fraction=0.1`, `deduplicate=True` and so on.

    `account` describes the latest pass, and fills as that pass advances.
    """

    def __init__(
        self,
        *sources: Any,
        text_column: str | None = None,
        repo_column: str | None = None,
        language_column: str | None = None,
        shard: tuple[int, int] | None = None,
        **options: Any,
    ) -> None:
        if not sources:
            raise ConfigError("A corpus needs a source: a path, a Hub dataset id, a dataset or an iterable.")
        columns = {"text_column": text_column, "repo_column": repo_column, "language_column": language_column}
        self._options = Options().updated({**columns, "shard": shard, **options})
        self._given = pin_sources(sources)
        self._sources = open_sources(self._given, self._options)
        self._check_options_apply()
        self.account = Account()

    def __repr__(self) -> str:
        names = [repr(str(given)) if isinstance(given, str | Path) else "<data>" for given in self._given]
        changed = [
            f"{name}={'...' if name == 'token' else repr(value)}"
            for name, value in vars(self._options).items()
            if value != getattr(Options, name)
        ]
        return f"Corpus({', '.join(names + changed)})"

    def replace(self, **options: Any) -> Corpus:
        """The same sources with some options changed. `None` restores a default."""
        other = copy.copy(self)
        other._options = self._options.updated(options)
        other.account = Account()
        if options.keys() & _SOURCE_OPTIONS:
            other._sources = open_sources(self._given, other._options)
        other._check_options_apply()
        return other

    @property
    def reiterable(self) -> bool:
        """Whether the corpus can be read more than once. One over a generator cannot."""
        return all(source.reiterable for source in self._sources)

    @property
    def total_documents(self) -> int | None:
        """How many documents there are, empty and bad ones included, if that is known without reading."""
        if self._options.selects:
            return None
        total = 0
        for source in self._sources:
            count = source.count(Reading(self._options))
            if count is None:
                return None
            total += count
        return total

    def __iter__(self) -> Iterator[Document]:
        for batch in self.batches(require_repos=False):
            columns = (repeat(None) if column is None else column.to_pylist() for column in batch)
            yield from map(Document, *columns)

    def batches(self, *, require_repos: bool = True) -> Iterator[Batch]:
        """One pass, as Arrow batches. With `require_repos`, a corpus without repositories is an error."""
        for rows in self._read(Reading(self._options, require_repos)):
            repo, language = (
                rows.labels[role].to_arrow() if role in rows.labels else None for role in ("repo", "language")
            )
            for start, stop in _cuts(rows.text):
                yield Batch(*(None if c is None else c[start:stop] for c in (rows.text, repo, language)))

    def to_parquet(self, path: StrPath) -> None:
        """Save the documents in columns `text`, `repo`, `lang` and `path`, of which the corpus may lack some.

        Reading that file is the quickest way to use a sample, or a set of repositories, again.
        """
        with atomic_file(path) as staged:
            write_parquet(self._read(Reading(self._options, keep_paths=True)), staged)

    def _check_options_apply(self) -> None:
        """An option that narrows the corpus must not be ignored."""
        for name in ("dataset_config", "dataset_revision", "data_files"):
            if getattr(self._options, name) and not any(isinstance(s, HubSource) for s in self._sources):
                raise ConfigError(f"{spell(name)} is for Hub datasets, and no source is one. Drop it.")
        if self._options.split and not any(source.has_splits for source in self._sources):
            raise ConfigError(
                f"{spell('split')} is set, but no source has splits. Drop it, or split by repository with "
                f"{spell('eval_fraction')} and {spell('part')}."
            )

    def _read(self, reading: Reading) -> Iterator[Rows]:
        options = self._options
        self.account = account = Account()
        tally = Tally(options, account)
        if options.shard and options.shard[1] > len(self._sources):
            reading = reading._replace(spread=options.shard[1])

        def mine(tally: Tally) -> Iterator[Rows]:
            return (rows for rows, _ in self._clean_rows(reading, tally, other_shards=False))

        chosen = mine(tally)
        if options.needs_survey:
            stable = all(source.stable for source in self._sources)
            again = (lambda: mine(Tally(options, quiet=True))) if stable else None
            chosen = select_by_survey(self._clean_rows(reading, tally, other_shards=True), again, tally)

        seen: dict[str, set[str]] = {"repo": set(), "language": set()}
        for rows in filter(len, chosen):
            offsets = text_offsets(rows.text)
            account.documents += len(rows)
            account.bytes += int(offsets[-1] - offsets[0])
            for role in seen.keys() & rows.labels.keys():
                seen[role].update(rows.labels[role].present())
            account.repositories, account.languages = len(seen["repo"]), len(seen["language"])
            yield rows
        if _look_swapped(seen["repo"], seen["language"]):
            tally.warn_once(
                "swapped",
                "Every repository is named like a language, and no language is. The order is (text, repo, "
                "language): check the rows or the column options.",
            )
        if options.languages and not options.shard and (absent := options.languages - seen["language"]):
            names = ", ".join(sorted(absent))
            tally.warn_once("languages", f"No document is in {names}. Check {spell('languages')}.")

    def _clean_rows(
        self, reading: Reading, tally: Tally, *, other_shards: bool
    ) -> Iterator[tuple[Rows, bool]]:
        """Rows that pass the row-by-row filters, and whether they are this shard's."""
        index, count = self._options.shard or (0, 1)
        cleaner = Cleaner(reading)
        elsewhere = Tally(self._options, quiet=True)
        units = (unit for source in self._sources for unit in source.units(reading))
        for number, unit in enumerate(units):
            is_mine = number % count == index
            if is_mine or other_shards:
                keeper = tally if is_mine else elsewhere
                for found in unit(keeper):
                    if rows := cleaner.clean(found, keeper):
                        yield rows, is_mine


def as_corpus(
    data: Any,
    *,
    text_column: str | None = None,
    repo_column: str | None = None,
    language_column: str | None = None,
) -> Corpus:
    """`data` as a `Corpus`. A string is a path or a Hub id, but the strings of a list are texts."""
    columns = {"text_column": text_column, "repo_column": repo_column, "language_column": language_column}
    named: dict[str, Any] = {option: name for option, name in columns.items() if name is not None}
    if isinstance(data, Corpus):
        return data.replace(**named) if named else data
    return Corpus(data, **named)


def _look_swapped(repos: set[str], languages: set[str]) -> bool:
    both = len(repos) > 1 and len(languages) > 1
    return both and all(map(is_known_language, repos)) and not any(map(is_known_language, languages))


def _cuts(text: pa.Array) -> Iterator[tuple[int, int]]:
    offsets = text_offsets(text).astype(np.int64)
    start = 0
    while start < len(text):
        stop = max(start + 1, int(np.searchsorted(offsets, offsets[start] + BATCH_BYTES, "right")) - 1)
        yield start, stop
        start = stop
