"""Encoding batches of text: in the core, which encodes each distinct word once, or by any other encoder."""

import json
from collections.abc import Callable
from functools import partial
from itertools import chain, combinations
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from hf_sabpe import _core
from hf_sabpe._checks import thread_count
from hf_sabpe.corpus import Integers, in_groups
from hf_sabpe.vocabulary import Vocabulary, encode_texts, plain_copy, steps

# Enough to keep the cores busy, and little enough for Ctrl-C to be answered soon.
_CHARACTERS_AT_ONCE = 1 << 20


class Encoded(NamedTuple):
    """The ids of some texts, one after the other, and how many each has."""

    ids: Integers
    lengths: Integers

    def by_text(self) -> list[Integers]:
        ends = np.cumsum(self.lengths).tolist()
        return [self.ids[start:end] for start, end in zip([0, *ends], ends, strict=False)]


# It takes texts, and the position of the first in its corpus.
BatchEncoder = Callable[[pa.Array, int], Encoded]


def batch_encoder(view: Vocabulary) -> BatchEncoder:
    """Make an encoder that gives the library's ids, without truncation, padding, dropout or a
    post-processor's tokens.
    """
    if not _fits_core(view):
        return in_python(partial(encode_texts, plain_copy(view.tokenizer)))
    added = [(token, index) for index, token in view.added.items()]
    encoder = _core.TextEncoder(own_splitter(view), view.json, added, thread_count(None))
    return lambda texts, position: Encoded(*map(numbers, encoder.encode((texts, None, None), position)))


def in_python(encode: Callable[[list[str]], list[list[int]]]) -> BatchEncoder:
    def encode_batch(texts: pa.Array, position: int) -> Encoded:
        ids, lengths = [np.zeros(0, np.int64)], list[int]()
        for group in in_groups(texts.to_pylist(), len, _CHARACTERS_AT_ONCE):
            rows = encode(group)
            ids.append(np.fromiter(chain.from_iterable(rows), np.int64))
            lengths += map(len, rows)
        return Encoded(np.concatenate(ids), np.array(lengths, np.int64))

    return encode_batch


def own_splitter(view: Vocabulary) -> _core.Splitter:
    """Return the words that the tokenizer's model gets, with no cut that serves counting only."""
    parts = {name: view.outline[name] for name in ("normalizer", "pre_tokenizer", "added_tokens")}
    if view.tokenizer.encode_special_tokens:
        parts["added_tokens"] = [token for token in parts["added_tokens"] if not token["special"]]
    return _core.Splitter(json.dumps(parts))


def numbers(buffer: bytes) -> Integers:
    return np.frombuffer(buffer, np.uint32)


def _fits_core(view: Vocabulary) -> bool:
    templates = (step["single"] for step in steps(view.outline["post_processor"]) if "single" in step)
    return (
        view.is_bpe
        and not (view.tokenizer.encode_special_tokens and _special_can_hide_added(view))
        # The library fails on an unknown character if its token is missing.
        and (view.options["unk_token"] is None or view.unknown is not None)
        and not view.shares_ids
        and all(sum("Sequence" in piece for piece in template) == 1 for template in templates)
    )


def _special_can_hide_added(view: Vocabulary) -> bool:
    """Tell whether they can overlap.

    Taking a special token for text, the library also passes over any added token that starts in it.
    """
    added = view.outline["added_tokens"]
    special, others = ([token for token in added if token["special"] == kind] for kind in (True, False))
    if view.outline["normalizer"] and all(
        any(each["normalized"] for each in kind) for kind in (special, others)
    ):
        return True
    whole = {token["content"] for token in others}
    openings = {text[:end] for text in whole for end in range(1, len(text))}
    return bool(whole) and any(
        text[start:end] in whole or (start > 0 and end == len(text) and text[start:] in openings)
        for text in (token["content"] for token in special)
        for start, end in combinations(range(len(text) + 1), 2)
    )
