"""Python iterables of rows, or of batches of rows."""

import os
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from hf_sabpe._errors import CorpusError, SabpeWarning
from hf_sabpe.corpus._contract import BATCH_BYTES, BATCH_ROWS, Reading, Source, Unit, row_place
from hf_sabpe.corpus._documents import Document, in_groups
from hf_sabpe.corpus._identity import texts_in
from hf_sabpe.corpus._labels import is_known_language
from hf_sabpe.corpus._options import Options
from hf_sabpe.corpus.sources._columns import names_role
from hf_sabpe.corpus.sources.iterables._python_rows import RecordReader
from hf_sabpe.corpus.sources.tables import arrow_batches, is_table, table_units

_ORIGIN = "The data"
_ONE_WORD = re.compile(r"\S{1,200}")
_OWNER_AND_NAME = re.compile(r"[\w.-]+/[\w.-]+")
_NOTHING = object()
_IMMUTABLE = {str, bytes, int, float, bool, type(None)}
_MAX_DEPTH = 6


class IterableSource(Source):
    def __init__(self, items: Iterable[Any]) -> None:
        self._items = items
        self._used = False
        self.reiterable = not isinstance(items, Iterator)
        self.stable = isinstance(items, list | tuple)

    def count(self, reading: Reading) -> int | None:
        items = self._items
        if not isinstance(items, list | tuple):
            return None
        first = items[0] if items else ""
        is_row = isinstance(first, tuple) and len(first) in (2, 3) and isinstance(first[0], str)
        return len(items) if is_row or isinstance(first, str) else None

    def fingerprint(self, options: Options, files: int) -> object:
        items = self._items
        return (len(items), texts_in([*items[:1], *items[-1:]])) if isinstance(items, list | tuple) else None

    def units(self, reading: Reading) -> Iterator[Unit]:
        if self._used and not self.reiterable:
            raise CorpusError(
                "The data is a one-pass iterator, and it has been read already. "
                "Give a list, a Dataset or files to read it more than once."
            )
        self._used = True
        iterator = iter(self._items)
        first = next(iterator, _NOTHING)
        if first is _NOTHING:
            return
        items = chain([first], iterator)
        if is_table(first):
            yield from table_units(chain.from_iterable(map(arrow_batches, items)), reading, _ORIGIN)
            return
        _check_not_a_file_name(first)
        yield from row_units(chain.from_iterable(map(Unbatcher(reading).rows, items)), reading, _ORIGIN)


def row_units(rows: Iterable[Any], reading: Reading, origin: str) -> Iterator[Unit]:
    reader, start = RecordReader(reading, origin, partial(row_place, origin)), 0
    for block in in_groups(rows, _weight, BATCH_BYTES // 2, BATCH_ROWS):
        reader = reader.having_seen(block)
        yield from reader.units(range(start, start + len(block)), block, opening=not start)
        start += len(block)


class Unbatcher:
    """Tells rows from batches.

    Three strings can be one row or a batch of three texts, and three sequences can be three rows or three
    columns. The first such item settles it for the whole stream, so a short last batch is read like the rest.
    """

    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        self._flat_is_row: dict[bool, bool] = {}
        self._nested_is_columns: bool | None = None

    def rows(self, item: Any) -> Iterable[Any]:
        is_settled_row = type(item) is tuple and self._flat_is_row.get(True) and item and type(item[0]) is str
        if is_settled_row or isinstance(item, str | Document):
            return (item,)
        if type(item) is dict and _IMMUTABLE.issuperset(map(type, item.values())):
            return (item.copy(),)
        item = _plain(item)
        if isinstance(item, Mapping):
            return _dict_rows(item)
        if not isinstance(item, list | tuple):
            return (item,)
        options = self._reading.options
        if any(names_role(name, "text", options) for name in getattr(item, "_fields", ())):
            return (item._asdict(),)  # type: ignore[union-attr]
        if not item:
            return ()
        if not isinstance(item[0], list | tuple | Mapping | np.ndarray):
            is_tuple = isinstance(item, tuple)
            if is_tuple not in self._flat_is_row:
                self._flat_is_row[is_tuple] = self._is_row(item)
            return (tuple(item),) if self._flat_is_row[is_tuple] else list(item)
        parts = list(map(_plain, item))
        if self._nested_is_columns is None:
            self._nested_is_columns = _are_columns(parts, in_tuple=isinstance(item, tuple))
        if self._nested_is_columns and _common_length(parts) is not None:
            return zip(*parts, strict=True)
        return chain.from_iterable(map(self._batch_member, parts))

    def _batch_member(self, member: Any) -> Iterable[Any]:
        is_list_row = isinstance(member, list) and len(member) in (2, 3) and isinstance(member[0], str)
        return (tuple(member),) if is_list_row else self.rows(member)

    def _is_row(self, item: Sequence[Any]) -> bool:
        if _is_surely_row(item):
            return True
        if len(item) not in (2, 3):
            return False
        if isinstance(item, tuple):
            return True
        if not _ONE_WORD.fullmatch(str(item[1])):
            return False
        if self._reading.require_repos and not self._reading.options.source_per_document:
            return True
        warnings.warn(
            f"The data opens with a list of {len(item)} strings, which is read as a batch of texts. "
            "If it is a text with its labels, give tuples instead of lists.",
            SabpeWarning,
            stacklevel=2,
        )
        return False


def _weight(value: object, depth: int = 0) -> int:
    """Count the characters in a row."""
    if isinstance(value, tuple) and value and isinstance(value[0], str):
        return len(value[0])
    if depth > _MAX_DEPTH or not isinstance(value, (dict, list, tuple)):
        return len(value) if isinstance(value, (str, bytes)) else 0
    total = 0
    for part in value.values() if isinstance(value, dict) else value:
        total += len(part) if type(part) is str else _weight(part, depth + 1)
    return total


def _is_surely_row(item: Sequence[Any]) -> bool:
    if not 2 <= len(item) <= 4 or not isinstance(item[0], str | bytes):
        return False
    labelled = isinstance(item[1], int) or bool(_OWNER_AND_NAME.fullmatch(str(item[1])))
    return labelled or (len(item) > 2 and len(str(item[2])) > 1 and is_known_language(item[2]))


def _are_columns(parts: Sequence[Any], *, in_tuple: bool) -> bool:
    """Tell whether a batch is `(texts, repos, languages)`, as a PyTorch `DataLoader` makes it."""
    length = _common_length(parts)
    if len(parts) not in (2, 3) or not length or _is_surely_row(parts[0]):
        return False
    return length > 3 or (in_tuple and isinstance(parts[0], list)) or _is_surely_row([p[0] for p in parts])


def _dict_rows(item: Mapping[Any, Any]) -> Iterable[dict[Any, Any]]:
    # Always a copy: rows wait in a block, and a generator may fill one dict again and again.
    row = {key: value if isinstance(value, str) else _as_list(value) for key, value in item.items()}
    if _common_length(row.values()) is None:
        return (row,)
    return (dict(zip(row, values, strict=True)) for values in zip(*row.values(), strict=True))


def _common_length(columns: Iterable[Any]) -> int | None:
    lengths = {len(column) if isinstance(column, list | tuple) else None for column in columns}
    return lengths.pop() if len(lengths) == 1 else None


def _plain(value: Any) -> Any:
    """Return NumPy arrays, tensors and their like as lists."""
    return value.tolist() if hasattr(value, "tolist") else value


def _as_list(value: Any) -> Any:
    if isinstance(value, dict):
        return dict(value)
    return list(value) if isinstance(value, tuple) else _plain(value)


def _check_not_a_file_name(first: object) -> None:
    if isinstance(first, str) and len(first) < 1000 and "." in first and os.path.isfile(first):
        warnings.warn(
            f"The data's first text, {first!r}, is the name of a file, but strings in a list are read as "
            "texts. To read files, give Corpus(*paths) or a list of pathlib.Path.",
            SabpeWarning,
            stacklevel=2,
        )
