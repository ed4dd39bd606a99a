"""The flags of the corpus reader, shared by every command that reads one."""

import argparse
import re
from collections.abc import Sequence
from typing import Any

from hf_sabpe._errors import ConfigError
from hf_sabpe.corpus import Corpus, Options
from hf_sabpe.options import add_flags, flag, given_flags
from hf_sabpe.recipes import Recipe

# Where a command keeps its held-out sources, if it takes two corpora.
_HELD_OUT = ("eval", "eval_data")
_PART_FLAGS = ("prose", "prose_weight", "mix", "eval_prose", "eval_mix")
_SOURCES: dict[str, Any] = {"metavar": "SOURCE", "action": "extend"}
_MIX: dict[str, Any] = {"metavar": "'SOURCE FLAGS'", "action": "append"}


def add_corpus_arguments(parser: argparse.ArgumentParser) -> None:
    """Call this after adding --eval or --eval-data, if the command has one."""
    two_corpora = not set(map(flag, _HELD_OUT)).isdisjoint(re.findall(r"--[\w-]+", parser.format_usage()))
    whole = "the training corpus" if two_corpora else "the corpus"
    add = parser.add_argument_group(
        "parts", f"Add sources with options of their own to {whole}."
    ).add_argument
    add("--prose", nargs="*", **_SOURCES, help="natural language; alone, the flag marks the other sources so")
    add("--prose-weight", metavar="W", help="multiply the frequencies of the --prose sources (1)")
    add(
        "--mix",
        **_MIX,
        help="a part with any corpus flags and --name: 'wiki --prose --weight 2' (repeatable)",
    )
    if two_corpora:
        add("--eval-prose", nargs="+", **_SOURCES, help="as --prose, for the held-out corpus")
        add("--eval-mix", **_MIX, help="as --mix, for the held-out corpus")
    add_flags(parser.add_argument_group("corpus"), Options, but=["prose"])


def given_corpus_flags(args: argparse.Namespace) -> list[str]:
    names = dict.fromkeys([*given_flags(args, Options), *_PART_FLAGS, "shard"])
    return [flag(name) for name in names if getattr(args, name, None) is not None]


def corpus_from_arguments(args: argparse.Namespace, sources: Sequence[str], **overrides: Any) -> Corpus:
    """Return the corpus of `sources`. A held-out one's must be `args.eval` or `args.eval_data` itself."""
    options = given_flags(args, Options) | _parts_for(args, sources) | overrides
    return Recipe(getattr(args, "recipe", None), **options).corpus(*sources)


def _parts_for(args: argparse.Namespace, sources: Sequence[str]) -> dict[str, Any]:
    """Return the options that add parts: --prose and --mix, or their held-out forms."""
    parts = {
        name: value for name in ("prose", "prose_weight", "mix") if (value := getattr(args, name)) is not None
    }
    held_out = next((given for name in _HELD_OUT if (given := getattr(args, name, None))), None)
    eval_parts = getattr(args, "eval_prose", None), getattr(args, "eval_mix", None)
    if any(eval_parts) and not held_out:
        raise ConfigError("--eval-prose and --eval-mix add to a held-out corpus. Give one, or drop them.")
    if sources is not held_out or (not any(eval_parts) and args.eval_fraction is not None):
        return parts
    trains = getattr(args, "train", True)
    if (args.prose or args.mix) and not trains:
        raise ConfigError("--prose and --mix add to --train. For --eval, use --eval-prose and --eval-mix.")
    prose = eval_parts[0] or (None if args.prose else args.prose)
    weight = None if trains else args.prose_weight
    # A recipe's parts and its split are those of the training corpus.
    split = {"eval_fraction": args.eval_fraction, "part": args.part}
    return {"prose": prose, "mix": eval_parts[1], "prose_weight": weight, "parts": None, **split}
