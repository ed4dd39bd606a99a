"""The `hf-sabpe` command. It parses, calls the library and prints."""

import argparse
import importlib
import io
import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import ExitStack

from hf_sabpe import _core
from hf_sabpe._cgroups import cpu_limit
from hf_sabpe._checks import thread_count
from hf_sabpe._errors import SabpeError, SabpeWarning, explained
from hf_sabpe._outputs import one_job
from hf_sabpe._signals import Terminated, unwinding_at_sigterm
from hf_sabpe._text import print_message
from hf_sabpe.cli._streams import add_stream_arguments, error_stream, silenced

__all__ = ["main"]

_COMMANDS = {
    "demo": "compare plain BPE with SA-BPE on the Python code installed here",
    "train": "train a tokenizer",
    "show": "show how tokenizers cut a text",
    "explain": "say why a token exists, or why a word is none",
    "count": "count a corpus once, to train from many times",
    "extend": "add source-attributed merges to a trained tokenizer",
    "adapt": "give a trained model new tokens, and teach it them",
    "push": "publish a tokenizer on the Hub",
    "export": "write a tokenizer for tiktoken or llama.cpp, or as a list of merges",
    "evaluate": "measure a tokenizer on a corpus",
    "compare": "set tokenizers side by side, or train and compare a sweep",
    "audit": "find a tokenizer's tokens that risk staying under-trained",
    "prune": "remove tokens from a tokenizer",
    "pretrain": "pretrain a Llama with a tokenizer",
    "undertrained": "find a model's under-trained tokens",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status.

    Args:
        argv: The words after `hf-sabpe`. By default those of the process.
    """
    words = list(sys.argv[1:] if argv is None else argv)
    # Tokens can be any text, and a pipe's encoding may be narrow.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    if cpu_limit():  # PyTorch would start a thread for each core of the host.
        os.environ.setdefault("OMP_NUM_THREADS", str(thread_count(None)))
    with ExitStack() as streams:
        return _status(words, streams)


def _status(words: list[str], streams: ExitStack) -> int:
    faults: list[str] = []

    def warn(message: object, *_: object, **__: object) -> None:
        faults.append(str(message))
        print_message("warning", message)

    try:
        with warnings.catch_warnings(), one_job(), unwinding_at_sigterm():
            warnings.simplefilter("ignore", DeprecationWarning)  # Those are for the libraries' authors.
            warnings.showwarning = warn
            args = _parser(words[0] if words else None).parse_args(words)
            if args.strict:  # Whatever PYTHONWARNINGS says.
                warnings.simplefilter("default", SabpeWarning)
            streams.enter_context(error_stream(args))
            with silenced(args):
                faults += filter(None, [args.run(args)])  # It returns what its check found, if that failed.
    except BrokenPipeError:
        # The reader left, as `head` does. Keep Python from failing again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (SabpeError, OSError, MemoryError) as error:
        error.__traceback__ = None  # Its frames hold the memory that printing needs.
        print_message("error", str(explained(error)))
        return 1
    except Terminated:
        print_message("error", "terminated")
        return 143
    except KeyboardInterrupt:
        print_message("error", "interrupted")
        return 130
    if args.strict and faults:
        print_message("error", "\n".join(["The job is finished, but --strict fails it:", *faults]))
        return 3
    return 0


class _BriefHelp(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object) -> None:
        print(f"{self.const}\n\n--help-all shows every flag.")
        parser.exit()


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="hf-sabpe", description="Source-Attributed BPE for code.")
    parser.add_argument("--version", action="version", version=_core.VERSION)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, summary in _COMMANDS.items():
        # No abbreviations: a flag added later must not break a script that shortened another.
        command = commands.add_parser(
            name, help=summary, description=summary, allow_abbrev=False, add_help=False
        )
        if name == chosen:  # Importing only this one keeps start-up quick.
            module = importlib.import_module(f"hf_sabpe.cli.commands._{name}")
            brief = {"nargs": 0, "const": module.HELP, "default": argparse.SUPPRESS}
            command.add_argument("-h", "--help", action=_BriefHelp, help="show the common flags", **brief)
            command.add_argument("--help-all", action="help", help="show every flag")
            module.configure(command)
            add_stream_arguments(command)
            command.usage = module.HELP.partition("\n")[0].removeprefix("usage: ")
            command.set_defaults(run=module.run)
    return parser
