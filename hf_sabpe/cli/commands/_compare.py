"""`hf-sabpe compare`."""

import argparse
import sys
from typing import Any

from hf_sabpe import analysis
from hf_sabpe._checks import whole_number
from hf_sabpe._errors import ConfigError
from hf_sabpe._files import check_writable
from hf_sabpe._text import visible
from hf_sabpe.cli import _analysis_options as shared
from hf_sabpe.cli._corpus_options import corpus_from_arguments
from hf_sabpe.cli._trainer_options import (
    add_data_arguments,
    add_model_tokens_argument,
    add_overwrite_argument,
    add_recipe_argument,
    data_from_arguments,
    note_missing_eos,
)
from hf_sabpe.hub import check_destination
from hf_sabpe.options import add_flags, kinds
from hf_sabpe.recipes import Recipe
from hf_sabpe.training import TrainerOptions
from hf_sabpe.vocabulary import PRESETS

HELP = """\
usage: hf-sabpe compare [TOKENIZER...] --eval SOURCE... [options]

Compare tokenizers on held-out code; the first is the baseline. With --train
and no TOKENIZER, train the paper's variants and say which one to choose.

  --eval SOURCE...   the held-out corpus
  --train SOURCE...  the training corpus, or its counts files
  --vocab-size N...  of the variants (32,768), or several sizes to choose from
  --recipe RECIPE    the settings that the variants or sizes share
  --model-tokens N   count the tokens that are rare in so many (20B)
  --report FILE      write an HTML report
  --differences      print how many tokens each two do not share
  --json             print the figures as JSON

examples:
  hf-sabpe compare tokenizer other --eval held-out/
  hf-sabpe compare --train repos/ --eval held-out/ --report report.html"""
_SWEEP_OPTIONS = ("thresholds", "vocab_size", "recipe", "pretokenizer", "special_tokens", "baselines")


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("tokenizers", metavar="TOKENIZER", nargs="*", help=f"{shared.TOKENIZER_HELP}; the baseline first")
    add("--eval", metavar="SOURCE", nargs="+", required=True, help="the held-out corpus")
    add("--train", metavar="SOURCE", nargs="+", help="a corpus or counts files, to sweep or to audit on")
    add("--names", metavar="NAME", nargs="+", help="one for each TOKENIZER, in place of its path")
    add("--focus", metavar="NAME", help="the report's subject (default: the best rival)")
    add(
        "--undertrained",
        metavar=("NAME", "MODEL"),
        nargs=2,
        action="append",
        default=[],
        help=f"for the report, the model of one tokenizer: {shared.MODEL_HELP}",
    )
    add("--differences", action="store_true", help="also print how many tokens each two do not share")
    add("--resamples", metavar="N", type=int, default=2000, help="for the intervals (default: %(default)s)")
    add("--seed", metavar="N", type=int, default=0, help="of the resampling (default: %(default)s)")
    add_model_tokens_argument(parser)
    width = "the model's width, for which sizes are weighed (default: %(default)s)"
    add("--hidden-size", metavar="N", type=kinds.number, default=analysis.HIDDEN_SIZE, help=width)
    sweep = parser.add_argument_group("sweep", "Train variants on --train, and compare them too.")
    add = sweep.add_argument
    add("--sweep", choices=analysis.SWEEPS, help="default: multilingual, if no TOKENIZER is given")
    add("--thresholds", metavar="N", type=int, nargs="+", help="for min-languages or min-repos")
    add(
        "--vocab-size",
        metavar="N",
        type=kinds.number,
        nargs="+",
        help="default: 32768; give several to choose one",
    )
    add_recipe_argument(sweep)
    add("--pretokenizer", choices=PRESETS, help="default: gpt4, or that of the counts files")
    add_flags(sweep, TrainerOptions, ["special_tokens"])
    add("--baselines", action="store_true", default=None, help="add the stock Unigram and WordPiece (slow)")
    add("-o", "--output", metavar="DIR", help="save each trained tokenizer under this folder")
    add_overwrite_argument(parser)
    shared.add_output_arguments(parser)
    add_data_arguments(parser)


def run(args: argparse.Namespace) -> str | None:
    wants_report = shared.check_outputs(args)
    model_tokens = shared.model_tokens(args)
    default = "sizes" if len(set(args.vocab_size or ())) > 1 else "multilingual"
    kind = args.sweep or (None if args.tokenizers else default)
    options = {name: value for name in _SWEEP_OPTIONS if (value := getattr(args, name)) is not None}
    _check_flags(args, sweeps=kind is not None, has_sweep_options=bool(options), wants_report=wants_report)
    candidates = analysis.named_candidates(
        dict(zip(args.names, args.tokenizers, strict=True)) if args.names else args.tokenizers
    )
    trained = (
        analysis.sweep_names(kind, args.thresholds, args.vocab_size, baselines=bool(args.baselines))
        if kind
        else []
    )
    _check_names(args, [*candidates, *trained])
    if args.output is not None:
        for folder in analysis.variant_folders(args.output, trained).values():
            check_destination(folder, overwrite=args.overwrite)
    held_out = corpus_from_arguments(shared.for_part(args, "eval"), args.eval)
    train = data_from_arguments(shared.for_part(args, "train"), args.train) if args.train else None
    if kind:
        analysis.check_has_text(held_out)
        sweep = _sweep(args, train, kind, options)
        spans = kind == "superwords" or (kind == "sizes" and Recipe(args.recipe).trainer().superwords)
        if not candidates and not spans:  # The counts fit only the sweep's split into words.
            train = sweep.counts
        candidates |= {name: analysis.Candidate(tokenizer) for name, tokenizer in sweep.tokenizers.items()}
    analysis.check_names(
        [name for name, _ in args.undertrained], list(candidates)
    )  # A variant may be left out.
    models = {
        name: shared.undertrained_table(source, candidates[name].tokenizer)
        for name, source in args.undertrained
    }
    options = {"resamples": args.resamples, "seed": args.seed, "show_progress": sys.stderr.isatty()}
    comparison = analysis.compare(
        candidates,
        held_out,
        train_data=train,
        model_tokens=model_tokens,
        hidden_size=args.hidden_size,
        **options,
    )
    shared.print_account("Evaluation corpus", held_out)
    shared.print_result(args, comparison)
    if args.differences and not args.json and (matrix := comparison.vocabulary_difference()).rows:
        print(f"\nTokens that only one of the two has:\n\n{matrix}")
    if wants_report:
        from hf_sabpe.report import build_report

        report = build_report(
            comparison,
            held_out,
            train_data=train,
            undertrained=models,
            focus=args.focus,
            show_progress=sys.stderr.isatty(),
        )
        shared.write_report(args, report)
    return None if comparison.choice else comparison.verdict  # Without a choice, it asks for other data.


def _sweep(args: argparse.Namespace, train: Any, kind: str, options: dict[str, Any]) -> analysis.Sweep:
    sweep = analysis.train_sweep(train, kind, show_progress=sys.stderr.isatty(), **options)
    shared.print_account("Training corpus", sweep.counts)
    if args.output is not None:
        for name, path in sweep.save(args.output, overwrite=args.overwrite).items():
            print(visible(f"Saved {name} in {path}"), file=sys.stderr)
        note_missing_eos(next(iter(sweep.tokenizers.values())))
    return sweep


def _check_flags(
    args: argparse.Namespace, *, sweeps: bool, has_sweep_options: bool, wants_report: bool
) -> None:
    analysis.check_resampling(args.resamples, args.seed)
    whole_number("--hidden-size", args.hidden_size, 1, analysis.MOST_HIDDEN_SIZE)
    if sweeps and not args.train:
        raise ConfigError("Give tokenizers to compare (before --eval), or --train SOURCE for a sweep.")
    if not sweeps and (has_sweep_options or args.output is not None):
        missing = "--sweep" if args.train else "--sweep and --train SOURCE"
        raise ConfigError(f"The sweep's options do nothing to tokenizers that are given. Add {missing}.")
    if not wants_report and (args.focus or args.undertrained):
        raise ConfigError("--focus and --undertrained only shape a report. Add --report FILE.")
    if args.names and not len(args.names) == len(set(args.names)) == len(args.tokenizers):
        raise ConfigError(f"--names needs {len(args.tokenizers)} different names, one for each TOKENIZER.")
    if args.output is not None:
        check_writable(args.output, folder=True)


def _check_names(args: argparse.Namespace, names: list[str]) -> None:
    if len(set(names)) < len(names):
        raise ConfigError("A given tokenizer has the name of one of the sweep's. Rename it with --names.")
    analysis.check_names([name for name in (args.focus, *dict(args.undertrained)) if name is not None], names)
    if args.focus == names[0]:
        raise ConfigError(f"{args.focus!r} is the baseline. Put the focus on one of its rivals.")
