"""What `evaluate`, `compare`, `audit` and `prune` share: their outputs, and a model as an input."""

import argparse
import json
import os
import sys
from typing import Any

from tokenizers import Tokenizer

from hf_sabpe._files import check_writable
from hf_sabpe._table import TABLE_FORMATS
from hf_sabpe._text import print_aside, visible
from hf_sabpe.analysis import MODEL_TOKENS, UndertrainedTable, token_budget
from hf_sabpe.inspection import BAR

TOKENIZER_HELP = "a tokenizer.json, a folder or a Hub id"
MODEL_HELP = "a .json table from `hf-sabpe undertrained`, or a model's folder or Hub id"


def add_output_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("output")
    group.add_argument("--json", action="store_true", help="print the figures as JSON")
    group.add_argument("--report", metavar="FILE", help="write a self-contained HTML report")
    group.add_argument("--export", metavar="DIR", help="write the report's plots and whole tables as files")
    group.add_argument("--plot-format", choices=("png", "svg"), default="png", help="for --export")
    group.add_argument("--table-format", choices=TABLE_FORMATS, default="csv", help="for --export")


def model_tokens(args: argparse.Namespace) -> int:
    return MODEL_TOKENS if args.model_tokens is None else token_budget(args.model_tokens)


def check_outputs(args: argparse.Namespace) -> bool:
    """Fail now on a destination that cannot be written. Return whether a report is wanted."""
    if args.report is not None:
        check_writable(args.report, folder=False)
    if args.export is not None:
        check_writable(args.export, folder=True)
    return args.report is not None or args.export is not None


def for_part(args: argparse.Namespace, part: str) -> argparse.Namespace:
    """Return the arguments for --train or --eval: a bare --eval-fraction gives each its own side of the
    split.
    """
    splits = args.eval_fraction is not None and args.part is None
    return argparse.Namespace(**vars(args) | {"part": part}) if splits else args


def print_result(args: argparse.Namespace, result: Any) -> None:
    print(json.dumps(result.to_dict(), indent=2) if args.json else result, flush=True)


def with_printable_bars(text: object) -> str:
    """Replace the bars if need be.

    A pipe's encoding may lack the bar that parts tokens, as Windows-1252 does.
    """
    has_bar = BAR.encode(sys.stdout.encoding or "utf-8", "ignore")
    return str(text) if has_bar else str(text).replace("|", "\\x7c").replace(BAR, "|")


def print_account(label: str, data: Any) -> None:
    print_aside(f"{label}: {data.account}")


def write_report(args: argparse.Namespace, report: Any = None, **findings: Any) -> None:
    """Write `report`, or one of the `findings`."""
    from hf_sabpe.report import Report

    report = report or Report(**findings)
    if args.export is not None:
        paths = report.export(args.export, plot_format=args.plot_format, table_format=args.table_format)
        print(visible(f"Exported {len(paths)} files to {args.export}"), file=sys.stderr)
    if args.report is not None:
        print(visible(f"Report: {report.save(args.report)}"), file=sys.stderr)


def undertrained_table(source: str, tokenizer: Tokenizer | None) -> UndertrainedTable:
    if source.lower().endswith(".json") or os.path.isfile(source):
        table = UndertrainedTable.load(source)
        if tokenizer is not None:
            table.check_fits(tokenizer)
        return table
    from hf_sabpe.undertrained import find_undertrained

    return find_undertrained(source, tokenizer)
