"""The results that a report shows."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import count
from typing import TypeVar

from tokenizers import Tokenizer

from hf_sabpe._errors import ConfigError
from hf_sabpe.analysis import (
    Audit,
    Comparison,
    PruningCurve,
    UndertrainedTable,
    best_among,
    check_names,
    renamed,
    vocabulary_of,
)
from hf_sabpe.hub import shown_name
from hf_sabpe.vocabulary import Vocabulary

T = TypeVar("T")


@dataclass(frozen=True, eq=False, repr=False)
class Findings:
    comparison: Comparison | None = None
    audits: Mapping[str, Audit] = field(default_factory=dict, kw_only=True)
    curves: Mapping[str, Mapping[str, PruningCurve]] = field(default_factory=dict, kw_only=True)
    undertrained: Mapping[str, UndertrainedTable] = field(default_factory=dict, kw_only=True)
    focus: str | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if not (self.comparison or self.audits or any(self.curves.values()) or self.undertrained):
            raise ConfigError("The report would be empty. Give a comparison, an audit or a pruning curve.")
        if self.comparison:
            named = [*self.undertrained, *([] if self.focus is None else [self.focus])]
            check_names(named, list(self.comparison.evaluations))
            if self.focus == self.comparison.baseline:
                raise ConfigError(f"{self.focus!r} is the baseline. Put the focus on one of its rivals.")
        for name, table in self.undertrained.items():
            if (tokenizer := tokenizer_of(self, name)) is not None:
                table.check_fits(tokenizer)


def without_paths(findings: Findings) -> Findings:
    """Return them under names that can be passed on. Folders of one name are numbered."""
    comparison, names = findings.comparison, dict[str, str]()
    compared = comparison.evaluations if comparison else ()
    for name in dict.fromkeys([*compared, *findings.audits, *findings.curves, *findings.undertrained]):
        options = (shown_name(name) + (f" {number}" if number > 1 else "") for number in count(1))
        names[name] = next(option for option in options if option not in names.values())

    def rekeyed(results: Mapping[str, T]) -> dict[str, T]:
        return {names[name]: result for name, result in results.items()}

    return Findings(
        renamed(comparison, names) if comparison else None,
        audits=rekeyed(findings.audits),
        curves=rekeyed(findings.curves),
        undertrained=rekeyed(findings.undertrained),
        focus=names.get(findings.focus or ""),
    )


def lead_pair(findings: Findings) -> list[str]:
    """Return the baseline, then the tokenizer in focus: by default its best rival."""
    comparison = findings.comparison
    if not comparison:
        return []
    rivals = list(comparison.evaluations)[1:]
    if not rivals:
        return [comparison.baseline]
    return [
        comparison.baseline,
        findings.focus if findings.focus in rivals else best_among(comparison, rivals),
    ]


def detailed(findings: Findings) -> list[str]:
    """Return the tokenizers that the report shows token by token."""
    return list(dict.fromkeys([*lead_pair(findings), *findings.audits, *findings.undertrained]))


def tokenizer_of(findings: Findings, name: str) -> Tokenizer | None:
    if findings.comparison and name in findings.comparison.candidates:
        return findings.comparison.candidates[name].tokenizer
    return findings.audits[name].tokenizer if name in findings.audits else None


def view_of(findings: Findings, name: str) -> Vocabulary | None:
    if findings.comparison and name in findings.comparison.candidates:
        return vocabulary_of(findings.comparison.candidates[name])
    return Vocabulary(findings.audits[name].tokenizer) if name in findings.audits else None


def exclusive_tokens(findings: Findings, name: str) -> set[bytes] | None:
    """Return the tokens that one of the lead pair has and the other lacks, or `None` if that cannot
    be known.
    """
    pair, comparison = lead_pair(findings), findings.comparison
    if not comparison or len(pair) < 2 or name not in pair:
        return None
    if any(comparison.candidates[each].tokens is None for each in pair):
        return None
    return set(comparison.tokens_only_in(name, pair[name == pair[0]]))


def shared_repositories(findings: Findings) -> list[str]:
    """Return the evaluation repositories that are known to have been trained on."""
    if not findings.comparison:
        return []
    trained = {repo for audit in findings.audits.values() for repo in audit.repositories}
    trained.update(*(each.trained_repositories for each in findings.comparison.evaluations.values()))
    return sorted(trained.intersection(findings.comparison.repositories))
