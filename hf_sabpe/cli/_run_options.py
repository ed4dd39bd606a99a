"""The flags that `pretrain` and `adapt` share."""

import argparse
import json
from collections.abc import Iterable, Mapping
from typing import Any

from hf_sabpe.cli._analysis_options import for_part
from hf_sabpe.cli._corpus_options import corpus_from_arguments
from hf_sabpe.corpus import flag

_SHUFFLING = {
    "shuffle_bytes": "the shuffle buffer (256 MiB)",
    "shuffle_parts": "read a corpus larger than the buffer in this many shards (32)",
}
_SETTINGS = {"training": "TrainingArguments", "undertrained": "find_undertrained"}


def add_run_arguments(parser: argparse.ArgumentParser, counts: Mapping[str, str], *, held_out: str) -> None:
    add = parser.add_argument
    for name, about in {**counts, **_SHUFFLING}.items():
        add(flag(name), type=int, metavar="N", help=about)
    for name, owner in _SETTINGS.items():
        add_settings_argument(parser, name, owner)
    add("--eval-data", metavar="SOURCE", action="append", help=f"held-out text ({held_out})")
    add(
        "--formatted",
        action=argparse.BooleanOptionalAction,
        help="the documents are formatted, so markers such as <|im_end|> get their ids (they are text)",
    )
    add("--resume", action="store_true", help="continue from the latest checkpoint, if any")
    add(
        "--overwrite",
        action="store_true",
        help="write over a tokenizer, beside weights, or over a model on the Hub",
    )
    add("--json", action="store_true", help="print the figures as JSON")


def add_settings_argument(parser: argparse.ArgumentParser, name: str, owner: str) -> None:
    about = f"an argument of {owner}, its value as JSON or plain text (repeatable)"
    parser.add_argument(
        flag(name), type=_setting, action="append", default=[], metavar="NAME=VALUE", help=about
    )


def run_options(args: argparse.Namespace, own: Iterable[str], **reading: Any) -> dict[str, Any]:
    """The keywords of the shared flags, and of the command's `own`."""
    names = (*own, *_SHUFFLING, "formatted", "resume", "overwrite")
    options = {name: getattr(args, name) for name in names if getattr(args, name) is not None}
    options |= {name: dict(getattr(args, name)) for name in _SETTINGS}
    if args.eval_data:
        options["eval_data"] = corpus_from_arguments(for_part(args, "eval"), args.eval_data, **reading)
    return options


def _setting(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"write NAME=VALUE, not {text!r}")
    try:
        # Python's spelling too: as plain text, "False" would be true.
        return name, json.loads({"True": "true", "False": "false", "None": "null"}.get(value, value))
    except ValueError:
        return name, value
