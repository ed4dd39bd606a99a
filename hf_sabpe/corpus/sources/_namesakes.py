"""Repositories that are named after their folders, where two folders have one name."""

import os
import re
import warnings
from collections.abc import Iterable, Sequence
from itertools import count
from pathlib import Path

from hf_sabpe._errors import SabpeWarning
from hf_sabpe.corpus._account import BY_OWN_NAME
from hf_sabpe.corpus._contract import Source
from hf_sabpe.corpus.sources.repositories import FileTreeSource

# A name that holds its owner means the same repository wherever it lies.
_HAS_OWNER = re.compile(r"\w(/|\+|__)\w")


def tell_namesakes_apart(sources: Iterable[Source]) -> None:
    """Rename namesakes.

    `ann/utils` and `bob/utils` are two repositories. Each gets as many of its parents as that takes.
    """
    trees = [tree for tree in sources if isinstance(tree, FileTreeSource)]
    doubtful = [tree for tree in trees if tree.named_by == BY_OWN_NAME or not _has_owner(tree)]
    namesakes = _namesakes(doubtful)
    for tree in doubtful:
        for name, home in tree.folders():
            if parents := namesakes.get(name.casefold()):
                depth = next(n for n in count(1) if len({one[-n:] for one in parents}) == len(parents))
                tree.labels["repo"] = "/".join([*home.parent.parts[-depth:], name]).lstrip("/")


def warn_of_namesakes(sources: Sequence[Source]) -> None:
    """Warn of folders of one name. A corpus inside another keeps the names that it has alone."""
    for name, parents in _namesakes(sources).items():
        if not _HAS_OWNER.search(name) and len(set(map(os.path.realpath, parents.values()))) > 1:
            first, second, *_ = parents.values()
            warnings.warn(
                f"{first} and {second} count as one repository, {name!r}, since each is in a Corpus or "
                "part of its own. If they are two, rename a folder, or give both to one Corpus.",
                SabpeWarning,
                stacklevel=3,
            )
            return


def _has_owner(source: Source) -> bool:
    return any(_HAS_OWNER.search(name) for name, _ in source.folders())


def _namesakes(sources: Iterable[Source]) -> dict[str, dict[tuple[str, ...], Path]]:
    """Return for each name in several folders the repositories, by the parts of their parents."""
    homes: dict[str, dict[tuple[str, ...], Path]] = {}
    for name, home in (folder for source in sources for folder in source.folders()):
        homes.setdefault(name.casefold(), {})[tuple(map(str.casefold, home.parent.parts))] = home
    return {name: found for name, found in homes.items() if len(found) > 1}
