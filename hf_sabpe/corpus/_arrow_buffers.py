"""Moving between Arrow, NumPy and Python through raw buffers.

`pyarrow.array` and `Array.to_numpy` import pandas, which takes longer than reading 100 MB of text.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence, Sized
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

Mask = NDArray[np.bool_]
Integers = NDArray[np.integer[Any]]

_LARGE = (pa.large_string(), pa.large_binary())


def string_array(encoded: Sequence[bytes], *, large: bool = False) -> pa.Array:
    """An Arrow array of texts that are already valid UTF-8."""
    return _strings(encoded, b"".join(encoded), large=large)


def _strings(texts: Sequence[Sized], joined: bytes, *, large: bool) -> pa.Array:
    offsets = np.zeros(len(texts) + 1, np.int64 if large else np.int32)
    np.cumsum(np.fromiter(map(len, texts), np.int64, len(texts)), out=offsets[1:])
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(joined)]
    return pa.Array.from_buffers(pa.large_string() if large else pa.string(), len(texts), buffers)


def take(array: pa.Array | pa.RecordBatch, indices: Integers) -> Any:
    buffer = pa.py_buffer(np.ascontiguousarray(indices, np.int64))
    return array.take(pa.Array.from_buffers(pa.int64(), len(indices), [None, buffer]))


def null_mask(array: pa.Array) -> Mask:
    if array.null_count in (0, len(array)):
        return np.full(len(array), array.null_count > 0)
    first, skipped = divmod(array.offset, 8)
    bitmap = np.frombuffer(array.buffers()[0], np.uint8)[first:]
    return np.logical_not(np.unpackbits(bitmap, count=skipped + len(array), bitorder="little")[skipped:])


def integers(array: pa.Array, *, null: int) -> Integers:
    """The values of an `int32` or `int64` array, with `null` where one is missing."""
    values = _view(array, np.int64 if array.type == pa.int64() else np.int32, len(array))
    return np.where(null_mask(array), null, values) if array.null_count else values


def text_offsets(text: pa.Array) -> Integers:
    """Where each text of a non-empty array starts in its data buffer, and where the last one ends."""
    return _view(text, np.int64 if text.type in _LARGE else np.int32, len(text) + 1)


def cuts(offsets: Integers, size: int) -> Iterator[slice]:
    """Runs of rows that hold at most `size` bytes, or one larger row. `offsets` is as for a text array."""
    offsets = offsets.astype(np.int64)
    start = 0
    while start < len(offsets) - 1:
        stop = max(start + 1, int(np.searchsorted(offsets, offsets[start] + size, "right")) - 1)
        yield slice(start, stop)
        start = stop


def text_bytes(text: pa.Array) -> Iterator[memoryview]:
    data = memoryview(text.buffers()[2] or b"")
    return (data[start:end] for start, end in pairwise(text_offsets(text).tolist()))


def _view(array: pa.Array, kind: type[np.integer[Any]], length: int) -> Integers:
    return np.frombuffer(array.buffers()[1] or b"", kind, length, array.offset * np.dtype(kind).itemsize)


class Labels(NamedTuple):
    """A column as its distinct values and one code a row, so that Python sees each value once."""

    codes: Integers
    values: list[Any]

    @classmethod
    def of(cls, column: Iterable[Hashable]) -> Labels:
        codes: dict[Hashable, int] = {}
        return cls(np.array([codes.setdefault(value, len(codes)) for value in column], np.int64), list(codes))

    @classmethod
    def constant(cls, value: object, length: int) -> Labels:
        return cls(np.zeros(length, np.int64), [value])

    @classmethod
    def from_arrow(cls, array: pa.Array) -> Labels:
        encoded = array.dictionary_encode()
        values = encoded.dictionary.to_pylist()
        return cls(integers(encoded.indices, null=len(values)), [*values, None])

    def map(self, convert: Callable[[Any], object]) -> Labels:
        return Labels(self.codes, [convert(value) for value in self.values])

    def where(self, test: Callable[[Any], object]) -> Mask:
        return np.array([bool(test(value)) for value in self.values], np.bool_)[self.codes]

    def missing(self) -> Mask:
        return np.array([value is None for value in self.values], np.bool_)[self.codes]

    def select(self, rows: Integers | slice) -> Labels:
        return Labels(self.codes[rows], self.values)

    def at(self, row: int) -> Any:
        return self.values[self.codes[row]]

    def to_list(self) -> list[Any]:
        return [self.values[code] for code in self.codes.tolist()]

    def present(self) -> list[Any]:
        """The values that some row has."""
        return [self.values[code] for code in np.flatnonzero(np.bincount(self.codes)).tolist()]

    def totals(self, amounts: Integers) -> tuple[list[Any], list[int]]:
        """The values, and the sums of their rows' amounts, but for sums of zero. A value may come twice."""
        sums = np.bincount(self.codes, amounts).astype(np.int64)
        codes = np.flatnonzero(sums)
        return list(map(self.values.__getitem__, codes.tolist())), sums[codes].tolist()

    def to_arrow(self) -> pa.Array:
        texts = [value or "" for value in self.values]
        if (joined := "".join(texts)).isascii():  # Then millions of names need not be encoded one by one.
            return take(_strings(texts, joined.encode(), large=False), self.codes)
        return take(string_array([text.encode("utf-8", "backslashreplace") for text in texts]), self.codes)
