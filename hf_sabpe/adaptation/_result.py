"""What adapting gained and cost, and whether to use the result."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from hf_sabpe._table import Column, Shown, Table, token_text
from hf_sabpe.adaptation._judging import Line, Measured, stutters
from hf_sabpe.hub import code, shown_name
from hf_sabpe.options import TRAINED_PARTS
from hf_sabpe.pretrain import BY_DOCUMENTS
from hf_sabpe.undertrained import UndertrainedTable

USE, NOT_YET = "Use this", "Do not use this yet"
_MOST_LOSS, _LEAST_GAIN = 0.03, 0.01
_MOST_NAMED = 10


class Figures(NamedTuple):
    """One model's figures on held-out text. The shares of lines are `None` if it has no line to continue."""

    bytes_per_token: float
    bits_per_byte: float
    true_lines: float | None
    same_as_base: float | None
    stuttering_lines: float | None
    safe_word_ends: float | None


_ROWS = {
    "bytes_per_token": ("Bytes per token", ".3f"),
    "bits_per_byte": ("Bits per byte", ".3f"),
    "true_lines": ("Lines continued as they truly go on", ".0%"),
    "same_as_base": ("Lines continued as the base does", ".0%"),
    "stuttering_lines": ("Lines that stutter", ".0%"),
    "safe_word_ends": ("Prompts that are safe after a word", ".0%"),
}


@dataclass(frozen=True, eq=False)
class AdaptResult(Shown):
    """What `adapt` did, and whether to use the result. Print it for the whole account.

    Attributes:
        verdict: Whether to use the model, and if not, what would help.
        usable: Whether the verdict is "Use this".
        base, adapted: Each model's `bytes_per_token`, `bits_per_byte`, `true_lines`, `same_as_base`,
            `stuttering_lines` and `safe_word_ends`.
        folder: Where the model is saved.
        source: The folder or Hub id of the base.
        train: What was trained: `rows`, `lora` or `all`.
        new_tokens: How many tokens were added.
        steps, tokens, minutes: How long the training was.
        held_out_bytes, held_out_repositories: How much text the models were judged on. With 0 repositories,
            single documents were held out.
        untied: Whether the input and output embeddings were one table, and now are two.
        never_met: How many of the new tokens never occurred in training.
        untrained: By id, the new tokens that never occurred, or that the model does not repeat.
        undertrained: The `UndertrainedTable` behind that, if there is one.
        log_history: The Trainer's logs.
    """

    folder: Path
    source: str
    train: str
    new_tokens: int
    steps: int
    tokens: int
    minutes: float
    held_out_bytes: int
    held_out_repositories: int
    never_met: int
    untrained: dict[int, bytes] = field(repr=False)
    undertrained: UndertrainedTable | None = field(repr=False)
    log_history: list[dict[str, Any]] = field(repr=False)
    _lines: list[Line] = field(repr=False)
    _base: Measured = field(repr=False)
    _adapted: Measured = field(repr=False)
    # With one table for input and output, if the model had one and has two now.
    _tied_bits_per_byte: float | None = field(repr=False)
    # Whether `AutoTokenizer` would not give the ids that the model was judged on.
    _loses_phrases: bool = field(default=False, repr=False)

    @property
    def base(self) -> Figures:
        return self._figures(self._base)

    @property
    def adapted(self) -> Figures:
        return self._figures(self._adapted)

    @property
    def untied(self) -> bool:
        return self._tied_bits_per_byte is not None

    @property
    def usable(self) -> bool:
        return not any(self._faults())

    @property
    def verdict(self) -> str:
        if not self.new_tokens:
            return (
                "This is a control, with no new tokens. Training alone changed its bits per byte by "
                f"{self._change('bits_per_byte'):+.1%}. Set a model that was adapted as long beside it."
            )
        if self.usable:
            return (
                f"{USE}. It puts {self._change('bytes_per_token'):.1%} more bytes in a token, and its "
                f"bits per byte are at most {_MOST_LOSS:.0%} above the base's. Try it on your own tasks."
            )
        return f"{NOT_YET}: {'; '.join(self._faults())}. {self._remedy()}"

    def summary(self) -> dict[str, Any]:
        """Return the figures, as JSON values."""
        names = ("source", "train", "new_tokens", "steps", "tokens", "minutes", "untied", "held_out_bytes")
        return {
            "folder": str(self.folder),
            **{
                name: getattr(self, name)
                for name in (*names, "held_out_repositories", "never_met", "usable", "verdict")
            },
            "held_out_lines": len(self._lines),
            "base": self.base._asdict(),
            "adapted": self.adapted._asdict(),
            "tied_bits_per_byte": self._tied_bits_per_byte,
            "untrained": sorted(self.untrained),
            "undertrained": self.undertrained and self.undertrained.summary(),
        }

    def markdown(self) -> list[str]:
        """Return the paragraphs for a model card."""
        table = self._table()
        rows = [[column.title for column in table.columns], ["---", *["---:"] * 3], *table.rows]
        return [
            f"This is {code(shown_name(self.source))}, adapted with `hf_sabpe`. {self._training()}",
            self._held_out(),
            "\n".join(f"| {' | '.join(cell or '' for cell in row)} |" for row in rows),
            *self._untrained(lambda token: code(token_text(token))),
            self.verdict,
            "It loads as any other: `AutoModelForCausalLM.from_pretrained`, with the tokenizer below.",
        ]

    def _blocks(self) -> list[str | Table]:
        untrained = self._untrained(lambda token: f'"{token_text(token)}"')
        return [self._training(), self._held_out(), self._table(), *untrained, self.verdict]

    def _training(self) -> str:
        text = (
            f"It has {self.new_tokens:,} new tokens. Training changed {TRAINED_PARTS[self.train]}, in "
            f"{self.steps:,} steps on {self.tokens:,} tokens, and took {self.minutes:.1f} minutes."
        )
        if self.untied:
            text += (
                " The input and output embeddings are no longer tied, which adds a table to the model. "
                f"With its input rows for both, it had {self._tied_bits_per_byte:.3f} bits per byte."
            )
        return text

    def _held_out(self) -> str:
        sources = f" from {self.held_out_repositories:,} repositories" if self.held_out_repositories else ""
        text = f"It was judged on {self.held_out_bytes:,} held-out bytes{sources}, "
        text += f"and continued {len(self._lines):,} lines."
        if not self.held_out_repositories:
            text += f" {BY_DOCUMENTS}"
        if self.train != "rows" and self.new_tokens:
            text += (
                " Training on code improves a model by itself: to see how much, adapt the base with --add 0."
            )
        return text

    def _table(self) -> Table:
        rows = []
        for name, (title, style) in _ROWS.items():
            values = [getattr(figures, name) for figures in (self.base, self.adapted)]
            if None not in values:
                change = f"{self._change(name):+.1%}" if style == ".3f" else None
                rows.append((title, *(format(value, style) for value in values), change))
        return Table(
            [Column(title.lower(), title) for title in ("Figure", "Base", "Adapted", "Change")], rows
        )

    def _untrained(self, spell: Callable[[bytes], str]) -> list[str]:
        """Return a paragraph, unless there are no new tokens."""
        if not self.new_tokens:
            return []
        table = self.undertrained
        failed = (
            sum(bool(token.verified) for token in table.tokens)
            if table and table.verdict == "conclusive"
            else None
        )
        if not self.untrained:
            return [
                f"Training met every new token{'' if failed is None else ', and the model can repeat each'}."
            ]
        text = f"{len(self.untrained):,} of the new tokens are still untrained. "
        text += f"Training never met {self.never_met:,}"
        if failed is not None:
            text += f", and asked to repeat {failed:,}, the model does not give them as one token"
        # Single bytes that the base lacked tell little.
        named = sorted(self.untrained.values(), key=lambda token: len(token) == 1)[:_MOST_NAMED]
        return [f"{text}. Among them are {', '.join(map(spell, named))}. adaptation.json lists their ids."]

    def _figures(self, measured: Measured) -> Figures:
        same = [
            own == base for own, base in zip(measured.continuations, self._base.continuations, strict=True)
        ]
        shares = (
            sum(each) / len(each) if each else None
            for each in (self._right(measured), same, self._stutters(measured))
        )
        return Figures(
            measured.bytes_per_token,
            measured.bits_per_byte,
            next(shares),
            next(shares),
            next(shares),
            measured.safe_word_ends,
        )

    def _right(self, measured: Measured) -> list[bool]:
        return [line.rest == own for line, own in zip(self._lines, measured.continuations, strict=True)]

    def _stutters(self, measured: Measured) -> list[bool]:
        return list(map(stutters, self._lines, measured.continuations))

    def _change(self, figure: str) -> float:
        return float(getattr(self._adapted, figure) / getattr(self._base, figure) - 1)

    def _faults(self) -> Iterator[str]:
        if self._loses_phrases:
            yield "AutoTokenizer drops its phrases"
        if self._change("bytes_per_token") < _LEAST_GAIN:
            yield "it saves hardly any tokens"
        if not self._change("bits_per_byte") <= _MOST_LOSS:
            yield f"it needs {self._change('bits_per_byte'):.1%} more bits per byte than the base"
        if _clearly_more(self._right(self._base), self._right(self._adapted)):
            yield "it continues fewer lines rightly"
        if _clearly_more(self._stutters(self._adapted), self._stutters(self._base)):
            yield "it stutters more"

    def _remedy(self) -> str:
        if self._loses_phrases:
            return "Load it with PreTrainedTokenizerFast, or add words instead (--tokens words)."
        if self._change("bytes_per_token") < _LEAST_GAIN:
            return f"Add more tokens (--add {max(4 * self.new_tokens, 256)})."
        longer = f"longer (--training-tokens {4 * self.tokens})"
        fewer = f"add fewer tokens (--add {max(self.new_tokens // 4, 1)})"
        return (
            f"Train {'all weights (--train all) and ' if self.train == 'rows' else ''}{longer}, or {fewer}."
        )


def _clearly_more(ones: list[bool], others: list[bool]) -> bool:
    """Tell whether the lines on which the two differ lean to `ones` by more than two standard deviations."""
    leanings = [one - other for one, other in zip(ones, others, strict=True) if one != other]
    return sum(leanings) > 2 * math.sqrt(len(leanings))
