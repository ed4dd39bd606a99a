"""`hf-sabpe extend`."""

import argparse

from hf_sabpe.cli import _trainer_options as shared
from hf_sabpe.hub import load_tokenizer


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("tokenizer", metavar="TOKENIZER", help="a folder, a tokenizer.json or a Hub id")
    shared.add_sources_argument(parser)
    shared.add_trainer_arguments(parser)


def run(args: argparse.Namespace) -> None:
    shared.run_trainer(args, lambda _: load_tokenizer(args.tokenizer), extend=True)
