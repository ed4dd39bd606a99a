"""`hf-sabpe demo`."""

import argparse
import os

from hf_sabpe.cli._demo import run_demo
from hf_sabpe.cli._trainer_options import add_overwrite_argument

HELP = """\
usage: hf-sabpe demo [-o DIR] [--overwrite]

Compare plain BPE with Source-Attributed BPE on the Python code that is
installed here, and write a report. It downloads nothing.

  -o DIR       the folder for the results (demo-output)
  --overwrite  replace another tokenizer that is in that folder

example:
  hf-sabpe demo -o demo-output"""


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
