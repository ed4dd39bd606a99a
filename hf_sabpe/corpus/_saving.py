"""What a corpus has to do with outputs: none may replace a file that it reads, not even its own copy."""

import json
import os
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import chain
from pathlib import Path

import pyarrow as pa

from hf_sabpe._errors import CorpusError
from hf_sabpe._files import atomic_file
from hf_sabpe._outputs import one_job, protect_input
from hf_sabpe.corpus._arrow import constant
from hf_sabpe.corpus._contract import FileSource, PassedOver, Rows
from hf_sabpe.corpus._identity import Target
from hf_sabpe.corpus._part import Part

_MARK_KEY = b"hf_sabpe.corpus"
_MARK_VERSION = 1


def protect_sources(parts: Sequence[Part]) -> None:
    def covers(path: Path) -> bool:
        if not os.path.isfile(path):
            return False
        target = Target(path)
        return any(part.reads(target) for part in parts)

    protect_input(covers, "a source of the corpus")


def save_parquet(part: Part, path: Path) -> None:
    part = _without_earlier_copy(part, path)
    with one_job():
        protect_sources([part])
        with atomic_file(path) as staged:
            _write(part.rows(keep_paths=True), staged, _mark(part))


def _without_earlier_copy(part: Part, path: Path) -> Part:
    """Drop an earlier copy.

    A file is passed over only if it was made from all the other sources, so that nothing is lost.
    """
    if not os.path.isfile(path):
        return part
    target = Target(path)
    others = [s for s in part.sources if not (isinstance(s, FileSource) and target.is_at(s.path))]
    if len(others) == len(part.sources):
        return part
    rest = replace(part, opened=[*others, PassedOver("earlier copy of this corpus", 1)])
    return rest if _stored_mark(path) == _mark(rest) else part


def _mark(part: Part) -> bytes:
    return json.dumps({"version": _MARK_VERSION, "sources": part.listing()}).encode()


def _stored_mark(path: Path) -> bytes | None:
    import pyarrow.parquet as pq

    try:
        return (pq.read_metadata(path).metadata or {}).get(_MARK_KEY)
    except (OSError, pa.ArrowException):
        return None


def _write(documents: Iterable[Rows], path: Path, mark: bytes) -> None:
    """Write the labels that the first documents have. A later document without a path gets an empty one."""
    import pyarrow.parquet as pq

    remaining = iter(documents)
    first = next(remaining, None)
    if first is None:
        raise CorpusError("The corpus is empty, so nothing was written. Check its sources and its filters.")
    names = {"repo": "repo", "language": "lang", "path": "path"}
    roles = [role for role in names if role in first.labels]
    columns = [("text", pa.large_string()), *((names[role], pa.string()) for role in roles)]
    schema = pa.schema(columns)
    # A dictionary or statistics of whole texts would only cost time. LZ4 is read far quicker than Snappy.
    settings = {"use_dictionary": schema.names[1:], "write_statistics": False, "compression": "lz4"}
    with (
        pq.ParquetWriter(path, schema, **settings) as writer,
        ThreadPoolExecutor(1) as beside,  # One batch is compressed while the next is read.
    ):
        # Not in the schema, which a table that someone reads, changes and writes again would keep.
        written = beside.submit(writer.add_key_value_metadata, {_MARK_KEY: mark})
        for rows in chain([first], remaining):
            labels = [rows.labels.get(role, constant("", len(rows))) for role in roles]
            batch = pa.RecordBatch.from_arrays([rows.text.cast(pa.large_string()), *labels], schema=schema)
            written.result()
            written = beside.submit(writer.write_batch, batch)
        written.result()
