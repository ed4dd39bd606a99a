"""The flags of the corpus reader, shared by every command that reads one."""

import argparse
import re
import shlex
from collections.abc import Sequence
from typing import Any, NoReturn

from hf_sabpe._errors import ConfigError
from hf_sabpe.corpus import Corpus, Options
from hf_sabpe.options import add_flags, flag, given_flags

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
    """The corpus of `sources`, which for a held-out corpus must be `args.eval` or `args.eval_data` itself."""
    prose, mixes = _parts_for(args, sources)
    if args.prose_weight is not None and not args.prose:
        raise ConfigError("--prose-weight weighs the sources after --prose. Name some, or drop it.")
    parts = [Corpus(*prose, prose=True, weight=args.prose_weight or 1)] if prose else []
    parts += map(_mixed_part, mixes or ())
    if parts and args.weight is not None:
        raise ConfigError(
            "--weight would scale every part alike. Use --prose-weight, or put --weight inside --mix."
        )
    options: dict[str, Any] = given_flags(args, Options) | {"prose": prose == []} | overrides
    return Corpus(*sources, *parts, **options)


def _parts_for(args: argparse.Namespace, sources: Sequence[str]) -> tuple[list[str] | None, list[str] | None]:
    """The values of --prose and --mix, or of their held-out forms."""
    held_out = next((given for name in _HELD_OUT if (given := getattr(args, name, None))), None)
    eval_parts = getattr(args, "eval_prose", None), getattr(args, "eval_mix", None)
    if any(eval_parts) and not held_out:
        raise ConfigError("--eval-prose and --eval-mix add to a held-out corpus. Give one, or drop them.")
    if sources is not held_out:
        return args.prose, args.mix
    if not any(eval_parts) and args.eval_fraction is not None:
        return args.prose, args.mix
    if (args.prose or args.mix) and not getattr(args, "train", True):
        raise ConfigError("--prose and --mix add to --train. For --eval, use --eval-prose and --eval-mix.")
    return eval_parts[0] or (None if args.prose else args.prose), eval_parts[1]


class _PartParser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(message)


def _mixed_part(text: str) -> Corpus:
    parser = _PartParser(add_help=False)
    parser.add_argument("sources", nargs="+", metavar="SOURCE")
    parser.add_argument("--name")
    add_flags(parser, Options)
    words = shlex.shlex(text, posix=True)
    words.whitespace_split, words.commenters, words.escape = True, "", ""  # Windows paths hold backslashes.
    try:
        args = parser.parse_intermixed_args(list(words))
        options: dict[str, Any] = given_flags(args, Options) | {"name": args.name, "weight": args.weight or 1}
        return Corpus(*args.sources, **options)
    except ValueError as error:
        raise ConfigError(f"In the part {text!r}: {error}") from error
