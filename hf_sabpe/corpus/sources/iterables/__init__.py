"""Python iterables of rows, or of batches of rows."""

from hf_sabpe.corpus.sources.iterables._python_rows import Entry, RecordReader
from hf_sabpe.corpus.sources.iterables._unbatching import IterableSource, row_units
