"""The changes to the new tokens' rows, in a form that a few examples of each token can teach.

A change is the sum of a part that is the token's own, and of one that all tokens learn together from their
first and last pieces. So ` this.` gains from the examples of ` self.`.

Adam moves each number at about one rate. So the numbers are kept in units in which one rate suits them all,
and that do not depend on the model's scale. The rates were chosen on SmolLM2-135M.
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import normalize


class Pieces(NamedTuple):
    """From one table: the new rows, those of their first and last pieces, and a sample of old rows."""

    start: Tensor
    first: Tensor
    last: Tensor
    old: Tensor


class _Rates(NamedTuple):
    """How far a step moves a token's own part, the common part, and the weight of each direction."""

    own: float
    common: float
    directions: tuple[float, ...]


_INPUT = _Rates(1.8, 0.22, (0.03, 0.03))
_OUTPUT = _Rates(0.027, 0.009, (0.006, 0.006, 0.05))
# What all tokens share sees far more examples.
_COMMON_DIRECTION = 0.4
# Beside the mean variance, what is added to each, so that no direction is trusted too far.
_RIDGE = 0.1


class EmbeddingDeltas(nn.Module):  # type: ignore[misc]
    """Calling it gives the change to each new row. `rate` is the optimiser's at its peak."""

    def __init__(self, pieces: Pieces, basis: Tensor, directions: Tensor, rates: _Rates, rate: float) -> None:
        super().__init__()
        count, width = pieces.start.shape
        kinds = [normalize(rows - pieces.old.mean(dim=0), dim=1) for rows in (pieces.first, pieces.last)]
        features = torch.cat([*kinds, torch.ones(count, 1)], dim=1) * rates.common / rates.own
        self.register_buffer("features", features)
        self.register_buffer("basis", (basis * rates.own / rate / width**0.5).contiguous())
        self.register_buffer("directions", directions * torch.tensor(rates.directions)[:, None] / rate)
        self.own = nn.Parameter(torch.zeros(count, width))
        self.common = nn.Parameter(torch.zeros(features.shape[1], width))
        self.own_weights = nn.Parameter(torch.zeros(count, len(rates.directions)))
        self.common_weights = nn.Parameter(torch.zeros(len(rates.directions)))

    @classmethod
    def of_inputs(cls, pieces: Pieces, rate: float) -> "EmbeddingDeltas":
        """Scale the changes of input rows. They move most in the directions in which the old rows differ."""
        directions = torch.stack([pieces.last - pieces.start, pieces.start], dim=1)
        return cls(pieces, _spread(pieces.old, 0.5, ridge=0), directions, _INPUT, rate)

    @classmethod
    def of_outputs(cls, pieces: Pieces, states: Tensor, rate: float) -> "EmbeddingDeltas":
        """Scale the changes of output rows.

        `states` are inputs of the output layer. A unit moves a logit by about one, in any direction.
        """
        mean, moments = states.mean(dim=0), states.T @ states / len(states)
        # Every state has about the same product with it, so it serves as a bias.
        bias = torch.linalg.solve(moments + 1e-3 * states.var(dim=0).mean() * torch.eye(len(mean)), mean)
        bias /= bias @ mean

        def centred(rows: Tensor) -> Tensor:
            return rows - (rows @ mean)[:, None] * bias

        own = [centred(rows - pieces.old.mean(dim=0)) for rows in (pieces.first, pieces.last)]
        directions = torch.stack([*own, bias.expand_as(pieces.start)], dim=1)
        return cls(pieces, centred(_spread(states, -0.5, ridge=_RIDGE)), directions, _OUTPUT, rate)

    def forward(self) -> Tensor:
        weights = self.own_weights + _COMMON_DIRECTION * self.common_weights
        along = (weights[..., None] * self.directions).sum(dim=1)
        return along + (self.own + self.features @ self.common) @ self.basis


def _spread(rows: Tensor, power: float, *, ridge: float) -> Tensor:
    """Return a power of the rows' covariance."""
    variances, axes = torch.linalg.eigh(torch.cov(rows.T))
    return (axes * (variances.clamp(min=0) + ridge * variances.mean()) ** power) @ axes.T
