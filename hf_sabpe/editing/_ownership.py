"""Whether a tokenizer is the model's own. With another one, tokens would get each other's embeddings."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from tokenizers import Tokenizer

from hf_sabpe._errors import ConfigError, HubError
from hf_sabpe.editing._source import ModelSource
from hf_sabpe.hub import meaning_of_later_ids

# After an edit in memory, the files that the model came from no longer tell.
_ATTRIBUTE = "_sabpe_tokens"
_GROWN = "_sabpe_grown"


def own_tokens(model: Any) -> Mapping[int, str] | None:
    """Return the token that each row of the model stands for, if that can be known."""
    if hasattr(model, _ATTRIBUTE):
        tokens: Mapping[int, str] | None = getattr(model, _ATTRIBUTE)
        return tokens
    source = _reachable_source(model)
    return source.tokens() if source else None


def set_own_tokens(model: Any, tokens: Mapping[int, str] | None, *, grown: bool = False) -> None:
    setattr(model, _ATTRIBUTE, tokens)
    setattr(model, _GROWN, grown)


def has_new_rows(model: Any) -> bool:
    return getattr(model, _GROWN, False)


def check_belongs(own: Mapping[int, str] | None, tokenizer: Tokenizer) -> None:
    """Refuse another's tokenizer.

    Either may have ids that the other lacks, as when padding rows have been given tokens.
    """
    for index, token in sorted((own or {}).items()):
        if (found := tokenizer.id_to_token(index)) not in (None, token):
            raise ConfigError(
                f"The model belongs to another tokenizer: its own has {token!r} at id {index}, where this "
                f"one has {found!r}. Give the model of this tokenizer. If that was pruned, prune its model "
                "with it (`hf-sabpe prune --model`), and give the result."
            )


def check_can_grow(model: Any) -> None:
    source = _reachable_source(model)
    if (
        source
        and source.auto_tokenizer is not None
        and (meaning := meaning_of_later_ids(source.auto_tokenizer))
    ):
        raise ConfigError(
            f"Cannot add tokens to the model of {source.name}. {meaning}, and the model reads its ids in the "
            "same way. New tokens would get such ids. Use the model with the tokenizer that it has."
        )


def files_beside(model: Any) -> list[str]:
    source = _reachable_source(model)
    return source.names if source else []


def _reachable_source(model: Any) -> ModelSource | None:
    with suppress(HubError):  # Editing in memory needs no network.
        return ModelSource.of(model)
    return None
