"""Fitting a transformers model to a pruned or an extended tokenizer. PyTorch comes with the model."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from hf_sabpe._errors import ConfigError
from hf_sabpe.editing._ownership import check_belongs, check_can_grow, own_tokens, set_own_tokens
from hf_sabpe.hub import load_tokenizer
from hf_sabpe.vocabulary import Vocabulary, plain_copy

if TYPE_CHECKING:
    from torch import Tensor

    from hf_sabpe.editing._refit import Refit


def cut_embeddings(model: Any, id_map: Mapping[int, int]) -> None:
    """Keep the rows of the tokens that `prune` left, at their new ids, in place.

    Every tensor with a vocabulary axis and every id in the configuration follows the map, and padding rows
    past the vocabulary go. If the remaining tokens' logits would change, it raises and changes nothing.

    Args:
        model: A transformers model.
        id_map: The `id_map` of the pruned tokenizer.
    """
    if not id_map or sorted(id_map.values()) != list(range(len(id_map))):
        raise ConfigError("The new ids must run from 0 without a gap. Give the `id_map` of `prune`.")
    refit = _refit(model)
    order = sorted(id_map, key=id_map.__getitem__)
    if order[-1] == refit.rows:  # Gemma 3 and Llama 3.2 end on an image token that has no row.
        order.pop()
    _check_rows(refit, max(order, default=refit.rows) + 1)

    def renumber(name: str, token: int) -> int:
        from hf_sabpe.editing._settings import RemovedTokenError

        if token not in id_map and 0 <= token < refit.rows:  # Others, such as -1, stand for no token.
            raise RemovedTokenError(
                f"The model's {name} is {token}, which the pruned tokenizer lacks. Change it first."
            )
        return id_map.get(token, token)

    own = _tokens_of_rows(model, refit)
    refit.apply(len(order), {old: id_map[old] for old in order}, lambda table: table[order], renumber)
    set_own_tokens(model, own and {id_map[old]: token for old, token in own.items() if old in id_map})


def grow_embeddings(model: Any, old_tokenizer: Any, new_tokenizer: Any) -> None:
    """Give each new token the mean of the rows of its old pieces, in place.

    Padding rows past the old vocabulary are used before any row is added. If old tokens' logits on old input
    would change, or if the model was saved with another tokenizer, it raises and changes nothing.

    Args:
        model: A transformers model.
        old_tokenizer: Its tokenizer. `extend` changes a tokenizer in place, so keep a copy.
        new_tokenizer: The extended tokenizer.
    """
    old, new = (Vocabulary(plain_copy(load_tokenizer(each))) for each in (old_tokenizer, new_tokenizer))
    if old_tokenizer is new_tokenizer:
        raise ConfigError("Both tokenizers are one object. Keep a `copy.deepcopy` from before `extend`.")
    for token_id, string in old.strings.items():
        if new.strings.get(token_id) != string:
            raise ConfigError(
                f"The new tokenizer does not have {string!r} at id {token_id}, so it does not extend the old "
                "one. Give the old tokenizer first; after `prune`, call `cut_embeddings` before this."
            )
    refit = _refit(model)
    _check_grows_from_own(model, refit, old, new)
    rowless = {refit.rows} if refit.rows in old.added and not refit.has_spare_rows else set()
    kept = {token: token for token in sorted(old.strings.keys() - rowless)}
    _check_rows(refit, max(kept) + 1)
    pieces = {
        token: [piece for piece in old_pieces(token, old, new) if piece in kept]
        for token in new.strings.keys() - kept.keys()
    }
    size = max(refit.rows, max(new.strings) + 1)

    def grown(table: Tensor) -> Tensor:
        rows = table.new_zeros(size, *table.shape[1:])
        rows[: len(table)] = table
        for token, own in pieces.items():
            parts = table[own or list(kept)]  # A character that the old tokenizer drops gets the mean of all.
            # A sum in half precision would lose digits, and integers, such as experts' numbers, have no mean.
            rows[token] = parts.float().mean(dim=0) if table.is_floating_point() else parts[0]
        return rows

    def unchanged(name: str, token: int) -> int:
        if token in pieces and token not in new.added:
            raise ConfigError(
                f"The model's {name} is {token}, which the new token {new.strings[token]!r} would take. "
                "Add a special token at that id before extending, or change the setting."
            )
        return token

    refit.apply(size, kept, grown, unchanged)
    set_own_tokens(model, new.strings, grown=bool(pieces))


def _tokens_of_rows(model: Any, refit: Refit) -> Mapping[int, str] | None:
    """Name each row's token.

    Unknown if the model has too few rows for its own tokenizer: somebody has cut it by other means.
    """
    own = own_tokens(model)
    return own if own and max(own) <= refit.rows else None


def _check_grows_from_own(model: Any, refit: Refit, old: Vocabulary, new: Vocabulary) -> None:
    check_can_grow(model)
    own = _tokens_of_rows(model, refit) or {}
    check_belongs(own, old.tokenizer)
    if lacking := [index for index in own.keys() - new.strings.keys() if index < refit.rows]:
        raise ConfigError(
            f"The model's own tokenizer has {len(lacking):,} ids that the new one lacks, such as "
            f"{min(lacking)}, and the model would still generate them. Prune the model with its tokenizer "
            "(`hf-sabpe prune --model`), and extend the result."
        )


def old_pieces(token_id: int, old: Vocabulary, new: Vocabulary) -> list[int]:
    if token_id in old.strings:
        return [token_id]
    if token_id in new.parents:
        return [piece for half in new.parents[token_id] for piece in old_pieces(half, old, new)]
    string = new.strings[token_id]
    if token_id in new.added:
        return list(old.tokenizer.encode(string, add_special_tokens=False).ids)
    return [token.id for token in old.tokenizer.model.tokenize(string)]


def _refit(model: Any) -> Refit:
    if not hasattr(model, "get_input_embeddings"):
        raise ConfigError(f"Expected a transformers model, got {type(model).__name__}. Load it first.")
    from hf_sabpe.editing._refit import Refit

    return Refit(model)


def _check_rows(refit: Refit, needed: int) -> None:
    if refit.rows < needed:
        raise ConfigError(
            f"The model has {refit.rows:,} embeddings, and the tokenizer needs {needed:,}. "
            "Give the model that belongs to the tokenizer as it was before."
        )
