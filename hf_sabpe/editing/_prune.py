"""Removing tokens from a BPE tokenizer."""

import json
import operator
import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any

from tokenizers import Tokenizer

from hf_sabpe._errors import ConfigError
from hf_sabpe._files import StrPath
from hf_sabpe._table import COUNT, Column, Shown, Table
from hf_sabpe.editing._model_files import save_together
from hf_sabpe.editing._removal import check_rest, removal_order, without
from hf_sabpe.hub import copy_options, load_tokenizer
from hf_sabpe.undertrained import TokenIndicators, UndertrainedTable
from hf_sabpe.vocabulary import Vocabulary, attach_provenance, provenance_of

_ID_MAP_FILE = "id_map.json"
_ID_MAP_HEADER = {"format": "hf_sabpe.id_map", "version": 1}
# Removing more than this share of a vocabulary on the word of one corpus needs an explicit size.
_SAFE_SHARE = 0.05
_PLAIN_WORD = re.compile(rb" [a-z]{7,}")

# The tuple is a row of an audit, which opens with the token's id and its bytes.
TokenReference = int | str | tuple[Any, ...] | TokenIndicators


class AtRisk(list[Any]):
    """All the rows of an audit that have some reasons. A slice of it is a plain list, of a chosen size."""

    def __init__(self, rows: Iterable[Any], *, on_own_corpus: bool) -> None:
        super().__init__(rows)
        self.on_own_corpus = on_own_corpus


@dataclass(frozen=True, eq=False)
class Pruned(Shown):
    """What `prune` returns.

    Attributes:
        tokenizer: The pruned `Tokenizer`.
        id_map: For each remaining token's old id, its new one.
        removed: The old ids of the removed tokens, in the order of removal.
        spared: The ids that were asked for but had to stay: halves of a remaining token, single bytes, and
            added or required tokens.
        superwords: How many of the removed tokens span words.
    """

    tokenizer: Tokenizer = field(repr=False)
    id_map: dict[int, int] = field(repr=False)
    removed: list[int] = field(repr=False)
    spared: list[int] = field(repr=False)
    superwords: int = field(default=0, repr=False)  # How many of the removed tokens span words.

    def save(self, folder: StrPath, *, model: Any = None, overwrite: bool = False) -> None:
        """Write a folder for `AutoTokenizer`, with `id_map.json`.

        Args:
            folder: The folder to write.
            model: A model that `cut_embeddings` has cut to match, to save beside the tokenizer.
            overwrite: Save even over a model, or over somebody else's tokenizer.
        """
        old_to_new = [self.id_map.get(old) for old in range(max([*self.id_map, *self.removed]) + 1)]
        id_map = json.dumps(_ID_MAP_HEADER | {"old_to_new": old_to_new}) + "\n"
        save_together(folder, self.tokenizer, model, {_ID_MAP_FILE: id_map}, overwrite=overwrite)

    def to_dict(self) -> dict[str, int]:
        """Return the totals, as JSON values."""
        return {"vocab_size": len(self.id_map), "removed": len(self.removed), "spared": len(self.spared)}

    def _blocks(self) -> list[str | Table]:
        headline = f"Removed {len(self.removed):,} tokens, which leaves {len(self.id_map):,}."
        if self.superwords:
            headline += f" {self.superwords:,} of the removed ones were superwords."
        if self.spared:
            headline += (
                f" {len(self.spared):,} more had to stay, because the remaining tokens or text need them."
            )
        moved = sum(old != new for old, new in self.id_map.items())
        rows = [("Removed", len(self.removed)), ("Same id", len(self.id_map) - moved), ("New id", moved)]
        return [headline, Table([Column("outcome", "Outcome"), Column("tokens", "Tokens", COUNT)], rows)]


def prune(
    tokenizer: Any,
    *,
    vocab_size: int | None = None,
    tokens: Iterable[TokenReference] | None = None,
    order: str = "reverse",
    data: Any = None,
    undertrained: UndertrainedTable | None = None,
    show_progress: bool = True,
) -> Pruned:
    """Remove tokens from a copy of a BPE tokenizer, and return a `Pruned`.

    A token goes only once no remaining token is built from it. Give `vocab_size`, `tokens`, or both.

    Args:
        tokenizer: Anything that `load_tokenizer` takes.
        vocab_size: Remove tokens until this many are left. With `tokens`, only those go.
        tokens: Remove these: ids, vocabulary strings, or rows of an audit or of an `UndertrainedTable`.
            Of what is at risk on a foreign corpus, over 5% of the vocabulary goes only with `vocab_size`.
        order: Which goes first: the latest merge (`reverse`), the least used (`usage`), or the most
            `undertrained`.
        data: For `usage`, a corpus or its counts.
        undertrained: For `undertrained`, the model's `UndertrainedTable`.
        show_progress: Whether to show a progress bar.
    """
    if vocab_size is None and tokens is None:
        raise ConfigError("Say what to prune: give vocab_size or tokens.")
    original = load_tokenizer(tokenizer)
    view = Vocabulary(original)
    view.require_bpe("prune")
    size = len(view.strings)
    if vocab_size is not None and not (isinstance(vocab_size, int) and 0 < vocab_size <= size):
        raise ConfigError(f"Cannot prune {size:,} tokens to {vocab_size!r}. Give a smaller, positive size.")
    given = None if tokens is None else _by_id(view, tokens)
    removed = removal_order(
        view, order, data=data, undertrained=undertrained, among=given, show_progress=show_progress
    )
    spared = sorted(set(given or ()).difference(removed))
    if vocab_size is not None:
        if given is None and size - len(removed) > vocab_size:
            raise ConfigError(
                f"Cannot prune to {vocab_size:,} tokens: the alphabet, the added tokens and required ones "
                f"must stay. Ask for at least {size - len(removed):,}."
            )
        removed = removed[: size - vocab_size]
    elif given and isinstance(tokens, AtRisk) and not tokens.on_own_corpus:
        _check_share(view, [given[token] for token in removed])
    pruned, id_map = without(view, removed)
    check_rest(view, Vocabulary(pruned), id_map)
    copy_options(original, pruned)
    if provenance := provenance_of(original):
        totals = provenance.totals | {"pruned": provenance.totals.get("pruned", 0) + len(removed)}
        stays = [all(token in id_map for token in merge) for merge in view.merges]
        merges = {name: list(compress(column, stays)) for name, column in provenance.merges.items()}
        attach_provenance(pruned, replace(provenance, totals=totals, merges=merges, recipe="", withheld=""))
    return Pruned(pruned, id_map, removed, spared, len(view.superwords.intersection(removed)))


def _check_share(view: Vocabulary, removed: list[Any]) -> None:
    """Refuse to remove too much. Of an audit's reasons, only `unreachable` holds whatever the corpus."""
    rows, size = [row for row in removed if "unreachable" not in row.reasons], len(view.strings)
    if len(rows) <= _SAFE_SHARE * size:
        return
    words = [repr(row.token.decode()) for row in sorted(rows) if _PLAIN_WORD.fullmatch(row.token)][:3]
    raise ConfigError(
        f"This would remove {len(rows):,} tokens, {len(rows) / size:.0%} of the vocabulary, because one "
        f"corpus lacks them or hardly uses them{', among them ' + ', '.join(words) if words else ''}. A "
        "model that was trained on other text may know them well. Remove only the head of Audit.ranked() "
        f"(--most-suspect {int(_SAFE_SHARE * size)}), or the unreachable tokens (--at-risk unreachable). To "
        f"remove them all, name the size to end with: vocab_size={size - len(removed)} "
        f"(--vocab-size {size - len(removed)})."
    )


def _by_id(view: Vocabulary, tokens: Iterable[TokenReference]) -> dict[int, TokenReference]:
    if isinstance(tokens, str) or not isinstance(tokens, Iterable):
        raise ConfigError(f"tokens must be a list, such as [{tokens!r}].")
    return {_id(view, token): token for token in tokens}


def _id(view: Vocabulary, token: TokenReference) -> int:
    found: int | None = None
    if isinstance(token, tuple):  # Rows of another tokenizer's audit would remove the wrong tokens.
        found = (
            token[0] if hasattr(token, "id") and view.tokens[token[0] : token[0] + 1] == [token[1]] else None
        )
    elif isinstance(token, TokenIndicators | str):
        found = view.tokenizer.token_to_id(token if isinstance(token, str) else token.token)
    elif hasattr(token, "__index__"):
        found = operator.index(token)
    if found is None or found not in view.strings:
        raise ConfigError(
            f"Cannot remove {token!r}: the tokenizer has no such token. Give its id, or its spelling in "
            "the vocabulary (`Ġthe` in a byte-level one)."
        )
    return found
