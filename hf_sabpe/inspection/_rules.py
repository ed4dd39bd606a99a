"""Which rule of a training kept a pair from being merged."""

import math
from functools import cached_property
from typing import NamedTuple

from hf_sabpe._core import WIDESPREAD_USAGE
from hf_sabpe.options import PRIORITIES, score
from hf_sabpe.vocabulary import MERGE_FIGURES, Vocabulary, provenance_of

_THRESHOLDS = {
    "min_repos": "repos",
    "min_languages": "languages",
    "min_frequency": "frequency",
    "min_token_usage": "frequency",
}
_LETTERS = dict(zip(MERGE_FIGURES, "FRL", strict=True))


class PairFigures(NamedTuple):
    """F, R and L."""

    frequency: int
    repos: int
    languages: int


class Rules:
    """Those of a tokenizer's latest training, as far as its record tells."""

    def __init__(self, view: Vocabulary) -> None:
        provenance = provenance_of(view.tokenizer)
        self._view = view
        self.settings, self._totals = (provenance.settings, provenance.totals) if provenance else ({}, {})
        self.priority: str | None = next(
            (each for each in PRIORITIES if each == self.settings.get("priority")), None
        )
        self.widespread = bool(self.settings.get("widespread"))
        self.forced = {view.ids.get(token) for token in self._totals.get("forced_tokens", ())}
        columns = [provenance.merges.get(name, []) if provenance else [] for name in MERGE_FIGURES]
        self._recorded = list(map(PairFigures, *columns)) if len(columns[0]) == len(view.merges) else []

    def of_merge(self, rank: int) -> PairFigures | None:
        """Return the figures at the moment of a merge, if they were recorded."""
        is_forced = self._view.merges[rank][2] in self.forced
        return next(
            (figures for figures in self._recorded[rank : rank + 1] if figures.frequency or is_forced), None
        )

    def against(
        self, figures: PairFigures, damped: tuple[float, float] | None, *, length: int, spans_words: bool
    ) -> str:
        """Return why a pair with these figures, whose token would have this `length`, was not merged.

        `damped` is its weight and its capped frequency, if the training was `widespread`.
        """
        weight, capped = damped or (figures.frequency, math.inf)
        if not figures.frequency:
            return "the corpus never has these side by side"
        if self.priority is None:
            return "the tokenizer has no record of the rules that it was trained by"
        priority = self.settings.get("superword_priority", self.priority) if spans_words else self.priority
        if not (points := score(priority, weight, *figures[1:], widespread=self.widespread)):
            return f"only one repository holds it, and {priority} gives such a pair no score"
        if shortfall := self._shortfall(figures):
            return shortfall
        if figures.frequency < WIDESPREAD_USAGE and damped:
            return f"its F is below {WIDESPREAD_USAGE}, the least that widespread asks for"
        if capped < WIDESPREAD_USAGE:
            return (
                f"widespread caps each word's count by the repositories that hold the word. So its "
                f"{figures.frequency:,} occurrences count as {capped:g}, and a token needs {WIDESPREAD_USAGE}"
            )
        if length >= (limit := self.settings.get("max_token_length") or math.inf):
            return f"it would be too long for max_token_length={limit:,}"
        if spans_words and length > (limit := self.settings.get("max_superword_bytes") or math.inf):
            return f"it would be too long for max_superword_bytes={limit:,}"
        if spans_words:
            return "it scored too low in the sample that superwords are learned from"
        if self._lowest_score is None:
            return f"it scores {_shown(points)}, but the scores of the merges were not recorded"
        if points <= self._lowest_score:
            rule = (
                f"widespread, which damps each word's repeats, its occurrences weigh {weight:,.0f}. So"
                if damped
                else priority
            )
            return (
                f"the vocabulary was full before its turn. Under {rule} it scores {_shown(points)}, and the "
                f"last merge scored {_shown(self._lowest_score)}"
            )
        return f"it scores {_shown(points)}, enough for a place. So {' or '.join(self._other_causes())}"

    @cached_property
    def _lowest_score(self) -> float | None:
        """Among the merges of words that the latest training chose by its priority."""
        if self.widespread:
            return self._totals.get("lowest_score") or None
        end = len(self._recorded) - self._totals.get("superwords", 0)
        first_id = self.settings.get("extended_from", 0)
        scores = (
            score(self.priority or "F", *figures)
            for figures, (_, _, token) in zip(self._recorded[: max(end, 0)], self._view.merges, strict=False)
            if token >= first_id
            and token not in self.forced
            and figures.frequency
            and not self._shortfall(figures)
        )
        return min(filter(None, scores), default=None)

    def _shortfall(self, figures: PairFigures) -> str | None:
        """Return the first threshold that the pair misses, as a merge that only filled the vocabulary may."""
        for option, figure in _THRESHOLDS.items():
            if getattr(figures, figure) < (least := self.settings.get(option) or 0):
                return f"its {_LETTERS[figure]} is below {option}={least:,}"
        return None

    def _other_causes(self) -> list[str]:
        possible = {
            "this is not the corpus that the tokenizer was trained on": True,
            "the token was banned": self.settings.get("banned_tokens"),
            "min_token_usage refused it, to keep another token in use": self.settings.get("min_token_usage"),
            "widespread refused it, to keep every token in use": self.widespread,
            "it was pruned": self._totals.get("pruned"),
        }
        return [cause for cause, applies in possible.items() if applies]


def _shown(points: float) -> str:
    return f"{points:,.0f}" if points >= 10 else f"{points:.2g}"
