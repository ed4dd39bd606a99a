"""The batches of a corpus with parts, as the core counts them."""

import math
from collections.abc import Iterator
from typing import Any

from hf_sabpe import _core
from hf_sabpe._errors import ConfigError
from hf_sabpe.corpus import Batch, Corpus, constant, parts_of
from hf_sabpe.counts._word_counts import WordCounts

# Terabytes times this still fit the core's 64-bit counts.
_MOST_TIMES = 1 << 20

# A batch, and how many times it counts.
Weighted = tuple[Batch, int]


def scale_of(corpus: Corpus) -> int:
    """Return the least number that makes every part's weight whole."""
    weights = [part.weight for part in parts_of(corpus)]
    scale = math.lcm(*(weight.denominator for weight in weights))
    if scale * max(weights) > _MOST_TIMES:
        shown = ", ".join(f"{float(weight):g}" for weight in weights)
        raise ConfigError(
            f"The weights {shown} are too large or too fine to count exactly. Round them to three decimals, "
            "and keep them from 0.001 to 1,000."
        )
    return scale


def weighted_batches(corpus: Corpus, **reading: Any) -> Iterator[Weighted]:
    scale = scale_of(corpus)
    for part in parts_of(corpus):
        for batch in part.batches(**reading):
            # One label for all prose, so that labelling its languages or not makes no difference.
            language = constant(_core.PROSE, len(batch.text)) if part.prose else batch.language
            yield batch._replace(language=language), int(part.weight * scale)


def prose_languages(counts: WordCounts) -> int:
    """Return how many languages prose counts as: about as many as hold a code token that just earns its
    place.
    """
    return round(math.sqrt(max(len(counts.languages) - 1, 1)))
