"""Where a prompt may end. It is safe there if its tokens are the start of those of the text that goes on."""

import heapq
import zlib
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

_PLACES = 1000
_CONTEXT_BYTES = 48
_IN_WORD = np.array([byte > 127 or chr(byte).isalnum() or chr(byte) == "_" for byte in range(256)])


class Places:
    """The places of one kind that have the lowest hashes, so that the order of documents changes nothing."""

    def __init__(self) -> None:
        self._kept: list[tuple[int, bytes, bytes]] = []  # A heap of negated hashes, with the text around.

    def offer(self, text: bytes, places: NDArray[np.intp], seed: int) -> None:
        hashes = _mixed(places.astype(np.uint64) + np.uint64(seed << 32))
        if len(self._kept) == _PLACES:
            wanted = hashes <= np.uint64(-self._kept[0][0])
            places, hashes = places[wanted], hashes[wanted]
        for at in np.argsort(hashes)[:_PLACES]:
            place = int(places[at])
            before, after = text[max(place - _CONTEXT_BYTES, 0) : place], text[place : place + _CONTEXT_BYTES]
            push = heapq.heappushpop if len(self._kept) == _PLACES else heapq.heappush
            push(self._kept, (-int(hashes[at]), before, after))

    def safe_share(self, encode: Callable[[list[str]], list[list[int]]]) -> float | None:
        prompts = encode([before.decode(errors="ignore") for _, before, _ in self._kept])
        wholes = encode([(before + after).decode(errors="ignore") for _, before, after in self._kept])
        safe = [whole[: len(prompt)] == prompt for prompt, whole in zip(prompts, wholes, strict=True)]
        return sum(safe) / len(safe) if safe else None


class PromptEnds:
    """A sample of a corpus's line starts, and one of its word ends."""

    def __init__(self) -> None:
        self.line_starts, self.word_ends = Places(), Places()

    def add(self, text: bytes) -> None:
        data, seed = np.frombuffer(text, np.uint8), zlib.crc32(text)
        in_word = _IN_WORD[data]
        self.line_starts.offer(text, np.flatnonzero(data[:-1] == ord("\n")) + 1, seed)
        self.word_ends.offer(text, np.flatnonzero(in_word[:-1] & ~in_word[1:]) + 1, seed)


def _mixed(values: NDArray[np.uint64]) -> NDArray[np.uint64]:
    for _ in range(3):
        values = (values ^ (values >> np.uint64(31))) * np.uint64(0x9E3779B97F4A7C15)
    return values
