"""What a model's embeddings and answers say about each token. Reading it needs no PyTorch."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any, Literal

from tokenizers import Tokenizer

from hf_sabpe._errors import ConfigError
from hf_sabpe._files import StrPath, output_format, write_text
from hf_sabpe._outputs import protect_file
from hf_sabpe._table import COUNT, TOKEN, Column, Shown, Table
from hf_sabpe._text import csv_table
from hf_sabpe.options import INDICATORS

TABLE_FILE = "undertrained.json"
# A reason for being no candidate. Such a token is still verified, if it scores as low as one.
SINGLE_BYTE = "single byte"
Verdict = Literal["conclusive", "inconclusive", "not run"]

_FORMAT = "hf_sabpe.undertrained"
_VERSION = 1


@dataclass(frozen=True, slots=True)
class TokenIndicators:
    """One row of an `UndertrainedTable`."""

    id: int
    token: str  # As the vocabulary spells it.
    text: str  # As a reader would see it, with invisible characters spelled out.
    category: str
    cosine: float
    euclidean: float
    input_norm: float | None = None  # Only for a model with untied embeddings.
    excluded: str | None = None  # Why the token cannot be a candidate.
    candidate: bool = False
    control: bool = False
    probability: float | None = None  # The model's best chance of repeating the token, if it was asked.
    verified: bool | None = None  # Only for candidates and low single bytes, after a conclusive verdict.


@dataclass(frozen=True, repr=False)
class UndertrainedTable(Shown):
    """What a model's embeddings and answers say about each token. Reading it needs no PyTorch.

    Attributes:
        tokens: By id, a row with `id`, `token`, `text`, `category`, the three indicators, `excluded` (the
            reason), `candidate`, `control`, `probability` and `verified`.
        indicator: The name of the indicator that ranks the tokens.
        reference_ids: The embeddings that are known to be unused.
        reference_source: How that is known.
        verdict: `"conclusive"`, `"inconclusive"` or `"not run"`.
        threshold: The probability below which a candidate is verified.
    """

    tokens: Sequence[TokenIndicators]
    indicator: str = "cosine"
    reference_ids: Sequence[int] = ()
    reference_source: str = "given"
    verdict: Verdict = "not run"
    threshold: float = 0.01

    @property
    def scores(self) -> list[float]:
        """The ranking indicator by token id. Lower means more under-trained."""
        return [getattr(token, self.indicator) for token in self.tokens]

    @property
    def candidates(self) -> list[TokenIndicators]:
        """The lowest-scoring tokens, the most under-trained first."""
        chosen = (token for token in self.tokens if token.candidate)
        return sorted(chosen, key=lambda token: getattr(token, self.indicator))

    @property
    def verified(self) -> list[TokenIndicators] | None:
        """The candidates that the model cannot repeat, or `None` without a conclusive verification."""
        if self.verdict != "conclusive":
            return None
        return [token for token in self.candidates if token.verified]

    @property
    def verified_bytes(self) -> list[TokenIndicators] | None:
        """The single bytes that the model cannot repeat, or `None` without a conclusive verification."""
        if self.verdict != "conclusive":
            return None
        return [token for token in self.tokens if token.verified and token.excluded == SINGLE_BYTE]

    @property
    def flagged(self) -> list[TokenIndicators]:
        """The best knowledge there is: the verified tokens, or else the candidates."""
        verified = self.verified
        return self.candidates if verified is None else verified

    def summary(self) -> dict[str, Any]:
        """Return the totals, as JSON values. `categories` counts the flagged tokens."""
        controls = [token.probability or 0.0 for token in self.tokens if token.control]
        verified, verified_bytes = self.verified, self.verified_bytes
        return {
            "tokens": len(self.tokens),
            "indicator": self.indicator,
            "reference_tokens": len(self.reference_ids),
            "reference_source": self.reference_source,
            "candidates": len(self.candidates),
            "verdict": self.verdict,
            "verified": None if verified is None else len(verified),
            "verified_bytes": None if verified_bytes is None else len(verified_bytes),
            "controls": len(controls),
            "controls_repeated": sum(probability >= self.threshold for probability in controls),
            "categories": dict(Counter(token.category for token in self.flagged).most_common()),
        }

    def check_fits(self, tokenizer: Tokenizer) -> None:
        """Raise `ConfigError` unless the table was made for this tokenizer's vocabulary.

        Args:
            tokenizer: A `Tokenizer`.
        """
        for token, token_id in sorted(tokenizer.get_vocab().items(), key=lambda entry: entry[1]):
            if token_id >= len(self.tokens) or self.tokens[token_id].token != token:
                raise ConfigError(
                    f"The table of under-trained tokens belongs to another tokenizer: it does not have "
                    f"{token!r} at id {token_id}. Use the tokenizer that the model was trained with."
                )

    def save(self, path: StrPath) -> None:
        """Write the table.

        Args:
            path: A `.json` file, which `load` reads back, or a `.csv` file for the rows alone.
        """
        if check_table_path(path) == "csv":
            header = [column.name for column in fields(TokenIndicators)]
            rows = ([getattr(token, column) for column in header] for token in self.tokens)
            write_text(path, csv_table(header, rows))
        else:
            write_text(path, json.dumps({"format": _FORMAT, "version": _VERSION, **asdict(self)}) + "\n")

    @classmethod
    def load(cls, path: StrPath) -> UndertrainedTable:
        """Read a table that `save` wrote as `.json`.

        Args:
            path: That file.
        """
        protect_file(path, "the table that is being read")
        try:
            content = json.loads(Path(path).read_bytes())
            if content["format"] != _FORMAT:
                raise ValueError
            if content["version"] <= _VERSION:
                return cls._from_json(content)
        except OSError as error:
            raise ConfigError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
        except (ValueError, TypeError, KeyError) as error:
            raise ConfigError(
                f"{path} is not a table of under-trained tokens, or is damaged. "
                "Write one with `hf-sabpe undertrained MODEL -o table.json`."
            ) from error
        raise ConfigError(
            f"{path} has format version {content['version']}, and this hf_sabpe reads up to {_VERSION}. "
            "Upgrade hf_sabpe."
        )

    @classmethod
    def _from_json(cls, content: dict[str, Any]) -> UndertrainedTable:
        values = {column.name: content[column.name] for column in fields(cls)}
        values["tokens"] = [TokenIndicators(**row) for row in values["tokens"]]
        table = cls(**values)
        in_order = all(token.id == index for index, token in enumerate(table.tokens))
        if not in_order or table.indicator not in INDICATORS:
            raise ValueError
        if not all(isinstance(score, int | float) for score in table.scores):
            raise TypeError
        return table

    def describe(self, *, top: int = 20) -> str:
        """Return the result as text, for a terminal.

        Args:
            top: How many of the most under-trained candidates to list.
        """
        return str(_Excerpt(self._blocks(top)))

    def _blocks(self, top: int = 20) -> list[str | Table]:
        totals = self.summary()
        controls = f"the model repeats {totals['controls_repeated']} of {totals['controls']} control tokens"
        outcome = {
            "conclusive": f"{totals['verified']} tokens are under-trained ({controls})",
            "inconclusive": f"inconclusive, because well-trained tokens fail it too ({controls})",
            "not run": "not run",
        }[self.verdict]
        if totals["verified_bytes"]:
            outcome += f"\nSingle bytes, which no trainer chooses: {totals['verified_bytes']} more fail it"
        reference = f"{totals['reference_tokens']} unused embeddings ({self.reference_source})"
        headline = (
            f"Reference: {reference if self.reference_ids else 'none'}\n"
            f"Candidates: {totals['candidates']} of {totals['tokens']} tokens, by {self.indicator}\n"
            f"Verification: {outcome}"
        )
        counted = Column("tokens", "Verified" if self.verdict == "conclusive" else "Candidates", COUNT)
        columns = [
            Column("token", "Token", TOKEN),
            Column("id", "Id", "d"),
            Column("score", self.indicator, ".4f"),
            Column("probability", "Probability", ".2g"),
            Column("verified", "Verified"),
        ]
        answers = {True: "yes", False: "no", None: None}
        rows = [
            (token.text, token.id, getattr(token, self.indicator), token.probability, answers[token.verified])
            for token in self.candidates[:top]
        ]
        categories = Table([Column("category", "Category"), counted], list(totals["categories"].items()))
        return [headline, categories, Table(columns, rows)]

    def __repr__(self) -> str:
        return f"UndertrainedTable({self.summary()})"


@dataclass
class _Excerpt(Shown):
    blocks: list[str | Table]

    def _blocks(self) -> list[str | Table]:
        return self.blocks


def check_table_path(path: StrPath) -> str:
    return output_format(path, "json", "csv")
