"""`hf-sabpe show`."""

import argparse
import json
import os
import sys
from typing import BinaryIO

from hf_sabpe._errors import ConfigError
from hf_sabpe.cli._analysis_options import TOKENIZER_HELP, with_printable_bars
from hf_sabpe.corpus import decoded
from hf_sabpe.inspection import MOST_SHOWN_BYTES, check_can_show, show

HELP = """\
usage: hf-sabpe show TOKENIZER... [--text TEXT | --file FILE] [options]

Show how each tokenizer cuts a text. Without a flag, it reads standard input.

  --text TEXT   the text to cut
  --file FILE   a file to cut, of at most 4 MiB
  --color WHEN  auto (in a terminal), always or never
  --json        print the ids and the tokens as JSON

example:
  hf-sabpe show tokenizer other --text 'def get_user(self):'"""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("tokenizers", metavar="TOKENIZER", nargs="+", help=TOKENIZER_HELP)
    source = parser.add_mutually_exclusive_group()
    source.add_argument("--text", help="the text to cut (default: standard input)")
    source.add_argument("--file", help="a file to cut, in UTF-8, or in UTF-16 with a byte-order mark")
    colour = "auto colours the tokens in a terminal, unless NO_COLOR is set (default: auto)"
    parser.add_argument("--color", choices=("auto", "always", "never"), default="auto", help=colour)
    parser.add_argument("--json", action="store_true", help="print the ids and the tokens as JSON")


def run(args: argparse.Namespace) -> None:
    cuts = show(args.tokenizers, _text(args))
    suits = sys.stdout.isatty() and not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"
    color = args.color == "always" or (args.color == "auto" and suits)
    print(json.dumps(cuts.to_dict()) if args.json else with_printable_bars(cuts.describe(color=color)))


def _text(args: argparse.Namespace) -> str:
    if args.text is not None:
        return str(args.text)
    if args.file is not None:
        try:
            with open(args.file, "rb") as file:
                return _read(file, args.file)
        except OSError as error:
            raise ConfigError(f"Cannot read {args.file}: {error.strerror}. Check the path.") from error
    if sys.stdin is None or sys.stdin.isatty():
        raise ConfigError("There is no text to show. Give --text TEXT or --file FILE, or pipe some in.")
    return _read(sys.stdin.buffer, "Standard input")


def _read(file: BinaryIO, name: str) -> str:
    check_can_show(content := file.read(MOST_SHOWN_BYTES + 1), name)
    return decoded(content, name)
