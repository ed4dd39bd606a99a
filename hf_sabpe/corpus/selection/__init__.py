"""Which rows become documents: cleaning, filters, samples and duplicates."""

from hf_sabpe.corpus.selection._passes import Choices, Findings, Pass, account_of_parts
from hf_sabpe.corpus.selection._paths import PathFilter
from hf_sabpe.corpus.selection._patterns import ATTRIBUTES_FILE, Attributes, IgnoreFile
from hf_sabpe.corpus.selection._sampling import draw
from hf_sabpe.corpus.selection._split import balanced_split
from hf_sabpe.corpus.selection._vendored import Authorship
