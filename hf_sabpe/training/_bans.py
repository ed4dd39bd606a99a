"""The tokens that a user does not want, as the vocabulary would spell them."""

import warnings
from collections.abc import Iterable, Iterator
from typing import Any

from hf_sabpe import _checks
from hf_sabpe._errors import SabpeWarning
from hf_sabpe.vocabulary import AFFIXES, BYTE_CHARACTERS, Json, is_byte_level


def check_banned(name: str, value: Any) -> list[str | bytes]:
    """Return texts, bytes, vocabulary strings, or the rows of an audit or of a table of
    under-trained tokens.
    """
    tokens = (getattr(item, "token", item) for item in _checks.items(name, value))
    return [token if isinstance(token, bytes) else _checks.text(f"Each of {name}", token) for token in tokens]


def spellings(banned: Iterable[str | bytes], config: Json, model: Json, present: Iterable[str]) -> list[str]:
    """Return every vocabulary string that a banned token can mean.

    One that is `present` already gets a warning.
    """
    prefix, suffix = (model[name] or "" for name in AFFIXES)
    byte_level, existing = is_byte_level(config), set(present)
    found, kept = [], []
    for token in banned:
        bare = list(_readings(token, byte_level=byte_level))
        found += [start + text + end for text in bare for start in {"", prefix} for end in {"", suffix}]
        if existing.intersection(bare) or all(len(text) == 1 for text in bare):
            kept.append(token)
    if kept:
        warnings.warn(
            f"{len(kept):,} of banned_tokens, such as {kept[0]!r}, are single characters or in the "
            "vocabulary already, and stay. A ban only stops a merge: use prune to remove a token.",
            SabpeWarning,
            stacklevel=2,
        )
    return found


def _readings(token: str | bytes, *, byte_level: bool) -> Iterator[str]:
    if isinstance(token, str):
        yield token
    if byte_level:
        yield "".join(map(BYTE_CHARACTERS.__getitem__, token.encode() if isinstance(token, str) else token))
    else:
        text = token if isinstance(token, str) else token.decode(errors="replace")
        yield from (text, text.replace(" ", "▁"))
