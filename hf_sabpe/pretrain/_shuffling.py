"""A corpus as shuffled passes of text, with a sample held out. None of it depends on the tokenizer."""

import hashlib
from collections.abc import Iterable, Iterator

import numpy as np

from hf_sabpe._errors import CorpusError
from hf_sabpe.corpus import Corpus, Document, in_groups, options_of

_HELD_OUT_SHARE = 0.02


class Documents:
    """The training texts. A corpus that fits `buffer_bytes` is read once and shuffled whole.

    A larger one is read in `parts` shards, in random order, through a buffer of that size. Each shard is
    spread over the whole corpus, so one sorted by language or repository is still mixed.
    """

    def __init__(self, corpus: Corpus, *, seed: int, buffer_bytes: int, parts: int) -> None:
        self._corpus, self._seed, self._buffer_bytes = corpus, seed, buffer_bytes
        # A shard cannot be sharded again.
        self._parts = 1 if options_of(corpus).shard else parts
        self._held_out: set[str] = set()
        opening = next(text_groups(_texts(corpus), buffer_bytes), [])
        if not opening:
            raise CorpusError("The pretraining data has no documents. Check its sources and filters.")
        self._whole = opening if sum(map(byte_length, opening)) < buffer_bytes else None
        digest = hashlib.blake2b(digest_size=16)
        for text in opening:
            digest.update(text.encode() + b"\xff")
        self.fingerprint = digest.hexdigest()

    def hold_out(self, max_bytes: int) -> list[str]:
        """Set aside a sample, the same for every seed. No copy of its texts is trained on."""
        pool = self._whole or next(self._buffers(np.random.default_rng(0)))
        if len(set(pool)) < 2:
            raise CorpusError(
                "The pretraining data is too small to hold a document out. "
                "Give more documents, or give eval_data (--eval-data)."
            )
        sample = even_sample(pool, min(max_bytes, int(sum(map(byte_length, pool)) * _HELD_OUT_SHARE)))
        self._held_out = set(sample)
        return sample

    def shuffled(self, pass_number: int) -> Iterator[str]:
        random = np.random.default_rng([self._seed, pass_number])
        for buffer in [self._whole] if self._whole else self._buffers(random):
            texts = (buffer[index] for index in random.permutation(len(buffer)))
            yield from (text for text in texts if text not in self._held_out)

    def _buffers(self, random: np.random.Generator) -> Iterator[list[str]]:
        order = random.permutation(self._parts).tolist()
        shards = (self._corpus.replace(shard=(index, self._parts)) for index in order)
        sources = shards if self._parts > 1 else [self._corpus]
        return text_groups((text for source in sources for text in _texts(source)), self._buffer_bytes)


def read_held_out(corpus: Iterable[Document], max_bytes: int) -> list[str]:
    """All of the corpus, or an even sample of it that fits `max_bytes`."""
    kept: list[str] = []
    for group in text_groups(_texts(corpus), max_bytes):
        kept = even_sample(kept + group, max_bytes)
    if not kept:
        raise CorpusError("eval_data (--eval-data) has no documents. Check its sources and filters.")
    return kept


def text_groups(texts: Iterable[str], group_bytes: int) -> Iterator[list[str]]:
    return in_groups(texts, byte_length, group_bytes)


def byte_length(text: str) -> int:
    return len(text) if text.isascii() else len(text.encode())


def _texts(corpus: Iterable[Document]) -> Iterator[str]:
    return (document.text for document in corpus)


def even_sample(texts: list[str], max_bytes: int) -> list[str]:
    """Distinct texts in the order of their hashes, skipping any that would not fit; else the shortest one."""
    sample = []
    for text in sorted(dict.fromkeys(texts), key=lambda text: hashlib.blake2b(text.encode()).digest()):
        if (size := byte_length(text)) <= max_bytes:
            sample.append(text)
            max_bytes -= size
    return sample or [min(texts, key=byte_length)]
