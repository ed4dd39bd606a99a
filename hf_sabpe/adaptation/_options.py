"""The options of `adapt`."""

from dataclasses import dataclass

from hf_sabpe._checks import require_extra
from hf_sabpe._errors import ConfigError
from hf_sabpe.options import AdaptFields
from hf_sabpe.pretrain import RunKeywords, RunOptions

NEW_TOKEN_COUNT = 256
# With this much, SmolLM2-135M came within 1% of the same training without new tokens.
_TRAINING_TOKENS = 1_433_600


@dataclass(frozen=True, kw_only=True)
class AdaptOptions(AdaptFields, RunOptions):
    def __post_init__(self) -> None:
        super().__post_init__()
        if self.training_tokens is not None and self.has_steps:
            raise ConfigError("steps and training_tokens both say how long to train. Give one of them.")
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
