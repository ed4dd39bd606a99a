"""Rows that arrive as Arrow record batches. Texts pass through without a copy."""

import json
from collections.abc import Iterable, Iterator, Sized
from contextlib import suppress
from functools import partial
from itertools import groupby
from operator import attrgetter
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hf_sabpe._errors import CorpusError
from hf_sabpe.corpus._arrow import Integers, filled, integers, mapped, string_array, take
from hf_sabpe.corpus._contract import (
    BATCH_BYTES,
    BATCH_ROWS,
    Fault,
    Reading,
    Rows,
    Source,
    Tally,
    Unit,
    row_place,
)
from hf_sabpe.corpus._documents import in_groups
from hf_sabpe.corpus._identity import texts_in
from hf_sabpe.corpus._options import Options
from hf_sabpe.corpus.sources._columns import ColumnPath, Columns, as_label, is_optional
from hf_sabpe.corpus.sources.tables._row_sizes import LISTS, copyable_spans, row_bytes, stored_bytes
from hf_sabpe.options import spell

_STRINGS = (pa.string(), pa.large_string())
_BINARIES = (pa.binary(), pa.large_binary(), pa.binary_view())
_MOST_JOINED = 256
_NOT_UTF8 = Fault("not UTF-8", "the text is not valid UTF-8. Write the data again")


class TableSource(Source):
    """Anything that speaks the Arrow stream protocol: a table, a pandas or Polars frame, a reader."""

    def __init__(self, table: Any) -> None:
        self._table = table

    def count(self, reading: Reading) -> int | None:
        if not isinstance(self._table, pa.Table | pa.RecordBatch):
            return None
        return TableReader(self._table.schema, reading, "The table").documents_in(self._table.num_rows)

    def units(self, reading: Reading) -> Iterator[Unit]:
        return table_units(arrow_batches(self._table), reading, "The table")

    def fingerprint(self, options: Options, files: int) -> object:
        rows = len(self._table) if isinstance(self._table, Sized) else 0
        ends = (self._table[row : row + 1] for row in (0, rows - 1) if rows)
        return rows, [table_texts(end) for end in ends]


def table_texts(table: Any) -> list[str]:
    """Return the strings in the string columns of a few rows."""
    columns = (column for batch in arrow_batches(table) for column in batch.columns)
    return texts_in([c.cast(pa.large_binary()).to_pylist() for c in columns if c.type in _STRINGS])


def is_table(value: object) -> bool:
    return hasattr(value, "__arrow_c_stream__") and hasattr(value, "columns")


def arrow_batches(table: Any) -> Iterable[pa.RecordBatch]:
    if isinstance(table, pa.RecordBatch):
        return [table]
    if not isinstance(table, pa.Table):
        try:
            table = pa.table(table)
        except MemoryError:
            raise
        except (pa.ArrowException, TypeError, UnicodeError) as error:
            raise CorpusError(f"The table does not convert to Arrow: {error}. Give dict rows.") from error
    batches: list[pa.RecordBatch] = table.to_batches()
    # A shuffled or filtered dataset comes as one chunk a row.
    if len(batches) > 1 and table.num_rows < 16 * len(batches):
        return joined(batches)
    return batches


def joined(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """Join small batches. Copying them is cheaper than visiting each."""
    for _, alike in groupby(batches, attrgetter("schema")):
        for group in in_groups(alike, stored_bytes, BATCH_BYTES // 4, _MOST_JOINED):
            is_large = stored_bytes(group[-1]) > BATCH_BYTES // 4
            yield from group if is_large else pa.Table.from_batches(group).combine_chunks().to_batches()


def table_units(
    batches: Iterable[pa.RecordBatch], reading: Reading, origin: str, schema: pa.Schema | None = None
) -> Iterator[Unit]:
    """Yield the batches as units.

    `schema`, if given, describes class labels that the batches' own metadata may have lost.
    """
    reader = None
    row = 0
    for batch in batches if reading.options.shard else joined(batches):  # Shards share small batches better.
        if not batch.num_rows:
            continue
        if reader is None or not batch.schema.equals(reader.schema):
            described = batch.schema.with_metadata(schema.metadata or {}) if schema else batch.schema
            reader = TableReader(described, reading, origin)
        yield from reader.units(batch, row)
        row += batch.num_rows


def rows_per_batch(rows: int, size: int) -> int:
    return max(1, min(BATCH_ROWS, BATCH_BYTES * rows // max(size, 1)))


class TableReader:
    """Turns record batches of one schema into `Rows`. `verify` is for bytes straight from a file."""

    def __init__(self, schema: pa.Schema, reading: Reading, origin: str, *, verify: bool = False) -> None:
        self.schema = schema
        self._reading = reading
        self._origin = origin
        self._verify = verify
        leaves = [leaf for field in schema for leaf in _leaves(field.type, (field.name,), 0)]
        self._columns = Columns([path for path, _, _ in leaves], reading, origin)
        paths, shapes = self._columns.paths, {path: (kind, depth) for path, kind, depth in leaves}
        self._lists = shapes[paths["text"]][1]
        for role, path in list(paths.items()):
            kind, depth = shapes[path]
            is_text = kind in (*_STRINGS, *_BINARIES, pa.string_view(), pa.null())
            if depth > min(self._lists, 1) or pa.types.is_nested(kind) or (role == "text" and not is_text):
                del paths[role]
                if not is_optional(role):
                    raise CorpusError(
                        f"{origin}: the column {'.'.join(path)!r} holds {'lists of ' * depth}{kind}, which "
                        f"cannot be the {role}. Choose another with {spell(f'{role}_column')}."
                    )
        self.names = list(dict.fromkeys(path[0] for path in paths.values()))
        self._class_names = {role: _class_names(schema, path) for role, path in paths.items()}
        text_type = str(schema.types[schema.names.index(paths["text"][0])])
        self._may_expand = "dictionary<" in text_type or "run_end_encoded<" in text_type

    def documents_in(self, rows: int) -> int | None:
        return None if self._lists else rows

    def units(self, batch: pa.RecordBatch, first_row: int) -> Iterator[Unit]:
        batch = batch.select(self.names)
        step = rows_per_batch(batch.num_rows, stored_bytes(batch))
        for span in self._reading.spans(batch.num_rows, step, opening=first_row == 0):
            yield partial(self.rows, batch[span], first_row + span.start)

    def rows(self, batch: pa.RecordBatch, first_row: int, tally: Tally) -> Iterator[Rows]:
        for span in copyable_spans(row_bytes(batch)) if self._may_expand else [slice(0, None)]:
            yield from self._rows(batch[span], first_row + span.start, tally)

    def _rows(self, batch: pa.RecordBatch, first_row: int, tally: Tally) -> Iterator[Rows]:
        text, lengths = _column(batch, self._columns.paths["text"])
        parents = None
        if lengths is not None:
            tally.leave_out("row without files", int((lengths == 0).sum()))
            parents = np.repeat(np.arange(batch.num_rows), lengths)
        if not len(text):
            return

        def place(index: int) -> str:
            if parents is None:
                return row_place(self._origin, first_row + index)
            file = index - int(np.searchsorted(parents, parents[index]))
            return f"{row_place(self._origin, first_row + int(parents[index]))}, file {file}"

        labels = {}
        for role, path in list(self._columns.paths.items())[1:]:
            values, own_lengths = _column(batch, path)
            labels[role] = self._labels(role, values)
            if parents is not None and own_lengths is None:
                labels[role] = take(labels[role], parents)
            elif parents is not None and (uneven := np.flatnonzero(own_lengths != lengths)).size:
                raise CorpusError(
                    f"{row_place(self._origin, first_row + uneven[0])}: the lists of texts and of "
                    f"{'.'.join(path)!r} differ in length. Give each text its labels."
                )
        text, bad = self._as_strings(text)
        for index in bad:
            tally.reject(place(index), _NOT_UTF8)
        rows = self._columns.rows({"text": text, **labels}, place, tally)
        yield rows.select(np.delete(np.arange(len(rows)), bad)) if bad else rows

    def _labels(self, role: str, values: pa.Array) -> pa.Array:
        if names := self._class_names[role]:
            return mapped(values, dict(enumerate(names)).get)
        if pa.types.is_timestamp(values.type):  # A time zone would need a database of them.
            values = values.cast(pa.timestamp(values.type.unit))
        if not (pa.types.is_floating(values.type) or pa.types.is_boolean(values.type)):
            with suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError):
                values.validate(full=True)
                return filled(values if values.type == pa.string() else values.cast(pa.string()))
        values = values.cast(pa.large_binary()) if values.type in _STRINGS else values  # It is not UTF-8.
        return mapped(values, lambda value: as_label(value, role))

    def _as_strings(self, text: pa.Array) -> tuple[pa.Array, list[int]]:
        """Return the texts, and the rows that are empty now because they were not UTF-8."""
        try:
            if text.type not in _STRINGS:
                return text.cast(pa.large_string()), []
            if self._verify:
                text.validate(full=True)
            return text, []
        except pa.ArrowInvalid:
            raw = text.cast(pa.large_binary())
            raw.validate(full=True)  # Damage other than bad UTF-8 is the whole file's.
        texts = raw.to_pylist()
        sound = [text is not None and text.decode(errors="ignore").encode() == text for text in texts]
        kept = [text if is_sound else b"" for text, is_sound in zip(texts, sound, strict=True)]
        return string_array(kept), [index for index, is_sound in enumerate(sound) if not is_sound]


def _leaves(kind: pa.DataType, path: ColumnPath, lists: int) -> Iterator[tuple[ColumnPath, pa.DataType, int]]:
    """Yield each leaf's path, its type, and the number of lists on the way to it."""
    if isinstance(kind, pa.StructType):
        for field in kind:
            yield from _leaves(field.type, (*path, field.name), lists)
    elif isinstance(kind, pa.BaseExtensionType):
        yield from _leaves(kind.storage_type, path, lists)
    elif isinstance(kind, (*LISTS, pa.DictionaryType, pa.RunEndEncodedType)) and not pa.types.is_map(kind):
        yield from _leaves(kind.value_type, path, lists + isinstance(kind, LISTS))
    else:
        yield path, kind, lists


def _column(batch: pa.RecordBatch, path: ColumnPath) -> tuple[pa.Array, Integers | None]:
    """Return the values at `path`, and how many each row has if they lie in a list."""
    values, keys = batch.column(path[0]), list(path[1:])
    lengths = None
    while True:
        if isinstance(values.type, LISTS):
            lengths = integers(pc.list_value_length(values))
            values = values.flatten()
        elif isinstance(values.type, pa.BaseExtensionType):
            values = values.storage
        elif isinstance(values.type, pa.RunEndEncodedType):
            values = pc.run_end_decode(values)
        elif isinstance(values.type, pa.DictionaryType):
            values = _without_views(values.dictionary).take(values.indices)
        elif keys:
            values = pc.struct_field(values, [values.type.get_field_index(keys.pop(0))])
        else:
            return _without_views(values), lengths


def _without_views(values: pa.Array) -> pa.Array:
    """Convert views. Few of Arrow's kernels take views."""
    return values.cast(pa.large_string()) if values.type == pa.string_view() else values


def _class_names(schema: pa.Schema, path: ColumnPath) -> list[str] | None:
    """Return the names of a `datasets.ClassLabel` column, which that library keeps in the
    schema's metadata.
    """
    try:
        feature = json.loads(schema.metadata[b"huggingface"])["info"]["features"]
        for key in path:
            feature = _element(feature)[key]
        feature = _element(feature)
        return list(feature["names"]) if feature["_type"] == "ClassLabel" else None
    except (KeyError, TypeError, ValueError):
        return None


def _element(feature: Any) -> Any:
    if isinstance(feature, list):
        return feature[0]
    return feature["feature"] if "_type" in feature and "feature" in feature else feature
