"""The loss of predicting each next token, taken so that a CPU does not wait for its memory."""

from functools import wraps
from typing import Any

from torch import Tensor, cat, stack
from torch.autograd import Function
from torch.nn.functional import cross_entropy, linear, pad

from hf_sabpe.pretrain._packing import IGNORED_LABEL

# The logits of so many positions in float32 stay in the processor's cache.
POSITIONS_AT_ONCE = 32
# Fewer would make the output layer's products slow.
_HEAD_POSITIONS = 256
_LEAST_CHANCE = 1e-37


def next_tokens(labels: Tensor) -> Tensor:
    """What each position is to predict."""
    return pad(labels[:, 1:], (0, 1), value=IGNORED_LABEL)


def total_loss(logits: Tensor, targets: Tensor) -> Tensor:
    parts = (each.flatten(0, 1).split(POSITIONS_AT_ONCE) for each in (logits, targets))
    return sum(cross_entropy(part.float(), due, reduction="sum") for part, due in zip(*parts, strict=True))


def give_loss_alone(model: Any) -> None:
    """Given labels, the Llama `model` then returns no logits, and never holds all of them at once."""
    forward = model.forward

    @wraps(forward)
    def loss_alone(*given: Any, labels: Any = None, num_items_in_batch: Any = None, **more: Any) -> Any:
        if labels is None:
            return forward(*given, **more)
        states, targets = model.model(*given, **more).last_hidden_state, next_tokens(labels)
        count = (targets != IGNORED_LABEL).sum() if num_items_in_batch is None else num_items_in_batch
        total = _HeadLoss.apply(states.flatten(0, 1), model.lm_head.weight, targets.flatten())
        return {"loss": total / count}

    model.forward = loss_alone


class _HeadLoss(Function):  # type: ignore[misc]
    """The output layer and its total loss. Each share's gradients are taken while its logits are at hand."""

    @staticmethod
    def forward(context: Any, states: Tensor, weight: Tensor, targets: Tensor) -> Tensor:
        losses, of_states, of_weight = [], [], weight.new_zeros(weight.shape)
        for own, due in zip(states.split(_HEAD_POSITIONS), targets.split(_HEAD_POSITIONS), strict=True):
            counted, due = (due != IGNORED_LABEL)[:, None], due.clamp(min=0)[:, None]
            slopes = linear(own, weight).float().softmax(dim=1)
            chances = slopes.gather(1, due)
            losses.append(-(chances.clamp(min=_LEAST_CHANCE).log() * counted).sum())
            slopes.scatter_(1, due, chances - 1)
            of_states.append(slopes @ weight * counted)
            of_weight += slopes.T @ (own * counted)
        context.save_for_backward(cat(of_states), of_weight)
        return stack(losses).sum()

    @staticmethod
    def backward(context: Any, scale: Tensor) -> tuple[Tensor, Tensor, None]:
        of_states, of_weight = context.saved_tensors
        return of_states * scale, of_weight * scale, None
