"""The record of a training's merges."""

import json
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple, overload

import pyarrow as pa

from hf_sabpe._files import StrPath, atomic_file, output_format, write_text
from hf_sabpe._table import COUNT, TOKEN, Column, Table
from hf_sabpe._text import csv_table
from hf_sabpe.vocabulary import MERGE_FIGURES

HISTORY_FORMATS = ("csv", "json", "parquet")
_FORMAT, _VERSION = "hf_sabpe.history", 2


class Merge(NamedTuple):
    """One merge, with its pair's figures at the moment when it was made.

    Attributes:
        left, right: The two halves, as the vocabulary spells them.
        frequency: How often the pair occurred (F).
        repos: How many repositories held it (R).
        languages: How many languages held it (L).
    """

    left: str
    right: str
    frequency: int
    repos: int
    languages: int


class History(Sequence[Merge]):
    """The merges of one training in their order, as a sequence of `Merge`.

    Attributes:
        superwords: How many of the last merges were learned across words.
        forced: The places of the merges that `required_tokens` added without a score.
    """

    superwords = 0
    forced: frozenset[int] = frozenset()

    def __init__(
        self, columns: Iterable[list[Any]] = ([],) * len(Merge._fields), superwords: int = 0
    ) -> None:
        self._columns = dict(zip(Merge._fields, columns, strict=True))
        self.superwords = superwords

    @cached_property
    def _merges(self) -> list[Merge]:
        return list(map(Merge, *self._columns.values()))

    def __len__(self) -> int:
        return len(self._columns["left"])

    @overload
    def __getitem__(self, index: int) -> Merge: ...
    @overload
    def __getitem__(self, index: slice) -> list[Merge]: ...
    def __getitem__(self, index: int | slice) -> Merge | list[Merge]:
        return self._merges[index]

    def __eq__(self, other: object) -> bool:
        return self._merges == list(other) if isinstance(other, History | list) else NotImplemented

    def __repr__(self) -> str:
        superwords = f", {self.superwords:,} of them superwords" if self.superwords else ""
        return f"<History of {len(self):,} merges{superwords}>"

    def _repr_html_(self) -> str:
        halves = [Column(half, half.title(), TOKEN) for half in Merge._fields[:2]]
        figures = [Column(key, title, COUNT) for key, title in zip(Merge._fields[2:], "FRL", strict=True)]
        return Table([*halves, *figures], self)._repr_html_()

    def to_table(self) -> pa.Table:
        """Return an Arrow table with a row for each merge. Its `to_pandas()` gives a data frame."""
        columns = self._stored()
        types = (pa.string(), pa.string(), pa.int64(), pa.int64(), pa.int64(), pa.bool_())
        metadata = {"format": _FORMAT, "version": str(_VERSION)}
        return pa.table(columns, pa.schema(zip(columns, types, strict=True), metadata))

    def _stored(self) -> dict[str, list[Any]]:
        flags = [False] * (len(self) - self.superwords) + [True] * self.superwords
        return self._columns | {"superword": flags}

    def save(self, path: StrPath) -> None:
        """Write the table of merges.

        Args:
            path: A `.csv`, `.json` or `.parquet` file.
        """
        suffix = output_format(path, *HISTORY_FORMATS)
        columns = self._stored()
        rows = zip(*columns.values(), strict=True)
        if suffix == "csv":
            write_text(path, csv_table([*columns, "version"], ([*row, _VERSION] for row in rows)))
        elif suffix == "json":
            merges = [dict(zip(columns, row, strict=True)) for row in rows]
            write_text(path, json.dumps({"format": _FORMAT, "version": _VERSION, "merges": merges}) + "\n")
        else:
            from pyarrow import parquet

            with atomic_file(path) as staged:
                parquet.write_table(self.to_table(), staged)


def figures_of(history: History) -> dict[str, list[int]]:
    return {name: history._columns[name] for name in MERGE_FIGURES}  # noqa: SLF001 (users must not rely on it)
