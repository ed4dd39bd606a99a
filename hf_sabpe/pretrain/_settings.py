"""Checks of settings that arrive by name: a misspelt one must fail now, not an hour into a run."""

import inspect
from collections.abc import Callable, Mapping
from difflib import get_close_matches
from numbers import Real
from typing import Any, TypeVar

from hf_sabpe._errors import ConfigError

_Options = TypeVar("_Options")


def options_from(build: Callable[..., _Options], options: Mapping[str, Any]) -> _Options:
    check_settings("option", options, defaults_of(build))
    return build(**options)


def defaults_of(build: Callable[..., Any]) -> dict[str, Any]:
    return {name: parameter.default for name, parameter in inspect.signature(build).parameters.items()}


def check_settings(kind: str, settings: Mapping[str, Any], defaults: Mapping[str, Any]) -> None:
    """Refuse a name that has no default, and text in place of a number or a switch."""
    for name, value in settings.items():
        if name not in defaults:
            close = get_close_matches(name, defaults, n=1)
            remedy = (
                f"Did you mean {close[0]!r}?" if close else f"Choose from: {', '.join(sorted(defaults))}."
            )
            raise ConfigError(f"Unknown {kind} {name!r}. {remedy}")
        if isinstance(value, str) and isinstance(defaults[name], Real):
            wanted = "true or false" if isinstance(defaults[name], bool) else "a number"
            raise ConfigError(f"{name} must be {wanted}, not {value!r}.")


def check_share(name: str, value: object) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) <= 1:
        raise ConfigError(f"{name} must be above 0 and at most 1, not {value!r}.")
