"""Fitting a transformers model to a pruned or an extended tokenizer. PyTorch comes with the model."""

from collections.abc import Mapping
from typing import Any

from hf_sabpe._errors import ConfigError
from hf_sabpe.hub import load_tokenizer
from hf_sabpe.vocabulary import Vocabulary, plain_copy


def cut_embeddings(model: Any, id_map: Mapping[int, int]) -> None:
    """Keep the rows of the tokens that `prune` left, at their new ids, in place.

    Tied or untied, the remaining tokens' logits stay as they were. Padding rows past the vocabulary go,
    and the ids in the model's configuration follow the map.
    """
    if not id_map or sorted(id_map.values()) != list(range(len(id_map))):
        raise ConfigError("The new ids must run from 0 without a gap. Give the `id_map` of `prune`.")
    _check_rows(model, max(id_map) + 1)
    settings = [(owner, name, _mapped(name, value, id_map)) for owner, name, value in _id_settings(model)]
    rows = sorted(id_map, key=id_map.__getitem__)
    for table in _tables(model):
        table[: len(rows)] = table[rows]
    model.resize_token_embeddings(len(rows), mean_resizing=False)
    for owner, name, value in settings:
        setattr(owner, name, value)


def grow_embeddings(model: Any, old_tokenizer: Any, new_tokenizer: Any) -> None:
    """Give each token that `new_tokenizer` adds the mean of the rows of its old pieces, in place.

    Tied or untied, old tokens' logits on old input stay as they were. Padding rows past the old vocabulary
    are used before any row is added. `extend` changes its tokenizer, so keep a copy as `old_tokenizer`.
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
    _check_rows(model, max(old.strings) + 1)
    pieces = {
        token_id: _old_pieces(token_id, old, new) for token_id in new.strings.keys() - old.strings.keys()
    }
    size = max(new.strings) + 1
    if size > len(model.get_input_embeddings().weight):
        model.resize_token_embeddings(size, mean_resizing=False)
    for table in _tables(model):
        for token_id, rows in pieces.items():
            # A sum in half precision would lose digits.
            table[token_id] = table[rows].float().mean(dim=0)


def _old_pieces(token_id: int, old: Vocabulary, new: Vocabulary) -> list[int]:
    if token_id in old.strings:
        return [token_id]
    if token_id in new.parents:
        return [piece for half in new.parents[token_id] for piece in _old_pieces(half, old, new)]
    string = new.strings[token_id]
    if token_id in new.added:
        pieces = list(old.tokenizer.encode(string, add_special_tokens=False).ids)
    else:
        pieces = [token.id for token in old.tokenizer.model.tokenize(string)]
    return pieces or list(old.strings)  # A character that the old tokenizer drops gets the mean of all.


def _tables(model: Any) -> list[Any]:
    """Each distinct tensor with one row a token, outside autograd."""
    head = model.get_output_embeddings()
    found = [model.get_input_embeddings().weight, getattr(head, "weight", None), getattr(head, "bias", None)]
    return list({table.data_ptr(): table.data for table in found if table is not None}.values())


def _check_rows(model: Any, needed: int) -> None:
    if not hasattr(model, "resize_token_embeddings"):
        raise ConfigError(f"Expected a transformers model, got {type(model).__name__}. Load it first.")
    rows = min(map(len, _tables(model)))
    if rows < needed:
        raise ConfigError(
            f"The model has {rows:,} embeddings, and the tokenizer needs {needed:,}. "
            "Give the model that belongs to the tokenizer as it was before."
        )


def _id_settings(model: Any) -> list[tuple[Any, str, Any]]:
    """(owner, name, value) for each setting of the model that holds token ids."""
    configs = [model.config, model.config.get_text_config(), getattr(model, "generation_config", None)]
    return [
        (owner, name, value)
        for owner in (*filter(None, configs), model.get_input_embeddings())
        for name, value in vars(owner).items()
        if value is not None and name.endswith(("_token_id", "suppress_tokens", "words_ids", "padding_idx"))
    ]


def _mapped(name: str, value: Any, id_map: Mapping[int, int]) -> Any:
    if isinstance(value, list | tuple):
        return [_mapped(name, each, id_map) for each in value]
    if value >= 0 and value not in id_map:  # Some configurations write -1 for none.
        raise ConfigError(
            f"The model's {name} is {value}, which the pruned tokenizer lacks. Change it first."
        )
    return id_map.get(value, value)
