"""What pruning costs: compression against the number of tokens removed."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from hf_sabpe import _core
from hf_sabpe._checks import thread_count
from hf_sabpe._errors import ConfigError
from hf_sabpe._table import COUNT, Column, Shown, Table
from hf_sabpe.analysis._reading import document_batches, labels_of
from hf_sabpe.corpus import as_corpus, text_offsets
from hf_sabpe.encoding import batch_encoder, numbers, own_splitter
from hf_sabpe.hub import load_tokenizer
from hf_sabpe.vocabulary import Vocabulary

# Shares of the removed tokens. They crowd near zero, where the orders differ most.
_SHARES = (0, 1 / 32, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 3 / 4, 1)


@dataclass(frozen=True)
class PruningCurve(Shown):
    """What `pruning_curve` measured.

    Attributes:
        removed: The numbers of removed tokens.
        compression: Bytes per token after each of those.
        languages: The same by language, the largest first.
    """

    removed: list[int]
    compression: list[float]
    languages: dict[str, list[float]]

    def table(self) -> Table:
        """Return one row for each point."""
        columns = [Column("removed", "Removed", COUNT), Column("compression", "Bytes per token", ".3f")]
        columns += [Column(f"compression {language}", language, ".3f") for language in self.languages]
        return Table(
            columns, list(zip(self.removed, self.compression, *self.languages.values(), strict=True))
        )

    def _blocks(self) -> list[str | Table]:
        return [self.table()]


def pruning_curve(
    tokenizer: Any,
    removed: Iterable[int],
    data: Any,
    *,
    points: Iterable[int] | None = None,
    show_progress: bool = True,
) -> PruningCurve:
    """Measure compression as tokens leave a tokenizer in turn, and return a `PruningCurve`.

    The corpus is read once, and its distinct words are held in memory.

    Args:
        tokenizer: The tokenizer before pruning.
        removed: The `removed` of a `Pruned`.
        data: The held-out text: a `Corpus`, or any one source that it takes.
        points: The numbers of removed tokens to measure at.
        show_progress: Whether to show a progress bar.
    """
    words = EncodedWords(Vocabulary(load_tokenizer(tokenizer)), data, show_progress=show_progress)
    return words.curve(list(removed), points)


class EncodedWords:
    """A corpus as its distinct words. Pruning changes how those are encoded, and nothing else."""

    def __init__(self, view: Vocabulary, data: Any, *, show_progress: bool, total: int | None = None) -> None:
        view.require_bpe("prune")
        self._view = view
        self._bytes: Counter[str | None] = Counter()
        self._tokens: Counter[str | None] = Counter()
        words: dict[str | None, Counter[str]] = defaultdict(Counter)
        encode, splitter, position = batch_encoder(view), own_splitter(view), 0
        for _, batch in document_batches(as_corpus(data), show_progress=show_progress, total=total):
            sizes, lengths = np.diff(text_offsets(batch.text)), encode(batch.text, position).lengths
            columns = (
                labels_of(batch.language, batch),
                batch.text.to_pylist(),
                sizes.tolist(),
                lengths.tolist(),
            )
            texts = defaultdict[str | None, list[str]](list)
            for language, text, size, length in zip(*columns, strict=True):
                self._bytes[language] += size
                self._tokens[language] += length
                texts[language].append(text)
            for language, own in texts.items():
                words[language].update(dict(splitter.distinct_words(own)))
            position += len(batch.text)
        if not self._tokens.total():
            raise ConfigError("No token came out of the tokenizer. Check that its alphabet fits this corpus.")
        self._words = [word for own in words.values() for word in own]
        self._counts = np.array([count for own in words.values() for count in own.values()], np.int64)
        ends = np.cumsum([0, *map(len, words.values())])
        self._spans = {language: slice(*span) for language, span in zip(words, pairwise(ends), strict=True)}

    def curve(self, removed: list[int], points: Iterable[int] | None = None) -> PruningCurve:
        counts = sorted({round(share * len(removed)) for share in _SHARES} if points is None else set(points))
        if not counts or counts[0] < 0 or counts[-1] > len(removed):
            raise ConfigError(f"Give points between 0 and {len(removed):,}, the number of tokens removed.")
        steps = [removed[start:end] for start, end in pairwise([0, *counts])]
        self._check_order(steps)
        lengths = _core.lengths_after(self._view.json, self._words, [[], *steps], thread_count(None))
        whole, *pruned = (numbers(buffer) * self._counts for buffer in lengths)
        tokens = [
            {
                each: self._tokens[each] + int((point[span] - whole[span]).sum())
                for each, span in self._spans.items()
            }
            for point in pruned
        ]
        languages = [each for each, _ in self._bytes.most_common() if each and self._tokens[each]]
        return PruningCurve(
            counts,
            [self._bytes.total() / sum(point.values()) for point in tokens],
            {each: [self._bytes[each] / point[each] for point in tokens] for each in languages},
        )

    def _check_order(self, steps: list[list[int]]) -> None:
        view = self._view
        step_of = {token: number for number, step in reversed(list(enumerate(steps))) for token in step}
        never = len(steps)
        orphaned = any(
            step_of.get(half, never) < step_of.get(token, never)
            for token, halves in view.parents.items()
            for half in halves
        )
        if orphaned or not step_of.keys() <= view.strings.keys() - view.alphabet - view.added.keys():
            raise ConfigError(
                "These tokens cannot leave this tokenizer in this order. Take them from `prune`."
            )
