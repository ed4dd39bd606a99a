"""How much memory a model takes, and how much there is. A `skeleton` is a model without its weights."""

from typing import Any, NamedTuple

import torch

from hf_sabpe._memory import Allowance, memory_in_use, spell_size

# The tables of tokens are copied when they grow, when they are untied and when they are saved.
_TABLE_COPIES = 3


class Footprint(NamedTuple):
    """The memory of training a model, in bytes: its weights and the optimiser, and what each token adds."""

    fixed: int
    per_token: int


def footprint_of(skeleton: Any, *, per_parameter: int, per_hidden_unit: float, per_logit: int) -> Footprint:
    """Estimate the memory. `per_hidden_unit` is what the backward pass keeps of a token, over all layers."""
    rows, hidden = skeleton.get_input_embeddings().weight.shape
    return Footprint(
        per_parameter * skeleton.num_parameters(), round(per_hidden_unit * hidden) + per_logit * rows
    )


def table_copies(skeleton: Any, width: int) -> int:
    """Estimate the bytes that changing the vocabulary takes, with `width` bytes for each number."""
    rows = len(skeleton.get_input_embeddings().weight)
    return (
        _TABLE_COPIES * width * sum(int(each.numel()) for each in skeleton.parameters() if rows in each.shape)
    )


def gpu_memory(device: torch.device) -> int:
    return int(torch.cuda.get_device_properties(device).total_memory)


class Room(NamedTuple):
    """The memory of a device, and the words in which a refusal gives it and asks for more."""

    limit: int
    in_use: int
    counts_mapped_files: bool
    allowed: str
    more: str

    @classmethod
    def on(cls, device: torch.device, max_memory: int | str | None) -> "Room":
        if device.type == "cuda":
            limit = gpu_memory(device)
            return cls(limit, 0, False, f"the GPU has {spell_size(limit)}", "use a larger GPU")
        allowance = Allowance.of(max_memory)
        mapped = allowance.counts_mapped_files
        return cls(allowance.limit, memory_in_use(mapped=mapped), mapped, str(allowance), allowance.more)

    def shortfall(self, need: float) -> str | None:
        total = self.in_use + need
        return f"needs about {spell_size(total)}, and {self.allowed}" if total > self.limit else None
