"""Word counts: read a corpus once, and train from it many times."""

from hf_sabpe.counts._budget import Budget, CountsSize, Merges
from hf_sabpe.counts._count import (
    CHECKPOINT_SECONDS,
    LEAST_SAMPLE_BYTES,
    MAX_WORD_BYTES,
    SAMPLE_BYTES,
    Counting,
    check_fit,
    check_has_lines,
    count_words,
    counts_for,
)
from hf_sabpe.counts._merge_rules import MergeRules
from hf_sabpe.counts._pipeline import Pipeline, added_record
from hf_sabpe.counts._ray import count_on_ray
from hf_sabpe.counts._shards import as_one_pass
from hf_sabpe.counts._weights import prose_languages
from hf_sabpe.counts._word_counts import TokenUsage, WordCounts, contents_of, stored_counts, usage_of

__all__ = ["TokenUsage"]
