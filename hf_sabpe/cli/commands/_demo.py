"""`hf-sabpe demo`."""

import argparse
import os

from hf_sabpe.cli._trainer_options import add_overwrite_argument
from hf_sabpe.report import run_demo


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o", "--output", metavar="DIR", default="demo-output", help="for the results (default: %(default)s)"
    )
    add_overwrite_argument(parser)


def run(args: argparse.Namespace) -> None:
    # transformers would announce that PyTorch is missing, which a tokenizer does not need.
    os.environ.setdefault("TRANSFORMERS_VERBOSITY", "error")
    for number, paragraph in enumerate(run_demo(args.output, overwrite=args.overwrite)):
        print("\n" * (number > 0) + paragraph, flush=True)
