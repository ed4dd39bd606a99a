"""Options that are declared once, as the fields of a dataclass, and taken by name by public calls."""

import inspect
from collections.abc import Callable
from dataclasses import MISSING, Field, field, fields
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from hf_sabpe._checks import suggest
from hf_sabpe._errors import UnknownOptionError

P = ParamSpec("P")
T = TypeVar("T")


def option(default: T, about: str, **more: Any) -> T:
    """A field. `about` is its docstring, and the help of its flag."""
    start: dict[str, Any] = {"default_factory": dict} if default == {} else {"default": default}
    made: T = field(**start, metadata={"about": about, **more})
    return made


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


def flag_help(about: str, default: object) -> str:
    shown = f"{default:,}" if type(default) is int else default
    return f"{about} (default: {shown})" if default else about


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
