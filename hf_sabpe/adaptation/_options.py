"""The options of `adapt`."""

import math
from dataclasses import dataclass
from numbers import Real

from hf_sabpe._checks import one_of, require_extra, whole_number
from hf_sabpe._errors import ConfigError
from hf_sabpe._keywords import option
from hf_sabpe._memory import memory_size
from hf_sabpe.pretrain import RunKeywords, RunOptions
from hf_sabpe.training import PRIORITIES

NEW_TOKENS = ("phrases", "words")
TRAINED = ("rows", "lora", "all")
_DEFAULT_MINUTES = 20


@dataclass(frozen=True, kw_only=True)
class AdaptOptions(RunOptions):
    add: int | None = option(
        None, "how many tokens to add. By default 1,024, or none to a model that `extend --model` has grown"
    )
    tokens: str = option("phrases", "the kind of token to add: `phrases` or `words`")
    priority: str = option("F*logR*L", "the score by which new tokens are chosen")
    train: str = option("rows", "the new tokens' `rows` alone, `lora` adapters too, or `all` weights")
    minutes: float | None = option(
        None, "stop after training so long. By default 20, unless `steps` is given"
    )
    lora_rank: int = option(16, "the rank of the adapters")
    keep_tied: bool = option(False, "keep one table for input and output embeddings, if the model has that")
    eval_bytes: int = option(128 * 2**10, "the most held-out text for the model to read")
    eval_lines: int = option(100, "how many held-out lines the model continues")
    max_memory: int | str | None = option(
        None, 'refuse a model that cannot fit in this much, such as `"8GB"`'
    )
    show_progress: bool = option(True, "whether to show progress bars")

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("tokens", self.tokens, NEW_TOKENS)
        one_of("priority", self.priority, PRIORITIES)
        one_of("train", self.train, TRAINED)
        whole_number("lora_rank", self.lora_rank, 1)
        whole_number("eval_lines", self.eval_lines, 1)
        memory_size("max_memory", self.max_memory)
        if self.add is not None:
            whole_number("add", self.add, 0)
        minutes = self.minutes
        if minutes is not None and (
            isinstance(minutes, bool) or not isinstance(minutes, Real) or not 0 < minutes < math.inf
        ):
            raise ConfigError(f"minutes (--minutes) must be a positive number, not {minutes!r}.")
        if self.train == "lora":
            require_extra("lora")

    @property
    def time_limit(self) -> float | None:
        has_steps = self.steps is not None or "max_steps" in self.training
        return self.minutes or (None if has_steps else _DEFAULT_MINUTES)


class AdaptKeywords(RunKeywords, total=False):
    add: int | None
    tokens: str
    priority: str
    train: str
    minutes: float | None
    lora_rank: int
    keep_tied: bool
    eval_lines: int
    max_memory: int | str | None
    show_progress: bool
