"""Everything that a report knows of each token, in one table for each tokenizer."""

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
    """Return the rows of the tokens that the other tokenizer lacks, the most emitted first."""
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

    ids = sorted(view.strings)
    tokens, found = [view.tokens[i] for i in ids], list(map(audited.get, ids))

    def audit_column(key: str) -> list[Any]:
        return [getattr(each, key, None) for each in found]

    columns = (
        map(token_text, tokens),
        ids,
        ("special" if i in view.special else categorize(view.tokens[i]) for i in ids),
        map(counts.get, ids),
        *map(audit_column, ("emitted", "frequency", "repos", "languages")),
        map(scores.get, ids),
        (", ".join(reasons) if reasons else None for reasons in audit_column("reasons")),
        audit_column("repository"),
        ("yes" if view.tokens[i] in exclusive and i not in view.special else None for i in ids),
    )
    return Table(_COLUMNS, list(zip(*columns, strict=True))).without_empty_columns()
