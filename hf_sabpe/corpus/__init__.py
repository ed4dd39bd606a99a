"""Reading code corpora: datasets, data files, repositories and Python iterables."""

from hf_sabpe.corpus._account import Account, add_accounts, label_totals
from hf_sabpe.corpus._arrow_buffers import Integers, string_array, text_bytes, text_offsets
from hf_sabpe.corpus._corpus import Corpus, Part, as_corpus, options_of, parts_of, plans_of, with_parts
from hf_sabpe.corpus._documents import Batch, Document, in_groups
from hf_sabpe.corpus._identity import digest
from hf_sabpe.corpus._labels import is_document_source
from hf_sabpe.corpus._options import CorpusKeywords, Options, flag, spell
from hf_sabpe.corpus.readers import COUNTS_MAGIC, data_suffix, decoded, installed_packages, read_text_file
from hf_sabpe.corpus.selection import balanced_split

__all__ = ["Account", "Batch", "Corpus", "Document", "as_corpus", "installed_packages"]
