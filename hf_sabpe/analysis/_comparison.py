"""Tokenizers side by side."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from hf_sabpe._errors import ConfigError
from hf_sabpe._table import COUNT, Column, Table
from hf_sabpe.analysis._candidate import Candidate, as_candidate
from hf_sabpe.analysis._evaluation import FIGURES, Evaluation
from hf_sabpe.analysis._measure import Measurements, measure
from hf_sabpe.analysis._statistics import Interval, interval, resampled_totals
from hf_sabpe.vocabulary import CATEGORIES

TOKENIZER = Column("tokenizer", "Tokenizer")
_SUMMARY = (
    TOKENIZER,
    FIGURES[0],
    Column("gain", "Gain", "+.2%"),
    Column("gain_low", "95% from", "+.2%"),
    Column("gain_high", "to", "+.2%"),
    *FIGURES[1:],
    Column("steps", "Steps", COUNT),
)


@dataclass(frozen=True, eq=False)
class Comparison:
    """What `compare` measured. Every mapping is keyed by tokenizer name, and the first is the baseline.

    The 95% intervals come from resampling `repositories`. With fewer than two there are none.
    """

    candidates: dict[str, Candidate] = field(repr=False)
    evaluations: dict[str, Evaluation]
    repositories: list[str] = field(repr=False)
    compression_intervals: dict[str, Interval] = field(repr=False)
    gain_intervals: dict[str, Interval] = field(repr=False)

    @property
    def baseline(self) -> str:
        return next(iter(self.evaluations))

    def gain(self, name: str) -> float:
        """Compression relative to the baseline's: 0.01 is 1% more bytes per token."""
        return self.evaluations[name].compression / self.evaluations[self.baseline].compression - 1

    def tokens_only_in(self, name: str, other: str) -> list[bytes]:
        """The tokens of `name` that `other` lacks, special tokens aside."""
        check_names([name, other], list(self.candidates))
        ours, theirs = self.candidates[name].tokens, self.candidates[other].tokens
        if ours is None or theirs is None:
            raise ConfigError(f"{name!r} and {other!r} need a vocabulary each. Give it to `Candidate`.")
        return list((ours - theirs).elements())

    def tables(self) -> dict[str, Table]:
        """`summary`, then those of `compression` and `coverage` by language, `categories` and
        `vocabulary_difference` for which there is data."""
        tables = {
            "summary": self.summary(),
            "compression": self._by_language("compression", ".3f"),
            "coverage": self._by_language("coverage", COUNT),
            "categories": Table(
                [TOKENIZER, *(Column(category, category, COUNT) for category in CATEGORIES)],
                [(name, *found.values()) for name, e in self.evaluations.items() if (found := e.categories)],
            ),
            "vocabulary_difference": self.vocabulary_difference(),
        }
        return {name: table for name, table in tables.items() if table.rows}

    def summary(self) -> Table:
        """One row for each tokenizer."""
        rows = []
        for name, evaluation in self.evaluations.items():
            compression, *others = (getattr(evaluation, column.key) for column in FIGURES)
            gain = None if name == self.baseline else self.gain(name)
            low, high = self.gain_intervals.get(name, (None, None))
            rows.append((name, compression, gain, low, high, *others, self.candidates[name].steps))
        return Table(_SUMMARY, rows)

    def vocabulary_difference(self) -> Table:
        """For each two tokenizers, the number of tokens that only one of them has."""
        sets = {
            # Numbering a text's copies lets quick set operations do for a multiset.
            name: {(token, copy) for token, copies in candidate.tokens.items() for copy in range(copies)}
            for name, candidate in self.candidates.items()
            if candidate.tokens is not None
        }
        numbers = [Column(str(number), str(number), COUNT) for number in range(1, len(sets) + 1)]
        rows = [
            (name, number, *(2 * len(ours - theirs) + len(theirs) - len(ours) for theirs in sets.values()))
            for number, (name, ours) in enumerate(sets.items(), 1)
        ]
        return Table([TOKENIZER, Column("number", "No.", COUNT), *numbers], rows if len(sets) > 1 else [])

    def to_dict(self) -> dict[str, Any]:
        """Every figure, as JSON values."""
        matrix = self.vocabulary_difference().rows
        names = [row[0] for row in matrix]
        tokenizers = {
            name: {
                **evaluation.to_dict(),
                "steps": self.candidates[name].steps,
                "compression_interval": self.compression_intervals.get(name),
                "gain": self.gain(name),
                "gain_interval": self.gain_intervals.get(name),
            }
            for name, evaluation in self.evaluations.items()
        }
        return {
            "baseline": self.baseline,
            "repositories": len(self.repositories),
            "tokenizers": tokenizers,
            "vocabulary_difference": {row[0]: dict(zip(names, row[2:], strict=True)) for row in matrix},
        }

    def __str__(self) -> str:
        parts = [str(self.summary())]
        if self.gain_intervals:
            count = len(self.repositories)
            parts.append(
                f"Gain is in bytes per token. Its interval comes from resampling {count} repositories."
            )
        if (difference := self.vocabulary_difference()).rows:
            parts.append(f"Tokens that only one of the two has:\n{difference}")
        return "\n\n".join(parts)

    def _by_language(self, figure: str, style: str) -> Table:
        languages = list(self.evaluations[self.baseline].languages)
        rows = [
            (name, *(getattr(evaluation.languages.get(language), figure, None) for language in languages))
            for name, evaluation in self.evaluations.items()
        ]
        return Table(
            [TOKENIZER, *(Column(each, each, style) for each in languages)], rows if languages else []
        )


def compare(
    tokenizers: Mapping[str, Any] | Iterable[Any],
    data: Any,
    *,
    resamples: int = 2000,
    seed: int = 0,
    show_progress: bool = True,
) -> Comparison:
    """Evaluate several tokenizers in one pass over `data`. The first is the baseline.

    `tokenizers` maps names to anything `evaluate` takes; in a plain list, a path is its own name.
    The intervals come from `resamples` draws of the repositories, with replacement.
    """
    check_resampling(resamples, seed)
    candidates = named_candidates(tokenizers)
    if not candidates:
        raise ConfigError("There is no tokenizer to compare. Give at least one.")
    measured = measure(candidates, data, show_progress=show_progress)
    intervals = _intervals(measured, resamples, seed) if len(measured.by_repository) > 1 else ({}, {})
    return Comparison(candidates, measured.evaluations, list(measured.by_repository), *intervals)


def check_resampling(resamples: int, seed: int) -> None:
    if not isinstance(resamples, int) or resamples < 100:
        raise ConfigError(f"A 95% interval needs at least 100 resamples, not {resamples!r}.")
    if not isinstance(seed, int) or seed < 0:
        raise ConfigError(f"seed must be a whole number from 0, not {seed!r}.")


def check_names(names: list[str], known: list[str]) -> None:
    for name in names:
        if name not in known:
            raise ConfigError(f"No tokenizer is named {name!r}. Choose from: {'; '.join(known)}.")


def named_candidates(tokenizers: Mapping[str, Any] | Iterable[Any]) -> dict[str, Candidate]:
    if isinstance(tokenizers, Mapping):
        return {str(name): as_candidate(tokenizer) for name, tokenizer in tokenizers.items()}
    if isinstance(tokenizers, str) or not isinstance(tokenizers, Iterable):
        raise ConfigError("Give the tokenizers as a list, or as a dict by name. For one, use `evaluate`.")
    candidates = {}
    for number, tokenizer in enumerate(tokenizers, 1):
        name = os.fspath(tokenizer) if isinstance(tokenizer, str | os.PathLike) else f"tokenizer {number}"
        if name in candidates:
            raise ConfigError(f"{name} is given twice. Give each tokenizer once.")
        candidates[name] = as_candidate(tokenizer)
    return candidates


def _intervals(
    measured: Measurements, resamples: int, seed: int
) -> tuple[dict[str, Interval], dict[str, Interval]]:
    totals = resampled_totals(list(measured.by_repository.values()), resamples=resamples, seed=seed)
    size, *counts = totals[totals.all(axis=1)].T  # A draw of repositories without a token has no ratio.
    tokens = dict(zip(measured.evaluations, counts, strict=True))
    compression = {name: interval(size / count) for name, count in tokens.items()}
    return compression, {name: interval(counts[0] / tokens[name] - 1) for name in list(tokens)[1:]}
