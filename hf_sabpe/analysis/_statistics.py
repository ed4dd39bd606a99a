"""Inequality among languages, and uncertainty from the choice of repositories."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hf_sabpe._errors import ConfigError

Interval = tuple[float, float]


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
    """Half the mean absolute difference of all pairs, over the mean: 0 when the values are equal."""
    ranked = np.sort(np.fromiter(values, float))
    if not ranked.size or ranked[0] < 0 or not ranked.sum() > 0:
        raise ConfigError("Gini needs values that are not negative, and at least one that is positive.")
    weights = 2 * np.arange(1, ranked.size + 1) - ranked.size - 1
    return float(weights @ ranked / (ranked.size * ranked.sum()))


def resampled_totals(by_repository: ArrayLike, *, resamples: int, seed: int) -> NDArray[np.float64]:
    """Column sums of a repositories-by-measures matrix, one row for each draw with replacement.

    All columns share a draw, so most of the variation among repositories cancels in their ratios.
    """
    matrix = np.asarray(by_repository, dtype=float)
    count = len(matrix)
    random = np.random.default_rng(seed)
    draws = (np.bincount(random.integers(count, size=count), minlength=count) for _ in range(resamples))
    return np.array([times @ matrix for times in draws])


def interval(samples: NDArray[np.float64]) -> Interval:
    """The central 95% of the samples."""
    low, high = np.quantile(samples, [0.025, 0.975])
    return float(low), float(high)
