"""Tokenizers and texts for the tests of exporting."""

import functools
import json
import random

from tokenizers import Regex, Tokenizer, pre_tokenizers
from training import code_rows, train_quietly

from hf_sabpe import new_tokenizer
from hf_sabpe.cli import main

EOS = "<|endoftext|>"
PIECES = [*"aZ_/.,!?'\"(0179 \t\n\r\x00\x1f", "  ", "\r\n", "'s", "'LL", "self", "Name", "1234567", EOS]
PIECES += [*"éÉЖж変数😀²½\u0301\u00a0\u0085\u2028\u200d"]


def random_texts(pieces=PIECES, number=300):
    choose = random.Random(0)
    return ["".join(choose.choices(pieces, k=choose.randrange(30))) for _ in range(number)]


def sample_texts(pieces=PIECES):
    return [row[0][:2000] for row in code_rows()[::4]] + random_texts(pieces)


@functools.cache
def _trained(preset, **options):
    # With the random texts, a wrong cut anywhere in them is likely to change an id.
    noise = [(text, f"noise{number % 4}", "language0") for number, text in enumerate(random_texts())]
    options = {"vocab_size": 1500, "special_tokens": [EOS]} | options
    return train_quietly([*code_rows()[::2], *noise * 3], new_tokenizer(preset), **options)[0].to_str()


def trained(preset="gpt4", **options):
    return Tokenizer.from_str(_trained(preset, **options))


def edited(tokenizer, **model):
    config = json.loads(tokenizer.to_str())
    config["model"] |= model
    return Tokenizer.from_str(json.dumps(config))


def by_hand(merges, /, extra=(), preset="gpt2", **model):
    """The bytes, then what `merges` make, then the `extra` tokens. Each merge is written as in merges.txt."""
    pairs = [merge.split(" ") for merge in merges]
    tokens = dict.fromkeys([*sorted(pre_tokenizers.ByteLevel.alphabet()), *map("".join, pairs), *extra])
    vocab = {token: index for index, token in enumerate(tokens)}
    return edited(new_tokenizer(preset), **{"vocab": vocab, "merges": pairs} | model)


def with_split(tokenizer, *splits, use_regex=False):
    steps = [pre_tokenizers.Split(Regex(s), "isolated") if isinstance(s, str) else s for s in splits]
    to_bytes = pre_tokenizers.ByteLevel(add_prefix_space=False, use_regex=use_regex)
    tokenizer.pre_tokenizer = pre_tokenizers.Sequence([*steps, to_bytes])
    return tokenizer


def ids_of(tokenizer, texts, add_special_tokens=False):
    return [row.ids for row in tokenizer.encode_batch(texts, add_special_tokens=add_special_tokens)]


def export(source, format, path, *flags):
    """Run the command, and return its exit status."""
    if isinstance(source, Tokenizer):
        source.save(str(file := path.parent / "source.json"))
        source = file
    return main(["export", str(source), "--format", format, "-o", str(path), *flags])
