"""What a command may print in a pipeline: nothing but errors, or nothing but JSON."""

import argparse
import io
import json
import os
import re
import sys
from collections.abc import Iterator
from contextlib import (
    AbstractContextManager,
    ExitStack,
    contextmanager,
    nullcontext,
    redirect_stderr,
    redirect_stdout,
)
from typing import TextIO

_NOTICE = re.compile(r"hf-sabpe: (error|warning|note): (.*)")


def add_stream_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("pipelines").add_argument
    add(
        "--strict",
        action="store_true",
        help="finish, but end with status 3 after a warning or a failed check",
    )
    add("--quiet", action="store_true", help="print only errors, and the result of --json")


def error_stream(args: argparse.Namespace) -> AbstractContextManager[object]:
    """Choose standard error. Beside JSON progress, each line of a notice is an object too."""
    is_json = getattr(args, "progress_format", None) == "json"
    return redirect_stderr(_JsonLines(sys.stderr)) if is_json else nullcontext()


@contextmanager
def silenced(args: argparse.Namespace) -> Iterator[None]:
    with ExitStack() as stack:
        if args.quiet:
            stack.enter_context(redirect_stderr(_Discarded()))
            if not getattr(args, "json", False):
                stack.enter_context(redirect_stdout(_Discarded()))
        if not sys.stderr.isatty():  # transformers follows this too, as it loads and saves weights.
            os.environ.setdefault("HF_HUB_DISABLE_PROGRESS_BARS", "1")
        yield


class _Discarded(io.StringIO):
    def write(self, text: str) -> int:
        return len(text)


class _JsonLines(io.StringIO):
    def __init__(self, stream: TextIO) -> None:
        super().__init__()
        self._stream, self._rest = stream, ""

    def write(self, text: str) -> int:
        *lines, self._rest = (self._rest + text).split("\n")
        for line in filter(None, lines):
            kind, message = notice.groups() if (notice := _NOTICE.fullmatch(line)) else ("message", line)
            print(
                line if line.startswith('{"stage": ') else json.dumps({kind: message}),
                file=self._stream,
                flush=True,
            )
        return len(text)
