"""Finding the tokens that a corpus would leave under-trained, without training a model."""

from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from tokenizers import Tokenizer

from hf_sabpe._errors import ConfigError, CountsError
from hf_sabpe._table import COUNT, TOKEN, Column, Shown, Table, token_text
from hf_sabpe.analysis.audits._suspicion import Seen, by_suspicion
from hf_sabpe.counts import WordCounts, counts_for, usage_of
from hf_sabpe.editing import AtRisk
from hf_sabpe.hub import load_tokenizer
from hf_sabpe.vocabulary import Vocabulary, categorize, fuses_a_line_break, provenance_of

REASONS = {
    "unreachable": "no text at all encodes to it",
    "absent": "the corpus never forms it",
    "one-repository": "only one repository forms it",
    "intermediate": "it is formed, but always merged into something longer",
}
TOKEN_COLUMNS = (
    Column("token", "Token", TOKEN),
    Column("id", "Id", "d"),
    Column("category", "Category"),
    Column("frequency", "F", COUNT),
    Column("repos", "R", COUNT),
    Column("languages", "L", COUNT),
    Column("emitted", "Emitted", COUNT),
    Column("reasons", "At risk"),
    Column("repository", "Repository"),
)
_HEAD_COLUMNS = (Column("token", "Most suspect", TOKEN), *(TOKEN_COLUMNS[at] for at in (1, 3, 4, 7)))
# A tokenizer's own training data forms every token. Above this share of absent ones, the corpus is another.
_FOREIGN_SHARE = 0.02


class TokenAudit(NamedTuple):
    """One token in an audit. It is formed when encoding makes it, even if a later merge takes it.

    Attributes:
        id: Its id.
        token: Its bytes.
        rank: The place of the merge that makes it, from 0.
        frequency: How often it is formed (F).
        repos: In how many repositories it is formed (R).
        languages: In how many languages it is formed (L).
        emitted: How often the encoded corpus holds it.
        reasons: Why it is at risk. It is empty for a sound token.
        repository: The repository that forms it, if only one does.
    """

    id: int
    token: bytes
    rank: int | None  # Of the merge that makes it.
    frequency: int
    repos: int
    languages: int
    emitted: int
    reasons: tuple[str, ...]
    repository: str | None  # The only one that forms it.


@dataclass(frozen=True, eq=False)
class Audit(Shown):
    """What `audit` found.

    Attributes:
        tokenizer: The `Tokenizer` that was audited.
        tokens: A `TokenAudit` for each token, in the order of ids. Added tokens are left out.
        repositories: The names of the corpus's repositories.
    """

    tokenizer: Tokenizer = field(repr=False)
    tokens: list[TokenAudit] = field(repr=False)
    repositories: list[str] = field(repr=False)

    def at_risk(self, *reasons: str) -> list[TokenAudit]:
        """Return the tokens that are at risk.

        Args:
            reasons: Keep only those with one of `unreachable`, `absent`, `one-repository` and `intermediate`.
        """
        if unknown := [reason for reason in reasons if reason not in REASONS]:
            raise ConfigError(f"Unknown reason {unknown[0]!r}. Choose from: {', '.join(REASONS)}.")
        wanted = set(reasons or REASONS)
        # Its own training data forms every token of a tokenizer.
        is_own = provenance_of(self.tokenizer) and not any("absent" in row.reasons for row in self.tokens)
        rows = (token for token in self.tokens if not wanted.isdisjoint(token.reasons))
        return AtRisk(rows, on_own_corpus=bool(is_own))

    def ranked(self) -> list[TokenAudit]:
        """Return every audited token, the one most likely to be under-trained first."""
        return list(self._ranked)

    def fused(self) -> list[TokenAudit]:
        """Return the tokens that join a line break to text, the most emitted first."""
        return sorted(
            (row for row in self.tokens if fuses_a_line_break(row.token)), key=lambda row: -row.emitted
        )

    @cached_property
    def _ranked(self) -> list[TokenAudit]:
        rows = {token.id: token for token in self.tokens}
        seen = [Seen(t.id, t.token, t.repos, t.emitted, t.reasons) for t in self.tokens]
        return [rows[token] for token in by_suspicion(Vocabulary(self.tokenizer), seen)]

    @cached_property
    def _superwords(self) -> set[int]:
        return Vocabulary(self.tokenizer).superwords

    def tables(self) -> dict[str, Table]:
        """Return `reasons`, the `repositories` responsible, the tokens `at_risk` by frequency, those `fused`
        with a line break, and all `tokens`.
        """
        return {
            "reasons": self._reasons(),
            "repositories": self._repositories(),
            "at_risk": _token_table(_by_frequency(self.at_risk())),
            "fused": _token_table(self.fused()),
            "tokens": _token_table(self.tokens),
        }

    def to_dict(self) -> dict[str, Any]:
        """Return the totals, every token, and ids as `ranked`, `fused` and `superwords`, as JSON values."""
        tables = self.tables()
        rows = zip(tables["tokens"].records(), self.tokens, strict=True)
        return {
            "at_risk": len(self.at_risk()),
            "superwords": sorted(self._superwords),
            "fused": [token.id for token in self.fused()],
            "reasons": {reason: count for reason, count, _ in tables["reasons"].rows},
            "repositories": {repository: count for repository, count, _ in tables["repositories"].rows},
            "categories": dict(Counter(row["category"] for row in tables["at_risk"].records()).most_common()),
            "tokens": [record | {"reasons": list(token.reasons)} for record, token in rows],
            "ranked": [token.id for token in self._ranked],
        }

    def _blocks(self) -> list[str | Table]:
        headline = (
            f"{len(self.at_risk()):,} of {len(self.tokens):,} tokens are at risk "
            f"on {len(self.repositories):,} repositories."
        )
        if self._superwords:
            risky = sum(token.id in self._superwords for token in self.at_risk())
            headline += f" So are {risky:,} of the {len(self._superwords):,} superwords among them."
        head = [
            (token_text(t.token), t.id, t.frequency, t.repos, ", ".join(t.reasons) or None)
            for t in self._ranked[:20]
        ]
        suspects = Table(_HEAD_COLUMNS, head)
        return [
            headline,
            self._reasons(),
            suspects,
            self._repositories().head(10),
            *self._fused(),
            self._limits(),
        ]

    def _fused(self) -> list[str | Table]:
        if not (fused := self.fused()):
            return ["No token joins a line break to text."]
        columns = (Column("token", "Most emitted", TOKEN), TOKEN_COLUMNS[1], TOKEN_COLUMNS[6])
        return [
            f"{len(fused):,} tokens join a line break to text, so a prompt that ends with a line's text "
            "can be encoded as the model never saw it. --json lists them all. The preset code learns none.",
            Table(columns, [(token_text(row.token), row.id, row.emitted) for row in fused[:10]]),
        ]

    def _limits(self) -> str:
        absent = len(self.at_risk("absent"))
        limits = (
            "A small or foreign corpus cannot show that a token is under-trained: it also lacks sound "
            "words of other subjects and languages."
        )
        if absent > _FOREIGN_SHARE * len(self.tokens):
            limits += (
                f" This one never forms {absent / len(self.tokens):.0%} of the tokens, so it is not what the "
                "tokenizer was trained on, and many tokens at risk may be sound."
            )
        return f"{limits} The ranking is an estimate. `hf-sabpe undertrained` asks the model itself."

    def _reasons(self) -> Table:
        return Table(
            [Column("reason", "Reason"), Column("tokens", "Tokens", COUNT), Column("meaning", "Meaning")],
            [(reason, len(self.at_risk(reason)), meaning) for reason, meaning in REASONS.items()],
        )

    def _repositories(self) -> Table:
        blamed: dict[str, list[TokenAudit]] = {}
        for token in _by_frequency(self.at_risk("one-repository")):
            blamed.setdefault(token.repository or "", []).append(token)
        tokens = Column("tokens", "Tokens", COUNT)
        return Table(
            [Column("repository", "Repository"), tokens, Column("example", "Most frequent", TOKEN)],
            [
                (repository, len(own), token_text(own[0].token))
                for repository, own in sorted(blamed.items(), key=lambda item: -len(item[1]))
            ],
        )


def audit(tokenizer: Any, data: Any, *, show_progress: bool = True) -> Audit:
    """Follow every token of a BPE tokenizer through a corpus, and return an `Audit`.

    Single bytes are listed but never at risk: a tokenizer needs them all to encode any text.

    Args:
        tokenizer: Anything that `load_tokenizer` takes.
        data: A corpus that names its repositories, or its counts.
        show_progress: Whether to show a progress bar.
    """
    view = Vocabulary(load_tokenizer(tokenizer))
    view.require_bpe("audit")
    return audit_of(view, counts_for(view, data, show_progress=show_progress))


def audit_of(view: Vocabulary, counts: WordCounts) -> Audit:
    reasons, usage = risks(view, counts), usage_of(counts, view)
    tokens = [
        TokenAudit(
            *(i, view.tokens[i], view.ranks.get(i), usage.frequency[i], usage.repos[i], usage.languages[i]),
            *(usage.emitted[i], reasons.get(i, ()), usage.sole_repo[i]),
        )
        for i in sorted(view.judged)
    ]
    return Audit(view.tokenizer, tokens, list(counts.repositories))


def risks(view: Vocabulary, counts: WordCounts) -> dict[int, tuple[str, ...]]:
    """Return the reasons of each token that is at risk."""
    if not counts.account.repositories:
        raise CountsError(
            "These counts name no repositories, which an audit needs. Count an attributed corpus."
        )
    frequency, repos, _, emitted, _ = usage_of(counts, view)
    # What the corpus emits, text can reach.
    unreachable = view.unreachable_among(i for i in view.judged if not emitted[i]) | view.hidden
    found = {}
    for i in view.judged:
        if emitted[i] and repos[i] > 1 and i not in unreachable:
            continue
        holds = {
            "unreachable": i in unreachable,
            "absent": not frequency[i] and i not in unreachable,
            "one-repository": repos[i] == 1,
            "intermediate": frequency[i] and not emitted[i],
        }
        if not (len(view.tokens[i]) == 1 and i in view.alphabet):
            found[i] = tuple(reason for reason in REASONS if holds[reason])
    return found


def _by_frequency(tokens: list[TokenAudit]) -> list[TokenAudit]:
    return sorted(tokens, key=lambda token: -token.frequency)


def _token_table(tokens: list[TokenAudit]) -> Table:
    rows = [
        (
            *(token_text(t.token), t.id, categorize(t.token), t.frequency, t.repos, t.languages, t.emitted),
            *(", ".join(t.reasons) or None, t.repository),
        )
        for t in tokens
    ]
    return Table(TOKEN_COLUMNS, rows)
