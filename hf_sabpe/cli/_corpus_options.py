"""The flags of the corpus reader, shared by every command that reads one."""

import argparse
from collections.abc import Sequence
from dataclasses import fields
from typing import Any

from hf_sabpe.corpus import Corpus, Options, flag

_FLAGGED = [option for option in fields(Options) if option.metadata["about"]]


def add_corpus_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("corpus")
    for option in _FLAGGED:
        kind, about = option.metadata["kind"], option.metadata["about"]
        if kind.parse is None:
            group.add_argument(flag(option.name), action="store_true", default=None, help=about)
        else:
            action = "append" if kind.repeats else "store"
            group.add_argument(
                flag(option.name), action=action, type=kind.parse, metavar=kind.metavar, help=about
            )


def corpus_from_arguments(args: argparse.Namespace, sources: Sequence[str], **overrides: Any) -> Corpus:
    options = {option.name: getattr(args, option.name) for option in _FLAGGED}
    return Corpus(*sources, **options | overrides)
