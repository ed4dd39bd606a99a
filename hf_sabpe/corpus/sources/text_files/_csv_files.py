"""CSV and TSV files as spreadsheets save them. Every cell stays text."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from hf_sabpe._errors import CorpusError
from hf_sabpe.corpus._contract import Fault, Reading, Tally, Unit
from hf_sabpe.corpus._options import Options
from hf_sabpe.corpus.sources._columns import Columns, column_key, names_role
from hf_sabpe.corpus.sources.iterables import Entry
from hf_sabpe.corpus.sources.text_files._blocks import Format, TextBlock, TextFile, TextFileSource

_DELIMITERS = ",\t;|"
_TITLE_LINES = 20
_HEADER_BYTES = 1 << 20
_PADDING = " \t\r\n\xa0\ufeff\x1a"
_NO_CELL = f' \r\n{_DELIMITERS}"'


class CsvSource(TextFileSource):
    def text_units(self, file: TextFile, reading: Reading) -> Iterator[Unit]:
        table = CsvTable(file, reading)
        if table.names:
            columns = Columns([(name,) for name in table.names if name], reading, str(self.path))
            table.reader = table.reader._replace(columns=columns)
            yield from table.units(table.blocks())


class _Header(NamedTuple):
    above: int  # The number of lines before it.
    delimiter: str
    cells: list[str]


class CsvTable(Format):
    """The header, found below any title, and the rows under it."""

    def __init__(self, file: TextFile, reading: Reading) -> None:
        super().__init__(file, reading)
        csv.field_size_limit(2**31 - 1)  # `TextFile` has its own limit.
        file.skip_blank_lines(_NO_CELL.encode())
        opening = file.head[:_HEADER_BYTES].splitlines(keepends=True)[:_TITLE_LINES]
        lines = [line.decode(errors="surrogateescape") for line in opening]
        above, self._delimiter, cells = _find_header(lines, reading.options)
        file.take(sum(map(len, opening[: above + 1])))
        for line in lines[:above]:
            file.notes.leave_out("line above the header" if line.strip(_NO_CELL + _PADDING) else "blank row")
        self.names = _trimmed([cell.strip(_PADDING) for cell in cells], 0)
        self.blanks, self._cells = Format.blanks + self._delimiter.encode(), len(cells)
        # Spaces after a delimiter are indentation, unless the header has them too.
        self._spaced = len(self.names) > 1 and all(
            cell.startswith(" ") for cell in cells[1 : len(self.names)]
        )

    def blocks(self) -> Iterator[TextBlock]:
        return self.file.blocks(self._delimiter, spaced=self._spaced)

    def arrays(self, block: TextBlock) -> dict[str, pa.Array] | None:
        import pyarrow.csv

        if self._spaced or self._cells > len(self.names) or block.content.startswith(codecs.BOM_UTF8):
            return None
        assert self.reader.columns
        names = {role: name for role, (name,) in self.reader.columns.paths.items()}
        types = dict.fromkeys(names.values(), pa.string())
        table = pyarrow.csv.read_csv(
            pa.py_buffer(block.content),
            pyarrow.csv.ReadOptions(
                use_threads=False, block_size=len(block.content), column_names=self.names
            ),
            pyarrow.csv.ParseOptions(
                delimiter=self._delimiter, newlines_in_values=True, ignore_empty_lines=False
            ),
            pyarrow.csv.ConvertOptions(column_types=types, include_columns=list(types)),
        )
        # Any one column shows a blank row, or the header again.
        name = names.get("repo", names["text"])
        if any(chunk.true_count for chunk in pc.match_substring_regex(table[name], _only(name)).chunks):
            return None
        return (
            {role: table[name].chunk(0) for role, name in names.items()}
            if table[name].num_chunks == 1
            else None
        )

    def entries(self, block: TextBlock, tally: Tally) -> Iterator[Entry]:
        lines, width = io.StringIO(block.text, newline=""), len(self.names)
        reader = csv.reader(lines, delimiter=self._delimiter, skipinitialspace=self._spaced, strict=True)
        while True:
            line = block.first_line + reader.line_num
            try:
                cells = _trimmed(next(reader), width)
            except StopIteration:
                return
            except csv.Error as error:
                # This cannot be skipped: after a stray quote, nothing shows where the next row starts.
                raise CorpusError(
                    f"{self.file.place(line)}: the row is cut short or wrongly quoted ({error}). Put a cell "
                    "that holds a quote, a delimiter or a line break in quotes, and double the quotes inside."
                ) from None
            if not any(bare := [cell.strip(_PADDING) for cell in cells]):
                tally.leave_out("blank row")
            elif width > 1 and bare == self.names:
                tally.leave_out("repeated header")
            elif len(cells) != width:
                detail = f"its number of cells is {len(cells)}, not {width} as in the header"
                yield line, Fault("malformed row", f"{detail}. Check its quoting")
            else:
                yield line, self.file.undecodable("".join(cells)) or dict(zip(self.names, cells, strict=True))


def _only(name: str) -> str:
    return f"^[{_PADDING}]*({re.escape(name.encode(errors='replace').decode())})?[{_PADDING}]*$"


def _trimmed(cells: list[str], width: int) -> list[str]:
    """Drop the empty cells that a spreadsheet leaves to the right of a table."""
    while len(cells) > width and not cells[-1].strip(_PADDING):
        cells.pop()
    return cells


def _find_header(lines: list[str], options: Options) -> _Header:
    """Return the line and delimiter that show the most known column names; of equals, the first."""

    def score(header: _Header) -> tuple[int, int]:
        named = [
            any(names_role(cell, role, options) for cell in header.cells)
            for role in ("text", "repo", "language")
        ]
        known = sum(named) + ("commit" in map(column_key, header.cells))
        return known, min(sum(bool(cell.strip(_PADDING)) for cell in header.cells), 2)

    best = _Header(0, ",", [])
    for index, line in enumerate(lines):
        for delimiter in _DELIMITERS:
            cells = next(csv.reader([line[:65536].replace("\0", "")], delimiter=delimiter), [])
            best = max(best, _Header(index, delimiter, cells), key=score)
        # Below a convincing header, or inside a cell of many lines, a line of column names is just data.
        known, _ = score(best)
        if known > 1 or (known and line.count('"') % 2):
            break
    return best
