"""One table that a terminal, a page, a CSV file and a JSON file can all show."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from hf_sabpe._files import StrPath, output_format, write_text
from hf_sabpe._text import csv_table, text_table, visible

TABLE_FORMATS = ("csv", "json")
TOKEN = "token"
COUNT = ",d"


class Column(NamedTuple):
    """`key` names the column in files and `title` on screen. `style` is a format spec, or `TOKEN`."""

    key: str
    title: str
    style: str = ""

    def show(self, value: Any) -> str:
        if value is None:
            return "-"
        return visible(value) if isinstance(value, str) else format(value, self.style)


@dataclass(frozen=True)
class Table:
    """Rows of numbers, text and `None`. `str()` formats them for a terminal."""

    columns: Sequence[Column]
    rows: Sequence[Sequence[Any]]

    def records(self) -> list[dict[str, Any]]:
        """One dict a row, ready for JSON or a data frame."""
        return [{c.key: value for c, value in zip(self.columns, row, strict=True)} for row in self.rows]

    def head(self, count: int) -> "Table":
        """The first `count` rows."""
        return replace(self, rows=self.rows[:count])

    def without_empty_columns(self) -> "Table":
        """The table without the columns that hold only `None`."""
        kept = [at for at in range(len(self.columns)) if any(row[at] is not None for row in self.rows)]
        if not kept:
            return self
        return Table([self.columns[at] for at in kept], [[row[at] for at in kept] for row in self.rows])

    def save(self, path: StrPath) -> None:
        """Write `.csv` or `.json`, with numbers unrounded."""
        if output_format(path, *TABLE_FORMATS) == "json":
            write_text(path, json.dumps(self.records(), indent=1) + "\n")
            return
        rows = ([visible(value) if isinstance(value, str) else value for value in row] for row in self.rows)
        write_text(path, csv_table([visible(column.key) for column in self.columns], rows))

    def __str__(self) -> str:
        shown = self.without_empty_columns()
        # Quotes show a token's leading space.
        rows = (
            [
                f'"{value}"' if column.style == TOKEN else column.show(value)
                for column, value in zip(shown.columns, row, strict=True)
            ]
            for row in shown.rows
        )
        return text_table([column.title for column in shown.columns], rows)


def token_text(token: bytes) -> str:
    r"""A token for display. Backslashes are doubled, so a newline and the two characters `\n` differ."""
    return visible(token.replace(b"\\", b"\\\\"))
