"""JSON Lines and JSON files. The content decides which: many a `.json` file holds lines."""

import json
import re
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

from hf_sabpe._errors import CorpusError
from hf_sabpe.corpus._source import Fault, Reading, Rows, Tally, Unit
from hf_sabpe.corpus.readers.iterables import Entry, RecordReader, blocks
from hf_sabpe.corpus.readers.text_files._decoded_file import MANY_BLANK_LINES, TextFile, TextFileSource

# Not strict: a raw tab inside a string has only one meaning.
_DECODER = json.JSONDecoder(strict=False)
# Joined files leave byte-order marks between rows, and DOS leaves its end-of-file mark.
_BLANKS = " \t\r\n\ufeff\x1a"
_NOT_BLANK = re.compile(f"[^{_BLANKS}]")
_READ_SIZE = 1 << 20


class JsonSource(TextFileSource):
    def file_units(self, file: TextFile, reading: Reading) -> Iterator[Unit]:
        reader = RecordReader(reading, str(self.path), file.place)
        head = file.stream.read(_READ_SIZE)
        if self._holds_lines(head):
            yield from _line_units(file, head, reader)
        else:
            yield from reader.units(_ValueStream(file, head).entries())

    def _holds_lines(self, head: str) -> bool:
        first, *rest = re.split("[\r\n]", head.lstrip(_BLANKS), maxsplit=1)
        if first.strip() in ("[", "{") or re.match(r"\[\s*[{\[]", first):
            return False
        if {".jsonl", ".ndjson"} & set(map(str.lower, self.path.suffixes)):
            return True
        return bool(rest and rest[0].strip(_BLANKS)) and not isinstance(_parse(first), Fault)


def _line_units(file: TextFile, head: str, reader: RecordReader) -> Iterator[Unit]:
    def numbered() -> Iterator[tuple[int, str]]:
        file.unread(head)
        blank = 0
        for line in file.lines():
            if _NOT_BLANK.search(line):
                blank = 0
                yield file.lines_read, line
                continue
            file.blank_rows += 1
            if (blank := blank + 1) >= MANY_BLANK_LINES:
                file.skip_blank_lines(_BLANKS)

    def parsed(block: Iterable[tuple[int, str]]) -> Iterator[Entry]:
        return ((number, file.undecodable(line) or _parse(line)) for number, line in block)

    def rows(block: Iterable[tuple[int, str]], tally: Tally) -> Iterator[Rows]:
        return reader.rows(parsed(block), tally)

    for index, block in enumerate(blocks(numbered(), lambda entry: len(entry[1]))):
        # Every shard finds the columns in the first block. Of the others it parses only its own.
        if index:
            yield partial(rows, block)
        else:
            yield from reader.block_units(list(parsed(block)), opening=True)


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


class _ValueStream:
    """The elements of a top-level array, or values one after another, without loading the whole file."""

    def __init__(self, file: TextFile, head: str) -> None:
        self._file = file
        self._buffer = head
        self._at = 0
        self._line = 1

    def entries(self) -> Iterator[Entry]:
        while opening := self._peek():
            if opening != "[":
                yield self._entry()
                continue
            self._advance(self._at + 1)
            while self._peek() != "]":
                yield self._entry()
                if self._peek() == ",":
                    self._advance(self._at + 1)
                elif self._peek() != "]":
                    raise self._broken(self._line, ValueError("Expecting ',' or ']'"))
            self._advance(self._at + 1)

    def _entry(self) -> Entry:
        while True:
            try:
                value, end = _DECODER.raw_decode(self._buffer, self._at)
                if end < len(self._buffer) or not self._read_more():  # A number may go on in the next block.
                    break
            except json.JSONDecodeError as error:
                line = self._line + self._buffer.count("\n", self._at, error.pos)
                at_the_end = error.pos > len(self._buffer) - 16 or error.msg.startswith("Unterminated")
                if not (at_the_end and self._read_more()):
                    raise self._broken(line, error) from None
            except (ValueError, RecursionError) as error:
                raise self._broken(self._line, error) from None
        entry = self._line, self._file.undecodable(self._buffer[self._at : end]) or _as_row(value)
        self._advance(end)
        return entry

    def _peek(self) -> str:
        """Move to the next character that is not blank, and return it; nothing at the end of the file."""
        while not (match := _NOT_BLANK.search(self._buffer, self._at)):
            self._advance(len(self._buffer))
            if not self._read_more():
                return ""
        self._advance(match.start())
        return match[0]

    def _advance(self, to: int) -> None:
        self._line += self._buffer.count("\n", self._at, to)
        self._at = to

    def _read_more(self) -> bool:
        pending = len(self._buffer) - self._at
        if pending > self._file.longest_row:
            raise self._file.overlong(self._line)
        # Doubling keeps the repeated attempts at one long value linear.
        more = self._file.stream.read(max(_READ_SIZE, pending))
        if more:
            self._buffer, self._at = self._buffer[self._at :] + more, 0
        return bool(more)

    def _broken(self, line: int, error: Exception) -> CorpusError:
        # Unlike a bad line, this cannot be skipped: nothing shows where the next row starts.
        return CorpusError(f"{self._file.place(line)}: {_malformed(error).detail}, or download it again.")
