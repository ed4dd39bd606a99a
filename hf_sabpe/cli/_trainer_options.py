"""The flags of counting and training, and the steps that `train` and `extend` share."""

import argparse
import json
import sys
from collections.abc import Sequence
from typing import Any

from tokenizers import Tokenizer

from hf_sabpe._errors import ConfigError
from hf_sabpe._files import check_writable, output_format
from hf_sabpe._text import print_aside, print_message, visible
from hf_sabpe.cli._corpus_options import add_corpus_arguments, corpus_from_arguments, given_corpus_flags
from hf_sabpe.corpus import Corpus
from hf_sabpe.counts import WordCounts, stored_counts
from hf_sabpe.editing import save_together
from hf_sabpe.hub import check_destination, missing_eos_notice
from hf_sabpe.options import add_flags, given_flags
from hf_sabpe.recipes import BUILT_IN, Recipe
from hf_sabpe.training import HISTORY_FORMATS, SourceAttributedBpeTrainer, TrainerOptions, totals_of
from hf_sabpe.vocabulary import PRESETS

COUNTING_FLAGS = [
    "special_tokens",
    "eos_token",
    "bos_token",
    "pad_token",
    "chat_template",
    "fim",
    "repo_markers",
    "reserve",
    "superword_sample_bytes",
    "max_word_bytes",
    "threads",
    "max_memory",
    "show_progress",
]


def recipe_from_arguments(args: argparse.Namespace) -> Recipe:
    """Return the recipe under the flags of the trainer and the pipeline."""
    given = given_flags(args, TrainerOptions)
    given |= {name: value for name in ("pretokenizer", "like") if (value := getattr(args, name, None))}
    shows = {"show_progress": sys.stderr.isatty() or "progress_format" in given}
    return Recipe(getattr(args, "recipe", None), **shows | given)


def add_sources_argument(parser: argparse.ArgumentParser, nargs: str = "+") -> None:
    parser.add_argument(
        "sources",
        nargs=nargs,
        metavar="SOURCE",
        help="data files, folders, repositories, Hub ids or counts files",
    )


def add_data_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags of a command that takes a corpus or its counts."""
    parser.add_argument(
        "--no-check-shards",
        dest="check_shards",
        action="store_false",
        help="accept counts with shards that are missing or do not belong together",
    )
    add_corpus_arguments(parser)


def add_recipe_argument(parser: Any) -> None:
    about = f"{', '.join(BUILT_IN)}, or a TOML file with the names of the flags, which override it"
    parser.add_argument("--recipe", metavar="RECIPE", help=about)


def add_pipeline_arguments(parser: argparse.ArgumentParser) -> None:
    add_recipe_argument(parser)
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("--pretokenizer", choices=PRESETS, help="default: gpt4, or that of the counts files")
    choice.add_argument(
        "--like", metavar="TOKENIZER", help="take this tokenizer's pipeline and special tokens"
    )


def add_model_tokens_argument(parser: argparse.ArgumentParser) -> None:
    about = "a token is rare if a model that reads so many would meet it under 1,000 times (default: 20B)"
    parser.add_argument("--model-tokens", metavar="N", help=about)


def add_overwrite_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--overwrite", action="store_true", help="replace a model, its tokenizer, or a foreign one"
    )


def add_trainer_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", required=True, metavar="DIR", help="the folder to save to")
    add_overwrite_argument(parser)
    parser.add_argument("--history", metavar="FILE", help="save the merges as .csv, .json or .parquet")
    parser.add_argument("--json", action="store_true", help="print the totals as JSON")
    add_flags(parser.add_argument_group("trainer"), TrainerOptions)
    add_data_arguments(parser)


def data_from_arguments(
    args: argparse.Namespace, sources: Sequence[str], **overrides: Any
) -> Corpus | WordCounts:
    counts = stored_counts(list(sources), check_shards=args.check_shards)
    if counts is None:
        return corpus_from_arguments(args, sources, **overrides)
    return counts


def check_trainer_outputs(args: argparse.Namespace, *, with_model: bool = False) -> None:
    """Fail now, and not after the work, on a destination that cannot or must not be written."""
    check_destination(args.output, overwrite=args.overwrite, with_model=with_model)
    if args.history:
        output_format(args.history, *HISTORY_FORMATS)
        check_writable(args.history, folder=False)


def training_data(args: argparse.Namespace) -> Corpus | WordCounts:
    data = data_from_arguments(args, args.sources)
    refuse_corpus_flags(args, data)
    return data


def save_trained(
    args: argparse.Namespace, trainer: SourceAttributedBpeTrainer, tokenizer: Tokenizer, model: Any = None
) -> None:
    save_together(args.output, tokenizer, model, overwrite=args.overwrite)
    if args.history:
        trainer.history.save(args.history)
    note_missing_eos(tokenizer)


def note_missing_eos(tokenizer: Tokenizer) -> None:
    if notice := missing_eos_notice(tokenizer):
        print_message("note", notice)


def print_trained(
    args: argparse.Namespace, trainer: SourceAttributedBpeTrainer, tokenizer: Tokenizer, **more: Any
) -> None:
    """Print the account and the totals. `more` joins the totals of --json."""
    print_aside(trainer.account)
    size = tokenizer.get_vocab_size()
    if args.json:
        more |= {"seldom_used": trainer.seldom_used} if trainer.required_tokens else {}
        print(json.dumps({"output": args.output, "vocab_size": size, **totals_of(trainer), **more}))
    else:
        whole_words = f", lookup tokens: {len(trainer.whole_words):,}" if trainer.whole_words else ""
        superwords = f", superwords: {trainer.history.superwords:,}" if trainer.superwords else ""
        learned = f"merges: {len(trainer.history):,}{superwords}, steps: {trainer.steps:,}{whole_words}"
        print(f"Saved {size:,} tokens to {visible(args.output)} ({learned})", flush=True)


def refuse_corpus_flags(args: argparse.Namespace, data: Corpus | WordCounts) -> None:
    given = given_corpus_flags(args)
    if isinstance(data, WordCounts) and given:
        raise ConfigError(
            f"{given[0]} cannot apply to counts files, which hold no documents. "
            "Give it when you count the corpus."
        )
