"""`hf-sabpe undertrained`."""

import argparse
import json
import sys
from pathlib import Path

from hf_sabpe._errors import ConfigError
from hf_sabpe._files import check_writable
from hf_sabpe._text import visible
from hf_sabpe.options import SearchFields, add_flags, given_flags
from hf_sabpe.undertrained import check_table_path

HELP = """\
usage: hf-sabpe undertrained MODEL [options]

Find the tokens that a language model has hardly learned, and verify them by
asking it to repeat each. MODEL is a folder or a Hub id.

  --fraction SHARE    how much of the vocabulary to ask about (0.02)
  --max-candidates N  ask about no more tokens than this
  --no-verify         only rank the tokens by their embeddings
  -o FILE             write every token's row as .json or .csv
  --plots DIR         draw the result

example:
  hf-sabpe undertrained llama -o table.json"""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a causal language model's folder or Hub id")
    parser.add_argument("--tokenizer", help="if it is not stored with the model")
    parser.add_argument("--revision", help="the model's branch, tag or commit on the Hub")
    parser.add_argument("--token", help="for the Hub (HF_TOKEN, or that of `hf auth login`)")
    add_flags(parser, SearchFields)
    parser.add_argument("--device", help="cpu, a GPU such as cuda:0, or auto (the GPUs, if there are any)")
    output = parser.add_argument_group("output")
    output.add_argument(
        "--show-progress", action=argparse.BooleanOptionalAction, help="the time left (shown)"
    )
    output.add_argument("--json", action="store_true", help="print the figures as JSON")
    output.add_argument("--top", type=int, default=20, metavar="N", help="candidates to list (20)")
    output.add_argument("-o", "--output", metavar="FILE", help="write every token's row as .json or .csv")
    output.add_argument("--plots", metavar="DIR", help="draw the indicator scatter and merge trees")
    output.add_argument("--plot-format", choices=("png", "svg"), default="png", help="for --plots")
    output.add_argument(
        "--tree", type=int, nargs="+", metavar="ID", help="whose merge trees (the longest flagged token's)"
    )


def run(args: argparse.Namespace) -> None:
    from hf_sabpe.hub import load_tokenizer
    from hf_sabpe.undertrained import check_tree_ids, find_undertrained, save_plots

    if args.output is not None:
        check_table_path(args.output)
    if args.plots is not None:
        check_writable(args.plots, folder=True)
    elif args.tree:
        raise ConfigError("--tree needs a folder to draw in. Add --plots DIR.")
    if args.tokenizer is None:
        tokenizer = load_tokenizer(args.model, revision=args.revision, token=args.token)
    else:
        tokenizer = load_tokenizer(args.tokenizer, token=args.token)
    check_tree_ids(tokenizer, args.tree or ())

    options = given_flags(args, SearchFields)
    options.update(device=args.device, show_progress=args.show_progress is not False)
    table = find_undertrained(args.model, tokenizer, revision=args.revision, token=args.token, **options)
    if args.output is not None:
        table.save(args.output)
    if args.plots is not None:
        for path in save_plots(table, tokenizer, Path(args.plots), args.plot_format, args.tree):
            print(visible(f"Drew {path}"), file=sys.stderr)
    print(json.dumps(table.summary(), indent=2) if args.json else table.describe(top=max(0, args.top)))
