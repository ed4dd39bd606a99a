"""Options that are declared once, as the fields of a dataclass, and taken by name by public calls."""

import argparse
import inspect
from collections.abc import Callable, Collection, Iterable
from dataclasses import MISSING, Field, field, fields
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from hf_sabpe._checks import suggest
from hf_sabpe._errors import UnknownOptionError
from hf_sabpe.options._kinds import ANYTHING, Kind

P = ParamSpec("P")
T = TypeVar("T")


def option(default: T, about: str, kind: Kind = ANYTHING, *, repr: bool = True) -> T:
    """Declare a field. `about` is its docstring, and the help of its flag."""
    start: dict[str, Any] = {"default_factory": dict} if default == {} else {"default": default}
    made: T = field(**start, repr=repr, metadata={"about": about, "kind": kind})
    return made


def checked(declared: Field[Any], value: Any) -> Any:
    """Return the value as it is to be stored. `None` is fine where it is the default."""
    kind = declared.metadata["kind"]
    name = spell(declared.name) if kind.flag else declared.name
    return None if value is None and declared.default is None else kind.check(name, value)


def check_fields(options: Any) -> None:
    for declared in fields(options):
        checked(declared, getattr(options, declared.name))


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def spell(name: str) -> str:
    """Name an option in a message that both Python and command-line users read."""
    return f"{name} ({flag(name)})"


def add_flags(
    group: Any, declared: Any, names: Collection[str] | None = None, *, but: Collection[str] = ()
) -> None:
    """Add the flags of a dataclass's options, or of those with these `names`. Each defaults to `None`."""
    for each in _flagged(declared):
        if (names is None or each.name in names) and each.name not in but:
            keywords, about = each.metadata["kind"].flag, each.metadata["about"].replace("%", "%%")
            if keywords.get("action") == "append" or keywords.get("metavar") == "NAME=VALUE":
                about += " (repeatable)"
            if each.default and each.default is not MISSING:
                about += (
                    f" (default: {each.default:,})"
                    if type(each.default) is int
                    else f" (default: {each.default})"
                )
            group.add_argument(flag(each.name), **keywords, help=about)


def given_flags(args: argparse.Namespace, declared: Any) -> dict[str, Any]:
    """Return the keywords of the flags that were given, so that the defaults stay those of the Python API."""
    values = {each.name: getattr(args, each.name, None) for each in _flagged(declared)}
    return {name: value for name, value in values.items() if value is not None}


def _flagged(declared: Any) -> Iterable[Field[Any]]:
    return (each for each in fields(declared) if each.metadata["kind"].flag)


def takes_fields_of(kind: Any) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Spell a call's `**options` out in its signature and its docstring, for `help` and for notebooks.

    The docstring must end with its `Args`. Editors read the `TypedDict` that annotates `**options`.
    """

    def spell_out(call: Callable[P, T]) -> Callable[P, T]:
        signature = inspect.signature(call)
        own = [each for each in signature.parameters.values() if each.kind is not each.VAR_KEYWORD]
        added = [each for each in fields(kind) if each.name not in signature.parameters]
        call.__signature__ = signature.replace(parameters=[*own, *map(_keyword, added)])  # type: ignore[attr-defined]
        call.__doc__ = with_arguments(call.__doc__, added)
        return call

    return spell_out


def with_arguments(docstring: str | None, options: list[Field[Any]]) -> str:
    lines = (f"    {each.name}: {sentence(each.metadata['about'])}" for each in options)
    return "\n".join([inspect.cleandoc(docstring or ""), *lines])


def sentence(about: str) -> str:
    return f"{about[0].upper()}{about[1:]}."


def suggesting_keywords(call: Callable[P, T], owner: str) -> Callable[P, T]:
    """Answer an unknown keyword with the one that was probably meant."""
    known = [name for name in inspect.signature(call).parameters if name != "self"]

    @wraps(call)
    def checked(*given: P.args, **named: P.kwargs) -> T:
        if unknown := [name for name in named if name not in known]:
            raise UnknownOptionError(f"{owner} has no option {unknown[0]!r}. {suggest(unknown[0], known)}")
        return call(*given, **named)

    return checked


def _keyword(option: Field[Any]) -> inspect.Parameter:
    default = option.default_factory() if option.default_factory is not MISSING else option.default
    return inspect.Parameter(option.name, inspect.Parameter.KEYWORD_ONLY, default=default)
