"""The two sides of a corpus, and the passages of them that a model reads."""

import warnings
import zlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from hf_sabpe._errors import CorpusError, NothingToHoldOutError, SabpeWarning
from hf_sabpe._text import visible
from hf_sabpe.corpus import Corpus, Document, as_corpus, options_of
from hf_sabpe.pretrain import Documents, byte_length, check_reiterable, even_sample, read_held_out

_HELD_OUT_SHARE = 0.1
# Counting tokens is cheap, so it gets more text than the model does.
_COUNTED_BYTES = 8 * 2**20
# A passage is a little longer than a sequence.
_CHARACTERS_PER_POSITION = 4


class Sides(NamedTuple):
    train: Corpus
    held_out: Corpus

    @classmethod
    def of(cls, data: Any, eval_data: Any) -> "Sides":
        corpus = as_corpus(data)
        check_reiterable(corpus, "Adapting")
        options = options_of(corpus)
        if eval_data is not None:
            check_reiterable(held_out := as_corpus(eval_data), "Adapting")
            is_split = options.eval_fraction and not options.part
            return cls(corpus.replace(part="train") if is_split else corpus, held_out)
        # By name alone, a side of a few repositories can be empty.
        split: dict[str, Any] = (
            {} if options.eval_fraction else {"eval_fraction": _HELD_OUT_SHARE, "split_method": "balanced"}
        )
        return cls(corpus.replace(**split, part="train"), corpus.replace(**split, part="eval"))


class HeldOutText(NamedTuple):
    """`documents` are for counting tokens, and `passages` of them for the model."""

    documents: list[str]
    passages: list[str]
    repositories: set[str]

    @classmethod
    def read(cls, corpus: Corpus, max_bytes: int, context: int) -> "HeldOutText":
        repositories: set[str] = set()

        def noting_repositories() -> Iterator[Document]:
            for document in corpus:
                repositories.update([document.repo] if document.repo else [])
                yield document

        try:
            documents = read_held_out(noting_repositories(), max(_COUNTED_BYTES, max_bytes))
        except NothingToHoldOutError as error:
            raise CorpusError(
                f"{error} Or give held-out text of your own, as eval_data (--eval-data)."
            ) from error
        size = min(context * _CHARACTERS_PER_POSITION, max_bytes)
        passages = [_passage(text, size, zlib.crc32(text.encode())) for text in documents]
        return cls(documents, even_sample(passages, max_bytes), repositories)

    @property
    def bytes(self) -> int:
        return sum(map(byte_length, self.passages))

    def warn_if_seen(self, seen: set[str], by: str, remedy: str) -> None:
        if seen:
            warnings.warn(
                f"{len(seen):,} of the held-out repositories, such as {visible(min(seen))}, are in {by} "
                f"too. That flatters the result. {remedy}.",
                SabpeWarning,
                stacklevel=2,
            )


class Passages(Documents):
    """Each pass takes one passage of each document. A short run would otherwise read a few long files."""

    def __init__(self, corpus: Corpus, *, seed: int, context: int, **shuffling: int) -> None:
        super().__init__(corpus, seed=seed, **shuffling)
        self._passage_seed, self._size = seed, context * _CHARACTERS_PER_POSITION

    def shuffled(self, pass_number: int) -> Iterator[str]:
        random = np.random.default_rng([self._passage_seed, pass_number, self._size])
        return (
            _passage(text, self._size, int(random.integers(2**62))) for text in super().shuffled(pass_number)
        )


def repositories_in(corpus: Corpus) -> set[str]:
    names: set[str] = set()
    for batch in corpus.batches(require_repos=False):
        names.update(filter(None, [] if batch.repo is None else batch.repo.unique().to_pylist()))
    return names


def _passage(text: str, size: int, draw: int) -> str:
    """Whole lines of about `size` characters, unless a line is longer."""
    start = draw % max(len(text) - size + 1, 1)
    line_start = text.rfind("\n", max(start - size, 0), start) + 1
    start = line_start if line_start or start < size else start
    end = start + size
    return text[start : end if end >= len(text) else text.rfind("\n", start + size // 2, end) + 1 or end]
