"""Checks of option values that counting and training share."""

import copy
import operator
import os
from collections.abc import Collection, Iterable
from typing import Any

from tokenizers import AddedToken

from hf_sabpe._errors import ConfigError


def whole_number(name: str, value: Any, least: int, most: int = 2**63 - 1) -> int:
    if isinstance(value, bool) or not hasattr(value, "__index__") or not least <= value <= most:
        raise ConfigError(f"{name} must be a whole number from {least} to {most:,}, not {value!r}.")
    return operator.index(value)


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ConfigError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
    return value


def text(name: str, value: Any, *, may_be_empty: bool = False) -> str:
    if not isinstance(value, str) or not (value or may_be_empty):
        raise ConfigError(f"{name} must be a{'' if may_be_empty else ' non-empty'} string, not {value!r}.")
    if any("\ud800" <= char <= "\udfff" for char in value):
        raise ConfigError(f"{name} holds a lone surrogate, which is not text: {value!r}. Remove it.")
    return value


def items(name: str, value: Any) -> list[Any]:
    if value is None:
        return []
    if isinstance(value, str | bytes) or not isinstance(value, Iterable):
        raise ConfigError(f"{name} must be a list, not {value!r}. Put a single item in brackets.")
    return list(value)


def special_tokens(name: str, value: Any) -> list[AddedToken]:
    tokens = [
        copy.copy(token) if isinstance(token, AddedToken) else AddedToken(text(f"Each of {name}", token))
        for token in items(name, value)
    ]
    for token in tokens:
        text(f"Each of {name}", token.content)
        token.special = True
    return tokens


def thread_count(threads: int | None) -> int:
    """`threads`, or else the variable that `tokenizers` obeys, or else all the cores of this process."""
    if threads is not None:
        return whole_number("threads", threads, 1, 1024)
    if (variable := os.environ.get("RAYON_NUM_THREADS", "")).isdecimal() and int(variable) > 0:
        return int(variable)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def word_limit(name: str, value: Any) -> int:
    # The core checks only the words that are too long to be their own keys.
    return whole_number(name, value, 16)
