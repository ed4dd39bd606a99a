"""A text as several tokenizers cut it."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from html import escape
from typing import Any

from hf_sabpe import _checks
from hf_sabpe._errors import ConfigError
from hf_sabpe._table import COUNT, Column, Table, counted, token_text, without_formulas
from hf_sabpe._text import visible
from hf_sabpe.analysis import Candidate, named_candidates, vocabulary_of
from hf_sabpe.hub import is_tokenizer_source
from hf_sabpe.vocabulary import encode_texts, plain_copy

BAR = "│"
# Encoding and showing a text take about a hundred times its size.
MOST_SHOWN_BYTES = 4 << 20
# Pale backgrounds under black text, which a dark theme leaves readable: of 256 in a terminal, and in HTML.
_COLOURS = ((153, "#afd7ff"), (223, "#ffd7af"), (157, "#afffaf"), (225, "#ffd7ff"), (229, "#ffffaf"))
_BLOCK = (
    "margin:0.2em 0 0.9em;font:13px/1.7 ui-monospace,monospace;white-space:pre-wrap;overflow-wrap:anywhere"
)
_SPAN = "color:#000;margin-right:2px;padding:1px 0;unicode-bidi:isolate"


@dataclass(frozen=True, repr=False)
class Cuts:
    """What `show` returns. Print it, or leave it as the last value of a notebook's cell.

    Attributes:
        ids: By the tokenizer's name, the ids of the text.
        tokens: By the tokenizer's name, the bytes of each of those tokens.
    """

    ids: dict[str, list[int]]
    tokens: dict[str, list[bytes]]

    def describe(self, *, color: bool = False) -> str:
        """Return the tokens between bars, for a terminal.

        Args:
            color: Whether to add ANSI colours.
        """
        blocks = []
        for name, tokens in self.tokens.items():
            rows = (
                [f"\x1b[30;48;5;{_colour(at)[0]}m{text}\x1b[0m" if color else text for at, text in line]
                for line in _lines(tokens)
            )
            blocks.append("\n".join([self._title(name), *(BAR + BAR.join(row) + BAR for row in rows)]))
        return "\n\n".join(blocks)

    def table(self) -> Table:
        """Return a row for each tokenizer."""
        columns = [Column("tokenizer", "Tokenizer"), Column("tokens", "Tokens", COUNT), Column("cut", "Cut")]
        return Table(columns, [(name, len(own), barred(own)) for name, own in self.tokens.items()])

    def to_dict(self) -> dict[str, Any]:
        """Return for each tokenizer its `ids` and its `tokens`, as JSON values."""
        return {
            name: {"ids": self.ids[name], "tokens": list(map(token_text, tokens))}
            for name, tokens in self.tokens.items()
        }

    def __str__(self) -> str:
        return self.describe()

    __repr__ = __str__

    def _repr_html_(self) -> str:
        blocks = []
        for name, tokens in self.tokens.items():
            spans = (
                "".join(
                    f'<span title="{self.ids[name][at]}" style="background:{_colour(at)[1]};{_SPAN}">'
                    f"{escape(text)}</span>"
                    for at, text in line
                )
                for line in _lines(tokens)
            )
            lines = "<br>".join(spans)
            blocks.append(f'<div>{escape(self._title(name))}</div><div style="{_BLOCK}">{lines}</div>')
        return without_formulas("".join(blocks))

    def _title(self, name: str) -> str:
        return f"{visible(name)}: {counted(len(self.tokens[name]), 'token')}"


def show(tokenizers: Any, text: str) -> Cuts:
    """Cut a text into tokens, with one tokenizer or several. No BOS or EOS is added.

    Args:
        tokenizers: Anything that `load_tokenizer` takes, a list of those, or a dict of them by name.
        text: The text to cut, of at most 4 MiB.
    """
    check_can_show(_checks.text("The text", text, may_be_empty=True).encode(), "The text")
    given: Mapping[str, Any] | Iterable[Any] = [tokenizers] if is_tokenizer_source(tokenizers) else tokenizers
    if not (candidates := named_candidates(given)):
        raise ConfigError("There is no tokenizer to show. Give at least one.")
    return cuts_of(candidates, text)


def check_can_show(content: bytes, name: str) -> None:
    if len(content) > MOST_SHOWN_BYTES:
        raise ConfigError(
            f"{name} has over {MOST_SHOWN_BYTES >> 20} MiB, which is too much to show. Give a part, as in "
            "`head -n 100 FILE | hf-sabpe show TOKENIZER`. `hf-sabpe evaluate` counts any amount."
        )


def cuts_of(candidates: Mapping[str, Candidate], text: str) -> Cuts:
    ids, tokens = {}, {}
    for name, candidate in candidates.items():
        if (view := vocabulary_of(candidate)) is None:
            raise ConfigError(
                f"{name} is no Tokenizer, so its tokens cannot be shown. Give its tokenizer.json."
            )
        (ids[name],) = encode_texts(plain_copy(view.tokenizer), [text])
        tokens[name] = [view.tokens[index] for index in ids[name]]
    return Cuts(ids, tokens)


def barred(tokens: Iterable[bytes]) -> str:
    return BAR.join(map(_spelled, tokens))


def _spelled(token: bytes) -> str:
    """Escape the bars. A bar of the text's own must not pass for a cut."""
    return token_text(token).replace(BAR, BAR.encode("unicode_escape").decode())


def _lines(tokens: list[bytes]) -> Iterator[list[tuple[int, str]]]:
    """Yield each token's place and spelling. A line ends after a token that holds a line feed."""
    line = []
    for at, token in enumerate(tokens):
        line.append((at, _spelled(token)))
        if b"\n" in token or at + 1 == len(tokens):
            yield line
            line = []


def _colour(place: int) -> tuple[int, str]:
    return _COLOURS[place % len(_COLOURS)]
