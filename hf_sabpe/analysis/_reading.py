"""Streaming an evaluation corpus, checking that it is held out, and counting a training corpus."""

import json
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any

import pyarrow as pa

from hf_sabpe._errors import ConfigError, CorpusError, CountsError, SabpeWarning
from hf_sabpe._progress import report_progress
from hf_sabpe.corpus import Batch, Corpus, as_corpus, parts_of
from hf_sabpe.counts import WordCounts, counts_for, stored_counts
from hf_sabpe.vocabulary import Vocabulary


def document_batches(
    corpus: Corpus, *, show_progress: bool, total: int | None = None
) -> Iterator[tuple[str, Batch]]:
    """Read the corpus once, in batches, each with the name of its part.

    `total` is its number of documents, if an earlier pass has told.
    """
    done, total = 0, total or (corpus.total_documents if show_progress else None)
    with report_progress("encode", total, show_progress, passing=True) as advance:
        for part in parts_of(corpus):
            for batch in part.batches():
                yield part.name, batch
                advance(done := done + len(batch.text))
    if not done:
        raise CorpusError(
            "The evaluation corpus holds no text. Check its sources and filters. With few repositories, "
            "eval_fraction can leave a side empty, unless split_method (--split-method) is 'balanced'."
            f"\n{corpus.account}"
        )


def labels_of(column: pa.Array | None, batch: Batch) -> list[str | None]:
    return [None] * len(batch.text) if column is None else list(column.to_pylist())


class CountsBySplit:
    """A training corpus, counted once for all the tokenizers that cut it into the same words."""

    def __init__(self, data: Any, *, show_progress: bool) -> None:
        stored = stored_counts(data)
        self._data = as_corpus(data) if stored is None else stored
        self._show_progress = show_progress
        self._counted: dict[str, WordCounts] = {}

    def of(self, view: Vocabulary) -> WordCounts:
        config = view.spec
        added = [token["content"] for token in config["added_tokens"]]
        split = json.dumps([config["normalizer"], config["pre_tokenizer"], added])
        if split in self._counted:
            with suppress(CountsError):  # Counting has the last word on what fits.
                return counts_for(view, self._counted[split])
        if self._counted and isinstance(self._data, Corpus):
            rereadable(self._data, "Each tokenizer's audit reads")
        self._counted[split] = counts_for(view, self._data, show_progress=self._show_progress)
        return self._counted[split]


def check_has_text(corpus: Corpus) -> None:
    """Read the start of the corpus, so that a mistake in it shows before a long job and not after."""
    next(document_batches(corpus, show_progress=False))


def rereadable(data: Any, who_reads: str) -> Corpus:
    corpus = as_corpus(data) if stored_counts(data) is None else None
    if corpus is None or not corpus.reiterable:
        raise ConfigError(
            f"{who_reads} the text again, which word counts and one-pass iterators do not allow. "
            "Give files, a dataset or a list."
        )
    return corpus


def overlap_notice(shared: Sequence[str]) -> str:
    return (
        f"{len(shared)} of the evaluation repositories were also trained on ({some_of(shared)}). "
        "That favours a tokenizer that overfits: evaluate on held-out repositories."
    )


def warn_of_overlap(shared: Sequence[str]) -> None:
    if shared:
        warnings.warn(overlap_notice(shared), SabpeWarning, stacklevel=4)


def some_of(names: Iterable[str]) -> str:
    """Return the first few names, quoted."""
    quoted = [repr(name) for name in names]
    return ", ".join(quoted[:3] + ["..."] * (len(quoted) > 3))
