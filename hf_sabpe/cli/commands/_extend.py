"""`hf-sabpe extend`."""

import argparse
import copy

from hf_sabpe._checks import whole_number
from hf_sabpe._errors import ConfigError
from hf_sabpe._text import paragraph, print_message
from hf_sabpe.cli import _trainer_options as shared
from hf_sabpe.editing import NEEDS_TRAINING, check_can_grow, grow_embeddings, load_whole_model
from hf_sabpe.hub import load_tokenizer
from hf_sabpe.inspection import held_out_gain

HELP = """\
usage: hf-sabpe extend TOKENIZER SOURCE... -o DIR --add N [options]

Add tokens to a trained BPE tokenizer, and say what they gain on held-out
repositories. Every old token keeps its id. To teach a model the new tokens as
well, use hf-sabpe adapt.

  -o DIR                   the folder to save to
  --add N                  how many tokens to add
  --superwords             add phrases, which are tokens that span words
  --widespread             add only tokens that many repositories use
  --pad-to-multiple-of N   round the size up with spare special tokens
  --model MODEL            grow this model's embeddings to match
  --no-check               do not measure the gain

example:
  hf-sabpe extend tokenizer repos/ --add 500 -o extended"""


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("tokenizer", metavar="TOKENIZER", help="a folder, a tokenizer.json or a Hub id")
    shared.add_sources_argument(parser)
    add("--add", metavar="N", type=int, help="how many tokens to add, in place of --vocab-size")
    add("--model", metavar="MODEL", help="the tokenizer's model, to grow to match and to save in DIR")
    add("--pruned-from", metavar="TOKENIZER", help="ban the tokens that pruning took from this tokenizer")
    check = "measure the gain on held-out repositories, which takes a trial unless --eval-fraction is given"
    add("--check", action=argparse.BooleanOptionalAction, default=True, help=f"{check} (default: on)")
    shared.add_trainer_arguments(parser)


def run(args: argparse.Namespace) -> None:
    if args.add is not None and args.vocab_size is not None:
        raise ConfigError("--add and --vocab-size both say how far to extend. Give one of them.")
    trainer = shared.recipe_from_arguments(args).trainer()
    shared.check_trainer_outputs(args, with_model=bool(args.model))
    data = shared.training_data(args)
    tokenizer = load_tokenizer(args.tokenizer)
    if args.add is not None:
        trainer.vocab_size = tokenizer.get_vocab_size() + whole_number("--add", args.add, 1)
    if args.pruned_from:
        removed = load_tokenizer(args.pruned_from).get_vocab().keys() - tokenizer.get_vocab().keys()
        trainer.banned_tokens = [*trainer.banned_tokens, *sorted(removed)]
    model, old = None, copy.deepcopy(tokenizer)
    if args.model:
        model = load_whole_model(args.model, tokenizer, trainer.max_memory)
        check_can_grow(model)
    trainer.extend(tokenizer, data)
    if model is not None:
        grow_embeddings(model, old, tokenizer)
    shared.save_trained(args, trainer, tokenizer, model)
    if not args.json:
        shared.print_trained(args, trainer, tokenizer)
    gain = held_out_gain(trainer, old, tokenizer, data) if args.check else None
    if args.json:
        shared.print_trained(args, trainer, tokenizer, held_out=gain and gain.figures)
    if gain and not gain.figures:
        print_message("note", gain.text)
    elif gain and not args.json:
        print(paragraph(gain.text))
    if model is not None:
        print_message("note", NEEDS_TRAINING)
