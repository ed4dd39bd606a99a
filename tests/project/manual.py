"""The examples of the README and the manual: finding them, running them, and what they print."""

import io
import re
import shlex
import warnings
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import NamedTuple

from hf_sabpe._text import paragraph
from hf_sabpe.cli import main

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").rglob("*.md"))]

# A block of text right after one of Python is its output.
_BLOCK = re.compile(r"^```(python|sh|console)\n(.*?)^```\n(?:(?<=```\n)\n```text\n(.*?)^```\n)?", re.M | re.S)
_COMMAND = re.compile(r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", re.M)
_MARKS = ("# Needs the network", "# Takes hours")
_CUT = "...\n"


class Example(NamedTuple):
    """`place` is that of its output in the page, if the page shows it."""

    is_python: bool
    code: str
    place: tuple[int, int] | None


def examples_in(text):
    for block in _BLOCK.finditer(text):
        language, body = block[1], block[2]
        if body.startswith(_MARKS):
            continue
        if language == "python":
            yield Example(True, body, None if block[3] is None else block.span(3))
        elif language == "sh":
            yield from (Example(False, line, None) for line in body.replace("\\\n", "").splitlines())
        else:
            for command in _COMMAND.finditer(text, *block.span(2)):
                yield Example(False, command[1].replace("\\\n", ""), command.span(2))


class _Notices(io.StringIO):
    """Standard error as a terminal shows it, without progress bars."""

    def __init__(self, screen):
        super().__init__()
        self._screen = screen

    def write(self, text):
        return self._screen.write(paragraph(text, indent="  "))


def run(example, names, user, *, notices=False):
    """Returns what it printed. `names` are the variables of its page, and `user` is logged in to the Hub."""
    screen, code = io.StringIO(), re.sub(r"(?<=[\"' ])me/", f"{user}/", example.code)
    with redirect_stdout(screen), warnings.catch_warnings():
        if example.is_python:
            exec(code, names)
            return screen.getvalue()
        program, *words = shlex.split(code.replace("--size probe", "--size probe --steps 2"), comments=True)
        assert program == "hf-sabpe", f"Only our own commands are run. Mark or reword: {code}"
        warnings.simplefilter("default")
        with redirect_stderr(_Notices(aside := screen if notices else io.StringIO())):
            assert main(words) == 0, f"{code}\n{aside.getvalue()}"
    return screen.getvalue()


def as_shown(printed, shown):
    """An output that the page cuts short keeps its length."""
    lines = printed.splitlines(keepends=True)
    return "".join([*lines[: shown.count("\n") - 1], _CUT]) if shown.endswith(_CUT) else printed
