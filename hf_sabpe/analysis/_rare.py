"""Counting the tokens that a model would meet too seldom to learn, from text that is new to the tokenizer."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hf_sabpe._checks import whole_number
from hf_sabpe._errors import ConfigError
from hf_sabpe._table import Column, Table

MODEL_TOKENS = 20_000_000_000
# A token that a model meets less often than this is rare.
SIGHTINGS = 1000
# Where a token on that border would turn up fewer times than this, chance makes ordinary tokens look rare.
_FEWEST_EXPECTED = 3
_UNITS = {"trillion": 10**12, "billion": 10**9, "million": 10**6}
_SUFFIXES = {"": 1, "k": 10**3, "m": 10**6, "b": 10**9, "t": 10**12}
_MARKS_PER_DECADE = 9
_PICTURE_KEY = "From the rarest token on: # is never seen, + is rare, and . is neither."


def token_budget(value: Any) -> int:
    """Return a number of tokens, given as one or as text such as `15B`."""
    if isinstance(value, str):
        if not (
            parts := re.fullmatch(r"(\d+(?:\.\d+)?(?:e\d\d?)?) ?([kmbt]?)", re.sub("[,_]", "", value.lower()))
        ):
            raise ConfigError(
                f"model_tokens (--model-tokens) must be a number such as 15B or 500M, not {value!r}."
            )
        value = int(Decimal(parts[1]) * _SUFFIXES[parts[2]])
    elif isinstance(value, float) and value.is_integer():
        value = int(value)
    return whole_number("model_tokens (--model-tokens)", value, SIGHTINGS + 1)


def tokens_needed(model_tokens: int) -> int:
    """Return how much held-out text it takes to count the tokens that are rare for such a model."""
    return -(-_FEWEST_EXPECTED * model_tokens // SIGHTINGS)


@dataclass(frozen=True, eq=False)
class RareTokens:
    """How often held-out text has each learned token. Bytes, single characters and added tokens are left out.

    Attributes:
        model_tokens: The tokens that a model would train on.
        tokens, bytes: The size of the text, without the repositories that are known to have been trained on.
        sightings: How often it has each learned token, in ascending order.
    """

    model_tokens: int
    tokens: int
    bytes: int
    sightings: NDArray[np.int64] = field(repr=False)

    @property
    def count(self) -> int | None:
        """How many such a model would meet under 1,000 times, or `None` if the text is too small to tell."""
        if self.tokens < tokens_needed(self.model_tokens):
            return None
        return int(np.searchsorted(self.sightings, -(-SIGHTINGS * self.tokens // self.model_tokens)))

    @property
    def share(self) -> float | None:
        """That count as a share of the learned tokens."""
        return None if self.count is None else self.count / max(len(self.sightings), 1)

    @property
    def bytes_needed(self) -> int | None:
        """About how much such text is enough to tell. `None` without any."""
        return tokens_needed(self.model_tokens) * self.bytes // self.tokens if self.tokens else None

    def to_dict(self) -> dict[str, Any]:
        """Return the figures, as JSON values."""
        names = ("count", "share", "model_tokens", "tokens", "bytes", "bytes_needed")
        return {name: getattr(self, name) for name in names} | {"learned": len(self.sightings)}


def _meaning(found: RareTokens) -> str:
    return (
        f"A rare token occurs less than once in {in_words(found.model_tokens / SIGHTINGS)} held-out tokens. "
        f"A model that reads {in_words(found.model_tokens)} would meet it under {SIGHTINGS:,} times."
    )


def rare_note(found: Mapping[str, RareTokens]) -> str:
    """Return what the counts of rare tokens mean, or why there are none."""
    if not found:
        return ""
    least = min(found.values(), key=lambda each: each.tokens)
    if least.count is not None:
        return _meaning(least)
    if least.bytes_needed is None:
        return "Rare tokens are not counted: all this text is from repositories that were trained on."
    needed, model = tokens_needed(least.model_tokens), in_words(least.model_tokens)
    return (
        f"The held-out text has {least.tokens:,} tokens, too few to count the rare ones. For a model "
        f"that reads {model} (--model-tokens), that takes {in_words(needed)}, or about "
        f"{_megabytes(least.bytes_needed)}."
    )


def rare_picture(found: Mapping[str, RareTokens]) -> list[str | Table]:
    """Return each tokenizer's sorted sightings as a row of marks on a logarithmic scale, and the key
    to them.
    """
    counted = {
        name: (each.sightings, count) for name, each in found.items() if (count := each.count) is not None
    }
    if not (most := max((len(sightings) for sightings, _ in counted.values()), default=0)):
        return []
    decades = math.floor(math.log10(most)) + 1
    scale = "".join(f"{10**power:<{_MARKS_PER_DECADE},}" for power in range(decades)).rstrip()
    places = [round(10 ** (at / _MARKS_PER_DECADE)) - 1 for at in range(len(scale))]
    rows = [
        (name, "".join("." if at >= count else "+" if sightings[at] else "#" for at in places))
        for name, (sightings, count) in counted.items()
    ]
    return [Table([Column("tokenizer", "Tokens"), Column("marks", scale)], rows), _PICTURE_KEY]


def in_words(number: float) -> str:
    for name, unit in _UNITS.items():
        if number >= unit:
            return f"{number / unit:,.4g} {name}"
    return f"{number:,.0f}"


def _megabytes(size: int) -> str:
    return f"{size / 1e6:,.{0 if size >= 1e7 else 2}f} MB"
