"""Word counts: read a corpus once, and train from it many times."""

from hf_sabpe.counts._count import count_words
from hf_sabpe.counts._ray import count_on_ray
from hf_sabpe.counts._word_counts import TokenUsage, WordCounts

__all__ = ["TokenUsage", "WordCounts", "count_on_ray", "count_words"]
