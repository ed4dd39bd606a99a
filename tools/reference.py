"""Write docs/reference/python.md from the docstrings, and docs/reference/cli.md from the parser."""

import argparse
import inspect
import pkgutil
import re
import textwrap
from collections.abc import Iterator
from functools import cached_property
from importlib import import_module
from itertools import groupby
from pathlib import Path

import hf_sabpe
from hf_sabpe import cli

# By a table's row, the heading under which it first stands.
Seen = dict[tuple[str, ...], str]

FOLDER = Path(__file__).parents[1] / "docs" / "reference"
_MADE_BY = "<!-- `make docs` writes this page. Edit the {} instead. -->"
_ENTRY = re.compile(r"^    (\w[\w, ]*): (.*(?:\n        .*)*)", re.MULTILINE)
# So few need no table, and are quicker to read again than to look up.
_FEW_ROWS = 3
_TITLES = ["Argument", "Meaning"]
_PLAIN_DEFAULTS = (type(None), bool, int, float, str, tuple, dict)
# Another library calls these, and documents them.
_HOOKS = ("on_train_begin", "on_train_end", "on_log")


def public_names() -> Iterator[tuple[str, list[str]]]:
    """Each package, with the names that no shorter or more fitting import path offers."""
    inside = [each.name for each in pkgutil.iter_modules(hf_sabpe.__path__, "hf_sabpe.") if each.ispkg]
    for package in sorted(["hf_sabpe", *inside], key=lambda name: (name.endswith("pretrain"), name)):
        if names := getattr(import_module(package), "__all__", None):
            yield package, names


def sections(docstring: str | None) -> tuple[str, dict[str, dict[str, str]]]:
    """The prose, and the entries under `Args:` and `Attributes:`."""
    prose, *rest = re.split(r"^(Args|Attributes):$", inspect.cleandoc(docstring or ""), flags=re.MULTILINE)
    entries = {
        title: {
            name: " ".join(about.split())
            for names, about in _ENTRY.findall(body)
            for name in names.split(", ")
        }
        for title, body in zip(rest[::2], rest[1::2], strict=True)
    }
    return prose.strip(), entries


def parameters(value: object) -> list[inspect.Parameter]:
    given = inspect.signature(value).parameters.values()
    return [each for each in given if each.name != "self" and not each.name.startswith("_")]


def described(value: object) -> tuple[str, dict[str, dict[str, str]]]:
    """A class's own docstring, with that of its constructor."""
    prose, entries = sections(value.__doc__)
    if inspect.isclass(value) and "__init__" in vars(value):
        more, arguments = sections(value.__init__.__doc__)
        return f"{prose}\n\n{more}".strip(), entries | arguments
    return prose, entries


def members(kind: type) -> dict[str, object]:
    ours = [base for base in reversed(kind.__mro__) if base.__module__.startswith("hf_sabpe")]
    found = {name: value for base in ours for name, value in vars(base).items() if not name.startswith("_")}
    hooks = vars(hf_sabpe.TrainingCallback) if hf_sabpe.TrainingCallback in kind.__mro__[1:] else _HOOKS
    return {name: value for name, value in found.items() if name not in hooks}


def methods(kind: type) -> dict[str, object]:
    return {
        name: getattr(kind, name)
        for name in members(kind)
        if inspect.isroutine(getattr(kind, name)) and not isinstance(members(kind)[name], cached_property)
    }


def attributes(kind: type) -> dict[str, str]:
    computed = {
        name: value for name, value in members(kind).items() if isinstance(value, property | cached_property)
    }
    about = {name: " ".join((value.__doc__ or "").split()) for name, value in computed.items()}
    return about | described(kind)[1].get("Attributes", {})


def python_page() -> str:
    blocks = [
        "# Python",
        _MADE_BY.format("docstrings"),
        "These are all the public names, each under the package to import it from. "
        "Whatever is not listed here is private, and can change.",
    ]
    seen: Seen = {}
    for package, names in public_names():
        blocks += [f"## {package}", sections(import_module(package).__doc__)[0]]
        for name in names:
            value = getattr(import_module(package), name)
            blocks += _entry(name, value, "###", seen)
            if inspect.isclass(value):
                rows = [[f"`{key}`", about] for key, about in attributes(value).items()]
                blocks += _table(["Attribute", "Holds"], rows)
                for own, method in methods(value).items():
                    blocks += _entry(f"{name}.{own}", method, "####", seen)
    return "\n\n".join(filter(None, blocks)) + "\n"


def _entry(name: str, value: object, level: str, seen: Seen) -> list[str]:
    prose, entries = described(value)
    if inspect.isclass(value) and "Args" not in entries:  # Users get it as a result, and do not make it.
        return [f"{level} {name}", prose]
    about, given = entries.get("Args", {}), parameters(value)
    if not given:
        return [f"{level} {name}()", prose]
    rows = [[f"`{_starred(each)}`", _default(each), about.get(each.name, "")] for each in given]
    by_place = [_starred(each) for each in given if each.kind is not each.KEYWORD_ONLY]
    call = ", ".join([*by_place, *["..."] * (len(by_place) < len(given))])
    signature = textwrap.fill(f"{name}({call})", 100, subsequent_indent="    ")
    return [
        f"{level} {name}",
        f"```text\n{signature}\n```",
        prose,
        *_once(["Argument", "Default", "Meaning"], rows, name, seen),
    ]


def _starred(parameter: inspect.Parameter) -> str:
    return {parameter.VAR_POSITIONAL: "*", parameter.VAR_KEYWORD: "**"}.get(
        parameter.kind, ""
    ) + parameter.name


def _default(parameter: inspect.Parameter) -> str:
    return f"`{parameter.default!r}`" if isinstance(parameter.default, _PLAIN_DEFAULTS) else ""


def command_parser(command: str) -> argparse.ArgumentParser:
    return cli._parser(command)._actions[-1].choices[command]


def cli_page() -> str:
    blocks = [
        "# Command line",
        _MADE_BY.format("parser"),
        "`hf-sabpe COMMAND --help` shows a command's common flags, and `--help-all` shows all of them. "
        "`hf-sabpe --version` prints the version. Most switches have an opposite that starts with `--no-`. "
        "Results go to standard output, and notices to standard "
        "error. The exit status is 1 for bad input or a lack of memory, 2 for a bad flag, "
        "and 130 after Ctrl-C. Every command takes [`--strict` and `--quiet`](../recipes.md#in-a-pipeline).",
        *_table(["Command", "Job"], [[f"[`{name}`](#{name})", job] for name, job in cli._COMMANDS.items()]),
    ]
    seen: Seen = {}
    corpus_flags: dict[str, argparse.Action] = {}
    for command in cli._COMMANDS:
        parser, own = command_parser(command), []
        for group in parser._action_groups:
            if group.title in ("corpus", "parts"):
                corpus_flags |= {action.dest: action for action in group._group_actions}
            elif group.title != "pipelines":
                own += [action for action in group._group_actions if not action.dest.startswith("help")]
        usage, about, *_ = parser._option_string_actions["--help"].const.split("\n\n")
        blocks += [f"## {command}", f"```text\n{usage.removeprefix('usage: ')}\n```", about]
        blocks += _once(_TITLES, _flags(own), command, seen)
        if any(group.title == "corpus" for group in parser._action_groups):
            blocks.append("It also takes the [corpus flags](#corpus-flags).")
    blocks += [
        "## Corpus flags",
        "[Reading a corpus](inputs.md) has the rules behind these.",
        *_table(_TITLES, _flags(list(corpus_flags.values()))),
    ]
    return "\n\n".join(blocks) + "\n"


def flags_of(action: argparse.Action) -> list[str]:
    return action.option_strings[: 1 if isinstance(action, argparse.BooleanOptionalAction) else None]


def _flags(actions: list[argparse.Action]) -> list[list[str]]:
    rows = []
    for action in actions:
        value = "|".join(action.choices or ()) or action.metavar or action.dest.upper()
        value = value if isinstance(value, str) else " ".join(value)
        value = {0: "", "?": f"[{value}]", "+": f"{value}...", "*": f"[{value}...]"}.get(action.nargs, value)
        spelled = f"{', '.join(flags_of(action))} {value}".strip().replace("|", ", ")
        # Python 3.10 adds the default to the help of a flag that has a --no- form.
        about = re.sub(r"(?<=\)) \(default: %\(default\)s\)$", "", action.help or "")
        about = re.sub(r" \(default: %\(default\)s\)$", "", about) if action.nargs == 0 else about
        rows.append([f"`{spelled}`", about % vars(action)])
    return rows


def _once(titles: list[str], rows: list[list[str]], heading: str, seen: Seen) -> list[str]:
    """Show the rows, but for any group of them that stands under an earlier heading."""
    places = [seen.setdefault(tuple(row), heading) for row in rows]
    shared: dict[str, list[str]] = {}
    own = []
    for row, first in zip(rows, places, strict=True):
        if first == heading or places.count(first) <= _FEW_ROWS:
            own.append(row)
        else:
            shared.setdefault(first, []).append(re.sub(r"(`(?:-\w, )?[^ `]+).*", r"\1`", row[0]))
    pointers = " ".join(f"As for `{first}`: {', '.join(names)}." for first, names in shared.items())
    return [*_table(titles, own), *filter(None, [pointers])]


def _table(titles: list[str], rows: list[list[str]]) -> list[str]:
    # Neighbours that differ only in their names share a row.
    rows = [[", ".join(row[0] for row in same), *rest] for rest, same in groupby(rows, lambda row: row[1:])]
    if len(rows) <= _FEW_ROWS:
        items = (
            f"- {name}{''.join(f' = {each}' for each in default if each)}: {_cell(about)}"
            for name, *default, about in rows
        )
        return list(filter(None, ["\n".join(items)]))
    lines = [titles, ["---"] * len(titles), *([_cell(cell) for cell in row] for row in rows)]
    return ["\n".join(f"| {' | '.join(line)} |" for line in lines)]


def _cell(text: str) -> str:
    """Markdown would take a bar for the cell's end, and outside code a star for emphasis."""
    pieces = re.split(r"(`[^`]*`|\[[^]]*\]\([^)]*\))", text)
    escaped = (piece if at % 2 else re.sub(r"([*\[\]])", r"\\\1", piece) for at, piece in enumerate(pieces))
    return "".join(escaped).replace("|", "\\|")


PAGES = {"python.md": python_page, "cli.md": cli_page}

if __name__ == "__main__":
    for file, page in PAGES.items():
        (FOLDER / file).write_text(page(), encoding="utf-8", newline="\n")
