"""`hf-sabpe adapt`."""

import argparse
import json
import sys

from hf_sabpe._text import visible
from hf_sabpe.cli._corpus_options import add_corpus_arguments, corpus_from_arguments
from hf_sabpe.cli._run_options import add_run_arguments, run_options
from hf_sabpe.training import PRIORITIES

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
_COUNTS = {
    "add": "how many tokens to add (256; none to a model that `extend --model` has grown)",
    "training_tokens": "how many tokens to train on (1,433,600, unless --steps or --minutes is given)",
    "steps": "end after so many steps",
    "lora_rank": "of the adapters (16)",
    "tokens_per_step": "over all devices (four sequences, or more on a GPU)",
    "context_length": "tokens in a sequence (256 on a CPU, 1,024 on a GPU)",
    "eval_bytes": "the most held-out text for the model to read (128 KiB)",
    "eval_lines": "how many held-out lines it continues (100)",
}
_PASSED_ON = ("tokens", "priority", "widespread", "train", "minutes", "keep_tied", "max_memory")


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", metavar="MODEL", help="a causal language model with its tokenizer: a folder or a Hub id")
    add("sources", metavar="SOURCE", nargs="+", help="your code; a tenth of its repositories is held out")
    add("-o", "--output", metavar="DIR", required=True, help="the folder for the adapted model")
    add("--tokens", choices=("phrases", "words"), help="the kind to add (phrases, where they work)")
    add("--priority", choices=PRIORITIES, help="a new token's score (F*logR*L)")
    add("--widespread", action="store_true", help="add only tokens that many repositories use")
    add(
        "--train",
        choices=("rows", "lora", "all"),
        help="the new rows, adapters too, or all weights (all, or lora where memory is short)",
    )
    add("--minutes", type=float, metavar="M", help="end after training so long")
    add("--keep-tied", action="store_true", help="never part tied input and output embeddings")
    add("--max-memory", metavar="SIZE", help="such as 8GB (default: the machine's, or its cgroup's)")
    add_run_arguments(parser, _COUNTS, held_out="a tenth of the repositories")
    add_corpus_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from hf_sabpe.adaptation import adapt

    options = run_options(args, (*_PASSED_ON, *_COUNTS))
    corpus = corpus_from_arguments(args, args.sources)
    if (result := adapt(args.model, corpus, args.output, **options)) is None:  # Not the main process.
        return
    print(visible(f"Saved the model and its tokenizer in {result.folder}"), file=sys.stderr)
    print(json.dumps(result.summary(), indent=2) if args.json else result)
