"""The loss of the new output rows, on this step's positions and on earlier ones.

While the model is frozen, a position comes down to its last hidden state and two numbers. So it costs next to
nothing to learn from it again, where a new one costs a pass through the model.
"""

from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import linear

from hf_sabpe.pretrain import IGNORED_LABEL, positions_at_once

_MOST_POSITIONS, _MOST_NUMBERS = 2**17, 2**26
_RECALLED_PER_NEW = 4


class ReplayBuffer(nn.Module):  # type: ignore[misc]
    """The latest positions. They are part of a checkpoint, so that a resumed run is the same run."""

    def __init__(self, width: int) -> None:
        super().__init__()
        room = min(_MOST_POSITIONS, _MOST_NUMBERS // width)
        self.register_buffer("states", torch.zeros(room, width, dtype=torch.bfloat16))
        # The logarithm of the old tokens' total weight, and the logit of the target.
        self.register_buffer("old", torch.zeros(room, 2))
        self.register_buffer("targets", torch.zeros(room, dtype=torch.long))
        self.register_buffer("seen", torch.tensor(0))

    def forward(
        self, states: Tensor, logits: Tensor, targets: Tensor, ids: Tensor, head: Any, changes: Tensor
    ) -> Tensor:
        """Return the total loss that these positions stand for, with `changes` to the rows `ids`
        of `head`.
        """
        places = self._keep(states, logits, targets, ids)
        known = min(int(self.seen), len(self.targets))
        random = torch.Generator().manual_seed(int(self.seen))
        recalled = torch.randint(known, (_RECALLED_PER_NEW * len(places),), generator=random)
        places = torch.cat([places, recalled.to(places.device)])
        targets, (old_weight, old_target) = self.targets[places], self.old[places].unbind(dim=1)
        bias = None if head.bias is None else head.bias.detach()[ids].float()
        new = linear(self.states[places].float(), head.weight.detach()[ids] + changes, bias).float()
        columns, is_new = places_among(ids, targets)
        target = torch.where(is_new, new.gather(1, columns[:, None])[:, 0], old_target)
        losses = torch.logaddexp(old_weight, new.logsumexp(dim=1)) - target
        return losses[targets != IGNORED_LABEL].sum() / (1 + _RECALLED_PER_NEW)

    def _keep(self, states: Tensor, logits: Tensor, targets: Tensor, ids: Tensor) -> Tensor:
        places = (self.seen + torch.arange(len(targets), device=targets.device)) % len(self.targets)
        shares = logits.split(positions_at_once(logits.device, logits.shape[1]))
        parts = (part.float().index_fill(1, ids, -torch.inf) for part in shares)
        weights = torch.cat([part.logsumexp(dim=1) for part in parts])
        chosen = logits.gather(1, targets.clamp(min=0)[:, None])[:, 0].float()
        self.states[places], self.targets[places] = states.to(self.states.dtype), targets
        self.old[places] = torch.stack([weights, chosen], dim=1)
        self.seen += len(targets)
        return places


def places_among(ids: Tensor, tokens: Tensor) -> tuple[Tensor, Tensor]:
    """Return where each token stands in the sorted `ids`, and whether it is there at all."""
    places = torch.bucketize(tokens, ids).clamp(max=len(ids) - 1)
    return places, ids[places] == tokens
