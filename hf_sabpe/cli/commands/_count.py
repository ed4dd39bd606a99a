"""`hf-sabpe count`."""

import argparse
import json
import re
import sys
from pathlib import Path

from hf_sabpe._errors import ConfigError
from hf_sabpe._files import check_writable
from hf_sabpe._text import print_aside, visible
from hf_sabpe.cli import _trainer_options as shared
from hf_sabpe.counts import CHECKPOINT_SECONDS, WordCounts, count_on_ray, count_words
from hf_sabpe.options import add_flags
from hf_sabpe.training import TrainerOptions, counting_options

HELP = """\
usage: hf-sabpe count SOURCE... -o FILE [options]

Count the words of a corpus once. train, extend, compare, audit and explain
take the counts file in place of the corpus. Given counts files, it merges them.

  -o FILE                    the counts file to write
  --recipe RECIPE            the recipe that you will train with
  --pretokenizer PRESET      how text is cut into words (gpt4)
  --special-tokens TOKEN...  the special tokens that you will train with
  --superwords               also keep the lines that superwords need
  --shard I/N                count only shard I of N; I starts at 0
  --ray [ADDRESS]            count on a running Ray cluster

example:
  hf-sabpe count repos/ -o code.counts --recipe code"""


def configure(parser: argparse.ArgumentParser) -> None:
    shared.add_sources_argument(parser)
    parser.add_argument("-o", "--output", required=True, metavar="FILE", help="the counts file to write")
    parser.add_argument("--shard", type=_shard, metavar="I/N", help="count shard I of N; I starts at 0")
    parser.add_argument(
        "--checkpoint-seconds",
        type=float,
        default=CHECKPOINT_SECONDS,
        metavar="S",
        help="how often to save FILE.partial, from which the same command resumes (default: %(default)g)",
    )
    parser.add_argument(
        "--require-repos",
        action=argparse.BooleanOptionalAction,
        default=True,
        help="counts without repositories train plain BPE only",
    )
    parser.add_argument(
        "--superwords", action=argparse.BooleanOptionalAction, help="also keep the lines to learn those from"
    )
    parser.add_argument("--json", action="store_true", help="print the totals as JSON")
    parser.add_argument(
        "--ray", nargs="?", const="auto", metavar="ADDRESS", help="count on a running Ray cluster"
    )
    parser.add_argument("--shards", type=int, metavar="N", help="with --ray: how many tasks share the corpus")
    shared.add_pipeline_arguments(parser)
    add_flags(parser.add_argument_group("counting"), TrainerOptions, shared.COUNTING_FLAGS)
    shared.add_data_arguments(parser)


def run(args: argparse.Namespace) -> None:
    check_writable(args.output, folder=False)
    data = shared.data_from_arguments(args, args.sources, shard=args.shard)
    shared.refuse_corpus_flags(args, data)
    recipe = shared.recipe_from_arguments(args)
    tokenizer = recipe.new_tokenizer(data)
    options = counting_options(recipe.trainer(), tokenizer) | {"require_repos": args.require_repos}
    # Only a count that has used the file may delete it.
    checkpoint = (
        None if args.ray is not None or isinstance(data, WordCounts) else Path(f"{args.output}.partial")
    )
    if args.ray is not None:
        if args.checkpoint_seconds != CHECKPOINT_SECONDS:
            raise ConfigError(
                "A count on Ray saves no checkpoint: Ray retries tasks. Drop --checkpoint-seconds."
            )
        counts = count_on_ray(tokenizer, data, address=args.ray, shards=args.shards, **options)
    elif args.shards is not None:
        raise ConfigError("--shards needs --ray. To count one part of a corpus here, use --shard I/N.")
    else:
        if checkpoint and checkpoint.exists():
            print(f"Resuming from {visible(str(checkpoint))}", file=sys.stderr)
        counts = count_words(
            tokenizer, data, checkpoint=checkpoint, checkpoint_seconds=args.checkpoint_seconds, **options
        )
    counts.save(args.output)
    if checkpoint:
        checkpoint.unlink(missing_ok=True)
    print_aside(counts.account)
    if args.json:
        print(json.dumps({"output": args.output, "words": len(counts), **counts.account.to_json()}))
    else:
        print(f"Saved {len(counts):,} distinct words to {visible(args.output)}")


def _shard(text: str) -> tuple[int, int]:
    found = re.fullmatch(r"(\d+)/(\d+)", text)
    if not found or int(found[1]) >= int(found[2]):
        raise argparse.ArgumentTypeError(f"{text!r} is not I/N with I from 0 to N-1, such as 0/8")
    return int(found[1]), int(found[2])
