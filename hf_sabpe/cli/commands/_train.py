"""`hf-sabpe train`."""

import argparse
from functools import partial

from hf_sabpe.cli import _trainer_options as shared


def configure(parser: argparse.ArgumentParser) -> None:
    shared.add_sources_argument(parser)
    shared.add_pipeline_arguments(parser)
    shared.add_trainer_arguments(parser)


def run(args: argparse.Namespace) -> None:
    shared.run_trainer(args, partial(shared.untrained_tokenizer, args), extend=False)
