"""Arrow tables and data frames, and Parquet and Arrow files."""

from hf_sabpe.corpus.sources.tables._arrow_batches import (
    TableReader,
    TableSource,
    arrow_batches,
    is_table,
    rows_per_batch,
    table_texts,
    table_units,
)
from hf_sabpe.corpus.sources.tables._arrow_files import ArrowSource, ParquetSource
from hf_sabpe.corpus.sources.tables._row_sizes import copyable_spans, row_bytes, stored_bytes
