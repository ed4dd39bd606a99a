"""The figures of one tokenizer on one corpus."""

from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hf_sabpe._table import COUNT, Column, Shown, Table
from hf_sabpe.analysis._rare import RareTokens, rare_note, rare_picture
from hf_sabpe.analysis._statistics import gini
from hf_sabpe.vocabulary import (
    CATEGORIES,
    NAME_STYLES,
    Vocabulary,
    categorize,
    fuses_a_line_break,
    name_parts,
)

_BINS_PER_DECADE = 4

RARE = Column("rare_tokens", "Rare tokens", COUNT)
FIGURES = (
    Column("compression", "Bytes per token", ".3f"),
    Column("coverage", "Tokens used", COUNT),
    Column("vocab_size", "Vocabulary", COUNT),
    Column("mean_token_length", "Mean token length", ".2f"),
    Column("three_digit_numbers", "3-digit numbers", COUNT),
    Column("gini", "Gini", ".4f"),
    Column("encoding_seconds", "Encoding seconds", ".2f"),
    Column("superwords", "Superwords", COUNT),
    Column("fused_tokens", "Fused line breaks", COUNT),
    Column("safe_line_ends", "Safe line ends", ".1%"),
    Column("safe_line_starts", "Safe line starts", ".1%"),
    Column("safe_indentation_ends", "Safe after indentation", ".1%"),
    Column("safe_word_ends", "Safe word ends", ".1%"),
)


class LanguageFigures(NamedTuple):
    """A tokenizer's figures on the documents of one language, or of one part of a corpus."""

    compression: float
    coverage: int
    bytes: int
    tokens: int


@dataclass(frozen=True, eq=False)
class Evaluation(Shown):
    """What `evaluate` measured. A figure that needs a vocabulary or language labels is `None` without.

    Attributes:
        documents, bytes, tokens: The size of the corpus.
        vocab_size: The size of the vocabulary.
        languages: By language, the `compression`, `coverage`, `bytes` and `tokens`.
        parts: The same by part, if the corpus has several.
        token_counts: By id, how often the encoded corpus holds the token.
        rare: The `RareTokens`.
        unknown_tokens: How many unknown tokens it holds. They flatter the compression.
        trained_repositories: The repositories that the tokenizer is known to have been trained on.
        superwords: How many tokens span words, or `None` if none does.
        safe_line_ends, safe_line_starts, safe_indentation_ends, safe_word_ends: The share of prompts that are
            safe when they end at such a place.
        encoding_seconds: The wall time of encoding. For BPE that is our encoder's, and not the library's.
    """

    documents: int
    bytes: int
    unknown_tokens: int
    encoding_seconds: float
    vocab_size: int | None
    languages: dict[str, LanguageFigures] = field(repr=False)
    token_counts: NDArray[np.int64] = field(repr=False)  # How often each id was emitted.
    trained_repositories: list[str] = field(repr=False)  # Those known to be in the training data too.
    _vocabulary: "Vocabulary | Counter[Any] | None" = field(repr=False)
    parts: dict[str, LanguageFigures] = field(default_factory=dict, repr=False)  # Empty unless several.
    superwords: int | None = None  # The tokens that span words, if it has any.
    # The shares of 1,000 such places at which a prompt's tokens are the start of those of the whole text.
    safe_line_starts: float | None = None
    safe_word_ends: float | None = None
    safe_line_ends: float | None = None
    safe_indentation_ends: float | None = None
    rare: RareTokens | None = None

    @cached_property
    def _texts(self) -> Counter[Any] | None:
        return self._vocabulary.texts if isinstance(self._vocabulary, Vocabulary) else self._vocabulary

    @cached_property
    def tokens(self) -> int:
        return int(self.token_counts.sum())

    @property
    def compression(self) -> float:
        """UTF-8 bytes per token."""
        return self.bytes / self.tokens

    @property
    def coverage(self) -> int:
        """The number of distinct tokens emitted."""
        return int(np.count_nonzero(self.token_counts))

    @property
    def rare_tokens(self) -> int | None:
        """How many learned tokens are rare. `None` also if the text is too small to tell."""
        return self.rare.count if self.rare else None

    @property
    def gini(self) -> float | None:
        """The inequality of compression among languages."""
        return gini(figures.compression for figures in self.languages.values()) if self.languages else None

    @cached_property
    def mean_token_length(self) -> float | None:
        """The mean length in bytes of the vocabulary's tokens, special ones aside."""
        if not self._texts:
            return None
        return sum(map(len, self._texts.elements())) / self._texts.total()

    @property
    def three_digit_numbers(self) -> int | None:
        """How many of `100` to `999` are tokens."""
        vocabulary = self._texts
        return None if vocabulary is None else sum(b"%d" % n in vocabulary for n in range(100, 1000))

    @cached_property
    def fused_tokens(self) -> int | None:
        """How many tokens join a line break to text, as `):` and a line feed in one token do."""
        return None if self._texts is None else sum(map(fuses_a_line_break, self._texts.elements()))

    @property
    def categories(self) -> dict[str, int] | None:
        """The vocabulary's tokens by the paper's categories. Declared special tokens count as special."""
        if self._texts is None or self.vocab_size is None:
            return None
        counts = Counter(map(categorize, self._texts.elements()))
        counts["special"] += self.vocab_size - self._texts.total()
        return {category: counts[category] for category in CATEGORIES}

    @property
    def name_lengths(self) -> dict[str, dict[int, int]] | None:
        """For CamelCase and snake_case, the number of tokens with 2, 3, ... name parts."""
        if self._texts is None:
            return None
        counts = sorted(Counter(filter(None, map(name_parts, self._texts.elements()))).items())
        return {style: {parts: n for (kind, parts), n in counts if kind == style} for style in NAME_STYLES}

    @property
    def token_probabilities(self) -> dict[float, int]:
        """A histogram of the emitted tokens' log10 probabilities, keyed by each bin's lower edge."""
        used = self.token_counts[self.token_counts > 0]
        bins = np.floor(np.log10(used / used.sum()) * _BINS_PER_DECADE).astype(int)
        lowest = int(bins.min())
        return {(lowest + at) / _BINS_PER_DECADE: int(n) for at, n in enumerate(np.bincount(bins - lowest))}

    def to_dict(self) -> dict[str, Any]:
        """Return every figure, as JSON values."""
        names = ("documents", "bytes", "tokens", "rare_tokens", "unknown_tokens", "trained_repositories")
        distributions = ("categories", "name_lengths", "token_probabilities")
        return {
            **{name: getattr(self, name) for name in (*(column.key for column in FIGURES), *names)},
            "rare": self.rare and self.rare.to_dict(),
            "languages": {language: figures._asdict() for language, figures in self.languages.items()},
            "parts": {part: figures._asdict() for part, figures in self.parts.items()},
            **{name: getattr(self, name) for name in distributions},
        }

    def _blocks(self) -> list[str | Table]:
        figures = [(c.title, c.show(v)) for c in FIGURES if (v := getattr(self, c.key)) is not None]
        rare = {"Sorted": self.rare} if self.rare else {}
        if self.rare and self.rare_tokens is not None:
            figures.insert(0, (RARE.title, f"{self.rare_tokens:,} ({self.rare.share:.2%})"))
        return [
            Table([Column("figure", "Figure"), Column("value", "Value")], figures),
            rare_note(rare),
            *rare_picture(rare),
            _breakdown("part", self.parts),
            _breakdown("language", self.languages),
            Table(
                [Column("category", "Category"), Column("tokens", "Tokens", COUNT)],
                list((self.categories or {}).items()),
            ),
            Table(
                [Column("name", "Name"), Column("tokens", "Tokens", COUNT)],
                [
                    (f"{style}, {parts} parts", count)
                    for style, lengths in (self.name_lengths or {}).items()
                    for parts, count in lengths.items()
                ],
            ),
        ]


def _breakdown(label: str, figures: dict[str, LanguageFigures]) -> Table:
    columns = [Column(label, label.title()), *FIGURES[:2], Column("bytes", "Bytes", COUNT)]
    return Table(columns, [(name, *values[:3]) for name, values in figures.items()])
