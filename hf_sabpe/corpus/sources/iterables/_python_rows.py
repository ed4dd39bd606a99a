"""Rows that arrive as Python objects: texts, tuples and dicts."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import pyarrow as pa

from hf_sabpe._errors import CorpusError
from hf_sabpe.corpus._arrow import label_array, string_array
from hf_sabpe.corpus._contract import NO_TEXT, Fault, Reading, Rows, Tally, Unit
from hf_sabpe.corpus._documents import Document, without_surrogates
from hf_sabpe.corpus.sources._columns import ColumnPath, Columns, as_label

# A row's number, and the row or what is wrong with it.
Entry = tuple[int, Any]

_SAMPLE_ROWS = 100
_MAX_DEPTH = 6
_IN_TUPLES = ("text", "repo", "language")
_UNEVEN = Fault("malformed row", "the row's lists differ in length. Give each text its labels")


class RecordReader(NamedTuple):
    """Turns the rows of one source into `Rows`. It is immutable, so threads can share it."""

    reading: Reading
    origin: str
    place: Callable[[int], str]
    columns: Columns | None = None
    # Tuples have no header, so a label counts as present from the first block that has one.
    roles: frozenset[str] = frozenset()

    def having_seen(self, rows: Sequence[Any]) -> "RecordReader":
        """Learn what the rows show about columns. That is no work for a unit, since all shards must agree."""
        if self.columns:
            return self
        kinds = set(map(type, rows))
        if any(issubclass(kind, Mapping) for kind in kinds):
            sample = islice((row for row in rows if isinstance(row, Mapping)), _SAMPLE_ROWS)
            return self._replace(columns=Columns(_columns_of(sample), self.reading, self.origin))
        tuples = rows if any(issubclass(kind, tuple) for kind in kinds) else ()
        found = {
            role
            for at, role in enumerate(_IN_TUPLES)
            if role not in self.roles and any(_has_field(row, at) for row in tuples)
        }
        return self._replace(roles=self.roles | found)

    def units(self, numbers: Sequence[int], rows: Sequence[Any], *, opening: bool) -> Iterator[Unit]:
        for span in self.reading.spans(len(rows), len(rows), opening=opening):
            yield partial(self.rows, numbers[span], rows[span])

    def rows(self, numbers: Sequence[int], rows: Sequence[Any], tally: Tally) -> Iterator[Rows]:
        if (fields := self._regular_fields(rows)) is None:
            numbers, fields = self._fields_row_by_row(zip(numbers, rows, strict=True), tally)
        if not numbers:
            return
        arrays, roles = {"text": string_array(fields.pop("text"))}, self._roles()
        for role in sorted(roles | fields.keys()):
            values = fields.get(role, [None] * len(numbers))
            if role in roles or any(value is not None for value in values):
                arrays[role] = _label_array(values, role)

        def place(row: int) -> str:
            return self.place(numbers[row])

        yield (
            self.columns.rows(arrays, place, tally)
            if self.columns
            else Rows(arrays.pop("text"), arrays, place)
        )

    def _roles(self) -> set[str]:
        needed = ["repo"] if self.reading.require_repos else []
        return {*self.roles, *needed, *(self.columns.paths if self.columns else ())} - {"text"}

    def _regular_fields(self, rows: Sequence[Any]) -> dict[str, Sequence[Any]] | None:
        """Take whole columns at once, if all rows have one shape and a sound text."""
        kinds, fields = set(map(type, rows)), dict[str, Sequence[Any]]()
        if kinds <= {tuple, Document} and set(map(len, rows)) in ({2}, {3}):
            fields.update(zip(_IN_TUPLES, zip(*rows, strict=True), strict=False))
        elif kinds == {dict} and self.columns:
            for role, path in self.columns.paths.items():
                key, is_flat = path[0], len(path) == 1
                fields[role] = [row.get(key) if is_flat else _value_at(row, path) for row in rows]
        elif kinds == {str} and not self._needs_labels():
            fields["text"] = rows
        with suppress(KeyError, TypeError, UnicodeEncodeError):
            return fields | {"text": list(map(str.encode, fields["text"]))}
        return None

    def _fields_row_by_row(
        self, entries: Iterable[Entry], tally: Tally
    ) -> tuple[list[int], dict[str, Sequence[Any]]]:
        numbers, documents = [], []
        for number, row in entries:
            for document in self._documents(number, row, tally):
                text = document if isinstance(document, Fault) else _encoded(document["text"], tally)
                if isinstance(text, Fault):
                    tally.reject(self.place(number), text)
                else:
                    numbers.append(number)
                    documents.append(document | {"text": text})
        return numbers, {role: [one.get(role) for one in documents] for role in {*_IN_TUPLES, *self._roles()}}

    def _documents(self, number: int, row: Any, tally: Tally) -> Sequence[Any]:
        """Return the row's documents, each a dict by role or a `Fault`."""
        if isinstance(row, Fault):
            return [row]
        if isinstance(row, tuple) and len(row) in (2, 3):
            return [dict(zip(_IN_TUPLES, row, strict=False))]
        if isinstance(row, Mapping) and self.columns:
            documents = list(
                _spread({role: _value_at(row, path) for role, path in self.columns.paths.items()})
            )
            tally.leave_out("row without files", not documents)
            return documents
        if not isinstance(row, str | bytes):
            found = f"{len(row)} values" if isinstance(row, tuple) else "None" if row is None else _kind(row)
            shapes = "a text, (text, repo), (text, repo, language) or a dict"
            return [Fault("malformed row", f"expected {shapes}, but found {found}. Correct the row")]
        if self._needs_labels():
            raise CorpusError(
                f"{self.place(number)} is a plain string, with no repository, but these settings need "
                "attribution. Give (text, repo, language) tuples or dict rows, count each document as a "
                f"repository with Corpus(data, source_per_document=True), or train with priority='F'."
            )
        return [{"text": row}]

    def _needs_labels(self) -> bool:
        return self.reading.require_repos and not self.reading.options.source_per_document


def _columns_of(rows: Iterable[Mapping[Any, Any]]) -> list[ColumnPath]:
    found = list(dict.fromkeys(path for row in rows for path in _leaves(row, ())))
    parents = {path[:depth] for path in found for depth in range(len(path))}
    return [path for path in found if path not in parents]


def _has_field(row: Any, at: int) -> bool:
    return isinstance(row, tuple) and not isinstance(row, Fault) and len(row) > at and row[at] is not None


def _label_array(values: Sequence[Any], role: str) -> pa.Array:
    try:
        return string_array(list(map(str.encode, values)), pa.string())
    except (TypeError, UnicodeEncodeError):
        return label_array([as_label(value, role) for value in values])


def _encoded(text: object, tally: Tally) -> bytes | Fault:
    if text is None:
        return NO_TEXT
    if not isinstance(text, str | bytes):
        return Fault("malformed row", f"the text is {_kind(text)}, not a string. Correct the row")
    try:
        return (text if isinstance(text, str) else text.decode()).encode()
    except UnicodeDecodeError as error:
        return Fault("not UTF-8", f"byte {error.start} of the text is not UTF-8. Decode the text first")
    except UnicodeEncodeError as error:
        tally.convert("lone surrogates replaced")
        return without_surrogates(error.object)


def _kind(value: object) -> str:
    return f"a value of type {type(value).__name__}"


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
    """Yield one document for each text of a row. A label that is not a list belongs to them all."""
    texts = values["text"]
    if not isinstance(texts, list):
        yield values
    elif any(isinstance(value, list) and len(value) != len(texts) for value in values.values()):
        yield _UNEVEN
    else:
        for index in range(len(texts)):
            yield from _spread({k: v[index] if isinstance(v, list) else v for k, v in values.items()})
