"""`hf-sabpe adapt`."""

import argparse
import json
import sys

from hf_sabpe._text import visible
from hf_sabpe.cli._corpus_options import corpus_from_arguments
from hf_sabpe.cli._run_options import add_run_arguments, run_options
from hf_sabpe.options import AdaptFields

HELP = """\
usage: hf-sabpe adapt MODEL SOURCE... -o DIR [options]

Give a trained language model new tokens for your code, teach it them, and say
what that cost. MODEL is a folder or a Hub id.

  -o DIR               the folder for the adapted model
  --add N              how many tokens to add (256)
  --training-tokens N  how many tokens to train on (1,433,600)
  --minutes M          or train for so long
  --train WHAT         all weights; lora if memory is short; or rows alone
  --eval-data SOURCE   held-out code (a tenth of the repositories)
  --resume             go on from the latest checkpoint

example:
  hf-sabpe adapt HuggingFaceTB/SmolLM2-135M repos/ -o adapted"""


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", metavar="MODEL", help="a causal language model with its tokenizer: a folder or a Hub id")
    add("sources", metavar="SOURCE", nargs="+", help="your code; a tenth of its repositories is held out")
    add("-o", "--output", metavar="DIR", required=True, help="the folder for the adapted model")
    add_run_arguments(parser, AdaptFields)


def run(args: argparse.Namespace) -> str | None:
    from hf_sabpe.adaptation import adapt

    options = run_options(args, AdaptFields)
    corpus = corpus_from_arguments(args, args.sources)
    if (result := adapt(args.model, corpus, args.output, **options)) is None:  # Not the main process.
        return None
    print(visible(f"Saved the model and its tokenizer in {result.folder}"), file=sys.stderr)
    print(json.dumps(result.summary(), indent=2) if args.json else result)
    return None if result.usable else result.verdict
