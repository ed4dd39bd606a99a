"""Checks of options' names and values: a wrong one must fail now, not an hour into a run."""

import copy
import inspect
import operator
import os
from collections.abc import Callable, Collection, Iterable, Mapping
from difflib import get_close_matches
from importlib.util import find_spec
from numbers import Real
from typing import Any, TypeVar

from tokenizers import AddedToken

from hf_sabpe._cgroups import cpu_limit
from hf_sabpe._errors import ConfigError, MissingExtraError, UnknownOptionError

T = TypeVar("T")
_EXTRAS = {
    "pretrain": ("Training or examining a model", ("torch", "accelerate")),
    "lora": ("Training adapters", ("peft",)),
    "ray": ("Counting on Ray", ("ray",)),
    "tiktoken": ("Making a tiktoken encoding", ("tiktoken",)),
    "gguf": ("Writing a GGUF file", ("gguf",)),
}


def whole_number(name: str, value: Any, least: int, most: int = 2**63 - 1) -> int:
    if isinstance(value, bool) or not hasattr(value, "__index__") or not least <= value <= most:
        is_huge = isinstance(value, int) and value > most
        span = f"from {least} to {most:,}" if is_huge or most < 2**63 - 1 else f"of at least {least}"
        raise ConfigError(f"{name} must be a whole number {span}, not {value!r}.")
    return operator.index(value)


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ConfigError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
    return value


def switch(name: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise ConfigError(f"{name} must be True or False, not {value!r}.")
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


def require_extra(extra: str = "pretrain") -> None:
    job, packages = _EXTRAS[extra]
    if missing := " and ".join(package for package in packages if find_spec(package) is None):
        raise MissingExtraError(f"{job} needs {missing}. Install the extra: pip install 'hf_sabpe[{extra}]'")


def thread_count(threads: int | None) -> int:
    """Return `threads`, or else the variable that `tokenizers` obeys, or else the cores that the process may
    use.
    """
    if threads is not None:
        return whole_number("threads", threads, 1, 1024)
    if (variable := os.environ.get("RAYON_NUM_THREADS", "")).isdecimal() and int(variable) > 0:
        return int(variable)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, cpu_limit() or cores)


def word_limit(name: str, value: Any) -> int:
    # The core checks only the words that are too long to be their own keys.
    return whole_number(name, value, 16)


def options_from(build: Callable[..., T], options: Mapping[str, Any]) -> T:
    check_settings("option", options, defaults_of(build))
    return build(**options)


def defaults_of(build: Callable[..., Any]) -> dict[str, Any]:
    return {name: parameter.default for name, parameter in inspect.signature(build).parameters.items()}


def check_settings(kind: str, settings: Mapping[str, Any], defaults: Mapping[str, Any]) -> None:
    """Refuse a name that has no default, and text in place of a number or a switch."""
    for name, value in settings.items():
        if name not in defaults:
            raise UnknownOptionError(f"Unknown {kind} {name!r}. {suggest(name, defaults)}")
        if isinstance(value, str) and isinstance(defaults[name], Real):
            wanted = "true or false" if isinstance(defaults[name], bool) else "a number"
            raise ConfigError(f"{name} must be {wanted}, not {value!r}.")


def suggest(name: str, known: Collection[str], cutoff: float = 0.6) -> str:
    close = get_close_matches(name, known, n=1, cutoff=cutoff)
    return f"Did you mean {close[0]!r}?" if close else f"The options are: {', '.join(sorted(known))}."


def share(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) <= 1:
        raise ConfigError(f"{name} must be above 0 and at most 1, not {value!r}.")
    return float(value)
