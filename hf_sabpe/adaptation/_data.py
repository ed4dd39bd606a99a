"""The two sides of a corpus, and the passages of them that a model reads."""

import zlib
from collections.abc import Iterator
from math import inf
from typing import Any, NamedTuple

import numpy as np

from hf_sabpe._errors import CorpusError, NothingToHoldOutError
from hf_sabpe.corpus import (
    Corpus,
    Part,
    as_corpus,
    corpus_of,
    hold_out,
    is_document_source,
    options_of,
    parts_of,
)
from hf_sabpe.pretrain import Documents, HeldOutSample, Run, byte_length, even_sample, read_held_out

_HELD_OUT_SHARE = 0.1
# Counting tokens is cheap, so it gets more text than the model does.
_COUNTED_BYTES = 8 * 2**20
# A passage is a little longer than a sequence.
_CHARACTERS_PER_POSITION = 4


class Sides(NamedTuple):
    """`merged` are repositories that were too few to tell apart, so that their documents count instead."""

    train: Corpus
    held_out: Corpus
    merged: frozenset[str]

    @classmethod
    def of(cls, corpus: Corpus, eval_data: Any, run: Run) -> "Sides":
        options, merged = options_of(corpus), frozenset[str]()
        if not (options.eval_fraction or run.began_in_version_1):
            # A new token needs two repositories, and judging needs another.
            corpus, merged = _with_enough_sources(corpus, 2 + (eval_data is None))
        if eval_data is not None:
            is_split = options.eval_fraction and not options.part
            sides = corpus.replace(part="train") if is_split else corpus, as_corpus(eval_data)
        else:
            sides = hold_out(corpus, _HELD_OUT_SHARE)
        return cls(run.as_begun(sides[0]), run.as_begun(sides[1]), merged)

    def check_apart(self, held_out: frozenset[str]) -> None:
        if shared := held_out & _sources_in(self.train):
            raise CorpusError(
                f"{len(shared):,} of the repositories in eval_data (--eval-data), such as {min(shared)!r}, "
                "are in the training corpus too, which would flatter the result. Take them out of one of the "
                "two, or drop eval_data to have a tenth of the repositories held out."
            )


class HeldOutText(NamedTuple):
    """The `sample` is for counting tokens, and `passages` of it are for the model."""

    sample: HeldOutSample
    passages: list[str]
    formatted: bool

    @classmethod
    def read(cls, sides: Sides, max_bytes: int, run: Run) -> "HeldOutText":
        try:
            texts, repositories = read_held_out(sides.held_out, max(_COUNTED_BYTES, max_bytes))
        except NothingToHoldOutError as error:
            raise CorpusError(
                f"{error} Or give held-out text of your own, as eval_data (--eval-data)."
            ) from error
        size = min(run.plan.context * _CHARACTERS_PER_POSITION, max_bytes)
        passages = [_passage(text, size, zlib.crc32(text.encode())) for text in texts]
        sample = HeldOutSample(texts, repositories - sides.merged)
        return cls(sample, even_sample(passages, max_bytes), run.formatted)

    @property
    def bytes(self) -> int:
        return sum(map(byte_length, self.passages))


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


def _with_enough_sources(corpus: Corpus, least: int) -> tuple[Corpus, frozenset[str]]:
    """Relabel small parts.

    In a part with too few repositories, each document counts as one. Also returns those repositories.
    """
    parts = list(parts_of(corpus))
    few = {
        at: names
        for at, part in enumerate(parts)
        if len(names := _sources_in(corpus_of(part), least)) < least
    }
    for at in few:
        parts[at] = _by_document(parts[at])
    named = frozenset(name for names in few.values() for name in names if not is_document_source(name))
    return corpus_of(*parts) if few else corpus, named


def _by_document(part: Part) -> Part:
    options = part.options
    if not (options.max_files_per_repo or options.top_repos):
        return part.replace(source_per_document=True, repo_column=None)
    # Those two choose by the real repositories first.
    inner = corpus_of(part.replace(name=None, weight=None, prose=None))
    outer = Corpus(
        inner, source_per_document=True, name=options.name, weight=options.weight, prose=part.prose
    )
    return parts_of(outer)[0]


def _sources_in(corpus: Corpus, enough: float = inf) -> set[str]:
    names: set[str] = set()
    for batch in corpus.batches(require_repos=False):
        names.update(filter(None, [] if batch.repo is None else batch.repo.unique().to_pylist()))
        if len(names) >= enough:
            break
    return names


def _passage(text: str, size: int, draw: int) -> str:
    """Return whole lines of about `size` characters, unless a line is longer."""
    start = draw % max(len(text) - size + 1, 1)
    line_start = text.rfind("\n", max(start - size, 0), start) + 1
    start = line_start if line_start or start < size else start
    end = start + size
    return text[start : end if end >= len(text) else text.rfind("\n", start + size // 2, end) + 1 or end]
