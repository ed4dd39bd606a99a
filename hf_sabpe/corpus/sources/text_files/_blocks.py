"""Data files that are text, as blocks of whole rows in UTF-8, whatever their compression and encoding.

pyarrow parses a block if it can. Only one that it refuses is read row by row, which finds the bad line.
"""

import codecs
import re
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa

from hf_sabpe import _core
from hf_sabpe._errors import CorpusError
from hf_sabpe._memory import Allowance
from hf_sabpe.corpus._contract import Fault, FileSource, Reading, Rows, Tally, Unit, as_one_unit
from hf_sabpe.corpus._options import Options
from hf_sabpe.corpus.sources._decoding import ENCODING_REMEDY, check_not_wide, decode
from hf_sabpe.corpus.sources.iterables import Entry, RecordReader
from hf_sabpe.options import spell

COMPRESSED_SUFFIXES = (".gz", ".gzip", ".zst", ".zstd")
_CHUNK = 2 << 20
_ESCAPED_BYTE = re.compile("[\udc80-\udcff]")
# Parsing a row takes a few copies of it.
_COPIES_OF_A_ROW = 4


class TextBlock(NamedTuple):
    content: bytes
    first_line: int
    lines: int
    # Whether pyarrow would read its quotes as strictly as we do.
    is_sound: bool = True

    @property
    def text(self) -> str:
        return self.content.decode(errors="surrogateescape")


class TextFile:
    """`head` is what has been read and not yet taken. Bytes that do not decode stay as they are."""

    def __init__(self, path: Path, reading: Reading) -> None:
        self.path, self.notes, self._line = path, Tally(reading.options), 1
        # Escapes can make a document six times as long in its file. Past this, stop before memory runs out.
        longest, memory = 6 * reading.options.max_document_bytes + _CHUNK, Allowance.of(reading.max_memory)
        self._longest = min(longest, memory.limit // _COPIES_OF_A_ROW)
        self._more = f"raise {spell('max_document_bytes')}" if self._longest == longest else memory.more
        texts, self.encoding = decode(partial(_chunks, path), reading.options.encoding, "surrogateescape")
        if self.encoding == "utf-8":
            self._chunks = _chunks(path)
        else:
            self._chunks = (text.encode(errors="surrogateescape") for text in texts)
            self.notes.convert(f"data file decoded from {self.encoding}")
        self.head = next(self._chunks, b"").removeprefix(codecs.BOM_UTF8)
        self.notes.leave_out("empty data file", not self.head)
        check_not_wide(self.head[:4].decode("latin-1"), path, CorpusError)

    def place(self, line: int) -> str:
        return f"{self.path}, line {line}"

    def take(self, size: int) -> TextBlock:
        """Take whole lines from `head`."""
        content, self.head = self.head[:size], self.head[size:]
        block = TextBlock(
            content, self._line, content.count(b"\n") + content.count(b"\r") - content.count(b"\r\n")
        )
        self._line += block.lines
        return block

    def skip_blank_lines(self, blanks: bytes) -> None:
        while True:
            run = self.head[: len(self.head) - len(self.head.lstrip(blanks))].removesuffix(b"\r")
            is_all = len(run) + 1 >= len(self.head)
            self.notes.leave_out("blank row", self.take(max(run.rfind(b"\n"), run.rfind(b"\r")) + 1).lines)
            if not ((is_all or len(self.head) < _CHUNK // 2) and self._read_on()):
                return

    def blocks(self, delimiter: str = "", *, spaced: bool = False) -> Iterator[TextBlock]:
        while True:
            end, lines, is_sound = _core.whole_rows(self.head, ord(delimiter) if delimiter else None, spaced)
            if end:
                yield TextBlock(self.head[:end], self._line, lines, is_sound)
                self.head, self._line = self.head[end:], self._line + lines
            if not self._read_on():
                break
        if self.head:
            yield TextBlock(self.head, self._line, 1, False)

    def whole(self) -> TextBlock:
        while self._read_on():
            pass
        return self.take(len(self.head))

    def undecodable(self, text: str) -> Fault | None:
        if text.isascii() or not (match := _ESCAPED_BYTE.search(text)):
            return None
        name = self.encoding.upper()
        return Fault(f"not {name}", f"byte 0x{ord(match[0]) & 0xFF:02X} is not {name}. {ENCODING_REMEDY}")

    def _read_on(self) -> bool:
        """At least double `head`, which keeps the repeated looks at one long row linear."""
        chunks, size = [self.head], len(self.head)
        if size > self._longest:
            raise CorpusError(
                f"{self.place(self._line)}: one row runs past {self._longest:,} bytes. "
                f"Write one document a line, or {self._more}."
            )
        for chunk in self._chunks:
            chunks.append(chunk)
            if (size := size + len(chunk)) >= min(2 * len(self.head), self._longest + 1):
                break
        self.head = b"".join(chunks)
        return len(chunks) > 1


class Format(ABC):
    """How the blocks of one file become rows."""

    blanks = b" \t\r\n"

    def __init__(self, file: TextFile, reading: Reading) -> None:
        self.file, self.reader = file, RecordReader(reading, str(file.path), file.place)

    @abstractmethod
    def entries(self, block: TextBlock, tally: Tally) -> Iterator[Entry]:
        """Read a block row by row."""

    @abstractmethod
    def arrays(self, block: TextBlock) -> dict[str, pa.Array] | None:
        """Read a block's columns at once. Return `None` or raise `ArrowInvalid` if a row is irregular."""

    def units(self, blocks: Iterator[TextBlock]) -> Iterator[Unit]:
        if self.reader.reading.spread > 1 and (first := next(blocks, None)):
            yield from self.row_units(list(self.entries(first, self.file.notes)), opening=True)
        yield from (partial(self._rows, self.reader, block) for block in blocks)

    def row_units(self, entries: list[Entry], *, opening: bool) -> Iterator[Unit]:
        return self.reader.units([n for n, _ in entries], [row for _, row in entries], opening=opening)

    def _rows(self, reader: RecordReader, block: TextBlock, tally: Tally) -> Iterator[Rows]:
        def place(row: int) -> str:
            return self.file.place(list(self.entries(block, Tally(tally.options)))[row][0])

        if not block.content.lstrip(self.blanks):  # A small archive can hold billions of such lines.
            tally.leave_out("blank row", block.lines)
            return
        arrays = None
        with suppress(pa.ArrowInvalid):
            arrays = self.arrays(block) if block.is_sound and reader.columns else None
        if arrays and reader.columns:
            yield reader.columns.rows(arrays, place, tally)
        elif entries := list(self.entries(block, tally)):
            numbers, rows = zip(*entries, strict=True)
            yield from reader.having_seen(rows).rows(numbers, rows, tally)


class TextFileSource(FileSource):
    """A file that can only be read from its start."""

    @abstractmethod
    def text_units(self, file: TextFile, reading: Reading) -> Iterator[Unit]: ...

    def file_units(self, reading: Reading) -> Iterator[Unit]:
        def units() -> Iterator[Unit]:
            file = TextFile(self.path, reading)
            yield from chain(self.text_units(file, reading), [file.notes.as_unit])

        return units() if reading.spread > 1 else iter([as_one_unit(units())])

    def fingerprint(self, options: Options, files: int) -> object:
        # With the size of its units, so that shards which were cut otherwise do not pass for these.
        return super().fingerprint(options, files), _CHUNK


def _chunks(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        magic = file.read(4)
    if magic in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1"):
        found = "Parquet" if magic == b"PAR1" else "a spreadsheet or an archive"
        raise CorpusError(f"{path} is {found}, not text. Export it as text, or give it its proper suffix.")
    # Parallel compressors open with a skippable frame.
    is_zstd = magic == b"\x28\xb5\x2f\xfd" or magic[1:] == b"\x2a\x4d\x18"
    compression = "gzip" if magic.startswith(b"\x1f\x8b") else "zstd" if is_zstd else None
    with pa.input_stream(path, compression) as stream:
        yield from iter(partial(stream.read, _CHUNK), b"")
