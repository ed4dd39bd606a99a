"""Embedding indicators of under-training, after Land and Bartolo, "Fishing for Magikarp" (2024)."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from tokenizers import Tokenizer

from hf_sabpe._errors import ConfigError
from hf_sabpe.vocabulary import reserved_ids, token_bytes, vocabulary_size

_NEVER_IN_UTF8 = {bytes([byte]) for byte in (0xC0, 0xC1, *range(0xF5, 0x100))}
_ROWS_AT_ONCE = 4096


class Reference(NamedTuple):
    """Embedding rows that training is known not to have used, and how that is known."""

    ids: list[int]
    source: str


def find_reference(model: Any, tokenizer: Tokenizer, given: Sequence[str | int] | None) -> Reference:
    output = _output_embeddings(model)
    size = vocabulary_size(tokenizer)
    if size > len(output):
        raise ConfigError(
            f"The tokenizer has {size} tokens and the model only {len(output)} embeddings. "
            "Use the tokenizer that the model was trained with."
        )
    if given is not None:
        options = [Reference(sorted({_row(token, tokenizer, len(output)) for token in given}), "given")]
    else:
        never_valid = [index for index, token in enumerate(token_bytes(tokenizer)) if token in _NEVER_IN_UTF8]
        options = [
            Reference(reserved_ids(tokenizer), "reserved names"),
            Reference(list(range(size, len(output))), "rows past the vocabulary"),
            Reference(never_valid, "bytes that UTF-8 never uses"),
        ]
    for reference in options:
        # Rows of zeros, added as padding after training, have no direction to compare with.
        if reference.ids and output[reference.ids].any():
            return reference
    raise ConfigError(
        "Found no unused token with a non-zero embedding to compare the others with. Name tokens that "
        "never occurred in the model's training data with reference_tokens (--reference-tokens)."
    )


def measure_indicators(model: Any, reference: Reference, size: int) -> dict[str, torch.Tensor]:
    """Each indicator of the first `size` tokens. A model with tied embeddings has no `input_norm`."""
    output = _output_embeddings(model)
    centre = output[reference.ids].float().mean(dim=0)
    cosine, euclidean = [], []
    # In parts, so that a large half-precision matrix is never copied whole.
    for part in output[:size].split(_ROWS_AT_ONCE):
        rows = part.float()
        cosine.append((1 - torch.cosine_similarity(rows, centre[None])).clamp(min=0).cpu())
        euclidean.append((rows - centre).norm(dim=1).cpu())
    indicators = {"cosine": torch.cat(cosine), "euclidean": torch.cat(euclidean)}
    inputs = model.get_input_embeddings().weight.detach()
    if inputs.data_ptr() != output.data_ptr():
        norms = [part.float().norm(dim=1).cpu() for part in inputs[:size].split(_ROWS_AT_ONCE)]
        indicators["input_norm"] = torch.cat(norms)
    return indicators


def _output_embeddings(model: Any) -> torch.Tensor:
    head = model.get_output_embeddings() if hasattr(model, "get_output_embeddings") else None
    if head is None:
        raise ConfigError(
            f"{type(model).__name__} has no output embeddings. "
            "Give a causal language model, as AutoModelForCausalLM loads it."
        )
    if type(head.weight).__name__ == "DTensor" or head.weight.dim() != 2 or head.weight.is_meta:
        raise ConfigError(
            "The model's embeddings are sharded or offloaded, so they cannot be read here. "
            "Save the model and run `hf-sabpe undertrained` on its folder."
        )
    return head.weight.detach()


def _row(token: str | int, tokenizer: Tokenizer, rows: int) -> int:
    index = tokenizer.token_to_id(token) if isinstance(token, str) else token
    if index is None or not 0 <= index < rows:
        raise ConfigError(
            f"The reference token {token!r} is not in the model. "
            f"Give a token as the vocabulary spells it, or an id below {rows}."
        )
    return int(index)
