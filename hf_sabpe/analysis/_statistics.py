"""Inequality among languages, and uncertainty from the choice of repositories."""

from collections.abc import Collection, Iterable
from operator import add
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hf_sabpe._errors import ConfigError

Interval = tuple[float, float]
# By "code" or "prose" and the repository: its bytes, and then each tokenizer's tokens.
BySource = dict[tuple[str, str | None], list[int]]


class Difference(NamedTuple):
    """A gain in bytes per token over the baseline, with its 95% interval if there is one."""

    gain: float
    interval: Interval | None

    @property
    def clear_gain(self) -> float:
        """The gain, or none unless its interval is on one side of zero."""
        return self.gain if self.interval and self.interval[0] * self.interval[1] > 0 else 0.0

    def described(self, where: str) -> str:
        """Return the rest of a sentence whose subject is the tokenizer."""
        if not self.interval:
            return f"has {self.gain:+.2%} bytes per token{where}, from too few sources for an interval"
        span = "95% interval {:+.2%} to {:+.2%}".format(*self.interval)
        if not self.clear_gain:
            return f"ties in compression{where} ({self.gain:+.2%}, {span})"
        return f"compresses {abs(self.gain):.2%} {'better' if self.gain > 0 else 'worse'}{where} ({span})"


def gini(values: Iterable[float]) -> float:
    """Return half the mean absolute difference of all pairs, over the mean: 0 when the values are equal."""
    ranked = np.sort(np.fromiter(values, float))
    if not ranked.size or ranked[0] < 0 or not ranked.sum() > 0:
        raise ConfigError("Gini needs values that are not negative, and at least one that is positive.")
    weights = 2 * np.arange(1, ranked.size + 1) - ranked.size - 1
    return float(weights @ ranked / (ranked.size * ranked.sum()))


def resampled_totals(rows: ArrayLike, *, resamples: int, seed: int) -> NDArray[np.float64]:
    """Return column sums of a repositories-by-measures matrix, one row for each draw with replacement.

    All columns share a draw, so most of the variation among repositories cancels in their ratios.
    """
    matrix = np.asarray(rows, dtype=float)
    count = len(matrix)
    random = np.random.default_rng(seed)
    draws = (np.bincount(random.integers(count, size=count), minlength=count) for _ in range(resamples))
    return np.array([times @ matrix for times in draws])


def interval(samples: NDArray[np.float64]) -> Interval:
    """Return the central 95% of the samples."""
    low, high = np.quantile(samples, [0.025, 0.975])
    return float(low), float(high)


def by_repository(by_source: BySource, kinds: Collection[str]) -> dict[str, list[int]]:
    """Return each repository's bytes, and then each tokenizer's tokens."""
    rows: dict[str, list[int]] = {}
    for (kind, repo), row in by_source.items():
        if repo is not None and kind in kinds:
            rows[repo] = list(map(add, row, rows[repo])) if repo in rows else row
    return dict(sorted(rows.items()))


def intervals(
    names: list[str], rows: dict[str, list[int]], resamples: int, seed: int
) -> tuple[dict[str, Interval], dict[str, Interval]]:
    """Return those of each tokenizer's compression, and of its gain over the first."""
    if len(rows) < 2:
        return {}, {}
    totals = resampled_totals(list(rows.values()), resamples=resamples, seed=seed)
    size, *counts = totals[totals.all(axis=1)].T  # A draw of repositories without a token has no ratio.
    tokens = dict(zip(names, counts, strict=True))
    compression = {name: interval(size / count) for name, count in tokens.items()}
    return compression, {name: interval(counts[0] / tokens[name] - 1) for name in names[1:]}


def gains_by_kind(
    names: list[str], by_source: BySource, overall: dict[str, Interval], resamples: int, seed: int
) -> dict[str, dict[str, Difference]]:
    """Measure code and prose apart. Text of one kind keeps its `overall` intervals.

    A tokenizer that has read more prose gains much on it, which says nothing of code.
    """
    kinds = sorted({kind for kind, _ in by_source})
    gains: dict[str, dict[str, Difference]] = {name: {} for name in names[1:]}
    for kind in kinds:
        _, base, *tokens = np.sum([row for (own, _), row in by_source.items() if own == kind], axis=0)
        rows = by_repository(by_source, [kind])
        spans = intervals(names, rows, resamples, seed)[1] if len(kinds) > 1 else overall
        for name, own in zip(gains, tokens, strict=True):
            if base and own:
                gains[name][kind] = Difference(float(base / own - 1), spans.get(name))
    return gains
