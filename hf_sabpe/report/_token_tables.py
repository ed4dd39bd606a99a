"""Everything that a report knows of each token, in one table for each tokenizer."""

from collections.abc import Sequence
from typing import Any

from hf_sabpe._table import COUNT, Column, token_text
from hf_sabpe.analysis import TOKEN_COLUMNS, Table
from hf_sabpe.report._findings import Findings, detailed, exclusive_tokens, view_of
from hf_sabpe.vocabulary import categorize

_COLUMNS = (
    *TOKEN_COLUMNS[:3],  # Token, id and category.
    Column("evaluation", "In evaluation", COUNT),
    Column("emitted", "In training", COUNT),
    *TOKEN_COLUMNS[3:6],  # F, R and L.
    Column("indicator", "Indicator", ".4f"),
    *TOKEN_COLUMNS[7:],  # Reasons and repository.
    Column("exclusive", "Only here"),
)


def token_tables(findings: Findings) -> dict[str, Table]:
    tables = {name: _token_table(findings, name) for name in detailed(findings)}
    return {name: table for name, table in tables.items() if table}


def exclusive_rows(table: Table) -> Table:
    """The rows of the tokens that the other tokenizer lacks, the most emitted first."""
    if table.columns[-1].key != "exclusive":
        return Table(table.columns, [])
    keys = [column.key for column in table.columns]
    count = keys.index("emitted" if "emitted" in keys else "evaluation")
    rows = sorted((row[:-1] for row in table.rows if row[-1]), key=lambda row: -(row[count] or 0))
    return Table(table.columns[:-1], rows).without_empty_columns()


def _token_table(findings: Findings, name: str) -> Table | None:
    if (view := view_of(findings, name)) is None:
        return None
    evaluation = findings.comparison.evaluations.get(name) if findings.comparison else None
    counts = dict(enumerate(evaluation.token_counts.tolist())) if evaluation else {}
    audited = {token.id: token for token in findings.audits[name].tokens} if name in findings.audits else {}
    scores = dict(enumerate(findings.undertrained[name].scores)) if name in findings.undertrained else {}
    exclusive = exclusive_tokens(findings, name) or set()

    def row(i: int) -> Sequence[Any]:
        token, found = view.tokens[i], audited.get(i)
        return (
            *(token_text(token), i, "special" if i in view.special else categorize(token), counts.get(i)),
            *(getattr(found, key, None) for key in ("emitted", "frequency", "repos", "languages")),
            scores.get(i),
            *((", ".join(found.reasons) or None, found.repository) if found else (None, None)),
            "yes" if token in exclusive and i not in view.special else None,
        )

    return Table(_COLUMNS, [row(i) for i in sorted(view.strings)]).without_empty_columns()
