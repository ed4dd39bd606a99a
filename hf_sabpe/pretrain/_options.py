"""The options of any run of the training loop, and those that pretraining adds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

from hf_sabpe._checks import items, options_from, text, whole_number
from hf_sabpe._errors import ConfigError
from hf_sabpe.hub import check_repo_id
from hf_sabpe.pretrain._recipe import size_named, sized_config
from hf_sabpe.pretrain._unsupported import check_requested
from hf_sabpe.undertrained import SearchOptions

_MOST_PRACTICE = 0.9


@dataclass(frozen=True, kw_only=True)
class RunOptions:
    steps: int | None = None
    tokens_per_step: int | None = None
    context_length: int | None = None
    training: Mapping[str, Any] = field(default_factory=dict)
    undertrained: Mapping[str, Any] = field(default_factory=dict)
    callbacks: Sequence[Any] = ()
    eval_data: Any = None
    eval_bytes: int = 4 * 2**20
    shuffle_bytes: int = 256 * 2**20
    shuffle_parts: int = 32
    resume: bool = False
    overwrite: bool = False

    def __post_init__(self) -> None:
        for name in ("training", "undertrained"):
            _check_mapping(name, getattr(self, name))
        for name in ("eval_bytes", "shuffle_bytes", "shuffle_parts"):
            whole_number(name, getattr(self, name), 1)
        if self.training.get("dataloader_num_workers", 0) not in (0, 1):
            raise ConfigError("dataloader_num_workers must be 0 or 1: encoding already uses every core.")
        check_requested(self.training)
        items("callbacks", self.callbacks)
        options_from(SearchOptions, self.undertrained)

    @property
    def search(self) -> SearchOptions:
        return options_from(SearchOptions, self.undertrained)


@dataclass(frozen=True, kw_only=True)
class PretrainOptions(RunOptions):
    size: str = "paper"
    config: Mapping[str, Any] = field(default_factory=dict)
    copy_practice: float | None = None
    eos_token: str | None = None
    push_to: str | None = None
    private: bool | None = None
    token: str | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_mapping("config", self.config)
        whole_number("context_length", self.context, 2)
        config = sized_config(self.size, self.model_settings)
        if config.max_position_embeddings < self.context:
            raise ConfigError("max_position_embeddings is below context_length. Leave one of them out.")
        if self.search.indicator == "input_norm" and config.tie_word_embeddings:
            raise ConfigError(
                "input_norm needs untied embeddings. Set tie_word_embeddings to false in config."
            )
        share = self.practised_share
        if isinstance(share, bool) or not isinstance(share, Real) or not 0 <= share <= _MOST_PRACTICE:
            raise ConfigError(
                f"copy_practice (--copy-practice) must be a share of the rows from 0 to {_MOST_PRACTICE}, "
                f"such as 0.3, not {share!r}."
            )
        if self.eos_token is not None:
            text("eos_token", self.eos_token)
        if self.push_to is not None:
            check_repo_id(self.push_to)

    @property
    def context(self) -> int:
        if self.context_length is not None:
            return self.context_length
        return int(self.config.get("max_position_embeddings", size_named(self.size).schedule.context))

    @property
    def practised_share(self) -> float:
        return size_named(self.size).copy_practice if self.copy_practice is None else self.copy_practice

    @property
    def model_settings(self) -> dict[str, Any]:
        return {"max_position_embeddings": self.context, **self.config}


def _check_mapping(name: str, value: Any) -> None:
    if not isinstance(value, Mapping):
        raise ConfigError(f"{name} must be a dict of settings, not a {type(value).__name__}.")
