"""The flags that `pretrain` and `adapt` share."""

import argparse
from typing import Any

from hf_sabpe.cli._analysis_options import for_part
from hf_sabpe.cli._corpus_options import add_corpus_arguments, corpus_from_arguments
from hf_sabpe.options import add_flags, given_flags


def add_run_arguments(parser: argparse.ArgumentParser, declared: Any) -> None:
    add_flags(parser, declared, but=["private"])
    held_out = "the held-out corpus. By default some repositories of the corpus are held out"
    parser.add_argument("--eval-data", metavar="SOURCE", action="append", help=held_out)
    parser.add_argument("--json", action="store_true", help="print the figures as JSON")
    add_corpus_arguments(parser)


def run_options(args: argparse.Namespace, declared: Any, **reading: Any) -> dict[str, Any]:
    options = given_flags(args, declared)
    if args.eval_data:
        options["eval_data"] = corpus_from_arguments(for_part(args, "eval"), args.eval_data, **reading)
    return options
