"""The rules of docs/criteria.md: how large a vocabulary a corpus supports, and which tokenizer to choose."""

import copy
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import accumulate
from typing import Any, NamedTuple

from tokenizers import Tokenizer

from hf_sabpe._errors import CorpusError, CountsError, ExhaustedError, SabpeWarning
from hf_sabpe._progress import report_progress
from hf_sabpe.analysis._audit import risks
from hf_sabpe.analysis._reading import CountsBySplit
from hf_sabpe.analysis._statistics import Interval
from hf_sabpe.analysis._trained import risks_in_training, trainer_of
from hf_sabpe.counts import WordCounts
from hf_sabpe.training import Merge, SourceAttributedBpeTrainer
from hf_sabpe.vocabulary import Vocabulary, line_split_of, provenance_of

# A merge that occurs less often is rare. benchmarks/check_advice.py shows what such merges are worth.
RARE_BELOW = 10
# The share of a vocabulary that may be at risk, or come from rare and one-repository merges.
TOLERATED_SHARE = 0.05
# Compression that differs by less does not decide a choice.
CLOSE_GAIN = 0.01
MORE_DATA = "add more repositories"
# A trainer that differs from the default in these alone needs no second run to judge the corpus.
_HARMLESS = {"vocab_size", "special_tokens", "show_progress", "threads", "callbacks"}
AT_RISK = "A token is at risk if one training repository alone forms it, or none emits it."


class Support(NamedTuple):
    """How well a corpus bears out the vocabulary that was trained on it."""

    asked: int
    size: int
    merges: int
    one_repository: int
    rare: int  # Of the other merges.
    advised: int | None  # A round size that the corpus supports, if there is one.

    @property
    def too_large(self) -> bool:
        return self.size < self.asked or self.one_repository + self.rare > TOLERATED_SHARE * self.merges

    def shortfall(self) -> str:
        """What shows that the vocabulary is too large."""
        signs = [
            (self.size < self.asked, f"the eligible merges run out at {self.size:,} tokens"),
            (self.one_repository, f"{self.one_repository:,} merges come from one repository"),
            (self.rare, f"{self.rare:,} merges occur fewer than {RARE_BELOW} times"),
        ]
        return ", and ".join(sign for shows, sign in signs if shows)

    def remedy(self) -> str:
        return f"lower --vocab-size to {self.advised:,}" if self.advised else MORE_DATA


def support_of(trainer: SourceAttributedBpeTrainer, tokenizer: Tokenizer) -> Support:
    """Judge the last training of `trainer`. A smaller vocabulary would be made by the start of its merges."""
    history, size = _in_order_of_growth(trainer), tokenizer.get_vocab_size()
    sole = [merge.repos == 1 for merge in history]
    weak = list(accumulate(one or m.frequency < RARE_BELOW for one, m in zip(sole, history, strict=True)))
    # Half the tolerance, so that the advice holds where a smaller size changes the merges a little.
    sound = max((n for n, count in enumerate(weak, 1) if count <= TOLERATED_SHARE / 2 * n), default=0)
    advised = None
    if sound:
        learned = len(history) + len(trainer.whole_words)
        exact = size - learned + learned * sound // len(history)
        rounded = exact - exact % 10 ** max(len(str(exact)) - 2, 0)
        advised = rounded if rounded > size - learned else exact
    rare = max(weak, default=0) - sum(sole)
    return Support(trainer.vocab_size, size, len(history), sum(sole), rare, advised)


def _in_order_of_growth(trainer: SourceAttributedBpeTrainer) -> Sequence[Merge]:
    """The merges as ever larger vocabularies gain them. A number of superwords stays, and a share grows."""
    merges, superwords = trainer.history, trainer.history.superwords
    words = len(merges) - superwords
    places = [at / words for at in range(words)]
    places += [at / superwords if trainer.superwords is True else -1 for at in range(superwords)]
    return [merges[at] for at in sorted(range(len(merges)), key=places.__getitem__)]


def train_quietly(
    trainer: SourceAttributedBpeTrainer, blank: Tokenizer, counts: WordCounts
) -> tuple[Tokenizer, Support]:
    """Train a copy of `blank` for a measurement. A short vocabulary is then a finding, not a warning."""
    tokenizer = copy.deepcopy(blank)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SabpeWarning)
        trainer.train(tokenizer, counts)
    return tokenizer, support_of(trainer, tokenizer)


def asked_size(tokenizer: Tokenizer | None) -> int | None:
    provenance = provenance_of(tokenizer) if tokenizer is not None else None
    return provenance.settings.get("vocab_size") if provenance else None


def count_at_risk(
    views: Mapping[str, Vocabulary], counts: CountsBySplit, *, show_progress: bool
) -> dict[str, int]:
    found: dict[str, int] = {}
    with report_progress("audit", len(views), show_progress, passing=True) as advance:
        for done, (name, view) in enumerate(views.items(), 1):
            try:
                known = risks_in_training(view, words := counts.of(view))
                found[name] = len(risks(view, words) if known is None else known)
            except CountsError as error:
                warnings.warn(f"{name} gets no count of tokens at risk: {error}", SabpeWarning, stacklevel=4)
            advance(done)
    return found


def corpus_support(views: Iterable[Vocabulary], counts: CountsBySplit) -> Support | None:
    """How the default priority fares at the least size that one of the tokenizers was trained for.

    That judges the corpus, whichever variants are compared. A tokenizer from elsewhere had other data.
    """
    by_words = (view for view in views if not line_split_of(view.spec))
    sized = [(size, view) for view in by_words if (size := asked_size(view.tokenizer))]
    if not sized:
        return None
    size, view = min(sized, key=lambda pair: pair[0])
    words = counts.of(view)
    blank = words.new_tokenizer()
    for other in (view for asked, view in sized if asked == size):
        trainer, added = trainer_of(other, words), other.tokenizer.get_added_tokens_decoder()
        if trainer and trainer._changed_options() <= _HARMLESS and added == blank.get_added_tokens_decoder():
            return support_of(trainer, other.tokenizer)
    try:
        return train_quietly(SourceAttributedBpeTrainer(size, show_progress=False), blank, words)[1]
    except (CorpusError, ExhaustedError):  # No two repositories share a pair.
        return None


class Standing(NamedTuple):
    """What the choice of a tokenizer rests on."""

    name: str
    full: bool
    gain: float
    interval: Interval | None
    used: int
    size: int | None
    at_risk: int | None

    @property
    def clear_gain(self) -> float:
        """The gain, or none unless its interval is on one side of zero."""
        return self.gain if self.interval and self.interval[0] * self.interval[1] > 0 else 0.0

    @property
    def safe(self) -> bool:
        return self.at_risk is not None and self.at_risk <= TOLERATED_SHARE * (self.size or 0)


def best_of(standings: Sequence[Standing]) -> Standing:
    """Apply the rules in order, passing over one that would leave nothing. A tie goes to the first."""

    def narrowed(among: Sequence[Standing], rule: Callable[[Standing], Any]) -> Sequence[Standing]:
        return list(filter(rule, among)) or among

    left = narrowed(standings, lambda each: each.full)
    if all(each.at_risk is None for each in left):
        return max(left, key=lambda each: each.gain)
    left = narrowed([each for each in left if each.at_risk is not None], lambda each: each.safe)
    highest = max(each.clear_gain for each in left)
    left = narrowed(left, lambda each: each.clear_gain >= highest - CLOSE_GAIN)
    return max(left, key=lambda each: each.used - (each.at_risk or 0))
