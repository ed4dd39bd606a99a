"""Moving between Arrow, NumPy and Python through raw buffers.

`pyarrow.array` of a list and `Array.to_numpy` import pandas, which takes longer than reading 100 MB of text.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

Mask = NDArray[np.bool_]
Integers = NDArray[np.integer[Any]]

_LARGE = (pa.large_string(), pa.large_binary())


def string_array(encoded: Sequence[bytes], kind: pa.DataType = _LARGE[0]) -> pa.Array:
    """Make an array without checking that its texts are UTF-8."""
    offsets = np.zeros(len(encoded) + 1, np.int64 if kind in _LARGE else np.int32)
    np.cumsum(np.fromiter(map(len, encoded), np.int64, len(encoded)), out=offsets[1:])
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(kind, len(encoded), buffers)


def label_array(labels: Sequence[str]) -> pa.Array:
    # Arrow cannot hold a lone surrogate.
    return string_array([label.encode("utf-8", "backslashreplace") for label in labels], pa.string())


def constant(label: str, length: int) -> pa.Array:
    return pa.repeat(label_array([label])[0], length)


def filled(strings: pa.Array) -> pa.Array:
    """Replace nulls by empty strings."""
    return pc.coalesce(strings, string_array([b""], strings.type)[0]) if strings.null_count else strings


def distinct(array: pa.Array) -> tuple[list[Any], Integers]:
    """Return the distinct values, and each row's place among them. Python then sees each value once."""
    encoded = array.dictionary_encode(null_encoding="encode")
    return encoded.dictionary.to_pylist(), integers(encoded.indices)


def mapped(array: pa.Array, convert: Callable[[Any], str | None]) -> pa.Array:
    values, codes = distinct(array)
    return take(label_array([convert(value) or "" for value in values]), codes)


def where(array: pa.Array, test: Callable[[Any], object]) -> Mask:
    values, codes = distinct(array)
    return np.array([bool(test(value)) for value in values], np.bool_)[codes]


def replaced(array: pa.Array, mask: Mask, others: pa.Array) -> pa.Array:
    """Take the rows of `mask` from `others`."""
    return take(pa.concat_arrays([array, others]), np.arange(len(array)) + mask * len(array))


def take(array: pa.Array | pa.RecordBatch, indices: Integers) -> Any:
    buffer = pa.py_buffer(np.ascontiguousarray(indices, np.int64))
    return array.take(pa.Array.from_buffers(pa.int64(), len(indices), [None, buffer]))


def as_mask(booleans: pa.Array) -> Mask:
    return _view(booleans.cast(pa.int8()), np.int8, len(booleans)) > 0


def null_mask(array: pa.Array) -> Mask:
    return as_mask(array.is_null()) if array.null_count else np.zeros(len(array), np.bool_)


def integers(array: pa.Array) -> Integers:
    """Return the values of an array of integers, with 0 for a null."""
    is_short = array.type == pa.int32()
    values = _view(
        array if is_short else array.cast(pa.int64()), np.int32 if is_short else np.int64, len(array)
    )
    return np.where(null_mask(array), 0, values) if array.null_count else values


def text_offsets(text: pa.Array) -> Integers:
    """Return where each text of a non-empty array starts in its data buffer, and where the last one ends."""
    return _view(text, np.int64 if text.type in _LARGE else np.int32, len(text) + 1)


def text_sizes(text: pa.Array) -> Integers:
    offsets = text_offsets(text)
    return offsets[1:] - offsets[:-1]


def text_bytes(text: pa.Array) -> Iterator[memoryview]:
    data = memoryview(text.buffers()[2] or b"")
    return (data[start:end] for start, end in pairwise(text_offsets(text).tolist()))


def joined_bytes(text: pa.Array) -> bytes:
    offsets = text_offsets(text)
    return bytes(memoryview(text.buffers()[2] or b"")[offsets[0] : offsets[-1]])


def cuts(offsets: Integers, size: int) -> Iterator[slice]:
    """Yield runs of rows that hold at most `size` bytes, or one larger row."""
    offsets = offsets.astype(np.int64)
    start = 0
    while start < len(offsets) - 1:
        stop = max(start + 1, int(np.searchsorted(offsets, offsets[start] + size, "right")) - 1)
        yield slice(start, stop)
        start = stop


def _view(array: pa.Array, kind: type[np.integer[Any]], length: int) -> Integers:
    return np.frombuffer(array.buffers()[1] or b"", kind, length, array.offset * np.dtype(kind).itemsize)
