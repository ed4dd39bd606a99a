"""One table that a terminal, a notebook, a page, a CSV file and a JSON file can all show."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from html import escape
from typing import Any, NamedTuple

from hf_sabpe._files import StrPath, output_format, write_text
from hf_sabpe._text import csv_table, paragraph, text_table, visible

TABLE_FORMATS = ("csv", "json")
TOKEN = "token"
COUNT = ",d"
_NOTEBOOK_ROWS = 50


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
    """Rows of numbers, text and `None`. `str()` formats them for a terminal.

    Attributes:
        columns: Each has a `key` for files and a `title` for the screen.
        rows: A sequence of values for each row.
    """

    columns: Sequence[Column]
    rows: Sequence[Sequence[Any]]

    def records(self) -> list[dict[str, Any]]:
        """Return one dict a row, ready for JSON or a data frame."""
        return [{c.key: value for c, value in zip(self.columns, row, strict=True)} for row in self.rows]

    def head(self, count: int) -> "Table":
        """Return a table of the first rows.

        Args:
            count: How many.
        """
        return replace(self, rows=self.rows[:count])

    def without_empty_columns(self) -> "Table":
        """Return the table without the columns that hold only `None`."""
        kept = [at for at in range(len(self.columns)) if any(row[at] is not None for row in self.rows)]
        return select_columns(self, kept) if kept else self

    def save(self, path: StrPath) -> None:
        """Write the table, with numbers unrounded.

        Args:
            path: A `.csv` or `.json` file.
        """
        if output_format(path, *TABLE_FORMATS) == "json":
            write_text(path, json.dumps(self.records(), indent=1) + "\n")
            return
        rows = ([visible(value) if isinstance(value, str) else value for value in row] for row in self.rows)
        write_text(path, csv_table([visible(column.key) for column in self.columns], rows))

    def __str__(self) -> str:
        return text_table(*_cells(self))

    def _repr_html_(self) -> str:
        header, rows = _cells(self.head(_NOTEBOOK_ROWS))
        lines = [_html_row("th", header), *(_html_row("td", row) for row in rows)]
        table = f"<table><thead>{lines[0]}</thead><tbody>{''.join(lines[1:])}</tbody></table>"
        if len(self.rows) > len(rows):
            table += f"<p>The first {len(rows)} of {len(self.rows):,} rows.</p>"
        return without_formulas(table)


def select_columns(table: Table, places: Iterable[int]) -> Table:
    kept = list(places)
    cells = zip(*([row[at] for row in table.rows] for at in kept), strict=True)
    return Table([table.columns[at] for at in kept], list(map(list, cells)))


def _cells(table: Table) -> tuple[list[str], list[list[str]]]:
    shown = table.without_empty_columns()
    # Quotes show a token's leading space.
    rows = [
        [
            f'"{value}"' if column.style == TOKEN else column.show(value)
            for column, value in zip(shown.columns, row, strict=True)
        ]
        for row in shown.rows
    ]
    return [column.title for column in shown.columns], rows


class Shown:
    """A result that shows as text in a terminal and as HTML in a notebook."""

    def _blocks(self) -> list[str | Table]:
        """Return its paragraphs and tables, in order. Empty ones are left out."""
        raise NotImplementedError

    def __str__(self) -> str:
        return "\n\n".join(paragraph(b) if isinstance(b, str) else str(b) for b in self._filled_blocks())

    def _repr_html_(self) -> str:
        return "".join(
            html_paragraph(b) if isinstance(b, str) else b._repr_html_() for b in self._filled_blocks()
        )

    def _filled_blocks(self) -> list[str | Table]:
        return [block for block in self._blocks() if (block if isinstance(block, str) else block.rows)]


def token_text(token: bytes) -> str:
    r"""Return a token for display.

    Backslashes are doubled, so a newline and the two characters `\n` differ.
    """
    return visible(token.replace(b"\\", b"\\\\"))


def counted(number: int, noun: str, plural: str | None = None) -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def _html_row(tag: str, cells: Sequence[str]) -> str:
    sides = ["left", *["right"] * (len(cells) - 1)]
    shown = (
        f'<{tag} style="text-align:{side};white-space:pre-wrap">{escape(visible(cell))}</{tag}>'
        for side, cell in zip(sides, cells, strict=False)
    )
    return f"<tr>{''.join(shown)}</tr>"


def html_paragraph(text: str) -> str:
    lines = "<br>".join(escape(visible(line)) for line in text.split("\n"))
    return without_formulas(f"<p>{lines}</p>")


def without_formulas(html: str) -> str:
    """Part the dollar signs.

    A notebook typesets what stands between two dollar signs, unless they are in separate elements.
    """
    return html.replace("$", "<span>$</span>")
