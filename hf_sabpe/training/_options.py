"""The trainer's options: what each accepts, and what it means."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import KW_ONLY, dataclass, fields
from functools import partial
from typing import Any, TypeVar

from tokenizers import AddedToken

from hf_sabpe import _checks
from hf_sabpe._callbacks import TrainingCallback
from hf_sabpe._errors import ConfigError
from hf_sabpe._keywords import option
from hf_sabpe._memory import memory_size
from hf_sabpe._progress import PROGRESS_FORMATS
from hf_sabpe.counts import LEAST_SAMPLE_BYTES, MAX_WORD_BYTES, SAMPLE_BYTES
from hf_sabpe.training._bans import check_banned
from hf_sabpe.training._chat_templates import read_chat_template
from hf_sabpe.vocabulary import SUPERWORD_SPLITS

Check = Callable[[str, Any], Any]
T = TypeVar("T")

PRIORITIES = {
    "F*logR*L": {"repos": "Log", "languages": True},
    "F": {"repos": "One", "languages": False},
    "F*L": {"repos": "One", "languages": True},
    "F*logR": {"repos": "Log", "languages": False},
    "F*log(R+1)": {"repos": "LogPlusOne", "languages": False},
    "F*log(R+1)*L": {"repos": "LogPlusOne", "languages": True},
}
_REPOSITORY_FACTORS: dict[object, Callable[[int], float]] = {
    "One": lambda _: 1.0,
    "Log": math.log,
    "LogPlusOne": math.log1p,
}
ON_EXHAUSTED = ("warn", "error", "fill")
MAX_SUPERWORD_BYTES = 24
# The kind of a flag without a value.
SWITCH = ""
_MOST_IDS = 2**30


def score(priority: str, weight: float, repos: int, languages: int, *, widespread: bool = False) -> float:
    """Near enough to the core's to explain a merge, or to set a character beside one."""
    factors = PRIORITIES[priority]
    by_repos = _REPOSITORY_FACTORS[factors["repos"]](max(repos, 1))
    by_languages = (languages / (languages + 1)) ** 2 if widespread else languages
    points = weight * (by_languages if factors["languages"] else 1) * by_repos
    return points * (repos / (repos + 2)) ** 6 if widespread else points


def _optional(check: Check) -> Check:
    return lambda name, value: None if value is None else check(name, value)


def _number(least: int, most: int = 2**63 - 1) -> Check:
    return partial(_checks.whole_number, least=least, most=most)


def _flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise ConfigError(f"{name} must be True or False, not {value!r}.")
    return value


def _characters(name: str, value: Any) -> list[str]:
    entries = (
        _checks.text(f"Each of {name}", item, may_be_empty=True) for item in _checks.items(name, value)
    )
    return sorted({entry[0] for entry in entries if entry})


def _callbacks(name: str, value: Any) -> list[TrainingCallback]:
    callbacks = _checks.items(name, value)
    for callback in callbacks:
        if not isinstance(callback, TrainingCallback):
            raise ConfigError(
                f"Each of {name} must be an instance of hf_sabpe.TrainingCallback, not {callback!r}. "
                "A transformers TrainerCallback belongs to the model's Trainer."
            )
    return callbacks


def _superwords(name: str, value: Any) -> bool | int:
    return value if isinstance(value, bool) else _checks.whole_number(name, value, 0, _MOST_IDS)


def _option(default: T, check: Check, about: str, kind: str | Collection[str] | None) -> T:
    """`check` returns the value to store. `kind` is what the flag takes: a placeholder, or its choices."""
    return option(default, about, check=check if default is not None else _optional(check), kind=kind)


def _choice(default: T, choices: Collection[str], about: str) -> T:
    return _option(default, partial(_checks.one_of, choices=choices), about, choices)


_AFFIX = partial(_checks.text, may_be_empty=True)


@dataclass(eq=False, repr=False)
class Options:
    """The one place that declares an option: its keyword, attribute, check, docstring and flag."""

    vocab_size: int = _option(
        30000, _number(1, _MOST_IDS), "how many tokens to end with, counting bytes and special tokens", "N"
    )
    min_frequency: int = _option(0, _number(0), "make no merge whose pair occurs less often than this", "N")
    show_progress: bool = _option(True, _flag, "whether to show progress bars", SWITCH)
    progress_format: str = _choice(
        "indicatif", PROGRESS_FORMATS, "whether progress is shown as a bar, as JSON lines, or not at all"
    )
    special_tokens: Sequence[str | AddedToken] = _option(
        (), _checks.special_tokens, "tokens that get the first ids, and are never split or merged", "TOKEN..."
    )
    limit_alphabet: int | None = _option(
        None, _number(0), "keep at most this many single characters. A byte-level tokenizer keeps all", "N"
    )
    initial_alphabet: Sequence[str] = _option(
        (), _characters, "characters to keep, even if the corpus lacks them", "CHAR..."
    )
    continuing_subword_prefix: str | None = _option(
        None, _AFFIX, "the mark of a token that does not start its word, such as `##`", "TEXT"
    )
    end_of_word_suffix: str | None = _option(
        None, _AFFIX, "the mark of a token that ends its word, such as `</w>`", "TEXT"
    )
    max_token_length: int | None = _option(None, _number(1), "keep every token shorter than this", "N")
    _: KW_ONLY
    priority: str = _choice(
        "F*logR*L",
        PRIORITIES,
        "the score of a pair, from its frequency F, its repositories R and its languages L. `F` is plain BPE",
    )
    widespread: bool = _option(
        False,
        _flag,
        "favour what many repositories use, and make no token that they seldom use. Far fewer tokens are "
        "then rare on other code",
        SWITCH,
    )
    min_repos: int = _option(1, _number(1, _MOST_IDS), "skip a pair that fewer repositories hold", "N")
    min_languages: int = _option(1, _number(1, _MOST_IDS), "skip a pair that fewer languages hold", "N")
    text_column: str | None = _option(None, _checks.text, "as for `Corpus`", None)
    repo_column: str | None = _option(None, _checks.text, "as for `Corpus`", None)
    language_column: str | None = _option(None, _checks.text, "as for `Corpus`", None)
    on_exhausted: str = _choice(
        "warn",
        ON_EXHAUSTED,
        "what to do if no pair qualifies before the vocabulary is full. `fill` takes the rest by frequency",
    )
    min_token_usage: int = _option(
        0, _number(0), "keep no learned token that the encoded corpus holds less often than this", "N"
    )
    banned_tokens: Sequence[Any] = _option(
        (), check_banned, "tokens that no merge may make, as text or as the vocabulary spells them", "TEXT..."
    )
    eos_token: str | None = _option(None, _checks.text, "reserve this token to end a text", "TOKEN")
    bos_token: str | None = _option(
        None, _checks.text, "reserve this token to begin a text. Encoding does not add it", "TOKEN"
    )
    pad_token: str | None = _option(None, _checks.text, "reserve this token to pad a batch", "TOKEN")
    chat_template: Any = _option(  # noqa: RUF009 (it is `field` with metadata)
        None,
        lambda _, value: read_chat_template(value),
        "a chat template: its text, a Jinja file, or a JSON file that holds one. Its markers are reserved",
        "FILE",
    )
    model_max_length: int | None = _option(
        None, _number(1), "the model's context, which is where transformers truncates", "N"
    )
    fim: bool = _option(
        False,
        _flag,
        "reserve the four tokens for filling in the middle, unless there is a set already",
        SWITCH,
    )
    superwords: bool | int = _option(
        False,
        _superwords,
        "end with this many tokens that span words. Without a number they are a quarter of the vocabulary, "
        "or all that `extend` adds",
        "[N]",
    )
    superword_split: str | None = _choice(
        None,
        SUPERWORD_SPLITS,
        "how far a superword may reach. By default `phrases` when extending, `bare-lines` under the preset "
        "`code`, and otherwise `lines`",
    )
    superword_priority: str | None = _choice(
        None, PRIORITIES, "the score of a superword. By default it is the priority without L"
    )
    max_superword_bytes: int | None = _option(
        MAX_SUPERWORD_BYTES, _optional(_number(2)), "the greatest length of a superword", "N"
    )
    superword_sample_bytes: int = _option(
        SAMPLE_BYTES, _number(LEAST_SAMPLE_BYTES), "the most text that superwords are learned from", "N"
    )
    callbacks: Sequence[TrainingCallback] | None = option(
        None, "objects that hear of the progress, and get the finished tokenizer", check=_callbacks, kind=None
    )
    max_word_bytes: int = _option(
        MAX_WORD_BYTES, _checks.word_limit, "refuse a corpus that holds a longer word", "N"
    )
    threads: int | None = _option(
        None,
        lambda _, value: _checks.thread_count(value),
        "by default `RAYON_NUM_THREADS`, or else all cores. The result does not depend on it",
        "N",
    )
    max_memory: int | str | None = _option(
        None,
        memory_size,
        "stop early if the job cannot fit in this much, such as `8GB`. By default it is what the machine or "
        "its container allows",
        "SIZE",
    )

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, OPTIONS[name].metadata["check"](name, value) if name in OPTIONS else value)


OPTIONS = {each.name: each for each in fields(Options)}
