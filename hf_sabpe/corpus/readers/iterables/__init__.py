"""Python iterables of rows, or of batches of rows."""

from hf_sabpe.corpus.readers.iterables._python_rows import Entry, RecordReader, blocks, encode_text
from hf_sabpe.corpus.readers.iterables._unbatching import IterableSource
