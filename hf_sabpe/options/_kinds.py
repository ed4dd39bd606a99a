"""The kinds of value that options take."""

import argparse
import json
import re
from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any, NamedTuple

from hf_sabpe import _checks
from hf_sabpe._errors import ConfigError
from hf_sabpe._memory import memory_size


class Kind(NamedTuple):
    """`check` takes a name and a value, and returns what to store. `flag` has keywords of `add_argument`."""

    check: Callable[[str, Any], Any]
    flag: Mapping[str, Any] | None

    def without_flag(self) -> "Kind":
        return self._replace(flag=None)

    def shown_as(self, metavar: str) -> "Kind":
        return self._replace(flag={**(self.flag or {}), "metavar": metavar})


def number(text: str) -> int:
    """Read an integer, also as our messages spell one: 21,000."""
    return int(text.replace(",", "") if re.fullmatch(r"\d{1,3}(,\d{3})+", text) else text)


def whole(least: int, most: int = 2**63 - 1) -> Kind:
    return Kind(partial(_checks.whole_number, least=least, most=most), {"type": number, "metavar": "N"})


def choice(choices: Collection[str]) -> Kind:
    return Kind(partial(_checks.one_of, choices=choices), {"choices": choices})


def several(check: Callable[[str, Any], Any], metavar: str, parse: Callable[[str], Any] = str) -> Kind:
    return Kind(check, {"nargs": "+", "action": "extend", "metavar": metavar, "type": parse})


def expecting(expected: str, convert: Callable[[Any], Any], metavar: str, **flag: Any) -> Kind:
    """Make a kind from a function that raises, or returns `None`, for a value that is not as `expected`."""

    def check(name: str, value: Any) -> Any:
        try:
            if (converted := convert(value)) is not None:
                return converted
        except (TypeError, ValueError, LookupError, ArithmeticError):
            pass
        raise ConfigError(f"{name} must be {expected}, not {value!r}.")

    return Kind(check, {"metavar": metavar, **flag})


def _secret(name: str, value: Any) -> str:
    if not isinstance(value, str) or not value.strip():
        raise ConfigError(f"{name} must be a non-empty string.")
    return value


def _setting(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"write NAME=VALUE, not {text!r}")
    try:
        # Python's spelling too: as plain text, "False" would be true.
        return name, json.loads({"True": "true", "False": "false", "None": "null"}.get(value, value))
    except ValueError:
        return name, value


class _AddSetting(argparse.Action):
    def __call__(self, _: Any, args: argparse.Namespace, setting: Any, *__: Any) -> None:
        setattr(args, self.dest, (getattr(args, self.dest) or {}) | dict([setting]))


ANYTHING = Kind(lambda _, value: value, None)
SWITCH = Kind(_checks.switch, {"action": argparse.BooleanOptionalAction})
TEXT = Kind(_checks.text, {"metavar": "NAME"})
TOKEN = TEXT.shown_as("TOKEN")
SECRET = Kind(_secret, {"metavar": "TOKEN"})
SHARE = Kind(_checks.share, {"type": float, "metavar": "SHARE"})
SIZE = Kind(memory_size, {"metavar": "SIZE"})
SETTINGS = expecting(
    "a dict of settings",
    lambda value: value if isinstance(value, Mapping) else None,
    "NAME=VALUE",
    type=_setting,
    action=_AddSetting,
)
