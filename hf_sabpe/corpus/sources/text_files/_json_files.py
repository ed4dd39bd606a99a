"""JSON Lines and JSON files. The content decides which: many a `.json` file holds lines."""

import io
import json
import re
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from hf_sabpe._errors import CorpusError
from hf_sabpe.corpus._arrow import filled
from hf_sabpe.corpus._contract import Fault, Reading, Tally, Unit
from hf_sabpe.corpus.sources._columns import ColumnPath
from hf_sabpe.corpus.sources.iterables import Entry, row_units
from hf_sabpe.corpus.sources.text_files._blocks import Format, TextBlock, TextFile, TextFileSource

# Not strict: a raw tab inside a string has only one meaning.
_DECODER = json.JSONDecoder(strict=False)
# Joined files leave byte-order marks between rows, and DOS leaves its end-of-file mark.
_BLANKS = " \t\r\n\ufeff\x1a"
_NOT_BLANK = re.compile(f"[^{_BLANKS}]")
_SAMPLE_ROWS = 100
_LONG_LINE = 1 << 18
_LABEL_TYPES = {int: pa.int64(), bool: pa.bool_()}


class JsonSource(TextFileSource):
    def text_units(self, file: TextFile, reading: Reading) -> Iterator[Unit]:
        file.skip_blank_lines(Format.blanks)
        if self._holds_lines(file.head.decode(errors="replace")):
            lines = _JsonLines(file, reading)
            return lines.units(lines.blocks())
        return row_units(_values(file), reading, str(self.path))

    def _holds_lines(self, head: str) -> bool:
        first, *rest = re.split("[\r\n]", head.lstrip(_BLANKS), maxsplit=1)
        if first.strip() in ("[", "{") or re.match(r"\[\s*[{\[]", first):
            return False
        if {".jsonl", ".ndjson"} & set(map(str.lower, self.path.suffixes)):
            return True
        if not rest:  # Other lines may follow a first that is too long to see.
            return first.startswith("{") and len(first) > _LONG_LINE
        return bool(rest[0].strip(_BLANKS)) and not isinstance(_parse(first), Fault)


class _JsonLines(Format):
    _schema: pa.Schema | None = None

    def blocks(self) -> Iterator[TextBlock]:
        """Learn the columns from the first rows."""
        blocks = self.file.blocks()
        first = list(islice(blocks, 1))
        entries = (
            entry for block in first for entry in self.entries(block, Tally(self.reader.reading.options))
        )
        rows = [row for _, row in islice(entries, _SAMPLE_ROWS)]
        self.reader = self.reader.having_seen(rows)
        if self.reader.columns:
            paths = {path: role for role, path in self.reader.columns.paths.items()}
            kind = _struct(paths, next(row for row in rows if isinstance(row, dict)))
            self._schema = None if kind is None else pa.schema(kind)
        return chain(first, blocks)

    def arrays(self, block: TextBlock) -> dict[str, pa.Array] | None:
        import pyarrow.json

        if self._schema is None or self.reader.columns is None or not block.content.startswith(b"{"):
            return None
        table = pyarrow.json.read_json(
            pa.py_buffer(block.content),
            pyarrow.json.ReadOptions(use_threads=False, block_size=len(block.content) + 1),
            pyarrow.json.ParseOptions(self._schema, unexpected_field_behavior="ignore"),
        )
        table.validate(full=True)
        if table.num_rows != block.lines:
            return None
        rows, arrays = table.to_struct_array().combine_chunks(), {}
        for role, path in self.reader.columns.paths.items():
            values = pc.struct_field(rows, list(path)).cast(pa.string())
            arrays[role] = values if role == "text" else filled(values)
        return arrays

    def entries(self, block: TextBlock, tally: Tally) -> Iterator[Entry]:
        # Not `splitlines`, which also cuts at characters that JSON allows inside a string.
        for number, line in enumerate(io.StringIO(block.text, newline=""), block.first_line):
            if _NOT_BLANK.search(line):
                yield number, self.file.undecodable(line) or _parse(line)
            else:
                tally.leave_out("blank row")


def _struct(roles: dict[ColumnPath, str], row: Any) -> pa.StructType | None:
    """Return the type of the chosen columns, or `None` if they lie in lists."""
    if not isinstance(row, dict):
        return None
    fields = {}
    for key in dict.fromkeys(path[0] for path in roles):
        if role := roles.get((key,)):
            fields[key] = _LABEL_TYPES.get(type(row.get(key))) if role != "text" else None
            fields[key] = fields[key] or pa.string()
        else:
            fields[key] = _struct({p[1:]: role for p, role in roles.items() if p[0] == key}, row.get(key))
    return None if any(kind is None for kind in fields.values()) else pa.struct(fields)


def _values(file: TextFile) -> Iterator[Any]:
    """Read the whole file: arrays of rows, or rows one after another."""
    block = file.whole()
    text, at = block.text, 0
    if bad := re.search("[\udc80-\udcff]", text):
        raise _broken(file, block, bad.start(), file.undecodable(bad[0]))
    while start := _NOT_BLANK.search(text, at):
        try:
            value, at = _DECODER.raw_decode(text, start.start())
        except (ValueError, RecursionError) as error:
            raise _broken(file, block, getattr(error, "pos", start.start()), _malformed(error)) from None
        yield from map(_as_row, value if isinstance(value, list) else [value])


def _broken(file: TextFile, block: TextBlock, at: int, fault: Fault | None) -> CorpusError:
    # Unlike a bad line, this cannot be skipped: nothing shows where the next row starts.
    line = block.first_line + block.text.count("\n", 0, at)
    return CorpusError(f"{file.place(line)}: {fault and fault.detail}, or download it again.")


def _parse(line: str) -> Any:
    try:
        return _as_row(_DECODER.decode(line.strip(_BLANKS)))
    except (ValueError, RecursionError) as error:
        return _malformed(error)


def _as_row(value: Any) -> Any:
    if isinstance(value, dict) and all(isinstance(column, dict) for column in value.values()):
        # pandas writes {column: {row number: value}} unless told otherwise.
        rows = {tuple(column) for column in value.values()}
        if len(rows) == 1 and all(map(str.isdecimal, rows.pop())):
            return {name: list(column.values()) for name, column in value.items()}
    return tuple(value) if isinstance(value, list) else value


def _malformed(error: Exception) -> Fault:
    if isinstance(error, RecursionError):
        return Fault("malformed row", "the JSON is malformed or nested too deeply to read. Flatten it")
    cause = (
        error.msg.removesuffix(" at")
        if isinstance(error, json.JSONDecodeError)
        else str(error).partition(":")[0]
    )
    return Fault("malformed row", f"the JSON is malformed or cut short ({cause}). Repair it")
