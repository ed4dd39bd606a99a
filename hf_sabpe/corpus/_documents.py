"""What a corpus hands out."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, TypeVar

import pyarrow as pa

T = TypeVar("T")


class Document(NamedTuple):
    """One text of a corpus.

    Attributes:
        text: The text.
        repo, language: Its labels, or `None` if the corpus has none of that kind.
    """

    text: str
    repo: str | None = None
    language: str | None = None


class Batch(NamedTuple):
    """Documents as Arrow arrays of equal length: at most 4 MiB of text, or one larger document.

    Attributes:
        text: A `string` or `large_string` array, without nulls.
        repo, language: `string` arrays of labels, or `None` if the corpus has none of that kind.
    """

    text: pa.Array
    repo: pa.Array | None
    language: pa.Array | None


def in_groups(
    items: Iterable[T], size_of: Callable[[T], int], size: int, most: float = math.inf
) -> Iterator[list[T]]:
    """Yield consecutive lists, each closed by the item that brings it to `size`, or to `most` items."""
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


def without_surrogates(text: str) -> bytes:
    """Encode a text. Halves of a pair are joined, and lone ones become U+FFFD."""
    return text.encode("utf-16", "surrogatepass").decode("utf-16", "replace").encode()
