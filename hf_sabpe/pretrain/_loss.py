"""The loss of predicting each next token, taken so that a CPU does not wait for its memory."""

from functools import wraps
from typing import Any

from torch import Tensor
from torch.nn.functional import cross_entropy, pad

from hf_sabpe.pretrain._packing import IGNORED_LABEL

# The logits of so many positions in float32 stay in the processor's cache.
POSITIONS_AT_ONCE = 32


def next_tokens(labels: Tensor) -> Tensor:
    """What each position is to predict."""
    return pad(labels[:, 1:], (0, 1), value=IGNORED_LABEL)


def total_loss(logits: Tensor, targets: Tensor) -> Tensor:
    parts = (each.flatten(0, 1).split(POSITIONS_AT_ONCE) for each in (logits, targets))
    return sum(cross_entropy(part.float(), due, reduction="sum") for part, due in zip(*parts, strict=True))


def give_loss_alone(model: Any) -> None:
    """Given labels, `model` then returns no logits, which the Trainer would copy to float32 for nothing."""
    forward = model.forward

    @wraps(forward)
    def loss_alone(*given: Any, labels: Any = None, num_items_in_batch: Any = None, **more: Any) -> Any:
        output = forward(*given, **more)
        if labels is None:
            return output
        targets = next_tokens(labels)
        count = (targets != IGNORED_LABEL).sum() if num_items_in_batch is None else num_items_in_batch
        return {"loss": total_loss(output.logits, targets) / count}

    model.forward = loss_alone
