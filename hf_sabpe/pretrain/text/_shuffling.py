"""A corpus as shuffled passes of text, with a sample held out. None of it depends on the tokenizer."""

import hashlib
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from hf_sabpe._errors import CorpusError
from hf_sabpe.corpus import Corpus, Document, balanced_split, in_groups, is_document_source, options_of

BY_DOCUMENTS = (
    "Single documents were held out, and not whole repositories. Training may have seen other files of their "
    "projects, which flatters the model."
)
_HELD_OUT_SHARE = 0.02
_SAMPLED_DOCUMENTS = 2000


class HeldOutSample(NamedTuple):
    """Texts to measure on, and the repositories that are not trained on for their sake."""

    texts: list[str]
    repositories: frozenset[str] = frozenset()


class Documents:
    """The training texts. A corpus that fits `buffer_bytes` is read once and shuffled whole.

    A larger one is read in `parts` shards, in random order, through a buffer of that size. Each shard is
    spread over the whole corpus, so one sorted by language or repository is still mixed.
    """

    def __init__(self, corpus: Corpus, *, seed: int, buffer_bytes: int, parts: int) -> None:
        self._corpus, self._seed, self._buffer_bytes = corpus, seed, buffer_bytes
        # A shard cannot be sharded again.
        self._parts = 1 if options_of(corpus).shard else parts
        self._held_texts: set[str] = set()
        self._held_repositories: frozenset[str] = frozenset()
        opening = next(in_groups(corpus, _size, buffer_bytes), [])
        if not opening:
            raise CorpusError("The pretraining data has no documents. Check its sources and filters.")
        self._whole = opening if sum(map(_size, opening)) < buffer_bytes else None
        digest = hashlib.blake2b(digest_size=16)
        for document in opening:
            digest.update(document.text.encode() + b"\xff")
        self.fingerprint = digest.hexdigest()
        self.some_texts = [document.text for document in opening[:: 1 + len(opening) // _SAMPLED_DOCUMENTS]]
        # Those of its repositories that are known to be left out.
        self.left_out: list[str] = []

    def hold_out(self, max_bytes: int, *, by_repository: bool = True) -> HeldOutSample:
        """Set aside a sample, the same for every seed: of whole repositories, as far as they have names."""
        pool = self._pool()
        total, sizes = sum(map(_size, pool)), _sizes_by_name(pool) if by_repository else {}
        wanted = min(max_bytes, int(total * _HELD_OUT_SHARE))
        repositories = balanced_split(sizes, wanted / total, 0)
        texts = [document.text for document in pool if document.repo in repositories]
        loose = [document.text for document in pool if not repositories or document.repo not in sizes]
        loose_share = sum(map(byte_length, loose)) / total
        sample = even_sample(texts, int(max_bytes * (1 - loose_share))) if texts else []
        if len(set(loose)) > 1:
            sample += even_sample(loose, int(wanted * loose_share))
        if not sample:
            raise CorpusError(
                "The pretraining data is too small to hold a document out. "
                "Give more documents, or give eval_data (--eval-data)."
            )
        return self._leave_out(HeldOutSample(sample, repositories), pool)

    def leave_out(self, sample: HeldOutSample) -> HeldOutSample:
        """Train on no copy of its texts, and on none of its repositories, unless there is only one."""
        names = _sizes_by_name(pool := self._pool()).keys()
        repositories = sample.repositories - names if len(names) == 1 else sample.repositories
        return self._leave_out(sample._replace(repositories=repositories), pool)

    def shuffled(self, pass_number: int) -> Iterator[str]:
        random = np.random.default_rng([self._seed, pass_number])
        for buffer in [self._whole] if self._whole else self._buffers(random):
            documents = (buffer[index] for index in random.permutation(len(buffer)))
            yield from (document.text for document in documents if self._is_trained_on(document))

    def _leave_out(self, sample: HeldOutSample, pool: list[Document]) -> HeldOutSample:
        self._held_texts, self._held_repositories = set(sample.texts), sample.repositories
        self.left_out = sorted(sample.repositories.intersection(document.repo for document in pool))
        if self._whole and not any(map(self._is_trained_on, pool)):
            raise CorpusError(
                "Nothing is left to train on: all of the corpus is in the held-out repositories, or a copy "
                "of the held-out text. Give eval_data (--eval-data) from other repositories."
            )
        return sample

    def _is_trained_on(self, document: Document) -> bool:
        return document.repo not in self._held_repositories and document.text not in self._held_texts

    def _pool(self) -> list[Document]:
        if pool := self._whole or next(self._buffers(np.random.default_rng(0)), []):
            return pool
        raise CorpusError(
            "The pretraining data gave no documents when it was read again. It must give the same documents "
            "each time it is read."
        )

    def _buffers(self, random: np.random.Generator) -> Iterator[list[Document]]:
        order = random.permutation(self._parts).tolist()
        shards = (self._corpus.replace(shard=(index, self._parts)) for index in order)
        sources = shards if self._parts > 1 else [self._corpus]
        return in_groups((document for source in sources for document in source), _size, self._buffer_bytes)


def read_held_out(corpus: Iterable[Document], max_bytes: int) -> HeldOutSample:
    """Return all of the corpus, or an even sample of it that fits `max_bytes`."""
    kept: list[str] = []
    repositories: set[str] = set()
    for group in in_groups(corpus, _size, max_bytes):
        kept = even_sample(kept + [document.text for document in group], max_bytes)
        repositories.update(_sizes_by_name(group))
    if not kept:
        raise CorpusError("eval_data (--eval-data) has no documents. Check its sources and filters.")
    return HeldOutSample(kept, frozenset(repositories))


def text_groups(texts: Iterable[str], group_bytes: int) -> Iterator[list[str]]:
    return in_groups(texts, byte_length, group_bytes)


def byte_length(text: str) -> int:
    return len(text) if text.isascii() else len(text.encode())


def _size(document: Document) -> int:
    return byte_length(document.text)


def _sizes_by_name(documents: list[Document]) -> dict[str, int]:
    """Add up each repository. A document that counts as a repository of its own has no name."""
    sizes: Counter[str] = Counter()
    for document in documents:
        if document.repo and not is_document_source(document.repo):
            sizes[document.repo] += _size(document)
    return sizes


def even_sample(texts: list[str], max_bytes: int) -> list[str]:
    """Return distinct texts in the order of their hashes, skipping any that would not fit; else the shortest
    one.
    """
    sample = []
    for text in sorted(dict.fromkeys(texts), key=lambda text: hashlib.blake2b(text.encode()).digest()):
        if (size := byte_length(text)) <= max_bytes:
            sample.append(text)
            max_bytes -= size
    return sample or [min(texts, key=byte_length)]
