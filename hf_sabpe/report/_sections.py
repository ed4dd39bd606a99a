"""A report's sections: which tables and plots the findings allow, and what each one means."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import NamedTuple

from matplotlib.figure import Figure

from hf_sabpe._table import COUNT, Column
from hf_sabpe.analysis import (
    TOKEN_COLUMNS,
    Table,
    cost_note,
    rare_note,
    rare_of,
    sample_lines,
    sizes_of,
    vocabulary_of,
)
from hf_sabpe.inspection import Cuts, cuts_of
from hf_sabpe.report import _plots
from hf_sabpe.report._findings import Findings, exclusive_tokens, lead_pair, tokenizer_of
from hf_sabpe.report._merge_plots import merge_scatter
from hf_sabpe.report._token_tables import exclusive_rows
from hf_sabpe.undertrained import indicator_scatter, merge_tree
from hf_sabpe.vocabulary import token_bytes


class Block(NamedTuple):
    """A table, a cut text, or a function that draws a plot. `name` becomes a file name in an export."""

    name: str
    caption: str
    content: Table | Cuts | Callable[[], Figure]
    rows_shown: int | None = None
    folded: bool = False


class Section(NamedTuple):
    title: str
    introduction: str
    blocks: list[Block]
    folded: bool


# In a comparison these only repeat the paper's figures, so they come last, and closed.
_FROM_THE_PAPER = ("Merge history", "Vocabulary", "Token probabilities", "Pruning")


def sections_of(findings: Findings, tokens: Mapping[str, Table]) -> list[Section]:
    tables = findings.comparison.tables() if findings.comparison else {}
    planned = {
        "Sizes": (
            "A larger vocabulary shortens text, and costs parameters and rare tokens.",
            _sizes(findings, tables),
        ),
        "Results": (
            "More bytes per token and more tokens used on unseen code mean a vocabulary that generalises.",
            _results(findings, tables),
        ),
        "Rare tokens": (
            "The learned tokens that the held-out text has only a few times. The lower a line, the fewer "
            "tokens a model would fail to learn.",
            _rare(findings),
        ),
        "Sample": ("A few lines of the held-out text, cut into tokens.", _sample(findings)),
        "Parts": ("The same figures on each part of the corpus, whatever its weight.", _parts(tables)),
        "Languages": ("The same figures on the documents of each language.", _languages(findings, tables)),
        "Merge history": (
            "Each dot is a merge, with the number of repositories (R) and languages (L) that form it in the "
            "training text. Dots far below the trend are one project's own. All are jittered a little.",
            _history(findings),
        ),
        "At risk": (
            "Tokens that a model trained on this text would see in one project only, or not at all.",
            _risks(findings),
        ),
        "Vocabulary": ("What kind of text the tokens are.", _vocabulary(findings, tables)),
        "Token probabilities": (
            "The higher a curve is on the left, the more tokens get few updates in training.",
            _probabilities(findings),
        ),
        "Pruning": (
            "Compression as tokens are removed: the latest merge first (reverse), or the least used or the "
            "most under-trained leaf first. A flat start marks tokens that do no work.",
            _pruning(findings),
        ),
        "Dropped and added": (
            "The tokens in which the two vocabularies differ, the most emitted first.",
            _changes(findings, tokens, tables),
        ),
        "Under-trained": (
            "Tokens whose embeddings lie near those of never-trained tokens, at the lower left.",
            _undertrained(findings),
        ),
    }
    sections = (
        Section(title, introduction, list(blocks), title in _FROM_THE_PAPER and bool(findings.comparison))
        for title, (introduction, blocks) in planned.items()
    )
    return sorted((section for section in sections if section.blocks), key=lambda section: section.folded)


def _sizes(findings: Findings, tables: Mapping[str, Table]) -> Iterator[Block]:
    if (comparison := findings.comparison) and (sizes := sizes_of(comparison)):
        yield Block("sizes", "", tables["sizes"])
        yield Block(
            "sizes", cost_note(comparison.hidden_size), partial(_plots.sizes, sizes, comparison.choice)
        )


def _results(findings: Findings, tables: Mapping[str, Table]) -> Iterator[Block]:
    if not (comparison := findings.comparison):
        return
    yield Block("summary", "", tables["summary"])
    if len(comparison.evaluations) > 1:
        caption = f"Against {comparison.baseline}."
        if comparison.gain_intervals:
            caption += " Lines are 95% intervals, from resampling the evaluation repositories."
        yield Block("gains", caption, partial(_plots.gains, comparison, lead_pair(findings)))


def _rare(findings: Findings) -> Iterator[Block]:
    found = rare_of(findings.comparison) if findings.comparison else {}
    drawn = {name: rare for name, rare in found.items() if rare.tokens and len(rare.sightings)}
    if pair := [name for name in lead_pair(findings) if name in drawn]:
        yield Block("rare-tokens", rare_note(found), partial(_plots.sightings, drawn, pair))


def _sample(findings: Findings) -> Iterator[Block]:
    if (comparison := findings.comparison) and (lines := sample_lines(comparison)):
        shown = {name: comparison.candidates[name] for name in lead_pair(findings)}
        if shown := {name: candidate for name, candidate in shown.items() if vocabulary_of(candidate)}:
            yield Block("sample", "", cuts_of(shown, lines))


def _parts(tables: Mapping[str, Table]) -> Iterator[Block]:
    if "parts" in tables:
        yield Block("parts", "", tables["parts"])


def _languages(findings: Findings, tables: Mapping[str, Table]) -> Iterator[Block]:
    if not findings.comparison or "compression" not in tables:
        return
    pair, count = lead_pair(findings), len(tables["compression"].columns) - 1
    if count < 2:
        return
    if len(pair) > 1:
        caption = f"{pair[1]} against {pair[0]}, the largest language first."
        yield Block("language-gains", caption, partial(_plots.language_gains, findings.comparison, pair))
    yield Block("language-compression", "Bytes per token", tables["compression"], folded=len(pair) > 1)
    yield Block("language-coverage", "Tokens used", tables["coverage"], folded=len(pair) > 1)


def _history(findings: Findings) -> Iterator[Block]:
    audits = {
        name: audit
        for name, audit in findings.audits.items()
        if any(token.rank is not None and token.repos for token in audit.tokens)
    }
    if not audits:
        return
    multilingual = any(token.languages > 1 for audit in audits.values() for token in audit.tokens)
    counted = ["repos", "languages"] if multilingual else ["repos"]
    plot = partial(merge_scatter, audits, findings.undertrained)
    key = " Dark dots are the most under-trained." if audits.keys() & findings.undertrained.keys() else ""
    key += " Red marks R = 1." if audits.keys() - findings.undertrained.keys() else ""
    yield Block(
        "merge-history", f"In the order of learning.{key}", partial(plot, [("rank", y) for y in counted])
    )
    if multilingual:
        yield Block("repositories-languages", f"R against L.{key}", partial(plot, [("repos", "languages")]))
    if modelled := {name: audit for name, audit in audits.items() if name in findings.undertrained}:
        draw = partial(merge_scatter, modelled, findings.undertrained, [(x, "score") for x in counted])
        yield Block("indicator-by-source", "The under-trained indicator. Red marks R = 1.", draw)


def _risks(findings: Findings) -> Iterator[Block]:
    if not findings.audits:
        return
    tables = {name: audit.tables() for name, audit in findings.audits.items()}
    columns = [
        Column("reason", "Reason"),
        *(Column(n, n, COUNT) for n in tables),
        Column("meaning", "Meaning"),
    ]
    by_reason = zip(*(own["reasons"].rows for own in tables.values()), strict=True)
    rows = [(found[0][0], *(count for _, count, _ in found), found[0][2]) for found in by_reason]
    yield Block("reasons", "Tokens by reason (a token can have two)", Table(columns, rows))
    for name, own in tables.items():
        if own["repositories"].rows:
            yield Block(f"repositories-{name}", f"{name}: repositories responsible", own["repositories"], 8)
        if own["at_risk"].rows:
            yield Block(f"at-risk-{name}", f"{name}: tokens at risk, by F", own["at_risk"], 25, folded=True)
        if own["fused"].rows:
            caption = f"{name}: the tokens that join a line break to text, which puts none at risk"
            yield Block(f"fused-{name}", caption, own["fused"], 25, folded=True)


def _vocabulary(findings: Findings, tables: Mapping[str, Table]) -> Iterator[Block]:
    if not findings.comparison or "categories" not in tables:
        return
    lengths = {name: each.name_lengths or {} for name, each in findings.comparison.evaluations.items()}
    rows = [
        (name, style, parts, count)
        for name, styles in lengths.items()
        for style, counts in styles.items()
        for parts, count in counts.items()
    ]
    shown = {name: lengths[name] for name in lead_pair(findings) if lengths[name]}
    if any(row[0] in shown for row in rows):
        caption = "Tokens that are names, by length: getHTTPStatus has three parts."
        yield Block("name-lengths", caption, partial(_plots.name_lengths, shown))
    yield Block("categories", "Tokens by category", tables["categories"])
    if rows:
        columns = [Column("tokenizer", "Tokenizer"), Column("style", "Style")]
        columns += [Column("parts", "Parts", COUNT), Column("tokens", "Tokens", COUNT)]
        yield Block("name-lengths", "Name lengths of every tokenizer", Table(columns, rows), folded=True)


def _probabilities(findings: Findings) -> Iterator[Block]:
    audits = {name: audit for name, audit in findings.audits.items() if any(t.emitted for t in audit.tokens)}
    if findings.comparison or audits:
        draw = partial(_plots.token_probabilities, findings.comparison, lead_pair(findings), audits)
        yield Block("token-probabilities", "Cumulative, without the tokens that are never emitted.", draw)


def _pruning(findings: Findings) -> Iterator[Block]:
    curves = [(name, order, curve) for name, own in findings.curves.items() for order, curve in own.items()]
    if not curves:
        return
    yield Block("pruning", "On all the evaluation text.", partial(_plots.pruning, findings.curves))
    languages = list(curves[0][2].languages)
    if len(languages) > 1:
        draw = partial(_plots.pruning_by_language, findings.curves, languages)
        yield Block("pruning-by-language", "By language, at the end of each curve.", draw)
    for name, order, curve in curves:
        yield Block(
            f"pruning-{name}-{order}", f"The figures of {name}, in {order} order", curve.table(), folded=True
        )


def _changes(findings: Findings, tokens: Mapping[str, Table], tables: Mapping[str, Table]) -> Iterator[Block]:
    pair = lead_pair(findings)
    if len(pair) > 1:
        for name, change in zip(pair, ("dropped", "added"), strict=True):
            if name in tokens and (own := exclusive_rows(tokens[name])).rows:
                yield Block(change, f"{pair[1]} {change} {len(own.rows):,} tokens", own, 12)
    if "vocabulary_difference" in tables:
        caption = "For each two tokenizers, the tokens that only one of them has"
        yield Block("vocabulary-difference", caption, tables["vocabulary_difference"], folded=True)


def _undertrained(findings: Findings) -> Iterator[Block]:
    columns = list(TOKEN_COLUMNS[:3])
    columns += [Column("indicator", "Indicator", ".4f"), Column("probability", "Chance of a repeat", ".2g")]
    for name, table in findings.undertrained.items():
        tokenizer, exclusive = tokenizer_of(findings, name), exclusive_tokens(findings, name) or set()
        marked = [i for i, t in enumerate(token_bytes(tokenizer)) if t in exclusive] if tokenizer else []
        draw = partial(indicator_scatter, table, marked, highlight_label="only in this tokenizer")
        yield Block(f"indicators-{name}", f"The model of {name}.", draw)
        if not (flagged := table.flagged):
            continue
        kind = "candidates" if table.verified is None else "verified tokens"
        rows = [(t.text, t.id, t.category, getattr(t, table.indicator), t.probability) for t in flagged]
        yield Block(f"undertrained-{name}", f"{name}: {kind}", Table(columns, rows), 12)
        if tokenizer is not None and type(tokenizer.model).__name__ == "BPE":
            longest = max(flagged, key=lambda token: len(token.text))
            draw = partial(merge_tree, tokenizer, longest.id, table)
            yield Block(f"merge-tree-{name}", f"How {name} builds the longest of its {kind}.", draw)
