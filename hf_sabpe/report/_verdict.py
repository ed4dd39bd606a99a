"""What a report concludes, in words and in a few figures."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from hf_sabpe._table import COUNT, Column
from hf_sabpe.analysis import (
    FIGURES,
    RARE,
    counted_sources,
    on_gain,
    overlap_notice,
    rare_note,
    rare_of,
    repositories_of,
    sizes_of,
    standing_of,
    superword_cautions,
    verdict_points,
)
from hf_sabpe.report._findings import Findings, detailed, lead_pair, shared_repositories

_FEW_REPOSITORIES = 10
TERMS = {
    "F, R, L": "F is the frequency of a pair of tokens in the training text. R is the number of repositories "
    "that hold it, and L the number of languages.",
    "BPE, F*logR*L": "Training merges the pair with the highest priority. That of plain BPE is F, and a name "
    'such as F*logR*L gives another. "skip L<2" rules out merges from fewer than 2 languages, and "usage>=3" '
    'tokens that are emitted fewer than 3 times. "widespread" favours what many repositories use.',
    "Rare tokens": "Learned tokens that the held-out text has so seldom that a model would meet them under "
    "1,000 times. That counts sightings, not a model's failures.",
    "Bytes per token": "Compression of the evaluation text: more is better. Gain is its change against the "
    "baseline, the first tokenizer, and the 95% interval comes from resampling repositories.",
    "Tokens used": "How many different tokens the evaluation text is encoded with.",
    "Formed, emitted": "A token is formed when encoding makes it, and emitted if no later merge takes it.",
    "At risk": "A token that one training repository alone forms, or that the training text never emits. "
    "It may stay under-trained: a model sees it too seldom to learn it.",
    "Superwords, fused": "A superword is a token that spans words. A fused token joins a line break to text.",
    "Safe": "A prompt is safe where its tokens are the start of those that the whole text would get. That is "
    "measured at 1,000 places of each kind.",
    "Gini, steps": "Gini is the inequality of compression among languages, 0 if there is none. Steps are the "
    "merges made plus those skipped.",
}


class Card(NamedTuple):
    """One figure of the tokenizer in focus, and the baseline's beside it."""

    title: str
    value: str
    note: str = ""
    better: bool | None = None


class Verdict(NamedTuple):
    headline: list[str]
    points: list[str]
    cautions: list[str]
    cards: list[Card]


def verdict_of(findings: Findings) -> Verdict:
    """Open with the choice, if there is one, and with the compression of code and of prose."""
    comparison, pair = findings.comparison, lead_pair(findings)
    answer = verdict_points(comparison) if comparison else []
    gains = on_gain(comparison, pair[1]) if comparison and pair[1:] else []
    sentences = [*answer[:1], *gains, *answer[1:], *_on_rare_tokens(findings), *_on_compression(findings)]
    sentences = list(dict.fromkeys([*sentences, *_on_tokens(findings), *_on_pruning(findings)]))
    lead = max(len(answer[:1]) + len(gains), 1)
    return Verdict(sentences[:lead], sentences[lead:], list(_cautions(findings)), list(_cards(findings)))


def _on_rare_tokens(findings: Findings) -> Iterator[str]:
    found = rare_of(findings.comparison) if findings.comparison else {}
    counted = {
        name: found[name]
        for name in lead_pair(findings)[::-1]
        if name in found and found[name].count is not None
    }
    if counted:
        yield (
            ", and ".join(
                f"{name} has {rare.count:,} rare tokens ({rare.share:.2%})" for name, rare in counted.items()
            )
            + "."
        )
        yield rare_note(counted)


def _on_compression(findings: Findings) -> Iterator[str]:
    comparison = findings.comparison
    if not comparison:
        return
    baseline, *rival = lead_pair(findings)
    base = comparison.evaluations[baseline]
    if not rival:
        yield f"{baseline} packs {base.compression:.3f} bytes into a token and uses {base.coverage:,} tokens."
    elif len(comparison.evaluations) > 2:
        place = 1 + sum(
            comparison.gain(other) > comparison.gain(rival[0]) for other in comparison.evaluations
        )
        yield f"By compression, {rival[0]} is number {place} of the {len(comparison.evaluations)} compared."
    sources = f" from {counted_sources(comparison)}" if comparison.repositories else ""
    yield f"The evaluation text is {base.bytes / 1e6:,.2f} MB in {base.documents:,} documents{sources}."


def _on_tokens(findings: Findings) -> Iterator[str]:
    for name, audit in findings.audits.items():
        risky, sole = len(audit.at_risk()), len(audit.at_risk("one-repository"))
        yield (
            f"{name} has {risky:,} tokens at risk of staying under-trained; "
            f"{f'{sole:,}' if sole else 'none'} of them rest on one repository."
        )
    for name, table in findings.undertrained.items():
        if table.verified is None:
            yield (
                f"The model of {name} has {len(table.candidates):,} candidates for under-trained tokens; "
                f"their verification was {table.verdict}."
            )
        else:
            yield f"The model of {name} has {len(table.verified):,} verified under-trained tokens."


def _on_pruning(findings: Findings) -> Iterator[str]:
    if findings.comparison:
        return
    for name, curves in findings.curves.items():
        for order, curve in curves.items():
            yield (
                f"Pruning {curve.removed[-1]:,} tokens of {name} ({order} order) takes it from "
                f"{curve.compression[0]:.3f} to {curve.compression[-1]:.3f} bytes per token."
            )


def _cautions(findings: Findings) -> Iterator[str]:
    comparison = findings.comparison
    if not comparison:
        return
    if shared := shared_repositories(findings):
        yield overlap_notice(shared)
    sizes = {comparison.evaluations[name].vocab_size for name in lead_pair(findings)} - {None}
    if len(sizes) > 1 and not sizes_of(comparison):
        yield "The two vocabularies differ in size, and a larger one compresses better for that reason alone."
    yield from superword_cautions(
        comparison, (name for name in lead_pair(findings) if name != comparison.choice)
    )
    if short := [name for name in comparison.evaluations if not standing_of(comparison, name).full]:
        yield f"These ran out of merges before their vocabulary was full: {'; '.join(short)}."
    for name, evaluation in comparison.evaluations.items():
        if evaluation.unknown_tokens:
            yield f"{name} emits {evaluation.unknown_tokens:,} unknown tokens, so it loses text."
    if len(comparison.evaluations) > 1 and not comparison.gain_intervals:
        yield "There is no confidence interval: that needs evaluation text from two or more repositories."
    elif comparison.gain_intervals:
        found = repositories_of(comparison) or len(comparison.repositories)
        if found < _FEW_REPOSITORIES:
            yield f"With only {found} repositories the interval is probably too narrow."


def _cards(findings: Findings) -> Iterator[Card]:
    names = lead_pair(findings) or detailed(findings)[:2]
    comparison = findings.comparison
    # Each figure by tokenizer, with the sign of an improvement, or 0 if a change is none.
    figures: list[tuple[Column, int, Mapping[str, float | None]]] = []
    if comparison:
        for kind, own in comparison.gains_by_kind.get(names[-1], {}).items():
            span = "95%: {:+.2%} to {:+.2%}".format(*own.interval) if own.interval else "no interval"
            tie = ", a tie" if own.interval and not own.clear_gain else ""
            better = own.clear_gain > 0 if own.clear_gain else None
            yield Card(f"Bytes per token, {kind}", f"{own.gain:+.2%}", span + tie, better)
        alone = [(FIGURES[0], 0)] * (len(names) == 1)
        for column, sign in (*alone, (RARE, -1), (FIGURES[1], 1), (FIGURES[3], 0)):
            figures.append((column, sign, {n: getattr(comparison.evaluations[n], column.key) for n in names}))
    at_risk = {name: len(audit.at_risk()) for name, audit in findings.audits.items()}
    at_risk |= comparison.at_risk if comparison else {}
    # A tokenizer has few at risk on its own text, which makes it no better than another's.
    is_fair = not comparison or len({standing_of(comparison, name).is_own for name in names}) < 2
    verified = {name: table.summary()["verified"] for name, table in findings.undertrained.items()}
    figures.append((Column("at_risk", "Tokens at risk", COUNT), -is_fair, at_risk))
    figures.append((Column("verified", "Verified under-trained", COUNT), -1, verified))
    for column, sign, values in figures:
        if card := _card(column, sign, names, [values.get(name) for name in names]):
            yield card


def _card(column: Column, sign: int, names: Sequence[str], values: Sequence[float | None]) -> Card | None:
    if not values or (new := values[-1]) is None:
        return None
    if len(values) == 1 or (old := values[0]) is None:
        return Card(column.title, column.show(new))
    better = None if not sign or new == old else (new - old) * sign > 0
    return Card(column.title, column.show(new), f"{column.show(old)} with {names[0]}", better)
