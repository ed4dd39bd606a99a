"""Parquet and Arrow files."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pyarrow as pa

from hf_sabpe.corpus._arrow_buffers import Labels
from hf_sabpe.corpus._source import FileSource, Reading, Rows, Tally, Unit, as_one_unit, reading_file
from hf_sabpe.corpus.readers.tables._arrow_batches import TableReader, rows_per_batch

_FEW_ROWS = 1024
_END_OF_STREAM = b"\xff\xff\xff\xff\0\0\0\0"


def _guarded(path: Path, unit: Unit, tally: Tally) -> Iterator[Rows]:
    with reading_file(path):
        yield from unit(tally)


def _may_repeat(group: Any, name: str) -> bool:
    """Whether a column's stored size may say too little, because equal texts are stored once."""
    columns = map(group.column, range(group.num_columns))
    own = (column for column in columns if f"{column.path_in_schema}.".startswith(f"{name}."))
    return any(not {"PLAIN", "RLE"}.issuperset(column.encodings) for column in own)


class ParquetSource(FileSource):
    def count(self, reading: Reading) -> int | None:
        with reading_file(self.path), self._open() as file:
            return self._reader(file, reading).documents_in(file.metadata.num_rows)

    def units(self, reading: Reading) -> Iterator[Unit]:
        with reading_file(self.path), self._open() as file:
            reader = self._reader(file, reading)
            first_row = 0
            for group in range(file.num_row_groups):
                is_shared = file.num_row_groups < reading.spread
                units = self._group_units(file, reader, group, first_row, is_shared)
                for unit in units if is_shared else [as_one_unit(units)]:
                    yield partial(_guarded, self.path, unit)
                first_row += file.metadata.row_group(group).num_rows

    def _open(self) -> Any:
        import pyarrow.parquet as pq

        # Arrow's usual allocator keeps three times what the batches take. A file stays with its first one.
        usual = pa.default_memory_pool()
        pa.set_memory_pool(pa.system_memory_pool())
        try:
            # A buffer keeps memory flat: without one, Arrow loads a whole column of a row group at once.
            return pq.ParquetFile(
                pa.OSFile(str(self.path)),
                buffer_size=1 << 20,
                pre_buffer=False,
                page_checksum_verification=True,
            )
        finally:
            pa.set_memory_pool(usual)

    def _reader(self, file: Any, reading: Reading) -> TableReader:
        schema = file.schema_arrow
        for name in self._partitions(schema):
            schema = schema.append(pa.field(name, pa.string()))
        return TableReader(schema, reading, str(self.path), verify=True)

    def _partitions(self, schema: pa.Schema) -> dict[str, str]:
        """Columns that Spark and its like move into folder names, as in `lang=Go/part-0.parquet`."""
        pairs = (folder.split("=", 1) for folder in self.path.parent.parts if "=" in folder)
        return {
            name: "" if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value)
            for name, value in pairs
            if name not in schema.names
        }

    def _group_units(
        self, file: Any, reader: TableReader, group: int, row: int, is_shared: bool
    ) -> Iterator[Unit]:
        partitions = self._partitions(file.schema_arrow)
        stored = [name for name in reader.names if name not in partitions]
        metadata = file.metadata.row_group(group)
        step = rows_per_batch(metadata.num_rows, metadata.total_byte_size)
        if is_shared or _may_repeat(metadata, reader.names[0]):
            step = min(step, _FEW_ROWS)
        for batch in file.iter_batches(step, row_groups=[group], columns=stored, use_threads=False):
            for name, value in partitions.items():
                batch = batch.append_column(name, Labels.constant(value, batch.num_rows).to_arrow())
            yield from reader.units(batch, row)
            row += batch.num_rows


@dataclass
class ArrowSource(FileSource):
    """An Arrow IPC file or stream, mapped into memory."""

    has_splits: bool = False

    def units(self, reading: Reading) -> Iterator[Unit]:
        with reading_file(self.path), pa.memory_map(str(self.path)) as mapped:
            if mapped.read_at(6, 0) == b"ARROW1":
                file = pa.ipc.open_file(mapped)
                batches = map(file.get_batch, range(file.num_record_batches))
            else:
                batches = file = pa.ipc.open_stream(mapped)
                # A stream that is cut between two batches would otherwise read as a shorter one.
                if mapped.read_at(8, mapped.size() - 8) != _END_OF_STREAM:
                    raise EOFError("the Arrow stream has no end marker")
            reader = TableReader(file.schema, reading, str(self.path), verify=True)
            row = 0
            for batch in batches:
                _check_offsets(batch, reader)
                for unit in reader.units(batch, row):
                    yield partial(_guarded, self.path, unit)
                row += batch.num_rows


def _check_offsets(batch: pa.RecordBatch, reader: TableReader) -> None:
    """Arrow trusts a mapped file, so a damaged offset would crash the process."""
    batch.validate()
    for name in reader.names:
        column = batch.column(name)
        # As bytes, only the offsets are checked. The text is checked later, by the shard that reads it.
        as_bytes = {pa.string(): pa.binary(), pa.large_string(): pa.large_binary()}.get(column.type)
        (column.view(as_bytes) if as_bytes else column).validate(full=True)
