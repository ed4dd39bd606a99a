"""Embedding indicators of under-training, after Land and Bartolo, "Fishing for Magikarp" (2024)."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import torch
from tokenizers import Tokenizer

from hf_sabpe._errors import ConfigError
from hf_sabpe.models import embedding_table
from hf_sabpe.vocabulary import Vocabulary, reserved_ids

_NEVER_IN_UTF8 = {bytes([byte]) for byte in (0xC0, 0xC1, *range(0xF5, 0x100))}
_ROWS_AT_ONCE = 4096
# Idle tokens are at least this many, and their cosine distance is under this share of the usual one.
_FEWEST_IDLE, _IDLE_DISTANCE = 3, 0.02
_SMALLEST_NORMS = 10


class Reference(NamedTuple):
    """Embedding rows that training is known not to have used, and how that is known."""

    ids: list[int]
    source: str


class Tables(NamedTuple):
    """A model's embeddings. `inputs` is `None` if they are tied to the output."""

    output: torch.Tensor
    inputs: torch.Tensor | None


def read_tables(model: Any) -> Tables:
    head = model.get_output_embeddings() if hasattr(model, "get_output_embeddings") else None
    if head is None:
        raise ConfigError(
            f"{type(model).__name__} has no output embeddings. "
            "Give a causal language model, as AutoModelForCausalLM loads it."
        )
    output, inputs = embedding_table(head), embedding_table(model.get_input_embeddings())
    # Offloading, or spreading over devices, makes two copies of a tied table.
    tied = inputs.data_ptr() == output.data_ptr() or (
        inputs.shape == output.shape
        and all(torch.equal(a.cpu(), b.cpu()) for a, b in zip(inputs, output, strict=True))
    )
    return Tables(output, None if tied else inputs)


def find_reference(
    tables: Tables, view: Vocabulary, given: Sequence[str | int] | None, *, needed: bool
) -> Reference:
    output = tables.output
    for reference in _references(output, view, given):
        ids = [index for index in reference.ids if index < len(output)]
        # Rows of zeros, added as padding after training, have no direction to compare with.
        if ids and output[ids].any():
            return Reference(ids, reference.source)
    if not needed and not given:
        return Reference([], "none")
    by_norm = tables.inputs is not None and not given
    other_way = ", or rank by indicator input_norm, which needs none" if by_norm else ""
    raise ConfigError(
        "Found no unused token with a non-zero embedding to compare the others with. Name tokens that "
        f"never occurred in the model's training data with reference_tokens (--reference-tokens){other_way}."
    )


def _references(
    output: torch.Tensor, view: Vocabulary, given: Sequence[str | int] | None
) -> Iterator[Reference]:
    if given is not None:
        yield Reference(sorted({_row(token, view.tokenizer, len(output)) for token in given}), "given")
        return
    yield Reference(reserved_ids(view.tokenizer), "reserved names")
    yield Reference(list(range(len(view.tokens), len(output))), "rows past the vocabulary")
    never_valid = [index for index, token in enumerate(view.tokens) if token in _NEVER_IN_UTF8]
    yield Reference(never_valid, "bytes that UTF-8 never uses")
    yield Reference(_idle(output, sorted(view.added)), "idle added tokens")


def _idle(output: torch.Tensor, added: list[int]) -> list[int]:
    """Return the added tokens with nearly one embedding: training pushes all that it never sees the
    same way.
    """
    added = [index for index in added if index < len(output) and output[index].any()][:_ROWS_AT_ONCE]
    if len(added) < _FEWEST_IDLE:
        return []
    distances = _distances(output[added])
    radius, centre = distances.kthvalue(_FEWEST_IDLE).values.min(dim=0)
    limit = _IDLE_DISTANCE * float(_distances(output[:: len(output) // 256 + 1]).median())
    if not radius < limit:
        return []
    # Only the tight core: a token that fine-tuning alone used, as a chat marker, still lies close by.
    reach = min(limit, max(4 * float(radius), limit / 10))
    return [index for index, distance in zip(added, distances[centre], strict=True) if distance <= reach]


def _distances(rows: torch.Tensor) -> torch.Tensor:
    directions = torch.nn.functional.normalize(rows.float().cpu())
    return 1 - directions @ directions.T


def measure_indicators(tables: Tables, reference: Reference, size: int) -> dict[str, torch.Tensor]:
    """Return each indicator of the first `size` tokens. A model with tied embeddings has no `input_norm`.

    Without a reference, the distances are from the tokens with the smallest input norms.
    """
    output, ids, norms = tables.output, reference.ids, {}
    if tables.inputs is not None:
        parts = tables.inputs[: min(size, len(output))].split(_ROWS_AT_ONCE)
        norms["input_norm"] = torch.cat([part.float().norm(dim=1).cpu() for part in parts])
        ids = ids or norms["input_norm"].argsort()[:_SMALLEST_NORMS].tolist()
    centre = output[ids].float().mean(dim=0)
    cosine, euclidean = [], []
    # In parts, so that a large half-precision matrix is never copied whole.
    for part in output[:size].split(_ROWS_AT_ONCE):
        rows = part.float()
        cosine.append((1 - torch.cosine_similarity(rows, centre[None])).clamp(min=0).cpu())
        euclidean.append((rows - centre).norm(dim=1).cpu())
    indicators = {"cosine": torch.cat(cosine), "euclidean": torch.cat(euclidean), **norms}
    # A token without an embedding gets the highest value, so that nothing ranks it as under-trained.
    return {name: torch.cat([own, own.max().expand(size - len(own))]) for name, own in indicators.items()}


def _row(token: str | int, tokenizer: Tokenizer, rows: int) -> int:
    index = tokenizer.token_to_id(token) if isinstance(token, str) else token
    if index is None or not 0 <= index < rows:
        raise ConfigError(
            f"The reference token {token!r} is not in the model. "
            f"Give a token as the vocabulary spells it, or an id below {rows}."
        )
    return int(index)
