"""Which rows become documents: cleaning, filters, samples and duplicates."""

from hf_sabpe.corpus.filters._cleaning import drop_before_reading
from hf_sabpe.corpus.filters._labelling import languages_of_paths
from hf_sabpe.corpus.filters._passes import Choices, Pass
from hf_sabpe.corpus.filters._paths import judge_authorship, suffixes
from hf_sabpe.corpus.filters._sampling import shuffled
from hf_sabpe.corpus.filters._sieve import Sieve
from hf_sabpe.corpus.filters._split import balanced_split
from hf_sabpe.corpus.filters._totals import PassTotals, account_of_parts
