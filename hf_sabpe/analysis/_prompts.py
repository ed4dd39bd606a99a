"""A sample of the places in a corpus where a prompt may end, and the share of them at which it is safe."""

import zlib

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from hf_sabpe.corpus import Integers, string_array, text_bytes, text_offsets
from hf_sabpe.encoding import BatchEncoder
from hf_sabpe.vocabulary import PromptEnds, prompt_ends

_PLACES = 1000
_CONTEXT_BYTES = 48
# Of the lines to show: how many, and the least characters of each, without its indentation.
_LINES, _LEAST_LINE = 4, 28


class Places:
    """The places of one kind that have the lowest hashes, so that the order of documents changes nothing."""

    def __init__(self) -> None:
        self._kept: list[tuple[int, bytes, bytes]] = []  # Negated hashes, falling, with the text around.

    def offer(
        self, data: bytes, bounds: Integers, seeds: NDArray[np.uint64], before: NDArray[np.bool_]
    ) -> None:
        """Offer places to the sample.

        The texts lie between `bounds` in `data`, and a place follows each byte that `before` marks.
        """
        places = np.flatnonzero(before) + 1
        in_each = np.diff(np.searchsorted(places, bounds))
        hashes = _mixed(places.view(np.uint64) + np.repeat(seeds - bounds[:-1].view(np.uint64), in_each))
        limit = -self._kept[-1][0] if len(self._kept) == _PLACES else None
        if limit is None and len(hashes) > _PLACES:
            limit = int(np.partition(hashes, _PLACES - 1)[_PLACES - 1])
        chosen = slice(None) if limit is None else np.flatnonzero(hashes <= np.uint64(limit))
        texts = np.searchsorted(bounds, places[chosen])
        columns = (hashes[chosen], places[chosen], bounds[texts - 1], bounds[texts])
        self._kept += [
            (-hashed, data[max(at - _CONTEXT_BYTES, start) : at], data[at : min(at + _CONTEXT_BYTES, end)])
            for hashed, at, start, end in zip(*(column.tolist() for column in columns), strict=True)
        ]
        self._kept = sorted(self._kept, reverse=True)[:_PLACES]

    def following(self) -> list[str]:
        """Return the text after each place."""
        return [after.decode(errors="ignore") for _, _, after in self._kept]

    def safe_share(self, encode: BatchEncoder) -> float | None:
        if not self._kept:
            return None
        texts = (text for _, before, after in self._kept for text in (before, before + after))
        ids, lengths = encode(string_array([text.decode(errors="ignore").encode() for text in texts]), 0)
        data, ends = ids.tobytes(), [0, *(ids.itemsize * np.cumsum(lengths)).tolist()]
        cuts = zip(ends[::2], ends[1::2], ends[2::2], strict=False)
        return sum(data.startswith(data[start:cut], cut, end) for start, cut, end in cuts) / len(self._kept)


class PromptSample:
    """A sample of a corpus's places of each kind of `PromptEnds`."""

    def __init__(self) -> None:
        self._places = {kind: Places() for kind in PromptEnds._fields}

    def add(self, texts: pa.Array) -> None:
        offsets = text_offsets(texts).astype(np.int64)
        data, bounds = b"".join(text_bytes(texts)), offsets - offsets[0]
        seeds = np.array([zlib.crc32(text) << 32 for text in text_bytes(texts)], np.uint64)
        for places, before in zip(self._places.values(), prompt_ends(data, bounds), strict=True):
            places.offer(data, bounds, seeds, before)

    def lines(self) -> str:
        """Return a few whole lines with some words in them."""
        starts = (text.partition("\n") for text in self._places["line_starts"].following())
        lines = dict.fromkeys(line + end for line, end, _ in starts if end and len(line.split()) > 2)
        return "".join(sorted(lines, key=lambda line: len(line.strip()) < _LEAST_LINE)[:_LINES])

    def safe_shares(self, encode: BatchEncoder) -> dict[str, float | None]:
        return {f"safe_{kind}": places.safe_share(encode) for kind, places in self._places.items()}


def _mixed(values: NDArray[np.uint64]) -> NDArray[np.uint64]:
    for _ in range(3):
        values ^= values >> np.uint64(31)
        values *= np.uint64(0x9E3779B97F4A7C15)
    return values
