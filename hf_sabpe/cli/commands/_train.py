"""`hf-sabpe train`."""

import argparse

from hf_sabpe._errors import ConfigError
from hf_sabpe.cli import _trainer_options as shared

HELP = """\
usage: hf-sabpe train SOURCE... -o DIR [options]

Train a tokenizer that AutoTokenizer loads. A SOURCE is a folder of
repositories, a data file, a Hub dataset or a counts file. Each step merges the
pair with the highest score, from its frequency F and the numbers of
repositories R and languages L that hold it.

  -o DIR                 the folder to save to
  --recipe RECIPE        code, which we recommend; paper; or a TOML file
  --vocab-size N         how many tokens to end with (30,000)
  --pretokenizer PRESET  how text is cut into words (gpt4)
  --eos-token TOKEN      reserve a token to end a text
  --chat-template FILE   a Jinja template, whose markers are reserved
  --reserve N            reserve N spare special tokens
  --required-tokens FILE make each line of this file one token
  --priority SCORE       F*logR*L, or F for plain BPE
  --check                try the settings on held-out repositories

example:
  hf-sabpe train repos/ -o tokenizer --recipe code --check"""


def configure(parser: argparse.ArgumentParser) -> None:
    shared.add_sources_argument(parser, "*")  # All may be parts, given by --mix.
    parser.add_argument(
        "--check",
        action="store_true",
        help="then try the settings beside plain BPE on held-out repositories (--eval-fraction, 0.2), and "
        'end with "use this" or the one change to make; the saved tokenizer is trained on everything',
    )
    shared.add_model_tokens_argument(parser)
    shared.add_pipeline_arguments(parser)
    shared.add_trainer_arguments(parser)


def run(args: argparse.Namespace) -> str | None:
    if args.check:
        return _train_and_check(args)
    if args.model_tokens is not None:
        raise ConfigError("--model-tokens says which tokens a check counts as rare. Add --check.")
    recipe = shared.recipe_from_arguments(args)
    trainer = recipe.trainer()
    shared.check_trainer_outputs(args)
    data = shared.training_data(args)
    tokenizer = recipe.new_tokenizer(data)
    trainer.train(tokenizer, data)
    shared.save_trained(args, trainer, tokenizer)
    shared.print_trained(args, trainer, tokenizer)
    return None


def _train_and_check(args: argparse.Namespace) -> str | None:
    from hf_sabpe.analysis import train_and_check
    from hf_sabpe.cli._analysis_options import model_tokens

    # Unless --part asks for one side of it, the split is the check's, and the training reads everything.
    names = () if args.part else ("eval_fraction", "split_method")
    split = {name: value for name in names if (value := getattr(args, name)) is not None}
    recipe = shared.recipe_from_arguments(args)
    trainer = recipe.trainer()
    shared.check_trainer_outputs(args)
    data = shared.training_data(argparse.Namespace(**vars(args) | dict.fromkeys(split)))
    tokenizer = recipe.new_tokenizer(data)

    def save() -> None:
        shared.save_trained(args, trainer, tokenizer)
        if not args.json:
            shared.print_trained(args, trainer, tokenizer)

    check = train_and_check(
        trainer, tokenizer, data, model_tokens=model_tokens(args), on_trained=save, **split
    )
    if args.json:
        shared.print_trained(args, trainer, tokenizer, check=check.to_dict())
    else:
        print(f"\n{check}")
    return None if check.passed else f"The check says: {check.verdict}."
