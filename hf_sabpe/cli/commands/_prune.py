"""`hf-sabpe prune`."""

import argparse
import json
import sys

from hf_sabpe._checks import whole_number
from hf_sabpe._errors import ConfigError
from hf_sabpe._files import check_writable
from hf_sabpe._text import paragraph
from hf_sabpe.analysis import REASONS, audit, cut_embeddings, prune, pruning_curve
from hf_sabpe.cli import _analysis_options as shared
from hf_sabpe.cli._corpus_options import corpus_from_arguments
from hf_sabpe.cli._trainer_options import add_data_arguments, add_overwrite_argument, data_from_arguments
from hf_sabpe.editing import ORDERS, load_whole_model
from hf_sabpe.hub import check_destination, load_tokenizer

HELP = """\
usage: hf-sabpe prune TOKENIZER -o DIR WHAT [options]

Remove tokens from a BPE tokenizer. WHAT is one of the first four flags.

  --vocab-size N     remove the latest tokens until this many are left
  --at-risk          remove what an audit on --train finds; on a foreign
                     corpus, over 5% only down to a --vocab-size
  --most-suspect N   remove the first N that this audit ranks
  --tokens ID...     remove these ids
  --train SOURCE...  the corpus for the audit
  --eval SOURCE...   measure what that costs on this corpus
  --model MODEL      cut this model's embeddings to match
  -o DIR             the folder for the tokenizer and id_map.json

example:
  hf-sabpe prune tokenizer --at-risk --train repos/ -o pruned"""


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("tokenizer", metavar="TOKENIZER", help=shared.TOKENIZER_HELP)
    add("-o", "--output", metavar="DIR", required=True, help="for the tokenizer and id_map.json")
    add_overwrite_argument(parser)
    add("--vocab-size", metavar="N", type=int, help="remove tokens until this many are left")
    what = parser.add_mutually_exclusive_group().add_argument
    what("--at-risk", nargs="*", choices=REASONS, help="remove what an audit on --train finds (default: all)")
    what("--most-suspect", metavar="N", type=int, help="remove the first N that an audit on --train ranks")
    what("--tokens", metavar="ID", type=int, nargs="+", help="remove these ids")
    add("--order", choices=ORDERS, default="reverse", help="which leaf goes first (default: %(default)s)")
    add("--train", metavar="SOURCE", nargs="+", help="a corpus or counts files, for usage or an audit")
    add("--undertrained", metavar="MODEL", help=f"for --order undertrained: {shared.MODEL_HELP}")
    add("--model", metavar="MODEL", help="a transformers model to cut to match, and to save in DIR")
    add("--eval", metavar="SOURCE", nargs="+", help="measure compression against tokens removed")
    shared.add_output_arguments(parser)
    add_data_arguments(parser)


def run(args: argparse.Namespace) -> None:
    wants_report = shared.check_outputs(args)
    check_writable(args.output, folder=True)
    _check_flags(args, wants_report=wants_report)
    tokenizer = load_tokenizer(args.tokenizer)
    train = data_from_arguments(shared.for_part(args, "train"), args.train) if args.train else None
    held_out = corpus_from_arguments(shared.for_part(args, "eval"), args.eval) if args.eval else None
    model = load_whole_model(args.model, tokenizer) if args.model else None
    progress = sys.stderr.isatty()
    tokens = args.tokens
    if args.at_risk is not None:
        tokens = audit(tokenizer, train, show_progress=progress).at_risk(*args.at_risk)
    elif args.most_suspect is not None:
        tokens = audit(tokenizer, train, show_progress=progress).ranked()[: args.most_suspect]
    pruned = prune(
        tokenizer,
        vocab_size=args.vocab_size,
        tokens=tokens,
        order=args.order,
        data=train if args.order == "usage" else None,
        undertrained=shared.undertrained_table(args.undertrained, tokenizer) if args.undertrained else None,
        show_progress=progress,
    )
    check_destination(
        args.output, overwrite=args.overwrite, tokenizer=pruned.tokenizer, with_model=model is not None
    )
    curve = None if held_out is None else pruning_curve(tokenizer, pruned.removed, held_out)
    if model is not None:
        cut_embeddings(model, pruned.id_map)
    pruned.save(args.output, model=model, overwrite=args.overwrite)
    for label, data in (("Training corpus", train), ("Evaluation corpus", held_out)):
        if data is not None:
            shared.print_account(label, data)
    print(paragraph(f"Saved in {args.output}"), file=sys.stderr)
    if args.json:
        print(json.dumps(pruned.to_dict() | {"curve": curve and vars(curve)}, indent=2))
    else:
        print(*filter(None, [pruned, curve]), sep="\n\n")
    if wants_report and curve:
        shared.write_report(args, curves={args.tokenizer: {args.order: curve}})


def _check_flags(args: argparse.Namespace, *, wants_report: bool) -> None:
    if all(given is None for given in (args.vocab_size, args.at_risk, args.most_suspect, args.tokens)):
        raise ConfigError("Say what to prune: give --vocab-size, --at-risk, --most-suspect or --tokens.")
    if args.most_suspect is not None:
        whole_number("--most-suspect", args.most_suspect, 1)
    audits = args.at_risk is not None or args.most_suspect is not None
    if bool(args.train) != (args.order == "usage" or audits):
        raise ConfigError(
            "--train SOURCE goes with --order usage, --at-risk or --most-suspect. Give both, or neither."
        )
    if bool(args.undertrained) != (args.order == "undertrained"):
        raise ConfigError("--undertrained MODEL goes with --order undertrained. Give both, or neither.")
    if wants_report and not args.eval:
        raise ConfigError("A report on pruning shows compression, so it needs text. Add --eval SOURCE.")
