"""Parquet and Arrow files."""

from collections.abc import Iterator
from functools import partial
from typing import Any
from urllib.parse import unquote

import pyarrow as pa

from hf_sabpe.corpus._arrow import constant
from hf_sabpe.corpus._contract import FileSource, Reading, Tally, Unit
from hf_sabpe.corpus._failures import reading_file
from hf_sabpe.corpus.sources.tables._arrow_batches import TableReader, joined, rows_per_batch

_FEW_ROWS = 1024
_LARGE_FILE_BYTES = 128 << 20
_END_OF_STREAM = b"\xff\xff\xff\xff\0\0\0\0"


def _may_repeat(group: Any, name: str) -> bool:
    """Tell whether a column's stored size may say too little, because equal texts are stored once."""
    columns = map(group.column, range(group.num_columns))
    own = (column for column in columns if f"{column.path_in_schema}.".startswith(f"{name}."))
    return any(not {"PLAIN", "RLE"}.issuperset(column.encodings) for column in own)


class ParquetSource(FileSource):
    def count(self, reading: Reading) -> int | None:
        with reading_file(self.path):
            file = self._open()
            return self._reader(file, reading).documents_in(file.metadata.num_rows)

    def file_units(self, reading: Reading) -> Iterator[Unit]:
        file, first_row = self._open(), 0
        reader, metadata = self._reader(file, reading), file.metadata
        is_shared = metadata.num_row_groups < reading.spread
        for group in range(metadata.num_row_groups):
            unit = partial(self._group_units, metadata, reader, group, first_row, is_shared)
            yield from unit(Tally(reading.options)) if is_shared else [unit]
            first_row += metadata.row_group(group).num_rows

    def _open(self, metadata: Any = None) -> Any:
        import pyarrow.parquet as pq

        source = pa.OSFile(str(self.path))
        # Arrow's usual allocator is quicker, but only a large file repays the huge pages that it clears.
        pool = pa.system_memory_pool() if source.size() < _LARGE_FILE_BYTES else pa.default_memory_pool()
        file = pq.ParquetReader(pool)  # Unlike `ParquetFile`, it costs little to open.
        # A buffer keeps memory flat: without one, Arrow loads a whole column of a row group at once.
        settings = {"buffer_size": 1 << 20, "pre_buffer": False, "page_checksum_verification": True}
        file.open(source, metadata=metadata, **settings)
        return file

    def _reader(self, file: Any, reading: Reading) -> TableReader:
        schema = file.schema_arrow
        for name in self._partitions(schema):
            schema = schema.append(pa.field(name, pa.string()))
        return TableReader(schema, reading, str(self.path), verify=True)

    def _partitions(self, schema: pa.Schema) -> dict[str, str]:
        """Return columns that Spark and its like move into folder names, as in `lang=Go/part-0.parquet`."""
        pairs = (folder.split("=", 1) for folder in self.path.parent.parts if "=" in folder)
        return {
            name: "" if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value)
            for name, value in pairs
            if name not in schema.names
        }

    def _group_units(
        self, metadata: Any, reader: TableReader, group: int, row: int, is_shared: bool, tally: Tally
    ) -> Iterator[Unit]:
        file, about = self._open(metadata), metadata.row_group(group)  # Threads cannot share a reader.
        partitions = self._partitions(file.schema_arrow)
        stored = [at for at, path in enumerate(file.column_paths) if path[0] in reader.names]
        step = rows_per_batch(about.num_rows, about.total_byte_size)
        if is_shared or _may_repeat(about, reader.names[0]):
            step = min(step, _FEW_ROWS)
        batches = file.iter_batches(step, [group], stored, use_threads=False)
        for batch in batches if is_shared else joined(batches):
            for name, value in partitions.items():
                batch = batch.append_column(name, constant(value, batch.num_rows))
            yield from reader.units(batch, row)
            row += batch.num_rows


class ArrowSource(FileSource):
    """An Arrow IPC file or stream, mapped into memory."""

    def file_units(self, reading: Reading) -> Iterator[Unit]:
        with pa.memory_map(str(self.path)) as mapped:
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
                yield from reader.units(batch, row)
                row += batch.num_rows


def _check_offsets(batch: pa.RecordBatch, reader: TableReader) -> None:
    """Validate a batch. Arrow trusts a mapped file, so a damaged offset would crash the process."""
    batch.validate()
    for name in reader.names:
        column = batch.column(name)
        # As bytes, only the offsets are checked. The text is checked later, by the shard that reads it.
        as_bytes = {pa.string(): pa.binary(), pa.large_string(): pa.large_binary()}.get(column.type)
        (column.view(as_bytes) if as_bytes else column).validate(full=True)
