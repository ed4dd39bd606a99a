"""Rows that arrive as Python objects: texts, tuples and dicts."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, TypeVar

from hf_sabpe._errors import CorpusError
from hf_sabpe.corpus._arrow_buffers import Labels, string_array
from hf_sabpe.corpus._documents import in_groups
from hf_sabpe.corpus._source import BATCH_BYTES, BATCH_ROWS, NO_TEXT, Fault, Reading, Rows, Tally, Unit
from hf_sabpe.corpus.readers._column_choice import ColumnPath, Columns, choose_columns, describe, dialects_of

T = TypeVar("T")
# A row's number, and the row or what is wrong with it.
Entry = tuple[int, Any]

_SAMPLE_ROWS = 100
_MAX_DEPTH = 6
_UNEVEN = Fault("malformed row", "the row's lists differ in length. Give each text its labels")


def blocks(items: Iterable[T], size_of: Callable[[T], int]) -> Iterator[list[T]]:
    """Group items into blocks of about one batch."""
    return in_groups(items, size_of, BATCH_BYTES // 2, BATCH_ROWS)


def encode_text(text: str, tally: Tally) -> bytes:
    try:
        return text.encode()
    except UnicodeEncodeError:
        tally.convert("lone surrogates replaced")
        # The detour joins halves that belong together, and turns the others into U+FFFD.
        return text.encode("utf-16", "surrogatepass").decode("utf-16", "replace").encode()


class RecordReader:
    """Turns the entries of one source into `Rows`."""

    def __init__(self, reading: Reading, origin: str, place: Callable[[int], str]) -> None:
        self._reading = reading
        self._origin = origin
        self._place = place
        self._columns: Columns | None = None
        # Tuples have no header, so a label counts as present from the first row that has one.
        self._roles = {"repo"} if reading.require_repos else set()

    def units(self, entries: Iterable[Entry]) -> Iterator[Unit]:
        for index, block in enumerate(blocks(entries, lambda entry: _weight(entry[1]))):
            yield from self.block_units(block, opening=index == 0)

    def block_units(self, block: Sequence[Entry], *, opening: bool) -> Iterator[Unit]:
        """What the rows show about columns is learnt here and not in a unit, so that all shards agree."""
        if self._columns is None:
            sample = [row for _, row in block[:_SAMPLE_ROWS] if isinstance(row, Mapping)]
            if sample:
                self._detect(sample)
            for at, role in ((1, "repo"), (2, "language")):
                if any(isinstance(row, tuple) and len(row) > at and row[at] is not None for _, row in block):
                    self._roles.add(role)
        for span in self._reading.spans(len(block), len(block), opening=opening):
            yield partial(self.rows, block[span])

    def rows(self, block: Iterable[Entry], tally: Tally) -> Iterator[Rows]:
        numbers, texts, labels = [], [], []
        for number, row in block:
            for document in self._documents(number, row, tally):
                text = document if isinstance(document, Fault) else _encoded(document.pop("text"), tally)
                if isinstance(text, Fault):
                    tally.reject(self._place(number), text)
                    continue
                numbers.append(number)
                texts.append(text)
                labels.append(document)
        if self._columns:
            tally.took(describe(self._columns, self._reading.options))
        if texts:
            yield Rows(
                string_array(texts, large=True),
                self._label_columns(labels),
                lambda row: self._place(numbers[row]),
                dialects_of(self._columns or {}),
            )

    def _detect(self, sample: Iterable[Mapping[Any, Any]]) -> Columns:
        found = list(dict.fromkeys(path for row in sample for path in _leaves(row, ())))
        parents = {path[:depth] for path in found for depth in range(len(path))}
        return self.choose([path for path in found if path not in parents])

    def choose(self, found: Sequence[ColumnPath]) -> Columns:
        self._columns = choose_columns(found, self._reading, self._origin)
        self._roles.update(self._columns.keys() - {"text"})
        return self._columns

    def _documents(self, number: int, row: Any, tally: Tally) -> Sequence[Any]:
        """The row's documents, each a dict by role or a `Fault`."""
        if isinstance(row, Fault):
            return [row]
        if isinstance(row, tuple) and len(row) in (2, 3):
            return [dict(zip(("text", "repo", "language"), row, strict=False))]
        if isinstance(row, Mapping):
            columns = self._columns or self._detect([row])
            documents = list(_spread({role: _value_at(row, path) for role, path in columns.items()}))
            tally.leave_out("row without files", not documents)
            return documents
        if not isinstance(row, str | bytes):
            found = f"{len(row)} values" if isinstance(row, tuple) else "None" if row is None else _kind(row)
            shapes = "a text, (text, repo), (text, repo, language) or a dict"
            return [Fault("malformed row", f"expected {shapes}, but found {found}. Correct the row")]
        if self._reading.require_repos and not self._reading.options.source_per_document:
            raise CorpusError(
                f"{self._place(number)} is a plain string, with no repository, but these settings need "
                "attribution. Give (text, repo, language) tuples or dict rows, count each document as a "
                f"repository with Corpus(data, source_per_document=True), or train with priority='F'."
            )
        return [{"text": row}]

    def _label_columns(self, documents: Sequence[dict[str, Any]]) -> dict[str, Labels]:
        columns = {}
        for role in sorted(self._roles | {"repo", "language"}):
            column = Labels.of(_hashable(document.get(role)) for document in documents)
            if role in self._roles or column.values != [None]:
                columns[role] = column
        return columns


def _encoded(text: object, tally: Tally) -> bytes | Fault:
    if isinstance(text, str):
        return encode_text(text, tally)
    if text is None:
        return NO_TEXT
    if not isinstance(text, bytes):
        return Fault("malformed row", f"the text is {_kind(text)}, not a string. Correct the row")
    try:
        text.decode()
    except UnicodeDecodeError as error:
        return Fault("not UTF-8", f"byte {error.start} of the text is not UTF-8. Decode the text first")
    return text


def _kind(value: object) -> str:
    return f"a value of type {type(value).__name__}"


def _hashable(value: Any) -> Any:
    # As a key, True is 1.
    return None if isinstance(value, bool) or value.__hash__ is None else value


def _weight(value: object, depth: int = 0) -> int:
    if isinstance(value, str | bytes):
        return len(value)
    if isinstance(value, tuple) and value and isinstance(value[0], str):
        return len(value[0])
    if depth > _MAX_DEPTH or not isinstance(value, dict | list | tuple):
        return 0
    return sum(_weight(part, depth + 1) for part in (value.values() if isinstance(value, dict) else value))


def _leaves(value: object, path: ColumnPath, depth: int = 0) -> Iterator[ColumnPath]:
    if depth < _MAX_DEPTH and isinstance(value, Mapping):
        for key, part in value.items():
            yield from _leaves(part, (*path, str(key)), depth + 1)
    elif depth < _MAX_DEPTH and isinstance(value, list) and value:
        for part in value[:_SAMPLE_ROWS]:
            yield from _leaves(part, path, depth + 1)
    else:
        yield path


def _value_at(value: Any, path: ColumnPath) -> Any:
    for depth, key in enumerate(path):
        if isinstance(value, list):
            return [_value_at(part, path[depth:]) for part in value]
        value = value.get(key) if isinstance(value, Mapping) else None
    return value


def _spread(values: dict[str, Any]) -> Iterator[dict[str, Any] | Fault]:
    """One document for each text of a row. A label that is not a list belongs to them all."""
    texts = values["text"]
    if not isinstance(texts, list):
        yield values
    elif any(isinstance(value, list) and len(value) != len(texts) for value in values.values()):
        yield _UNEVEN
    else:
        for index in range(len(texts)):
            yield from _spread({k: v[index] if isinstance(v, list) else v for k, v in values.items()})
