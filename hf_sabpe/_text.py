"""Showing users' text so that it stays text in terminals and spreadsheets."""

import csv
import io
import re
import sys
import textwrap
import unicodedata
from collections.abc import Iterable, Sequence

WIDTH = 80
_GAP = "  "
# A column is not wrapped to less than this: the table is cut into panels instead.
_NARROWEST_WRAP = 24
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n", "'")


def visible(text: str | bytes) -> str:
    """Spell out control characters, invisible characters and bytes that are not UTF-8."""
    if isinstance(text, bytes):
        text = text.decode(errors="backslashreplace")
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else char.encode("unicode_escape").decode() for char in text)


def listed(names: Iterable[str], most: int) -> str:
    """Name the first few, and count the others."""
    names = list(names)
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def print_message(kind: str, message: object) -> None:
    """Tell the command's user of an error, a warning or a note."""
    print_aside(f"hf-sabpe: {kind}: {message}")


def print_aside(text: object) -> None:
    """Print to standard error: wrapped for a terminal, which would break words, and unbroken for a log."""
    lines = "\n".join(map(visible, str(text).split("\n")))
    print(paragraph(lines, indent="  ") if sys.stderr.isatty() else lines, file=sys.stderr)


def csv_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Format CSV. Text that a spreadsheet would run, or that opens with `'`, gets one `'` in front."""
    buffer = io.StringIO()
    writer = csv.writer(buffer)
    writer.writerow(map(_csv_cell, header))
    writer.writerows(map(_csv_cell, row) for row in rows)
    return buffer.getvalue()


def paragraph(text: str, indent: str = "") -> str:
    """Wrap each line of `text` for a terminal. Flags and paths stay whole, so that they can be copied."""
    wrapper = textwrap.TextWrapper(
        WIDTH, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )
    return "\n".join(wrapper.fill(visible(line)) for line in text.split("\n"))


def text_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Format a terminal table of at most `WIDTH` columns: the first flush left, the others flush right.

    A wider one has its titles and long cells wrapped, or is cut into panels that repeat its first column.
    """
    cells = [[visible(str(cell)) for cell in row] for row in (header, *rows)]
    columns = list(zip(*cells, strict=True))
    widths = _column_widths(columns)
    panels = [[0]]
    for at in range(1, len(columns)):
        if _span([widths[each] for each in (*panels[-1], at)]) > WIDTH:
            panels.append([0])
        panels[-1].append(at)
    return "\n\n".join(_panel([columns[at] for at in kept], [widths[at] for at in kept]) for kept in panels)


def _column_widths(columns: Sequence[Sequence[str]]) -> list[int]:
    widths = [max(map(_width, column)) for column in columns]
    if _span(widths) <= WIDTH:
        return widths
    widths = [max(map(_width, ["", *title.split(), *cells])) for title, *cells in columns]
    half = (WIDTH - len(_GAP)) // 2
    for limit in range(WIDTH, _NARROWEST_WRAP - 1, -1):
        if _span(wrapped := [min(width, limit) for width in widths]) <= WIDTH:
            return wrapped
    return [min(width, half) for width in widths]


def _panel(columns: Sequence[Sequence[str]], widths: Sequence[int]) -> str:
    lines = []
    for number, row in enumerate(zip(*columns, strict=True)):
        cells = list(map(_wrapped, row, widths))
        height = max(map(len, cells))
        # Titles stand on the line above the figures.
        blanks = [[""] * (height - len(cell)) for cell in cells]
        cells = [cell + blank if number else blank + cell for cell, blank in zip(cells, blanks, strict=True)]
        for pieces in zip(*cells, strict=True):
            first, *others = (
                (text, " " * (w - _width(text))) for text, w in zip(pieces, widths, strict=True)
            )
            lines.append(_GAP.join(["".join(first), *(pad + text for text, pad in others)]).rstrip())
    return "\n".join(lines)


def _wrapped(cell: str, width: int) -> list[str]:
    """Return the cell's lines, broken at a lone space where there is one.

    `textwrap` miscounts wide characters.
    """
    lines = []
    while _width(cell) > width:
        fits = max(end for end in range(1, width + 1) if end == 1 or _width(cell[:end]) <= width)
        spaces = [space.start() for space in re.finditer(r'(?<=[^ "]) (?=[^ "])', cell[: fits + 2])]
        lines.append(cell[: spaces[-1] if spaces else fits])
        cell = cell[spaces[-1] + 1 if spaces else fits :]
    return [*lines, cell]


def _span(widths: Sequence[int]) -> int:
    return sum(widths) + len(_GAP) * (len(widths) - 1)


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    return sum(
        1 + (unicodedata.east_asian_width(char) in "WF") for char in text if not unicodedata.combining(char)
    )


def _csv_cell(value: object) -> object:
    if isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS):
        return "'" + value
    return value
