"""The HTML of a report. Every piece of users' text passes through `_text` or `_json`."""

import base64
import hashlib
import html
import json
import re
from collections.abc import Mapping, Sequence
from importlib.resources import files

from matplotlib.figure import Figure

from hf_sabpe._figures import fit_phone, render_figure
from hf_sabpe._table import TOKEN, Column, Table, select_columns
from hf_sabpe._text import visible
from hf_sabpe.inspection import Cuts
from hf_sabpe.report._sections import Block, Section
from hf_sabpe.report._verdict import TERMS, Card, Verdict

# What a table may take of a window of 1,100 pixels. A cell's padding, and a wide font's digit.
_PANEL_PIXELS, _CELL_PIXELS, _CHARACTER_PIXELS = 980, 18, 9
# The characters that a column of text keeps when it wraps.
_WRAPPED = 16
_SEARCH = """<section id="tokens"><h2>Tokens</h2>
<p>Search by token, repository, category or reason. A column's heading sorts by it.</p>
<div class="controls">
<input id="query" type="search" placeholder="Search" aria-label="Search the tokens" autocomplete="off">
<select id="tokenizer" aria-label="Tokenizer"></select>
<label><input id="at-risk-only" type="checkbox"> at risk only</label>
<span id="matches" role="status"></span></div>
<div class="scroll tall"><table id="token-table"><thead></thead><tbody></tbody></table></div>
<button id="more" type="button">Show more</button>
<noscript><p>The token table needs JavaScript.</p></noscript></section>"""


def render_page(verdict: Verdict, sections: Sequence[Section], tokens: Mapping[str, Table]) -> str:
    script, style = (
        files(__package__).joinpath(f"report.{kind}").read_text("utf-8") for kind in ("js", "css")
    )
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    # The browser itself then refuses any request, and any script but this one.
    policy = f"default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'sha256-{digest}'"
    titles = ["Verdict", *(section.title for section in sections), *(["Tokens"] if tokens else [])]
    links = "".join(f'<a href="#{_anchor(title)}">{title}</a>' for title in titles)
    body = [_verdict(verdict), *map(_section, sections)]
    if tokens:
        body += [_SEARCH, f'<script id="token-data" type="application/json">{_json(tokens)}</script>']
        body.append(f"<script>{script}</script>")
    content = "\n".join(body)
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Tokenizer report</title><link rel="icon" href="data:,"><style>{style}</style></head>
<body><nav><b>Tokenizer report</b>{links}</nav><main>
{content}
</main></body></html>
"""


def _verdict(verdict: Verdict) -> str:
    headline = " ".join(f'<span class="line">{_prose(line)}</span>' for line in verdict.headline)
    cautions = "".join(f'<p class="caution">{_prose(caution)}</p>' for caution in verdict.cautions)
    cards = "".join(map(_card, verdict.cards))
    points = "".join(f"<li>{_prose(point)}</li>" for point in verdict.points)
    terms = "".join(f"<dt>{term}</dt><dd>{_prose(meaning)}</dd>" for term, meaning in TERMS.items())
    return (
        f'<section id="verdict"><h1>{headline}</h1>{cautions}'
        f'<div class="cards">{cards}</div><ul>{points}</ul>'
        f"<details><summary>Terms</summary><dl>{terms}</dl></details></section>"
    )


def _card(card: Card) -> str:
    tone = {True: " better", False: " worse", None: ""}[card.better]
    return (
        f'<div class="card{tone}"><span>{card.title}</span><strong>{card.value}</strong>'
        f"<span>{_text(card.note)}</span></div>"
    )


def _section(section: Section) -> str:
    blocks = "\n".join(map(_block, section.blocks))
    content = f"<p>{_prose(section.introduction)}</p>\n{blocks}"
    if section.folded:
        content = f"<details><summary>The paper's figures, for these tokenizers</summary>{content}</details>"
    return f'<section id="{_anchor(section.title)}"><h2>{section.title}</h2>{content}</section>'


def _block(block: Block) -> str:
    caption = _prose(block.caption)
    if isinstance(block.content, Cuts):
        return block.content._repr_html_()
    if not isinstance(block.content, Table):
        return f"<figure>{_picture(block.content(), block.name)}<figcaption>{caption}</figcaption></figure>"
    table = block.content
    if block.rows_shown and len(table.rows) > block.rows_shown:
        caption += f" <small>first {block.rows_shown} of {len(table.rows):,}</small>"
        table = table.head(block.rows_shown)
    if block.folded:
        return f"<details><summary>{caption}</summary>{_table(table)}</details>"
    return (f"<h3>{caption}</h3>" if caption else "") + _table(table)


def _picture(figure: Figure, name: str) -> str:
    """Return a plot, and for a phone either its panels one below another, or a pane that scrolls."""
    wide = f'<img alt="{_text(name)}" width="{figure.get_figwidth() * 100:.0f}" src="{_address(figure)}">'
    if not fit_phone(figure):
        return f'<div class="scroll plot">{wide}</div>'
    size = f'width="{figure.get_figwidth() * 100:.0f}"'
    return f'<picture><source media="(max-width:700px)" {size} srcset="{_address(figure)}">{wide}</picture>'


def _address(figure: Figure) -> str:
    return f"data:image/png;base64,{base64.b64encode(render_figure(figure, 'png')).decode()}"


def _table(table: Table) -> str:
    """Render a table.

    One with more columns of figures than fit is cut into panels, which repeat its first column.
    """
    table = table.without_empty_columns()
    widths = [_width(column, [row[at] for row in table.rows]) for at, column in enumerate(table.columns)]
    panels = [[0]]
    for at in range(1, len(widths)):
        if sum(widths[each] for each in (*panels[-1], at)) > _PANEL_PIXELS and len(panels[-1]) > 1:
            panels.append([0])
        panels[-1].append(at)
    return "".join(_panel(select_columns(table, kept)) for kept in panels)


def _width(column: Column, values: Sequence[object]) -> int:
    """Return the least that the column needs, in pixels. Titles and text can wrap, and figures cannot."""
    longest = max(map(len, [*column.title.split(), *map(column.show, values)]))
    return _CELL_PIXELS + _CHARACTER_PIXELS * (
        longest if _kind(column) == "number" else min(longest, _WRAPPED)
    )


def _panel(table: Table) -> str:
    head = "".join(f'<th class="{_kind(column)}">{_text(column.title)}</th>' for column in table.columns)
    rows = "".join(f"<tr>{''.join(map(_cell, table.columns, row))}</tr>\n" for row in table.rows)
    return f'<div class="scroll"><table><thead><tr>{head}</tr></thead><tbody>{rows}</tbody></table></div>'


def _cell(column: Column, value: object) -> str:
    text = "" if value is None else _text(column.show(value))
    return f'<td class="{_kind(column)}">{f"<code>{text}</code>" if column.style == TOKEN else text}</td>'


def _kind(column: Column) -> str:
    return {TOKEN: "token", "": "text"}.get(column.style, "number")


def _anchor(title: str) -> str:
    return title.lower().replace(" ", "-")


def _text(text: str) -> str:
    return html.escape(visible(text))


def _prose(text: str) -> str:
    """Return running text, in which a browser may not break a flag or a short word at its hyphen."""
    return re.sub(r"(?<!\S)(?=\S*-)\S{1,20}(?!\S)", r'<span class="whole">\g<0></span>', _text(text))


def _json(tables: Mapping[str, Table]) -> str:
    content = [
        {
            "name": visible(name),
            "columns": [{"key": c.key, "title": c.title, "kind": _kind(c)} for c in table.columns],
            "rows": [
                [visible(cell) if isinstance(cell, str) else cell for cell in row] for row in table.rows
            ],
        }
        for name, table in tables.items()
    ]
    # Only a `<` can end a script element, or open a comment that hides its end.
    return json.dumps(content, separators=(",", ":")).replace("<", "\\u003c")
