"""How a tokenizer was trained: a record that travels with it to cards, folders and evaluations."""

import hashlib
from bisect import bisect_left
from dataclasses import dataclass, field
from typing import Any

from tokenizers import Tokenizer

from hf_sabpe.vocabulary._record import record, recorded

MERGE_FIGURES = ("frequency", "repos", "languages")
DIGEST_BYTES = 8
RECIPE_HEADER = (
    "# Saved by hf_sabpe. To train the tokenizer again, give --recipe this file, and the same sources.\n"
)


@dataclass(frozen=True)
class Provenance:
    """`settings` and `totals` are JSON values that name no repository, so they may be published."""

    settings: dict[str, Any]
    totals: dict[str, Any]
    # In ascending order. They tell whether a named repository was trained on, and are never pushed.
    repository_digests: bytes = b""
    # For each of `MERGE_FIGURES`, a list by the merges' ranks, with 0 for a merge that was learned elsewhere.
    merges: dict[str, list[int]] = field(default_factory=dict)
    # The TOML of the recipe that trains it again, and of what that withholds, which is never pushed.
    recipe: str = ""
    withheld: str = ""

    def trained_on(self, repository: str) -> bool:
        """Tell whether `repository`, as a `Corpus` spells it, is known to be in the training data."""
        wanted = hashlib.blake2b(repository.encode(), digest_size=DIGEST_BYTES).digest()
        starts = range(0, len(self.repository_digests), DIGEST_BYTES)
        return self._digest_at(DIGEST_BYTES * bisect_left(starts, wanted, key=self._digest_at)) == wanted

    def _digest_at(self, start: int) -> bytes:
        return self.repository_digests[start : start + DIGEST_BYTES]


def attach_provenance(tokenizer: Tokenizer, provenance: Provenance) -> None:
    record(tokenizer, "training", vars(provenance) | {"sample": _model_sample(tokenizer)})


def provenance_of(tokenizer: Tokenizer) -> Provenance | None:
    """Return the attached record, or `None` if there is none or the model has since been replaced."""
    training = recorded(tokenizer, "training")
    return Provenance(**training) if training and training.pop("sample") == _model_sample(tokenizer) else None


def _model_sample(tokenizer: Tokenizer) -> list[str | None]:
    """Return enough of the vocabulary to tell it from another, at a small part of the cost of reading
    it all.
    """
    size = tokenizer.get_vocab_size(with_added_tokens=False)
    return [tokenizer.id_to_token(index) for index in range(size - 1, -1, -1 - size // 1000)]
