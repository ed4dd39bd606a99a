"""The `datasets` library's objects, and datasets streamed from the Hub."""

import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa

from hf_sabpe._errors import CorpusError, HubError, SabpeError
from hf_sabpe.corpus._arrow_buffers import Integers, integers, take
from hf_sabpe.corpus._options import Options, spell
from hf_sabpe.corpus._source import Reading, Rows, Source, Tally, Unit, as_one_unit
from hf_sabpe.corpus.readers.iterables import IterableSource
from hf_sabpe.corpus.readers.tables import TableReader, arrow_batches, rows_per_batch, table_units

T = TypeVar("T")

HUB_PREFIX = "hf://datasets/"
_ORIGIN = "The dataset"
_STREAM_ROWS = 512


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
    return IterableSource(data) if data.format["type"] == "custom" else DatasetSource(data)


def choose_split(splits: Mapping[str, T], options: Options, origin: str) -> T:
    if options.split is not None and options.split in splits:
        return splits[options.split]
    problem = f"has no split {options.split!r}" if options.split else "holds splits"
    raise CorpusError(
        f"{origin} {problem}. Choose one of {list(splits)}, by indexing or with {spell('split')}."
    )


@dataclass
class DatasetSource(Source):
    dataset: Any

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
        stored = dataset.data.table
        self.step = rows_per_batch(stored.num_rows, stored.nbytes)
        self._stored = stored.to_batches()
        self._starts = np.cumsum([0, *map(len, self._stored)])
        # The library's own slicing visits each indexed row in Python. It stays as the way out.
        indices = getattr(dataset, "_indices", None)
        self._indices = None if indices is None else indices.column(0)

    def batches(self, span: slice) -> Iterable[pa.RecordBatch]:
        if self._indices is not None:
            with suppress(pa.ArrowNotImplementedError):  # Arrow cannot `take` from string views.
                return self._gather(integers(self._indices[span].combine_chunks().cast(pa.int64()), null=0))
        return arrow_batches(self._tables[span])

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


@dataclass
class StreamSource(Source):
    """An `IterableDataset`. Shards share its batches: its own `shard` changes what `take` and `skip` mean."""

    dataset: Any
    stable = False

    def units(self, reading: Reading) -> Iterator[Unit]:
        # Rows from a Python generator stay in Python, where one odd value is a bad row and not Arrow's error.
        from_python = getattr(getattr(self.dataset, "_ex_iterable", None), "iter_arrow", True) is None
        if from_python and not _has_class_labels(self.dataset):
            return IterableSource(self.dataset.with_format(None)).units(reading)
        return table_units(_stream(self.dataset), reading, _ORIGIN, _schema(self.dataset))


def _schema(dataset: Any) -> pa.Schema | None:
    return dataset.features.arrow_schema if dataset.features else None


def _has_class_labels(dataset: Any) -> bool:
    return "ClassLabel" in repr(dataset.features)


def _stream(dataset: Any) -> Iterable[pa.RecordBatch]:
    return chain.from_iterable(map(arrow_batches, dataset.with_format("arrow").iter(_STREAM_ROWS)))


@dataclass
class HubSource(Source):
    name: str
    stable = False
    has_splits = True

    def units(self, reading: Reading) -> Iterator[Unit]:
        with self._blaming_the_hub():
            dataset = self._load(reading.options)
        shards = reading.options.shard[1] if reading.options.shard else 1
        if not 1 < shards <= dataset.num_shards:
            yield from self._units(dataset, reading, self.name)
            return
        for index in range(shards):
            part = dataset.shard(shards, index)
            yield as_one_unit(self._units(part, reading, f"{self.name}, part {index} of {shards}"))

    def _units(self, dataset: Any, reading: Reading, origin: str) -> Iterator[Unit]:
        with self._blaming_the_hub():
            yield from table_units(_stream(dataset), reading, origin, _schema(dataset))

    def _load(self, options: Options, **overrides: Any) -> Any:
        import datasets

        splits = datasets.load_dataset(
            self.name,
            options.dataset_config,
            revision=options.dataset_revision,
            data_files=options.data_files,
            token=options.token,
            streaming=True,
            **overrides,
        )
        only_one = len(splits) == 1 and options.split is None
        dataset = next(iter(splits.values())) if only_one else choose_split(splits, options, self.name)
        if dataset.info.builder_name != "csv" or overrides:
            return dataset
        # Left to itself, the CSV loader reads a repository called NA as missing, and 007 as 7.
        names: Iterable[str] = dataset.column_names or next(iter(dataset), {})
        as_text = datasets.Features({name: datasets.Value("string") for name in names})
        return self._load(options, features=as_text, na_filter=False)

    @contextmanager
    def _blaming_the_hub(self) -> Iterator[None]:
        try:
            yield
        except SabpeError:
            raise
        # The client raises errors of its own, of its HTTP library, of fsspec, and of each format's parser.
        except Exception as error:
            cause = " ".join(str(error).split()).rstrip(".") or type(error).__name__
            raise HubError(
                f"{self.name} is no file or folder here, and streaming it from the Hub failed: {cause}. "
                f"Check the name, {spell('dataset_config')}, {spell('dataset_revision')} and the network. "
                "A private or gated dataset needs a token: run `hf auth login` or set HF_TOKEN."
            ) from error
