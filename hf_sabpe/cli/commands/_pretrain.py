"""`hf-sabpe pretrain`."""

import argparse
import json
import sys
from contextlib import redirect_stdout

from hf_sabpe._text import visible
from hf_sabpe.cli._analysis_options import TOKENIZER_HELP, print_account
from hf_sabpe.cli._corpus_options import corpus_from_arguments
from hf_sabpe.cli._hub_options import add_privacy_arguments
from hf_sabpe.cli._run_options import add_run_arguments, run_options
from hf_sabpe.options import PretrainFields

HELP = """\
usage: hf-sabpe pretrain TOKENIZER SOURCE... -o DIR [options]

Pretrain a Llama from scratch, measure its bits per byte, and list its
under-trained tokens.

  -o DIR              the folder for the model
  --size SIZE         paper (for GPUs); medium, small or tiny (for a CPU);
                      probe (verifies the tokens on a CPU)
  --steps N           how many steps to train for
  --eval-data SOURCE  held-out code (some repositories of the corpus)
  --resume            go on from the latest checkpoint

example:
  hf-sabpe pretrain tokenizer repos/ -o llama --size probe"""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("tokenizer", metavar="TOKENIZER", help=TOKENIZER_HELP)
    parser.add_argument("sources", metavar="SOURCE", nargs="+", help="the model's corpus")
    parser.add_argument("-o", "--output", metavar="DIR", required=True, help="the folder for the model")
    add_privacy_arguments(parser)
    add_run_arguments(parser, PretrainFields)


def run(args: argparse.Namespace) -> None:
    from hf_sabpe.hub import load_tokenizer
    from hf_sabpe.pretrain import pretrain_llama

    tokenizer = load_tokenizer(args.tokenizer, token=args.token)
    corpus = corpus_from_arguments(args, args.sources, token=args.token)
    options = run_options(args, PretrainFields, token=args.token)
    with redirect_stdout(sys.stderr):  # The Trainer prints its logs.
        result = pretrain_llama(tokenizer, corpus, args.output, **options)
    if result.undertrained is None:  # Not the main process.
        return
    print_account("Before the first step", corpus)
    print(visible(f"Saved the model and its tokenizer in {result.folder}"), file=sys.stderr)
    print(json.dumps(result.summary(), indent=2) if args.json else result)
