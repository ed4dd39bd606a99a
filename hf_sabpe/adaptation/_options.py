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
TRAINED_PARTS = {"rows": "the new rows", "lora": "the new rows and LoRA adapters", "all": "all weights"}
NEW_TOKEN_COUNT = 256
# With this much, SmolLM2-135M came within 1% of the same training without new tokens.
_TRAINING_TOKENS = 1_433_600


@dataclass(frozen=True, kw_only=True)
class AdaptOptions(RunOptions):
    add: int | None = option(
        None, "how many tokens to add. By default 256, or none to a model that `extend --model` has grown"
    )
    tokens: str | None = option(
        None, "the kind of token to add: `phrases`, or `words`, the default where phrases would not work"
    )
    priority: str = option("F*logR*L", "the score by which new tokens are chosen")
    widespread: bool = option(False, "add only tokens that many repositories use, as for the trainer")
    train: str | None = option(
        None,
        "`all` weights, or by default where memory is short `lora` adapters; or the new `rows` alone",
    )
    training_tokens: int | None = option(
        None, "how many tokens to train on. By default 1,433,600, unless `steps` or `minutes` is given"
    )
    minutes: float | None = option(None, "stop after training so long")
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
        one_of("priority", self.priority, PRIORITIES)
        for name, choices in (("tokens", NEW_TOKENS), ("train", TRAINED_PARTS)):
            if getattr(self, name) is not None:
                one_of(name, getattr(self, name), choices)
        if self.training_tokens is not None:
            whole_number("training_tokens", self.training_tokens, 1)
            if self.has_steps:
                raise ConfigError("steps and training_tokens both say how long to train. Give one of them.")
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
    def has_steps(self) -> bool:
        return self.steps is not None or "max_steps" in self.training

    @property
    def budget(self) -> int | None:
        """In tokens, unless the run is given steps or minutes alone."""
        return self.training_tokens or (None if self.has_steps or self.minutes else _TRAINING_TOKENS)

    @property
    def trained(self) -> str:
        return self.train or "all"


class AdaptKeywords(RunKeywords, total=False):
    add: int | None
    tokens: str | None
    priority: str
    widespread: bool
    train: str | None
    training_tokens: int | None
    minutes: float | None
    lora_rank: int
    keep_tied: bool
    eval_lines: int
    max_memory: int | str | None
    show_progress: bool
