"""What pruning costs: compression against the number of tokens removed."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import groupby
from operator import itemgetter
from typing import Any

from hf_sabpe._errors import ConfigError
from hf_sabpe._table import COUNT, Column, Shown, Table
from hf_sabpe.analysis._reading import document_chunks
from hf_sabpe.corpus import as_corpus
from hf_sabpe.editing import without
from hf_sabpe.hub import load_tokenizer
from hf_sabpe.vocabulary import Vocabulary, plain_copy

# Shares of the removed tokens. They crowd near zero, where the orders differ most.
_SHARES = (0, 1 / 32, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 3 / 4, 1)
_NO_CHARACTER = "\U0010ffff".encode()  # In no vocabulary, so it encodes as the unknown token again.

Word = tuple[int, ...]


@dataclass(frozen=True)
class PruningCurve(Shown):
    """Bytes per token after each number of tokens `removed`, overall and by language, largest first."""

    removed: list[int]
    compression: list[float]
    languages: dict[str, list[float]]

    def table(self) -> Table:
        """One row for each point."""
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
    """Compression on `data` as the tokens in `removed`, a result of `prune`, leave `tokenizer` in turn.

    `points` are the numbers of removed tokens to measure at. The corpus is read once, and memory follows
    its distinct words.
    """
    words = EncodedWords(tokenizer, data, show_progress=show_progress)
    return words.curve(list(removed), points)


class EncodedWords:
    """A corpus as distinct encoded words. Pruning changes only those that hold a removed token."""

    def __init__(self, tokenizer: Any, data: Any, *, show_progress: bool, total: int | None = None) -> None:
        self._view = Vocabulary(plain_copy(load_tokenizer(tokenizer)))
        self._view.require_bpe("prune")
        self._bytes: Counter[str | None] = Counter()
        self._words: dict[str | None, Counter[Word]] = defaultdict(Counter)
        for _, chunk in document_chunks(as_corpus(data), show_progress=show_progress, total=total):
            texts = [document.text for document in chunk]
            encodings = self._view.tokenizer.encode_batch(texts, add_special_tokens=False)
            for document, encoding in zip(chunk, encodings, strict=True):
                self._bytes[document.language] += len(document.text.encode())
                words = groupby(zip(encoding.word_ids, encoding.ids, strict=True), itemgetter(0))
                self._words[document.language].update(tuple(map(itemgetter(1), word)) for _, word in words)
        if not any(self._words.values()):
            raise ConfigError("No token came out of the tokenizer. Check that its alphabet fits this corpus.")

    def curve(self, removed: list[int], points: Iterable[int] | None = None) -> PruningCurve:
        counts = sorted({round(share * len(removed)) for share in _SHARES} if points is None else set(points))
        if not counts or counts[0] < 0 or counts[-1] > len(removed):
            raise ConfigError(f"Give points between 0 and {len(removed):,}, the number of tokens removed.")
        tokens = [self._tokens_without(set(removed[:count])) for count in counts]
        languages = [each for each, _ in self._bytes.most_common() if each and self._words[each]]
        return PruningCurve(
            counts,
            [self._bytes.total() / sum(point.values()) for point in tokens],
            {each: [self._bytes[each] / point[each] for point in tokens] for each in languages},
        )

    def _tokens_without(self, removed: set[int]) -> dict[str | None, int]:
        view = self._view
        orphaned = any(t not in removed and not removed.isdisjoint(pair) for t, pair in view.parents.items())
        if orphaned or not removed <= view.strings.keys() - view.alphabet - view.added.keys():
            raise ConfigError(
                "These tokens cannot leave this tokenizer in this order. Take them from `prune`."
            )
        model = without(view, removed)[0].model if removed else view.tokenizer.model
        length = {
            word: len(word) if removed.isdisjoint(word) else len(model.tokenize(self._text(word)))
            for word in set[Word]().union(*self._words.values())
        }
        return {
            language: sum(length[word] * count for word, count in words.items())
            for language, words in self._words.items()
        }

    def _text(self, word: Word) -> str:
        view = self._view
        return b"".join(_NO_CHARACTER if i == view.unknown else view.spelling(i) for i in word).decode()
