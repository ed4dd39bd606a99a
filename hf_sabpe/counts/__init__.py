"""Word counts: read a corpus once, and train from it many times."""

from hf_sabpe.counts._count import count_words
from hf_sabpe.counts._word_counts import TokenUsage, WordCounts

__all__ = ["TokenUsage", "WordCounts", "count_words"]
