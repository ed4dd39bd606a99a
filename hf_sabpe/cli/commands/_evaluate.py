"""`hf-sabpe evaluate`."""

import argparse

from hf_sabpe.analysis import compare
from hf_sabpe.cli import _analysis_options as shared
from hf_sabpe.cli._corpus_options import add_corpus_arguments, corpus_from_arguments
from hf_sabpe.cli._trainer_options import add_model_tokens_argument

HELP = """\
usage: hf-sabpe evaluate TOKENIZER SOURCE... [options]

Measure a tokenizer on held-out code: rare tokens, bytes per token, and more.

  --eval-fraction SHARE  read only the repositories that this split holds out
  --model-tokens N       count the tokens that are rare in so many (20B)
  --report FILE          write an HTML report
  --json                 print the figures as JSON

example:
  hf-sabpe evaluate tokenizer held-out/"""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("tokenizer", metavar="TOKENIZER", help=shared.TOKENIZER_HELP)
    parser.add_argument(
        "sources",
        metavar="SOURCE",
        nargs="+",
        help="the held-out corpus, or with --eval-fraction the whole one",
    )
    add_model_tokens_argument(parser)
    shared.add_output_arguments(parser)
    add_corpus_arguments(parser)


def run(args: argparse.Namespace) -> None:
    wants_report = shared.check_outputs(args)
    corpus = corpus_from_arguments(shared.for_part(args, "eval"), args.sources)
    comparison = compare([args.tokenizer], corpus, model_tokens=shared.model_tokens(args))
    shared.print_account("Evaluation corpus", corpus)
    shared.print_result(args, comparison.evaluations[args.tokenizer])
    if wants_report:
        shared.write_report(args, comparison=comparison)
