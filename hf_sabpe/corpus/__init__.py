"""Reading code corpora: datasets, data files, repositories and Python iterables."""

from hf_sabpe.corpus._corpus import Corpus, as_corpus
from hf_sabpe.corpus._installed import installed_packages
from hf_sabpe.corpus._types import Account, Batch, Document

__all__ = ["Account", "Batch", "Corpus", "Document", "as_corpus", "installed_packages"]
