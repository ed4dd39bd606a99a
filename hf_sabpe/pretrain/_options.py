"""The options of any run of the training loop, and those that pretraining adds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypedDict

from hf_sabpe._checks import options_from, whole_number
from hf_sabpe._errors import ConfigError
from hf_sabpe.hub import check_repo_id
from hf_sabpe.options import PretrainFields, RunFields, check_fields
from hf_sabpe.pretrain._plan import size_named, sized_config
from hf_sabpe.pretrain._unsupported import check_requested
from hf_sabpe.undertrained import SearchOptions


@dataclass(frozen=True, kw_only=True)
class RunOptions(RunFields):
    def __post_init__(self) -> None:
        check_fields(self)
        if self.training.get("dataloader_num_workers", 0) not in (0, 1):
            raise ConfigError("dataloader_num_workers must be 0 or 1: encoding already uses every core.")
        check_requested(self.training)
        options_from(SearchOptions, self.undertrained)

    @property
    def search(self) -> SearchOptions:
        return options_from(SearchOptions, self.undertrained)


@dataclass(frozen=True, kw_only=True)
class PretrainOptions(PretrainFields, RunOptions):
    def __post_init__(self) -> None:
        super().__post_init__()
        whole_number("context_length", self.context, 2)
        config = sized_config(self.size, self.model_settings)
        if config.max_position_embeddings < self.context:
            raise ConfigError("max_position_embeddings is below context_length. Leave one of them out.")
        if self.search.indicator == "input_norm" and config.tie_word_embeddings:
            raise ConfigError(
                "input_norm needs untied embeddings. Set tie_word_embeddings to false in config."
            )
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


class RunKeywords(TypedDict, total=False):
    steps: int | None
    tokens_per_step: int | None
    context_length: int | None
    training: Mapping[str, Any]
    undertrained: Mapping[str, Any]
    callbacks: Sequence[Any]
    eval_data: Any
    formatted: bool | None
    eval_bytes: int
    shuffle_bytes: int
    shuffle_parts: int
    resume: bool
    overwrite: bool


class PretrainKeywords(RunKeywords, total=False):
    size: str
    config: Mapping[str, Any]
    copy_practice: float | None
    eos_token: str | None
    push_to: str | None
    private: bool | None
    token: str | None
