"""Holding repositories out."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from hf_sabpe.corpus._arrow import Mask
from hf_sabpe.corpus._labels import is_document_source
from hf_sabpe.corpus._options import Options
from hf_sabpe.corpus.filters._sampling import shuffled
from hf_sabpe.options import spell

# A side within this part of its wanted size is near enough, and the choice stays as random as it can.
_TOLERANCE = 0.05
# The number of repositories gives way only where the bytes would be off by this many times as much.
_LOOSER = 3
_FEW = 16
_MOST_SWAPS = 100
# A side that is this many times too small or too large is worth a warning.
_FAR = 2


def balanced_split(sizes: Mapping[str, int], share: float, seed: int) -> frozenset[str]:
    """Return repositories that hold about `share` of the bytes, and if that allows, about `share` of the
    names.
    """
    if len(sizes) < 2:
        return frozenset()
    names = shuffled(sorted(sizes), seed, "split")
    weights = np.array([sizes[name] for name in names], np.float64)
    count = min(max(round(share * len(names)), 1), len(names) - 1)
    wanted = share * float(weights.sum())
    slack = _TOLERANCE * min(share, 1 - share) * float(weights.sum())
    if len(names) <= _FEW:
        held = _best_of_all(weights, count, wanted, _LOOSER * slack)
    else:
        held = np.arange(len(names)) < count
        _swap(held, weights, wanted, slack)
        _move(held, weights, wanted, _LOOSER * slack)
        _swap(held, weights, wanted, slack)
    return frozenset(name for name, is_held in zip(names, held, strict=True) if is_held)


def _best_of_all(weights: NDArray[np.float64], count: int, wanted: float, slack: float) -> Mask:
    """Try every split: near enough in bytes first, then nearest in number, then first in the random order."""
    choices = np.arange(1, 2 ** len(weights) - 1)[:, None] >> np.arange(len(weights)) & 1
    errors = np.abs(choices @ weights - wanted)
    best: Mask = choices[np.lexsort((np.abs(choices.sum(1) - count), np.maximum(errors, slack)))[0]] > 0
    return best


def _swap(held: Mask, weights: NDArray[np.float64], wanted: float, slack: float) -> None:
    """Exchange the pair of repositories that brings the held-out side nearest, while that helps."""
    by_size = np.argsort(weights, kind="stable")
    for _ in range(_MOST_SWAPS):
        lacking = wanted - weights[held].sum()
        if abs(lacking) <= slack:
            return
        inside, outside = np.flatnonzero(held), by_size[~held[by_size]]
        ideal = weights[inside] + lacking
        above = np.searchsorted(weights[outside], ideal)
        nearest = outside[np.clip([above - 1, above], 0, len(outside) - 1)]
        errors = np.abs(weights[nearest] - ideal)
        if errors.min() >= abs(lacking):
            return
        side, best = np.unravel_index(errors.argmin(), errors.shape)
        held[inside[best]], held[nearest[side, best]] = False, True


def _move(held: Mask, weights: NDArray[np.float64], wanted: float, slack: float) -> None:
    """Send single repositories across, in their random order, but never the last of a side."""
    lacking, count = wanted - weights[held].sum(), int(held.sum())
    for index, weight in enumerate(weights.tolist()):
        if abs(lacking) <= slack:
            return
        step = -1 if held[index] else 1
        if abs(lacking - step * weight) < abs(lacking) and 0 < count + step < len(held):
            held[index] = step > 0
            lacking, count = lacking - step * weight, count + step


def only_one_source(repo: str, options: Options) -> str:
    if is_document_source(repo):
        return "The corpus, or a part of it, has only one text, so none can be held out. Give several."
    return options.placed(
        f"The corpus, or a part of it, has only one repository ({repo[:60]!r}), so none can be held out. "
        f"If a folder holds several, set {spell('layout')}; or split by document with "
        f"{options.to_set('source_per_document')}."
    )


def lopsided(train_bytes: int, eval_bytes: int, share: float) -> str | None:
    """Return what is wrong with a split by hash, if anything."""
    if not (total := train_bytes + eval_bytes) or share == 1:
        return None
    found = eval_bytes / total
    if not train_bytes or not eval_bytes:
        problem = f"leaves the {'eval' if train_bytes else 'train'} side empty"
    elif not 1 / _FAR <= (found / share if share <= 0.5 else (1 - found) / (1 - share)) <= _FAR:
        problem = f"holds out {found:.1%} of the bytes"
    else:
        return None
    return (
        f"{spell('eval_fraction')} is {share:g}, but the split by repository name {problem}. "
        f"Set {spell('split_method')} to 'balanced', on both sides, for a share nearer to it."
    )
