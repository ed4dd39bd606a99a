"""How many bytes Arrow rows take, so that batches can be cut by size."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hf_sabpe.corpus._arrow import Integers, cuts, integers, null_mask, text_sizes
from hf_sabpe.corpus._contract import BATCH_BYTES

LISTS = (pa.ListType, pa.LargeListType, pa.FixedSizeListType, pa.ListViewType, pa.LargeListViewType)


def stored_bytes(batch: pa.RecordBatch) -> int:
    try:
        return int(batch.nbytes)
    except pa.ArrowTypeError:  # Older versions of Arrow cannot measure views.
        return int(row_bytes(batch).sum())


def row_bytes(batch: pa.RecordBatch) -> Integers:
    """Return the bytes of each row's strings, once dictionaries and runs are written out. Reads no text."""
    return sum(map(_value_bytes, batch.columns), np.zeros(batch.num_rows, np.int64))


def copyable_spans(sizes: Integers) -> Iterator[slice]:
    """Return runs of rows that are safe to copy into one array: that holds at most 2 GB."""
    return cuts(np.append(0, np.cumsum(sizes)), 4 * BATCH_BYTES)


def _value_bytes(values: pa.Array) -> Integers:
    kind, zeros = values.type, np.zeros(len(values), np.int64)
    if values.null_count == len(values):
        return zeros
    if kind in (pa.string(), pa.large_string(), pa.binary(), pa.large_binary()):
        return zeros + text_sizes(values)
    if kind in (pa.string_view(), pa.binary_view()):
        # A view is four integers, of which the first is its length.
        views = np.frombuffer(values.buffers()[1], np.int32, 4 * len(values), 16 * values.offset)
        return zeros + np.where(null_mask(values), 0, views[::4])
    if isinstance(kind, pa.BaseExtensionType):
        return _value_bytes(values.storage)
    if isinstance(kind, pa.StructType):
        return sum(map(_value_bytes, values.flatten()), zeros)
    if isinstance(kind, pa.DictionaryType):
        return _value_bytes(values.dictionary)[integers(values.indices)]
    if isinstance(kind, pa.RunEndEncodedType):
        ends = integers(values.run_ends)
        runs: Integers = np.searchsorted(ends, values.offset + np.arange(len(values)), "right")
        return _value_bytes(values.values)[runs]
    if isinstance(kind, LISTS) and not pa.types.is_map(kind):
        ends = np.cumsum(integers(pc.list_value_length(values)))
        sizes: Integers = np.diff(np.append(0, np.cumsum(_value_bytes(values.flatten())))[ends], prepend=0)
        return sizes
    return zeros
