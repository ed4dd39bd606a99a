"""The tables and the verdict of tokenizers side by side."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, repeat
from typing import Any

import numpy as np

from hf_sabpe._errors import ConfigError
from hf_sabpe._table import COUNT, Column, Shown, Table, select_columns
from hf_sabpe.analysis._candidate import Candidate
from hf_sabpe.analysis._criteria import (
    AT_RISK,
    Advice,
    Standing,
    asked_size,
    best_of,
    flags_of,
)
from hf_sabpe.analysis._evaluation import FIGURES, RARE, Evaluation
from hf_sabpe.analysis._rare import RareTokens, rare_note, rare_picture
from hf_sabpe.analysis._sizes import (
    HIDDEN_SIZE,
    SizeFigures,
    best_size,
    differ_only_in_size,
    on_size,
    size_figures,
    size_picture,
    size_table,
)
from hf_sabpe.analysis._statistics import Difference, Interval
from hf_sabpe.corpus import is_document_source
from hf_sabpe.vocabulary import CATEGORIES

TOKENIZER = Column("tokenizer", "Tokenizer")
_SUMMARY = (
    TOKENIZER,
    RARE,
    FIGURES[0],
    Column("gain", "Gain", "+.2%"),
    Column("gain_low", "95% from", "+.2%"),
    Column("gain_high", "to", "+.2%"),
    FIGURES[1],
    Column("at_risk", "At risk", COUNT),
    *FIGURES[2:],
    Column("steps", "Steps", COUNT),
)
_DECIDING_COLUMNS = 9


@dataclass(frozen=True, eq=False)
class Comparison(Shown):
    """What `compare` measured. Each mapping is keyed by the tokenizers' names.

    Attributes:
        baseline: The name of the first tokenizer.
        candidates: Each tokenizer, as a `Candidate`.
        evaluations: Each one's `Evaluation`.
        repositories: The evaluation repositories.
        compression_intervals, gain_intervals: 95% intervals, from resampling those repositories. With fewer
            than two there are none.
        at_risk: How many tokens an audit finds at risk, if the training data was given.
        gains_by_kind: For `code` and for `prose`, as far as the text has them, the `gain` and its `interval`.
        hidden_size: The width of the model for which sizes are weighed.
    """

    candidates: dict[str, Candidate] = field(repr=False)
    evaluations: dict[str, Evaluation]
    repositories: list[str] = field(repr=False)
    compression_intervals: dict[str, Interval] = field(repr=False)
    gain_intervals: dict[str, Interval] = field(repr=False)
    at_risk: dict[str, int] = field(default_factory=dict, repr=False)
    gains_by_kind: dict[str, dict[str, Difference]] = field(default_factory=dict, repr=False)
    hidden_size: int = HIDDEN_SIZE
    _problem: Advice | None = field(default=None, repr=False)
    _lines: str = field(default="", repr=False)
    # Those that were trained on the text that `at_risk` is from.
    _own: dict[str, bool] = field(default_factory=dict, repr=False)

    @property
    def baseline(self) -> str:
        return next(iter(self.evaluations))

    def gain(self, name: str) -> float:
        """Return compression relative to the baseline's: 0.01 is 1% more bytes per token.

        Args:
            name: The tokenizer's name.
        """
        return self.evaluations[name].compression / self.evaluations[self.baseline].compression - 1

    @property
    def choice(self) -> str | None:
        """The name of the best tokenizer, by the rare tokens or else by the training data.

        It is `None` without either, or if the training data must change first.
        """
        judged = list(self.evaluations if counts_rare(self) or sizes_of(self) else self.at_risk)
        return best_among(self, judged) if judged and not self._problem else None

    @property
    def verdict(self) -> str | None:
        """The choice with its grounds and its flags, or the change that must come first."""
        return " ".join(verdict_points(self)) or None

    def tokens_only_in(self, name: str, other: str) -> list[bytes]:
        """Return the tokens that one tokenizer has and another lacks, special tokens aside.

        Args:
            name: The one that has them.
            other: The one that lacks them.
        """
        check_names([name, other], list(self.candidates))
        ours, theirs = self.candidates[name].tokens, self.candidates[other].tokens
        if ours is None or theirs is None:
            raise ConfigError(f"{name!r} and {other!r} need a vocabulary each. Give it to `Candidate`.")
        return list((ours - theirs).elements())

    def tables(self) -> dict[str, Table]:
        """Return `summary`, then those of `sizes`, `parts`, `compression` and `coverage` by language,
        `categories` and `vocabulary_difference` for which there is data.
        """
        tables = {
            "summary": self.summary(),
            "sizes": size_table(sizes_of(self)),
            "parts": parts_table(self),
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
        """Return one row for each tokenizer."""
        rows = []
        for name, evaluation in self.evaluations.items():
            compression, used, *others = (getattr(evaluation, column.key) for column in FIGURES)
            gain = None if name == self.baseline else self.gain(name)
            low, high = self.gain_intervals.get(name, (None, None))
            deciding = (
                name,
                evaluation.rare_tokens,
                compression,
                gain,
                low,
                high,
                used,
                self.at_risk.get(name),
            )
            rows.append((*deciding, *others, self.candidates[name].steps))
        return Table(_SUMMARY, rows)

    def vocabulary_difference(self) -> Table:
        """Count, for each two tokenizers, the tokens that only one of them has."""
        return self._difference

    @cached_property
    def _difference(self) -> Table:
        counts = {
            name: tokens for name, each in self.candidates.items() if (tokens := each.tokens) is not None
        }
        texts = list(set[bytes]().union(*counts.values()))
        copies = [np.fromiter(map(own.get, texts, repeat(0)), np.int64) for own in counts.values()]
        numbers = [Column(str(number), str(number), COUNT) for number in range(1, len(counts) + 1)]
        rows = [
            (name, number, *(int(abs(own - other).sum()) for other in copies))
            for number, (name, own) in enumerate(zip(counts, copies, strict=True), 1)
        ]
        return Table([TOKENIZER, Column("number", "No.", COUNT), *numbers], rows if len(rows) > 1 else [])

    def to_dict(self) -> dict[str, Any]:
        """Return every figure, as JSON values."""
        matrix = self.vocabulary_difference().rows
        names = [row[0] for row in matrix]
        tokenizers = {
            name: {
                **evaluation.to_dict(),
                "steps": self.candidates[name].steps,
                "compression_interval": self.compression_intervals.get(name),
                "at_risk": self.at_risk.get(name),
                "gain": self.gain(name),
                "gain_interval": self.gain_intervals.get(name),
                "gains_by_kind": {
                    kind: own._asdict() for kind, own in self.gains_by_kind.get(name, {}).items()
                },
            }
            for name, evaluation in self.evaluations.items()
        }
        return {
            "baseline": self.baseline,
            "repositories": len(self.repositories),
            "choice": self.choice,
            "verdict": self.verdict,
            "tokenizers": tokenizers,
            "sizes": size_table(sizes_of(self)).records(),
            "vocabulary_difference": {row[0]: dict(zip(names, row[2:], strict=True)) for row in matrix},
        }

    def _blocks(self) -> list[str | Table]:
        summary = self.summary()
        others = select_columns(summary, [0, *range(_DECIDING_COLUMNS, len(summary.columns))])
        notes = ["Gain is in bytes per token."] if len(self.evaluations) > 1 else []
        if self.gain_intervals:
            notes.append(f"Its interval comes from resampling {counted_sources(self)}.")
        if self.at_risk:
            notes.append(AT_RISK)
        opening = self.verdict or _on_compression(self)
        notes.append(rare_note(rare_of(self)))
        figures: list[str | Table] = [deciding_table(self), parts_table(self), " ".join(notes).strip()]
        if sizes := sizes_of(self):
            table = select_columns(size_table(sizes), range(1, len(SizeFigures._fields)))
            return [opening, table, *size_picture(sizes, self.hidden_size), *figures, others]
        return [opening, *figures, *rare_picture(rare_of(self)), others]

    def _by_language(self, figure: str, style: str) -> Table:
        languages = list(self.evaluations[self.baseline].languages)
        rows = [
            (name, *(getattr(evaluation.languages.get(language), figure, None) for language in languages))
            for name, evaluation in self.evaluations.items()
        ]
        return Table(
            [TOKENIZER, *(Column(each, each, style) for each in languages)], rows if languages else []
        )


def renamed(comparison: Comparison, names: Mapping[str, str]) -> Comparison:
    keyed = (
        "candidates",
        "evaluations",
        "compression_intervals",
        "gain_intervals",
        "at_risk",
        "gains_by_kind",
        "_own",
    )
    changes: dict[str, Any] = {
        key: {names[name]: value for name, value in getattr(comparison, key).items()} for key in keyed
    }
    return replace(comparison, **changes)


def rare_of(comparison: Comparison) -> dict[str, RareTokens]:
    return {name: found.rare for name, found in comparison.evaluations.items() if found.rare}


def counts_rare(comparison: Comparison) -> bool:
    """Tell whether every tokenizer has a count of rare tokens, so that those can decide."""
    return all(found.rare_tokens is not None for found in comparison.evaluations.values())


def standing_of(comparison: Comparison, name: str) -> Standing:
    found = comparison.evaluations[name]
    full = (found.vocab_size or 0) >= (asked_size(comparison.candidates[name].tokenizer) or 0)
    gain = Difference(comparison.gain(name), comparison.gain_intervals.get(name))
    risks = comparison.at_risk.get(name), comparison._own.get(name, False)  # noqa: SLF001 (users must not rely on it)
    rare_share = found.rare.share if found.rare and counts_rare(comparison) else None
    return Standing(name, full, gain, found.coverage, found.vocab_size, *risks, rare_share)


def best_among(comparison: Comparison, names: Iterable[str]) -> str:
    standings, sizes = [standing_of(comparison, name) for name in names], sizes_of(comparison)
    return (best_size(sizes, standings) if sizes else best_of(standings)).name


def sizes_of(comparison: Comparison) -> list[SizeFigures]:
    """Weigh the tokenizers by size, if that is all in which they differ."""
    if not differ_only_in_size(each.tokenizer for each in comparison.candidates.values()):
        return []
    standings = [standing_of(comparison, name) for name in comparison.evaluations]
    measured = [(each.compression, each.rare_tokens) for each in comparison.evaluations.values()]
    return size_figures(standings, measured, comparison.hidden_size)


def on_gain(comparison: Comparison, name: str) -> list[str]:
    """Set a tokenizer against the baseline, with a sentence for code and one for prose."""
    subjects = chain([f"Against {comparison.baseline}, {name}"], repeat("It"))
    kinds = comparison.gains_by_kind[name]
    place = " on {}" if "prose" in kinds else ""
    return [f"{next(subjects)} {own.described(place.format(kind))}." for kind, own in kinds.items()]


def verdict_points(comparison: Comparison) -> list[str]:
    """Return the verdict's headline, and then its grounds."""
    if advice := comparison._problem:  # noqa: SLF001 (users must not rely on it)
        return list(filter(None, [f"{advice.problem}: {advice.verdict}.", advice.grounds]))
    return _on_choice(comparison)


def _on_choice(comparison: Comparison) -> list[str]:
    if (name := comparison.choice) is None or len(comparison.evaluations) < 2:
        return []
    chosen, base = standing_of(comparison, name), standing_of(comparison, comparison.baseline)
    flags = flags_of(comparison.candidates[name].tokenizer)
    how = [f"To train it, give {flags}."] if flags else []
    if sizes := sizes_of(comparison):
        best = next(row for row in sizes if row.name == name)
        return [f"Choose {name}.", *on_size(sizes, best, comparison.hidden_size)]
    rare, base_rare = (comparison.evaluations[each].rare_tokens for each in (name, base.name))
    if name == comparison.baseline:
        grounds = (
            f"has {rare:,} rare tokens"
            if counts_rare(comparison)
            else f"uses {chosen.used:,} tokens and has {chosen.at_risk:,} at risk"
        )
        rival = best_among(comparison, list(comparison.evaluations)[1:])
        return [
            f"Keep {name}.",
            *on_gain(comparison, rival),
            f"{name} {grounds}.",
            *_on_foreign(comparison),
            *how,
        ]
    if counts_rare(comparison):
        grounds = f"has {rare:,} rare tokens against {base_rare:,}"
    else:
        grounds = f"uses {chosen.used:,} tokens against {base.used:,}"
        if base.at_risk is not None and base.is_own == chosen.is_own:
            grounds += f", and has {chosen.at_risk:,} at risk against {base.at_risk:,}"
    return [
        f"Choose {name}.",
        *on_gain(comparison, name),
        f"{name} {grounds}.",
        *_on_foreign(comparison),
        *superword_cautions(comparison, [name]),
        *how,
    ]


def _on_foreign(comparison: Comparison) -> list[str]:
    if (
        counts_rare(comparison)
        or len({standing_of(comparison, name).is_own for name in comparison.at_risk}) < 2
    ):
        return []
    return [
        "Compression alone decides between a tokenizer of this corpus and another, since any has few "
        "tokens at risk on its own text."
    ]


def _on_compression(comparison: Comparison) -> str:
    """Return what can be said without a choice."""
    if not (rivals := list(comparison.evaluations)[1:]):
        return ""
    return " ".join(on_gain(comparison, max(rivals, key=comparison.gain)))


def counted_sources(comparison: Comparison) -> str:
    """Return the evaluation sources. A document that is one by itself is no repository."""
    named, documents = repositories_of(comparison), len(comparison.repositories) - repositories_of(comparison)
    kinds = {"repositories": named, "documents": documents}
    return " and ".join(f"{count:,} {kind}" for kind, count in kinds.items() if count)


def sample_lines(comparison: Comparison) -> str:
    """Return a few lines of the evaluation text."""
    return comparison._lines  # noqa: SLF001 (users must not rely on it)


def repositories_of(comparison: Comparison) -> int:
    return sum(not is_document_source(name) for name in comparison.repositories)


def superword_cautions(comparison: Comparison, names: Iterable[str]) -> list[str]:
    return [
        f"With the {found.superwords:,} superwords of {name}, a prompt needs token healing at "
        f"{1 - found.safe_word_ends:.0%} of word ends. Fewer tokens need not make a better model."
        for name in names
        if (found := comparison.evaluations[name]).superwords and found.safe_word_ends is not None
    ]


def deciding_table(comparison: Comparison) -> Table:
    table = select_columns(comparison.summary(), range(_DECIDING_COLUMNS))
    *columns, size = table.columns
    # With the shorter title, a sweep's table fits a terminal in one piece.
    return replace(table, columns=[*columns, size._replace(title="Size")])


def parts_table(comparison: Comparison) -> Table:
    columns = [Column("part", "Part"), TOKENIZER, *_SUMMARY[2:4], FIGURES[1]]
    rows: list[tuple[Any, ...]] = []
    for part, first in comparison.evaluations[comparison.baseline].parts.items():
        for name, evaluation in comparison.evaluations.items():
            if own := evaluation.parts.get(part):
                gain = None if name == comparison.baseline else own.compression / first.compression - 1
                rows.append((part, name, own.compression, gain, own.coverage))
    return Table(columns, rows)


def check_names(names: list[str], known: list[str]) -> None:
    for name in names:
        if name not in known:
            raise ConfigError(f"No tokenizer is named {name!r}. Choose from: {'; '.join(known)}.")
