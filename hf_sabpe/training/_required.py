"""Texts that must each be one token: reading them, refusing those that cannot be, and judging their use."""

from __future__ import annotations

import json
import os
import warnings
from collections.abc import Collection
from typing import TYPE_CHECKING, Any

from tokenizers import Tokenizer

from hf_sabpe import _checks
from hf_sabpe._errors import ConfigError, SabpeWarning
from hf_sabpe._outputs import protect_file
from hf_sabpe._text import listed
from hf_sabpe.corpus import read_text_file
from hf_sabpe.counts import Pipeline
from hf_sabpe.options import spell
from hf_sabpe.vocabulary import single_ids

if TYPE_CHECKING:
    from hf_sabpe._core import Learned

MOST_REQUIRED_BYTES = 256
# Seldom is less than so often, or than once in so many tokens, which makes a token rare by default.
_FEW_USES, _RARE_IN = 10, 20_000_000
_MOST_NAMED = 12


def read_required(name: str, value: Any) -> list[str]:
    """Take a list of texts, or the path of a file with one on each line or with a JSON list."""
    if isinstance(value, str | os.PathLike):
        protect_file(path := os.fspath(value), "the list of required tokens")
        name, text = path, read_text_file(path)
        try:
            # Spaces belong to a token, so nothing but the line break is taken off.
            lines = text.replace("\r", "\n").split("\n")
            value = json.loads(text) if path.lower().endswith(".json") else [*filter(str.strip, lines)]
        except ValueError as error:
            raise ConfigError(f"{path} is not JSON: {error}. Write a list of strings.") from error
        if not (value and isinstance(value, list)):
            raise ConfigError(f"{path} lists no required token. Write one on each line, or a JSON list.")
    texts = list(dict.fromkeys(_checks.text(f"Each of {name}", item) for item in _checks.items(name, value)))
    if long := next((text for text in texts if len(text.encode()) > MOST_REQUIRED_BYTES), None):
        raise ConfigError(
            f"A required token has at most {MOST_REQUIRED_BYTES} bytes, and {name} holds a longer one: "
            f"{long[:40]!r}... Give each token on its own."
        )
    return texts


def required_words(
    texts: Collection[str], pipeline: Pipeline, banned: Collection[str], limit: int | None
) -> dict[str, str]:
    """Return each text as the model will see it, the shortest first. Refuse any that cannot be one token."""
    if not texts:
        return {}
    splitter, added = pipeline.splitter(), [token["content"] for token in pipeline.added_tokens]
    # An added token is one token as it is.
    words = {
        text: splitter.words(text) for text in sorted(texts, key=lambda t: (len(t), t)) if text not in added
    }
    if cut := [
        text for text, found in words.items() if len(found) != 1 or any(each in text for each in added)
    ]:
        raise ConfigError(
            f"These required tokens would be cut before any merge, by the pre-tokenizer or at a special "
            f"token: {listed(map(repr, cut), 100)}. Require their parts, choose another "
            "pre-tokenizer (--pretokenizer), or reserve them as special tokens."
        )
    for option, clashing in (
        ("banned_tokens", [text for text, (word,) in words.items() if word in banned]),
        ("max_token_length", [text for text, (word,) in words.items() if limit and len(word) >= limit]),
    ):
        if clashing:
            raise ConfigError(
                f"{spell(option)} rules out these required tokens: "
                f"{listed(map(repr, clashing), _MOST_NAMED)}. Change one of the two."
            )
    return {text: word for text, (word,) in words.items()}


def seldom_used(tokenizer: Tokenizer, words: dict[str, str], learned: Learned, scale: int) -> dict[str, int]:
    """Warn of the required tokens and the forced steps that the corpus seldom uses, and return their uses."""
    least = max(_FEW_USES, sum(learned["emitted"]) // scale // _RARE_IN)
    texts = single_ids(tokenizer, list(words))
    steps = {token: tokenizer.decode([token]) for token in learned["forced"] if token not in texts}
    required, toward = (
        {text: uses for token, text in kind.items() if (uses := learned["emitted"][token] // scale) < least}
        for kind in (texts, steps)
    )
    found = [
        f"{kind} ({len(uses):,}): {listed(map(repr, sorted(uses, key=uses.__getitem__)), _MOST_NAMED)}"
        for kind, uses in (("Required tokens", required), ("Steps toward required tokens", toward))
        if uses
    ]
    if found:
        warnings.warn(
            f"The corpus uses these under {least:,} times, so a model may not learn them. "
            f"{'. '.join(found)}. Add code that has them to the model's data, or require fewer. "
            "All are in seldom_used (--json).",
            SabpeWarning,
            stacklevel=2,
        )
    return required | toward
