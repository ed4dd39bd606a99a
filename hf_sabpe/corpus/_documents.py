"""What a corpus hands out."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, TypeVar

import pyarrow as pa

T = TypeVar("T")


class Document(NamedTuple):
    """One text. A label is `None` when the corpus has no labels of that kind."""

    text: str
    repo: str | None = None
    language: str | None = None


class Batch(NamedTuple):
    """Documents as Arrow arrays of equal length, without nulls: a few MB of text, or one larger document.

    `text` is a `string` or `large_string` array. The labels are normalised `string` arrays, or `None`.
    """

    text: pa.Array
    repo: pa.Array | None
    language: pa.Array | None


def in_groups(
    items: Iterable[T], size_of: Callable[[T], int], size: int, most: float = math.inf
) -> Iterator[list[T]]:
    """Consecutive lists, each closed by the item that brings it to `size`, or to `most` items."""
    group: list[T] = []
    total = 0
    for item in items:
        group.append(item)
        total += size_of(item)
        if total >= size or len(group) >= most:
            yield group
            group, total = [], 0
    if group:
        yield group
