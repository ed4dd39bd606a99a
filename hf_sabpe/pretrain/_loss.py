"""The loss of predicting each next token, taken a share of the positions at a time."""

from functools import wraps
from typing import Any

import torch
from torch import Tensor, cat, nn, stack
from torch.autograd import Function
from torch.nn.functional import cross_entropy, linear, pad

from hf_sabpe.pretrain._packing import IGNORED_LABEL

# On a CPU, the logits of so many positions in float32 stay in the cache.
_CACHED_POSITIONS = 32
# Fewer would make the output layer's products slow.
_HEAD_POSITIONS = 256
# A GPU wants few large steps. This is a gigabyte in float32.
_GPU_LOGITS = 2**28
_LEAST_PROBABILITY = 1e-37


def next_tokens(labels: Tensor) -> Tensor:
    """Return what each position is to predict."""
    return pad(labels[:, 1:], (0, 1), value=IGNORED_LABEL)


def positions_at_once(device: torch.device, vocab_size: int, on_cpu: int = _CACHED_POSITIONS) -> int:
    return on_cpu if device.type == "cpu" else max(_GPU_LOGITS // vocab_size, 1)


def total_loss(logits: Tensor, targets: Tensor) -> Tensor:
    # The compiler fuses the cast into the sums, so it needs no shares.
    size = (
        targets.numel()
        if torch.compiler.is_compiling()
        else positions_at_once(logits.device, logits.shape[-1])
    )
    parts = (each.flatten(0, 1).split(size) for each in (logits, targets))
    return sum(cross_entropy(part.float(), own, reduction="sum") for part, own in zip(*parts, strict=True))


class TotalLoss(nn.Module):  # type: ignore[misc]
    """`total_loss` as a module, which a `Compiler` takes."""

    def forward(self, logits: Tensor, targets: Tensor) -> Tensor:
        return total_loss(logits, targets)


def use_chunked_loss(model: Any) -> nn.Module:
    """Make a Llama return no logits when it is given labels. Returns the module that takes its loss."""
    forward, head_loss = model.forward, _HeadLoss()

    @wraps(forward)
    def loss_alone(*given: Any, labels: Any = None, num_items_in_batch: Any = None, **more: Any) -> Any:
        if labels is None:
            return forward(*given, **more)
        states, targets = (
            model.model(*given, **more | {"use_cache": False}).last_hidden_state,
            next_tokens(labels),
        )
        count = (targets != IGNORED_LABEL).sum() if num_items_in_batch is None else num_items_in_batch
        return {"loss": head_loss(states, model.lm_head.weight, targets) / count}

    model.forward = loss_alone
    return head_loss


class _HeadLoss(nn.Module):  # type: ignore[misc]
    """The output layer and its total loss."""

    def forward(self, states: Tensor, weight: Tensor, targets: Tensor) -> Tensor:
        if torch.compiler.is_compiling():
            return total_loss(linear(states, weight), targets)
        return _ChunkedHeadLoss.apply(states.flatten(0, 1), weight, targets.flatten())


class _ChunkedHeadLoss(Function):  # type: ignore[misc]
    """Takes each share's gradients while its logits are at hand, so that it never holds all of them."""

    @staticmethod
    def forward(context: Any, states: Tensor, weight: Tensor, targets: Tensor) -> Tensor:
        losses, of_states, of_weight = [], [], weight.new_zeros(weight.shape)
        size = positions_at_once(states.device, len(weight), _HEAD_POSITIONS)
        for own, wanted in zip(states.split(size), targets.split(size), strict=True):
            counted, wanted = (wanted != IGNORED_LABEL)[:, None], wanted.clamp(min=0)[:, None]
            gradients = linear(own, weight).float().softmax(dim=1)
            probabilities = gradients.gather(1, wanted)
            losses.append(-(probabilities.clamp(min=_LEAST_PROBABILITY).log() * counted).sum())
            gradients.scatter_(1, wanted, probabilities - 1)
            of_states.append(gradients @ weight * counted)
            of_weight += gradients.T @ (own * counted)
        context.save_for_backward(cat(of_states), of_weight)
        return stack(losses).sum()

    @staticmethod
    def backward(context: Any, scale: Tensor) -> tuple[Tensor, Tensor, None]:
        of_states, of_weight = context.saved_tensors
        return of_states * scale, of_weight * scale, None
