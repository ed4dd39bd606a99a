"""Reading code corpora: datasets, data files, repositories and Python iterables."""

from hf_sabpe.corpus._account import TOTALS, Account, add_accounts, label_totals
from hf_sabpe.corpus._arrow import Integers, constant, string_array, text_bytes, text_offsets
from hf_sabpe.corpus._corpus import (
    Corpus,
    added_parts,
    as_corpus,
    corpus_of,
    hold_out,
    is_part,
    options_of,
    parts_of,
)
from hf_sabpe.corpus._documents import Batch, Document, in_groups
from hf_sabpe.corpus._identity import digest
from hf_sabpe.corpus._labels import is_document_source
from hf_sabpe.corpus._options import CorpusKeywords, Options
from hf_sabpe.corpus._part import Part
from hf_sabpe.corpus.filters import balanced_split
from hf_sabpe.corpus.sources import COUNTS_MAGIC, data_suffix, decoded, installed_packages, read_text_file

__all__ = ["Account", "Batch", "Document", "as_corpus", "installed_packages"]
