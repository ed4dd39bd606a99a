"""Which rows become documents: cleaning, filters, samples and duplicates."""

from hf_sabpe.corpus.selection._cleaning import Cleaner
from hf_sabpe.corpus.selection._sampling import draw
from hf_sabpe.corpus.selection._survey import select_by_survey
