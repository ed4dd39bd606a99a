"""The `datasets` library's objects."""

import copy
import os
import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa

from hf_sabpe._errors import CorpusError
from hf_sabpe.corpus._arrow import Integers, integers, take
from hf_sabpe.corpus._contract import Reading, Rows, Source, Tally, Unit
from hf_sabpe.corpus._identity import file_facts
from hf_sabpe.corpus._options import Options
from hf_sabpe.corpus.sources.iterables import IterableSource
from hf_sabpe.corpus.sources.tables import (
    TableReader,
    arrow_batches,
    copyable_spans,
    row_bytes,
    rows_per_batch,
    stored_bytes,
    table_texts,
    table_units,
)
from hf_sabpe.options import spell

T = TypeVar("T")

_ORIGIN = "The dataset"
_STREAM_ROWS = 512
_LEADING_TO_FILES = ("cache_files", "_ex_iterable", "ex_iterable", "ex_iterables", "kwargs", "args")


def is_dataset(data: object) -> bool:
    library = sys.modules.get("datasets")  # If it was never imported, `data` is none of its objects.
    kinds = ("Dataset", "IterableDataset", "DatasetDict", "IterableDatasetDict")
    return any(isinstance(data, getattr(library, kind, ())) for kind in kinds)


def dataset_source(data: Any, options: Options) -> Source:
    if isinstance(data, Mapping):
        source = dataset_source(choose_split(data, options, "The DatasetDict"), options)
        source.has_splits = True
        return source
    if not hasattr(data, "num_rows"):
        return StreamSource(data)
    # A transform runs only in the format that it came with.
    return _TransformedSource(data) if data.format["type"] == "custom" else DatasetSource(data)


def choose_split(splits: Mapping[str, T], options: Options, origin: str) -> T:
    if options.split is not None and options.split in splits:
        return splits[options.split]
    problem = f"has no split {options.split!r}" if options.split else "holds splits"
    raise CorpusError(
        f"{origin} {problem}. Choose one of {list(splits)}, by indexing or with {spell('split')}."
    )


@dataclass
class _LibrarySource(Source):
    dataset: Any

    @property
    def files(self) -> list[str]:  # type: ignore[override]
        return [name for name in _names_behind(self.dataset) if os.path.isfile(name)]

    def fingerprint(self, options: Options, files: int) -> object:
        # Not the library's fingerprint, which depends on paths and on times of change.
        rows, tables = len(self.dataset), self.dataset.with_format("arrow")
        return rows, [table_texts(tables[row : row + 1]) for row in (0, rows - 1) if rows]


class _TransformedSource(_LibrarySource):
    stable = False

    def units(self, reading: Reading) -> Iterator[Unit]:
        return IterableSource(self.dataset).units(reading)


class DatasetSource(_LibrarySource):
    def count(self, reading: Reading) -> int | None:
        rows = len(self.dataset)
        return self._reader(reading).documents_in(rows) if rows else 0

    def units(self, reading: Reading) -> Iterator[Unit]:
        if not len(self.dataset):
            return
        reader = self._reader(reading)
        view = _View(self.dataset.select_columns(reader.names))
        for span in reading.spans(len(self.dataset), view.step, opening=True):
            yield partial(_span_rows, reader, view, span)

    def _reader(self, reading: Reading) -> TableReader:
        return TableReader(self.dataset.features.arrow_schema, reading, _ORIGIN)


class _View:
    """A dataset's rows in the order of the indices that select, filter and shuffle leave."""

    def __init__(self, dataset: Any) -> None:
        self._tables = dataset.with_format("arrow")
        self._stored = dataset.data.table.to_batches()
        self.step = rows_per_batch(dataset.data.num_rows, sum(map(stored_bytes, self._stored)))
        self._starts = np.cumsum([0, *map(len, self._stored)])
        # The library's own slicing visits each indexed row in Python. It stays as the way out.
        indices = getattr(dataset, "_indices", None)
        self._indices = None if indices is None else indices.column(0)
        self._sizes = (
            np.concatenate([row_bytes(batch) for batch in self._stored]) if indices is not None else None
        )

    def batches(self, span: slice) -> Iterator[pa.RecordBatch]:
        if self._indices is None or self._sizes is None:
            yield from arrow_batches(self._tables[span])
            return
        wanted = integers(self._indices[span].combine_chunks())
        # The chosen rows may be far larger than the mean that `step` goes by.
        for cut in copyable_spans(self._sizes[wanted]):
            try:
                yield from self._gather(wanted[cut])
            except pa.ArrowNotImplementedError:  # Arrow cannot `take` from string views.
                yield from arrow_batches(self._tables[span.start + cut.start : span.start + cut.stop])

    def _gather(self, wanted: Integers) -> list[pa.RecordBatch]:
        homes = np.searchsorted(self._starts, wanted, "right") - 1
        order = np.argsort(homes, kind="stable")
        pieces = []
        for group in np.split(order, np.flatnonzero(np.diff(homes[order])) + 1):
            home = homes[group[0]]
            rows = wanted[group] - self._starts[home]
            stored = self._stored[home]
            pieces.append(stored.slice(int(rows[0]), 1) if len(rows) == 1 else take(stored, rows))
        if len(wanted) >= 16 * len(pieces) and (np.diff(homes) >= 0).all():
            return pieces
        return [take(pa.concat_batches(pieces), np.argsort(order))]


def _span_rows(reader: TableReader, view: _View, span: slice, tally: Tally) -> Iterator[Rows]:
    row = span.start
    for batch in view.batches(span):
        if batch.num_rows:
            yield from reader.rows(batch, row, tally)
        row += batch.num_rows


class StreamSource(_LibrarySource):
    """An `IterableDataset`. Shards share its batches: its own `shard` changes what `take` and `skip` mean."""

    stable = False

    def fingerprint(self, options: Options, files: int) -> object:
        remote = [name for name in _names_behind(self.dataset) if name.startswith("hf://")]
        return remote, list(map(file_facts, self.files))

    def units(self, reading: Reading) -> Iterator[Unit]:
        # Rows from a Python generator stay in Python, where one odd value is a bad row and not Arrow's error.
        from_python = getattr(getattr(self.dataset, "_ex_iterable", None), "iter_arrow", True) is None
        if from_python and not _has_class_labels(self.dataset):
            return IterableSource(self.dataset.with_format(None)).units(reading)
        return table_units(streamed(self.dataset), reading, _ORIGIN, schema_of(self.dataset))


def schema_of(dataset: Any) -> pa.Schema | None:
    return dataset.features.arrow_schema if dataset.features else None


def _has_class_labels(dataset: Any) -> bool:
    return "ClassLabel" in repr(dataset.features)


def streamed(dataset: Any) -> Iterator[pa.RecordBatch]:
    tables, given = dataset.with_format("arrow"), 0
    try:
        for table in tables.iter(_STREAM_ROWS):
            yield from arrow_batches(table)
            given += table.num_rows
    except pa.ArrowInvalid:  # The library mixes streams with different columns only a row at a time.
        anew = copy.deepcopy(tables)  # The first attempt's threads may still move its place in the stream.
        yield from chain.from_iterable(map(arrow_batches, islice(anew.iter(1), given, None)))


def _names_behind(value: Any) -> Iterator[str]:
    """Yield the files of a dataset. A stream keeps them among the arguments of its innermost iterables."""
    if isinstance(value, str | os.PathLike):
        yield os.fspath(value)
    elif isinstance(value, list | tuple | dict):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _names_behind(item)
    elif type(value).__module__.startswith("datasets."):
        yield from _names_behind([getattr(value, name, None) for name in _LEADING_TO_FILES])
        # Some versions of the library remember what a cache was made from.
        yield from getattr(getattr(value, "info", None), "download_checksums", None) or ()
