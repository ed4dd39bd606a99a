"""The rules of docs/reference/training.md, from which `compare` and `--check` take their verdicts."""

import copy
import shlex
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import accumulate
from typing import Any, NamedTuple

from tokenizers import Tokenizer

from hf_sabpe._errors import CorpusError, CountsError, ExhaustedError, SabpeWarning
from hf_sabpe._progress import report_progress
from hf_sabpe.analysis._reading import CountsBySplit
from hf_sabpe.analysis._statistics import Difference
from hf_sabpe.analysis.audits import risks
from hf_sabpe.corpus import Account
from hf_sabpe.counts import WordCounts, contents_of, usage_of
from hf_sabpe.options import PRIORITIES, flag
from hf_sabpe.training import (
    MORE_DATA,
    SUPERWORD_SHARE,
    History,
    SourceAttributedBpeTrainer,
    part_faults,
    remedies_for_few_sources,
)
from hf_sabpe.vocabulary import (
    Json,
    SuperwordSplit,
    Vocabulary,
    default_superword_split,
    preset_of,
    provenance_of,
    read_config,
)

# A merge that occurs less often is rare. The benchmark `check_advice` shows what those are worth.
RARE_BELOW = 10
# The share of a vocabulary that may be at risk, or come from rare and one-repository merges.
TOLERATED_SHARE = 0.05
# A tokenizer is passed over if its share of rare tokens is higher than the lowest by more than this.
CLOSE_RARE_SHARE = 0.01
# Compression that differs by less does not decide a choice.
CLOSE_GAIN = 0.01
AT_RISK = "A token is at risk if one training repository alone forms it, or none emits it."
PLAIN_OPTIONS = {
    "priority": "F",
    "widespread": False,
    "min_repos": 1,
    "min_languages": 1,
    "min_token_usage": 0,
    "superwords": False,
    "superword_split": None,
}

_FEW_UNFORMED = 0.01
_DEFAULTS = SourceAttributedBpeTrainer()
_CRITERIA = (
    "widespread",
    "min_repos",
    "min_languages",
    "min_frequency",
    "min_token_usage",
    "max_token_length",
)


class Support(NamedTuple):
    """How well a corpus bears out the vocabulary that was trained on it."""

    asked: int
    size: int
    merges: int
    one_repository: int
    rare: int  # Of the other merges.
    # A round vocab_size that the corpus supports, if there is one, and a number of superwords that fits it.
    smaller: dict[str, int]

    @property
    def too_large(self) -> bool:
        return self.size < self.asked or self.one_repository + self.rare > TOLERATED_SHARE * self.merges

    def shortfall(self) -> str:
        """Return what shows that the vocabulary is too large."""
        signs = [
            (self.size < self.asked, f"the eligible merges run out at {self.size:,} tokens"),
            (self.one_repository, f"{self.one_repository:,} merges come from one repository"),
            (self.rare, f"{self.rare:,} merges occur fewer than {RARE_BELOW} times"),
        ]
        return ", and ".join(sign for shows, sign in signs if shows)


def support_of(trainer: SourceAttributedBpeTrainer, tokenizer: Tokenizer) -> Support:
    """Judge the last training of `trainer`."""
    history, size = trainer.history, tokenizer.get_vocab_size()
    weak = [merge for at, merge in enumerate(history) if _is_weak(history, at)]
    sole = sum(merge.repos == 1 for merge in weak)
    rare = len(weak) - sole
    return Support(trainer.vocab_size, size, len(history), sole, rare, _smaller(trainer, size))


def _smaller(trainer: SourceAttributedBpeTrainer, size: int) -> dict[str, int]:
    """Advise a size. A smaller vocabulary would be made by the start of the merges."""
    history, is_fixed = trainer.history, not isinstance(trainer.superwords, bool)
    sound = _sound_start(history, superwords_first=is_fixed)
    # A number of superwords stays only if the corpus fills it, and leaves room for words.
    if lowers := is_fixed and (history.superwords < trainer.superwords or len(sound) <= history.superwords):
        sound = _sound_start(history, superwords_first=False)
    if not sound:
        return {}
    learned = len(history) + len(trainer.whole_words)
    exact = size - learned + learned * len(sound) // len(history)
    rounded = exact - exact % 10 ** max(len(str(exact)) - 2, 0)
    spanning = sum(at >= len(history) - history.superwords for at in sound)
    if trainer.superwords is True:  # A share of the smaller size may still be more than the corpus gave.
        share = min(rounded - (size - learned), round(rounded * SUPERWORD_SHARE))
        lowers = share > history.superwords or rounded - share > size - history.superwords
    advised = rounded if rounded > size - learned + spanning * (is_fixed or lowers) else exact
    return {"vocab_size": advised} | ({"superwords": spanning} if lowers else {})


def _sound_start(history: History, *, superwords_first: bool) -> list[int]:
    """Return the places of the merges, as ever larger vocabularies gain them, for as long as few are weak."""
    words, superwords = len(history) - history.superwords, history.superwords
    turns = [at / words for at in range(words)]
    turns += [-1 if superwords_first else at / superwords for at in range(superwords)]
    places = sorted(range(len(history)), key=turns.__getitem__)
    weak = accumulate(_is_weak(history, at) for at in places)
    # Half the tolerance, so that the advice holds where a smaller size changes the merges a little.
    return places[
        : max((n for n, count in enumerate(weak, 1) if count <= TOLERATED_SHARE / 2 * n), default=0)
    ]


def _is_weak(history: History, at: int) -> bool:
    return (history[at].repos == 1 or history[at].frequency < RARE_BELOW) and at not in history.forced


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
                found[name] = len(risks(view, counts.of(view)))
            except CountsError as error:
                warnings.warn(f"{name} gets no count of tokens at risk: {error}", SabpeWarning, stacklevel=4)
            advance(done)
    return found


def was_trained_on(view: Vocabulary, counts: WordCounts) -> bool:
    """Tell by its record.

    Without one, by whether the text forms nearly all its tokens, as only its own does.
    """
    if (provenance := provenance_of(view.tokenizer)) and provenance.repository_digests:
        return any(map(provenance.trained_on, contents_of(counts).core.repos))
    formed = usage_of(counts, view).frequency
    return sum(not formed[token] for token in view.ranks) <= _FEW_UNFORMED * len(view.ranks)


class Advice(NamedTuple):
    """`change` holds the trainer's keywords, if the `verdict` is about those."""

    verdict: str
    problem: str
    grounds: str
    change: dict[str, Any]

    @property
    def reason(self) -> str:
        return f"{self.problem}. {self.grounds}".rstrip()


def training_problem(trainer: SourceAttributedBpeTrainer, support: Support) -> Advice | None:
    """Return what speaks against the last training of `trainer`, whatever it would score on unseen code."""
    if fault := faulty_part(trainer, trainer.account):
        return fault
    if not support.merges and support.size >= support.asked:
        grounds = f"The alphabet and special tokens alone make {support.size:,} tokens."
        size = 2 * support.size
        return Advice(f"raise --vocab-size to {size:,}", "Nothing was merged", grounds, {"vocab_size": size})
    if not support.too_large:
        return None
    welcomes_one = PRIORITIES[trainer.priority]["repos"] != "Log"
    if welcomes_one and support.one_repository > TOLERATED_SHARE * support.merges:
        problem = (
            f"{support.one_repository:,} of the {support.merges:,} merges come from one repository, so a "
            "model will hardly see their tokens elsewhere"
        )
        return changing("priority", _DEFAULTS.priority, problem, "The default priority makes no such merge.")
    rule = "widespread" if trainer.widespread else f"the priority {trainer.priority}"
    lowered = " and ".join(f"{flag(name)} to {value:,}" for name, value in support.smaller.items())
    return Advice(
        f"lower {lowered}" if lowered else MORE_DATA,
        f"A vocabulary of {support.asked:,} is too large for this corpus",
        f"Under {rule}, {support.shortfall()}.",
        support.smaller,
    )


def faulty_part(trainer: SourceAttributedBpeTrainer, account: Account) -> Advice | None:
    fault = next(part_faults(trainer, account), None)
    return suggested_fix(*fault) if fault else None


def suggested_fix(problem: str, grounds: str, remedies: list[str]) -> Advice:
    """Return a change to the corpus. The first of the `remedies` is the verdict."""
    verdict, *others = remedies
    return Advice(verdict, problem, " ".join([grounds, *(f"You could also {each}." for each in others)]), {})


def corpus_problem(views: Iterable[Vocabulary], counts: CountsBySplit) -> Advice | None:
    """Return what speaks against the default priority, at the least size that one of the tokenizers was
    trained for.

    That judges the corpus, whichever variants are compared. A tokenizer from elsewhere had other data.
    """
    ours = (view for view in views if not SuperwordSplit.of(view.spec))
    sized = [(settings["vocab_size"], view) for view in ours if (settings := _settings(view.tokenizer))]
    if not sized:
        return None
    size, view = min(sized, key=lambda pair: pair[0])
    words, trainer = counts.of(view), SourceAttributedBpeTrainer(size, show_progress=False)
    try:
        return training_problem(trainer, train_quietly(trainer, words.new_tokenizer(), words)[1])
    except (CorpusError, ExhaustedError):
        return faulty_part(trainer, words.account) or suggested_fix(
            "No two repositories of the training corpus share a pair",
            "So every token is at risk.",
            remedies_for_few_sources(words.account),
        )


def changing(option: str, value: Any, problem: str, grounds: str) -> Advice:
    drop = value == getattr(_DEFAULTS, option)
    verdict = f"drop {flag(option)}" if drop else f"set {flag(option)} to {value!r}"
    return Advice(verdict, problem, grounds, {option: value})


def flags_of(tokenizer: Tokenizer | None) -> str | None:
    """Return the flags of `hf-sabpe train` that give the criteria of a tokenizer, if its training is on
    record.
    """
    if not (settings := _settings(tokenizer)):
        return None
    words = ["--vocab-size", str(settings["vocab_size"]), "--priority", settings["priority"]]
    for name in (*_CRITERIA, "on_exhausted", "superwords", "max_superword_bytes"):
        if (value := settings.get(name)) and value != getattr(_DEFAULTS, name):
            words += [flag(name)] if value is True else [flag(name), str(value)]
    if settings.get("superword_priority") not in (None, settings["priority"].removesuffix("*L")):
        words += ["--superword-priority", settings["superword_priority"]]
    return shlex.join([*words, *_split_flags(read_config(tokenizer))])


def _split_flags(config: Json) -> Iterator[str]:
    superwords = SuperwordSplit.of(config)
    words = superwords.words if superwords else config["pre_tokenizer"]
    if (preset := preset_of({"pre_tokenizer": words})) not in (None, "gpt4"):
        yield from ("--pretokenizer", preset)
    if superwords and superwords.kind != default_superword_split(words):
        yield from ("--superword-split", superwords.kind)


def _settings(tokenizer: Tokenizer | None) -> Json:
    """Return those of a training from scratch, or none."""
    provenance = provenance_of(tokenizer) if tokenizer is not None else None
    settings = provenance.settings if provenance else {}
    return (
        settings if {"vocab_size", "priority"} <= settings.keys() and "extended_from" not in settings else {}
    )


class Standing(NamedTuple):
    """What the choice of a tokenizer rests on."""

    name: str
    full: bool
    difference: Difference
    used: int
    size: int | None
    at_risk: int | None
    # Whether it was trained on the text that `at_risk` is from, which flatters that count.
    is_own: bool
    rare_share: float | None

    @property
    def clear_gain(self) -> float:
        return self.difference.clear_gain

    @property
    def safe(self) -> bool:
        return self.at_risk is not None and self.at_risk <= TOLERATED_SHARE * (self.size or 0)


def best_of(standings: Sequence[Standing]) -> Standing:
    """Apply the rules in order, passing over one that would leave nothing. A tie goes to the first."""
    if any(each.rare_share is not None for each in standings):
        return min(_compressing_well(with_few_rare(standings)), key=lambda each: each.rare_share or 0)
    left = _narrowed(standings, lambda each: each.full)
    if not (audited := [each for each in left if each.at_risk is not None]):
        return max(left, key=lambda each: each.difference.gain)
    kinds = ([each for each in audited if each.is_own == is_own] for is_own in (True, False))
    best = [_safest(kind) for kind in kinds if kind]
    return max(sorted(best, key=audited.index), key=lambda each: each.clear_gain)


def with_few_rare(standings: Sequence[Standing]) -> Sequence[Standing]:
    """Keep the full ones with hardly more rare tokens than any, or without those counts, with few at risk."""
    left = _narrowed(standings, lambda each: each.full)
    if not (shares := [each.rare_share for each in left if each.rare_share is not None]):
        return _narrowed(left, lambda each: each.safe)
    return [each for each in left if (each.rare_share or 0) <= min(shares) + CLOSE_RARE_SHARE]


def _safest(standings: Sequence[Standing]) -> Standing:
    left = _compressing_well(_narrowed(standings, lambda each: each.safe))
    return max(left, key=lambda each: each.used - (each.at_risk or 0))


def _compressing_well(standings: Sequence[Standing]) -> Sequence[Standing]:
    highest = max(each.clear_gain for each in standings)
    return [each for each in standings if each.clear_gain >= highest - CLOSE_GAIN]


def _narrowed(standings: Sequence[Standing], rule: Callable[[Standing], Any]) -> Sequence[Standing]:
    return list(filter(rule, standings)) or standings
