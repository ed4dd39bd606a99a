"""`hf-sabpe explain`."""

import argparse
import json
import sys

from hf_sabpe._errors import ConfigError
from hf_sabpe.cli._analysis_options import TOKENIZER_HELP, with_printable_bars
from hf_sabpe.cli._corpus_options import given_corpus_flags
from hf_sabpe.cli._trainer_options import add_data_arguments, training_data
from hf_sabpe.inspection import explain
from hf_sabpe.options import kinds

HELP = """\
usage: hf-sabpe explain TOKENIZER TOKEN [SOURCE...] [options]

Say why a token exists: its merges, each with its frequency, repositories and
languages. Given the training corpus or its counts, also say why a word did not
become a token. Put -- before a TOKEN that starts with a dash.

  --id    TOKEN is an id
  --json  print the explanation as JSON

examples:
  hf-sabpe explain tokenizer ' return'
  hf-sabpe explain tokenizer ' frobnicate' repos/"""


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("tokenizer", metavar="TOKENIZER", help=TOKENIZER_HELP)
    add("word", metavar="TOKEN", help="a text, or a token as the vocabulary or `show` spells it")
    add("sources", metavar="SOURCE", nargs="*", help="the training corpus, or its counts files")
    add("--id", action="store_true", help="TOKEN is an id")
    add("--json", action="store_true", help="print the explanation as JSON")
    add_data_arguments(parser)


def run(args: argparse.Namespace) -> None:
    if not args.sources and (given := given_corpus_flags(args)):
        raise ConfigError(f"{given[0]} is for a corpus, and none is given. Add a SOURCE, or drop it.")
    try:
        token = kinds.number(args.word) if args.id else args.word
    except ValueError:
        raise ConfigError(f"{args.word!r} is no id. Give a whole number, or drop --id.") from None
    data = training_data(args) if args.sources else None
    found = explain(args.tokenizer, token, data, show_progress=sys.stderr.isatty())
    print(json.dumps(found.to_dict(), indent=2) if args.json else with_printable_bars(found))
