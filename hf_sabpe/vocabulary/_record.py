"""The record that travels with a `Tokenizer`: all that is known of it and that its JSON cannot hold.

It is the attribute `sabpe_record`, which docs/reference/files.md describes. It holds only built-in values, so
a pickle needs nothing of this package. A change replaces the record, so copies can share one.
"""

import copy
import operator
from typing import Any, Literal

from tokenizers import Tokenizer

from hf_sabpe._errors import ConfigError

Section = Literal["options", "settings", "training"]

_ATTRIBUTE = "sabpe_record"
_VERSION = 3


def recorded(tokenizer: Tokenizer, section: Section) -> dict[str, Any]:
    """Return a section, which is empty if nothing is recorded."""
    return dict(_record_of(tokenizer).get(section, {}))


def record(tokenizer: Tokenizer, section: Section, content: dict[str, Any]) -> None:
    setattr(tokenizer, _ATTRIBUTE, _record_of(tokenizer) | {"version": _VERSION, section: content})


def keep_record_in_copies() -> None:
    """Wrap copying. The library copies and pickles the JSON alone."""
    Tokenizer.__reduce_ex__ = _reduce
    Tokenizer.__copy__ = Tokenizer.__deepcopy__ = _copy


def _record_of(tokenizer: Tokenizer) -> dict[str, Any]:
    found: dict[str, Any] = getattr(tokenizer, _ATTRIBUTE, {})
    if found.get("version", _VERSION) > _VERSION:
        raise ConfigError(
            f"This tokenizer's {_ATTRIBUTE} has version {found['version']}, and this hf_sabpe reads up to "
            f"{_VERSION}. Upgrade hf_sabpe."
        )
    if found.get("version") == 1 and (training := found.get("training")):
        # It held a set of hexadecimal digests.
        digests = bytes.fromhex("".join(sorted(training["repository_digests"])))
        return found | {"training": training | {"repository_digests": digests}}
    return found


class _Call:
    """It is unpickled, or copied, as the result of a call."""

    def __init__(self, *reduced: Any) -> None:
        self._reduced = reduced

    def __reduce__(self) -> tuple[Any, ...]:
        return self._reduced


def _without_record(tokenizer: Tokenizer) -> _Call:
    return _Call(Tokenizer, tokenizer.__getnewargs__(), tokenizer.__getstate__())


def _reduce(tokenizer: Tokenizer, protocol: int) -> Any:
    if not hasattr(tokenizer, _ATTRIBUTE):
        return object.__reduce_ex__(tokenizer, protocol)
    # The library's `__setstate__` takes only JSON, so the pickle itself calls `setattr`.
    bare = _without_record(tokenizer)
    return operator.getitem, ((bare, _Call(setattr, (bare, _ATTRIBUTE, getattr(tokenizer, _ATTRIBUTE)))), 0)


def _copy(tokenizer: Tokenizer, memo: object = None) -> Tokenizer:
    other = copy.copy(_without_record(tokenizer))
    if hasattr(tokenizer, _ATTRIBUTE):
        setattr(other, _ATTRIBUTE, getattr(tokenizer, _ATTRIBUTE))
    return other
