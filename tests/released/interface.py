"""What a program may rely on: names, members, signatures and flags.

Run as a script in the tree of a release, this prints them. `interfaces/` keeps the documented ones.
"""

import argparse
import ast
import importlib
import inspect
import json
import pkgutil
from contextlib import suppress
from inspect import Parameter

import hf_sabpe
from hf_sabpe import cli

# Python or a notebook calls these for the user.
_PROTOCOLS = {"__len__", "__iter__", "__getitem__", "__contains__", "__call__", "__str__", "_repr_html_"}
_STARS = {Parameter.VAR_POSITIONAL: "*args", Parameter.VAR_KEYWORD: "**options"}
_PLAIN = (type(None), bool, int, float, str, tuple)


def names_of(package):
    """Each dotted name, with its parameters if it can be called."""
    module, found = importlib.import_module(package), {}
    for name in module.__all__:
        value = getattr(module, name)
        found[name] = _parameters(value)
        if inspect.isclass(value):
            found |= {f"{name}.{member}": shape for member, shape in _members(value).items()}
    return found


def flags_of(command):
    """Each flag, and each positional argument by its place."""
    parser, found = _commands(command)[command], {}
    positional = [action for action in parser._actions if not action.option_strings]
    for action in parser._actions:
        shape = [f"takes {action.nargs if action.nargs is not None else 1}"]
        shape += ["required"] * action.required + [f"choice {choice}" for choice in action.choices or ()]
        shape += ["repeats"] * (isinstance(action, argparse._AppendAction) or action.metavar == "NAME=VALUE")
        found |= dict.fromkeys(action.option_strings or [f"argument {positional.index(action)}"], shape)
    return found


def lost_parameters(old, new):
    """Why a call that fitted `old` may not fit `new`, or may mean something else."""
    if old is None or new is None:
        return ["can no longer be called"] * (old is not None)
    by_place = [[word.partition("=")[0] for word in words if word[0] not in "*,"] for words in (old, new)]
    moved = by_place[0] != by_place[1][: len(by_place[0])]
    was, now = ({word.lstrip(",") for word in words} for words in (old, new))
    now_named = {word.partition("=")[0] for word in now}
    return [
        *["its positional parameters moved"] * moved,
        *(f"lost {word}" for word in sorted(was - now - now_named)),
        *(f"requires {word}" for word in sorted(now - was) if "=" not in word and word[0] != "*"),
    ]


def lost_traits(old, new):
    """The same for a flag. It may take more values than it did."""
    wider = {"takes 1": {"takes ?", "takes +", "takes *"}, "takes +": {"takes *"}, "takes ?": {"takes *"}}
    has_choices = any(trait.startswith("choice") for trait in new)
    kept = {*new, "required", *(trait for trait in old if wider.get(trait, set()) & set(new))}
    lost = [trait for trait in old if trait not in kept and (has_choices or not trait.startswith("choice"))]
    return lost + ["is required"] * ("required" in new and "required" not in old)


def _parameters(value):
    """A leading comma marks one that can only be given by name."""
    if not callable(value):
        return None
    with suppress(ValueError):  # A class that takes what its built-in base does.
        given = inspect.signature(value).parameters.values()
        return [_spelled(one) for one in given if one.name != "self" and not one.name.startswith("_")]
    return list(_STARS.values())


def _spelled(parameter):
    name = "," * (parameter.kind is Parameter.KEYWORD_ONLY) + _STARS.get(parameter.kind, parameter.name)
    if parameter.default is Parameter.empty:
        return name
    return f"{name}={repr(parameter.default) if isinstance(parameter.default, _PLAIN) else '...'}"


def _members(kind):
    """Not `dir`, where a method of another library's base class would hide the loss of ours."""
    ours = [base for base in kind.__mro__ if base.__module__.partition(".")[0] == "hf_sabpe"]
    names = {name for base in ours for name in (*vars(base), *inspect.get_annotations(base))}
    nodes = (node for base in ours for node in ast.walk(ast.parse(inspect.getsource(base))))
    stores = (node for node in nodes if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store))
    names |= {node.attr for node in stores if ast.unparse(node.value) == "self"}
    public = sorted(name for name in names if name in _PROTOCOLS or not name.startswith("_"))
    # Our own base classes are private, except those of errors.
    bases = [
        base for one in ours for base in one.__bases__ if base not in ours or issubclass(base, Exception)
    ]
    members = {name: _parameters(getattr(kind, name, None)) for name in public}
    return members | {f"<is a {base.__name__}>": None for base in bases if base is not object}


def _commands(chosen=None):
    return cli._parser(chosen)._actions[-1].choices


def shapes_of(group):
    """`group` is a package, or a command such as `hf-sabpe train`."""
    return flags_of(group.split()[1]) if " " in group else names_of(group)


if __name__ == "__main__":
    inside = [one.name for one in pkgutil.iter_modules(hf_sabpe.__path__, "hf_sabpe.") if one.ispkg]
    packages = [name for name in ["hf_sabpe", *inside] if hasattr(importlib.import_module(name), "__all__")]
    for group in [*packages, *(f"hf-sabpe {name}" for name in _commands())]:
        print(*(json.dumps([group, *entry]) for entry in shapes_of(group).items()), sep="\n")
