"""`hf-sabpe audit`."""

import argparse
import sys

from hf_sabpe._errors import ConfigError
from hf_sabpe.analysis import audit
from hf_sabpe.cli import _analysis_options as shared
from hf_sabpe.cli._trainer_options import add_data_arguments, data_from_arguments, refuse_corpus_flags
from hf_sabpe.hub import load_tokenizer

HELP = """\
usage: hf-sabpe audit TOKENIZER SOURCE... [options]

Find the tokens that a model trained on this corpus would see in one repository
only, or never. It needs no model.

  --report FILE  write an HTML report, with a table of every token
  --json         print every token's figures as JSON

example:
  hf-sabpe audit tokenizer repos/"""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("tokenizer", metavar="TOKENIZER", help=shared.TOKENIZER_HELP)
    parser.add_argument("sources", metavar="SOURCE", nargs="+", help="an attributed corpus, or counts files")
    parser.add_argument("--undertrained", metavar="MODEL", help=f"for the report: {shared.MODEL_HELP}")
    shared.add_output_arguments(parser)
    add_data_arguments(parser)


def run(args: argparse.Namespace) -> None:
    wants_report = shared.check_outputs(args)
    if args.undertrained and not wants_report:
        raise ConfigError("--undertrained only adds to a report. Add --report FILE or --export DIR.")
    tokenizer = load_tokenizer(args.tokenizer)
    data = data_from_arguments(args, args.sources)
    refuse_corpus_flags(args, data)
    models = (
        {args.tokenizer: shared.undertrained_table(args.undertrained, tokenizer)} if args.undertrained else {}
    )
    result = audit(tokenizer, data, show_progress=sys.stderr.isatty())
    shared.print_account("Corpus", data)
    shared.print_result(args, result)
    if wants_report:
        shared.write_report(args, audits={args.tokenizer: result}, undertrained=models)
