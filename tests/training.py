"""Corpora and short cuts for the tests of training."""

import functools
import json
import sysconfig
import warnings
from collections import Counter
from pathlib import Path

from tokenizers import Tokenizer, models, pre_tokenizers

from hf_sabpe import SabpeWarning, SourceAttributedBpeTrainer, new_tokenizer
from hf_sabpe.counts._pipeline import Pipeline
from hf_sabpe.vocabulary import read_config

_PACKAGES = ("asyncio", "concurrent", "email", "html", "http", "json", "logging", "urllib", "wsgiref", "xml")


@functools.cache
def code_rows():
    """Real code: some packages of the standard library, under made-up language labels."""
    root = Path(sysconfig.get_path("stdlib"))
    return [
        (path.read_text(encoding="utf-8")[:8000] + "# naïve 変数 😀\n", package, f"language{number % 3}")
        for package in _PACKAGES
        for number, path in enumerate(sorted((root / package).rglob("*.py"))[:6])
    ]


def texts(rows):
    return [row[0] for row in rows]


def word_tokenizer(**model_options):
    tokenizer = Tokenizer(models.BPE(**model_options))
    tokenizer.pre_tokenizer = pre_tokenizers.WhitespaceSplit()
    return tokenizer


def train(data, tokenizer=None, **options):
    """Train through the user's line, and return the tokenizer and the trainer."""
    tokenizer = tokenizer or new_tokenizer("gpt2")
    trainer = SourceAttributedBpeTrainer(**{"vocab_size": 1000, "show_progress": False} | options)
    tokenizer.train_from_iterator(data, trainer=trainer)
    return tokenizer, trainer


def train_quietly(data, tokenizer=None, **options):
    """For corpora that may run out of merges."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SabpeWarning)
        return train(data, tokenizer, **options)


def model_of(tokenizer):
    return json.loads(tokenizer.to_str())["model"]


def emitted(tokenizer, rows):
    """How often the stock library emits each id."""
    encodings = tokenizer.encode_batch(texts(rows), add_special_tokens=False)
    return Counter(token for encoding in encodings for token in encoding.ids)


def splitter_of(tokenizer):
    return Pipeline.of(read_config(tokenizer)).splitter()


def assert_same_words(tokenizer, documents):
    splitter = splitter_of(tokenizer)
    for text in documents:
        assert splitter.words(text) == [word for word, _ in tokenizer.pre_tokenizer.pre_tokenize_str(text)]
