"""The trainer's options: what each accepts, and what it means."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, fields
from functools import partial
from typing import Any

from tokenizers import AddedToken

from hf_sabpe import _checks
from hf_sabpe._callbacks import TrainingCallback
from hf_sabpe._errors import ConfigError, SabpeWarning
from hf_sabpe._progress import PROGRESS_FORMATS
from hf_sabpe.counts import LEAST_SAMPLE_BYTES, MAX_WORD_BYTES, SAMPLE_BYTES
from hf_sabpe.options import PRIORITIES, Kind, checked, kinds, option
from hf_sabpe.training._bans import check_banned
from hf_sabpe.training._chat_templates import read_chat_template
from hf_sabpe.training._required import read_required
from hf_sabpe.vocabulary import SUPERWORD_SPLITS

ON_EXHAUSTED = ("warn", "error", "fill")
MAX_SUPERWORD_BYTES = 24
_MOST_IDS = 2**30
_MOST_SPARE = 2**16
# A separator between two bracketed or quoted names, after one, or between plain words.
_SEVERAL_TOKENS = re.compile(r"""[>\]'"][,;\s]+[<\['"]|[>\]][,;]$|[>\]],\s*\w|^\w+(,\s*\S+)+$""")


def _special_token(text: str) -> str:
    if _SEVERAL_TOKENS.search(text):
        warnings.warn(
            f"--special-tokens takes {text!r} as one token. To give several, quote each and separate them "
            "by spaces alone: --special-tokens '<eos>' '<pad>'.",
            SabpeWarning,
            stacklevel=1,
        )
    return text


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


def _superword_bytes(name: str, value: Any) -> int | None:
    return None if value is None else _checks.whole_number(name, value, 2)


_NUMBER = {"type": kinds.number, "metavar": "N"}
_AFFIX = Kind(partial(_checks.text, may_be_empty=True), {"metavar": "TEXT"})
_SUPERWORDS = Kind(_superwords, {**_NUMBER, "nargs": "?", "const": True})
_SUPERWORD_BYTES = Kind(_superword_bytes, _NUMBER)
_TEMPLATE = Kind(lambda _, value: read_chat_template(value), {"metavar": "FILE"})
_WORD_LIMIT = Kind(_checks.word_limit, _NUMBER)


@dataclass(eq=False, repr=False)
class TrainerOptions:
    vocab_size: int = option(
        30000, "how many tokens to end with, counting bytes and special tokens", kinds.whole(1, _MOST_IDS)
    )
    min_frequency: int = option(0, "make no merge whose pair occurs less often than this", kinds.whole(0))
    show_progress: bool = option(True, "whether to show progress bars", kinds.SWITCH)
    progress_format: str = option(
        "indicatif",
        "whether progress is shown as a bar, as JSON lines, or not at all",
        kinds.choice(PROGRESS_FORMATS),
    )
    special_tokens: Sequence[str | AddedToken] = option(
        (),
        "tokens that get the first ids, and are never split or merged",
        kinds.several(_checks.special_tokens, "TOKEN", _special_token),
    )
    limit_alphabet: int | None = option(
        None, "keep at most this many single characters. A byte-level tokenizer keeps all", kinds.whole(0)
    )
    initial_alphabet: Sequence[str] = option(
        (), "characters to keep, even if the corpus lacks them", kinds.several(_characters, "CHAR")
    )
    continuing_subword_prefix: str | None = option(
        None, "the mark of a token that does not start its word, such as `##`", _AFFIX
    )
    end_of_word_suffix: str | None = option(
        None, "the mark of a token that ends its word, such as `</w>`", _AFFIX
    )
    max_token_length: int | None = option(None, "keep every token shorter than this", kinds.whole(1))
    _: KW_ONLY
    priority: str = option(
        "F*logR*L",
        "the score of a pair, from its frequency F, its repositories R and its languages L. `F` is plain BPE",
        kinds.choice(PRIORITIES),
    )
    widespread: bool = option(
        False,
        "favour what many repositories use, and make no token that they seldom use. Far fewer tokens are "
        "then rare on other code",
        kinds.SWITCH,
    )
    min_repos: int = option(1, "skip a pair that fewer repositories hold", kinds.whole(1, _MOST_IDS))
    min_languages: int = option(1, "skip a pair that fewer languages hold", kinds.whole(1, _MOST_IDS))
    text_column: str | None = option(None, "as for `Corpus`", kinds.TEXT.without_flag())
    repo_column: str | None = option(None, "as for `Corpus`", kinds.TEXT.without_flag())
    language_column: str | None = option(None, "as for `Corpus`", kinds.TEXT.without_flag())
    on_exhausted: str = option(
        "warn",
        "what to do if no pair qualifies before the vocabulary is full. `fill` takes the rest by frequency",
        kinds.choice(ON_EXHAUSTED),
    )
    min_token_usage: int = option(
        0, "keep no learned token that the encoded corpus holds less often than this", kinds.whole(0)
    )
    banned_tokens: Sequence[Any] = option(
        (),
        "tokens that no merge may make, as text or as the vocabulary spells them",
        kinds.several(check_banned, "TEXT"),
    )
    required_tokens: Any = option(
        (),
        "texts that must each be one token: a list, or a file with one on each line or with a JSON list",
        Kind(read_required, {"metavar": "FILE"}),
    )
    eos_token: str | None = option(None, "reserve this token to end a text", kinds.TOKEN)
    bos_token: str | None = option(
        None, "reserve this token to begin a text. Encoding does not add it", kinds.TOKEN
    )
    pad_token: str | None = option(None, "reserve this token to pad a batch", kinds.TOKEN)
    chat_template: Any = option(
        None,
        "a chat template: its text, a Jinja file, or a JSON file that holds one. Its markers are reserved",
        _TEMPLATE,
    )
    model_max_length: int | None = option(
        None, "the model's context, which is where transformers truncates", kinds.whole(1)
    )
    fim: bool = option(
        False,
        "reserve the four tokens for filling in the middle, unless there is a set already",
        kinds.SWITCH,
    )
    repo_markers: bool = option(
        False,
        "reserve the tokens that mark a repository's name and its files, unless there are such already",
        kinds.SWITCH,
    )
    reserve: int = option(
        0, "reserve this many spare special tokens, after all others", kinds.whole(0, _MOST_SPARE)
    )
    pad_to_multiple_of: int = option(
        0,
        "then add spare special tokens until the size is a multiple of this, such as 128",
        kinds.whole(0, _MOST_SPARE),
    )
    superwords: bool | int = option(
        False,
        "end with this many tokens that span words. Without a number they are a quarter of the vocabulary, "
        "or all that `extend` adds",
        _SUPERWORDS,
    )
    superword_split: str | None = option(
        None,
        "how far a superword may reach. By default `phrases` when extending, `bare-lines` under the preset "
        "`code`, and otherwise `lines`",
        kinds.choice(SUPERWORD_SPLITS),
    )
    superword_priority: str | None = option(
        None, "the score of a superword. By default it is the priority without L", kinds.choice(PRIORITIES)
    )
    max_superword_bytes: int | None = option(
        MAX_SUPERWORD_BYTES, "the greatest length of a superword", _SUPERWORD_BYTES
    )
    superword_sample_bytes: int = option(
        SAMPLE_BYTES, "the most text that superwords are learned from", kinds.whole(LEAST_SAMPLE_BYTES)
    )
    callbacks: Sequence[TrainingCallback] | None = option(
        None, "objects that hear of the progress, and get the finished tokenizer", Kind(_callbacks, None)
    )
    max_word_bytes: int = option(MAX_WORD_BYTES, "refuse a corpus that holds a longer word", _WORD_LIMIT)
    threads: int | None = option(
        None,
        "by default `RAYON_NUM_THREADS`, or else all cores. The result does not depend on it",
        kinds.whole(1, 1024),
    )
    max_memory: int | str | None = option(
        None,
        "stop early if the job cannot fit in this much, such as `8GB`. By default it is what the machine or "
        "its container allows",
        kinds.SIZE,
    )

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, checked(OPTIONS[name], value) if name in OPTIONS else value)


OPTIONS = {each.name: each for each in fields(TrainerOptions)}
