"""`hf-sabpe pretrain`."""

import argparse
import json
import sys
from contextlib import redirect_stdout

from hf_sabpe._text import visible
from hf_sabpe.cli._analysis_options import TOKENIZER_HELP, print_account
from hf_sabpe.cli._corpus_options import add_corpus_arguments, corpus_from_arguments
from hf_sabpe.cli._hub_options import add_privacy_arguments
from hf_sabpe.cli._run_options import add_run_arguments, add_settings_argument, run_options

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
_COUNTS = {
    "steps": "optimiser steps (60,000 at the paper's size)",
    "tokens_per_step": "over all devices (262,144 at the paper's size)",
    "context_length": "tokens in a sequence (2,048 at the paper's size)",
    "eval_bytes": "the most held-out text to use (4 MiB)",
}
_PASSED_ON = ("size", "copy_practice", "eos_token", "push_to", "private", "token", *_COUNTS)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("tokenizer", metavar="TOKENIZER", help=TOKENIZER_HELP)
    parser.add_argument("sources", metavar="SOURCE", nargs="+", help="the model's corpus")
    parser.add_argument("-o", "--output", metavar="DIR", required=True, help="the folder for the model")
    sizes = "paper (the default); medium, small or tiny for a CPU; probe to verify tokens on a CPU"
    parser.add_argument("--size", help=sizes)
    practice = "the share of rows that repeat a span, which teaches copying (0; 0.3 for probe)"
    parser.add_argument("--copy-practice", type=float, metavar="SHARE", help=practice)
    add_settings_argument(parser, "config", "LlamaConfig")
    add_run_arguments(parser, _COUNTS, held_out="some repositories of the corpus")
    parser.add_argument("--eos-token", metavar="TOKEN", help="between documents (the tokenizer's EOS)")
    parser.add_argument("--push-to", metavar="REPO_ID", help="publish the model with its tokenizer")
    add_privacy_arguments(parser)
    parser.add_argument("--token", help="for the Hub (HF_TOKEN, or that of `hf auth login`)")
    add_corpus_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from hf_sabpe.hub import load_tokenizer
    from hf_sabpe.pretrain import pretrain_llama

    tokenizer = load_tokenizer(args.tokenizer, token=args.token)
    corpus = corpus_from_arguments(args, args.sources, token=args.token)
    options = run_options(args, _PASSED_ON, token=args.token)
    options["config"] = dict(args.config)
    with redirect_stdout(sys.stderr):  # The Trainer prints its logs.
        result = pretrain_llama(tokenizer, corpus, args.output, **options)
    if result.undertrained is None:  # Not the main process.
        return
    print_account("Before the first step", corpus)
    print(visible(f"Saved the model and its tokenizer in {result.folder}"), file=sys.stderr)
    print(json.dumps(result.summary(), indent=2) if args.json else result)
