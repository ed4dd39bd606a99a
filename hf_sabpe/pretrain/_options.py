"""The options of any run of the training loop, and those that pretraining adds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, TypedDict

from hf_sabpe._checks import items, optional_switch, options_from, text, whole_number
from hf_sabpe._errors import ConfigError
from hf_sabpe._keywords import option
from hf_sabpe.hub import check_repo_id
from hf_sabpe.pretrain._recipe import size_named, sized_config
from hf_sabpe.pretrain._unsupported import check_requested
from hf_sabpe.undertrained import SearchOptions

_MOST_PRACTICE = 0.9


@dataclass(frozen=True, kw_only=True)
class RunOptions:
    steps: int | None = option(None, "how many optimiser steps to take")
    tokens_per_step: int | None = option(None, "the tokens in a step over all devices, in whole sequences")
    context_length: int | None = option(None, "the tokens in a sequence")
    training: Mapping[str, Any] = option({}, "arguments of `transformers.TrainingArguments`, such as `seed`")
    undertrained: Mapping[str, Any] = option({}, "options of `find_undertrained`, for the finished model")
    callbacks: Sequence[Any] = option((), "more `transformers.TrainerCallback` objects")
    eval_data: Any = option(None, "the held-out corpus. By default some repositories of `data` are held out")
    formatted: bool | None = option(
        None,
        "the documents are formatted, as chats are, so the markers in them get their ids. By default a "
        "marker such as `<|im_end|>` is trained on as text",
    )
    eval_bytes: int = option(4 * 2**20, "the most held-out text for the model to read")
    shuffle_bytes: int = option(256 * 2**20, "the size of the buffer in which documents are shuffled")
    shuffle_parts: int = option(32, "in how many shards to read a corpus that is larger than that buffer")
    resume: bool = option(False, "go on from the latest checkpoint in the output folder, if there is one")
    overwrite: bool = option(
        False,
        "replace a tokenizer in the output folder, write beside weights that have no `config.json`, or "
        "replace a model on the Hub",
    )

    def __post_init__(self) -> None:
        for name in ("training", "undertrained"):
            _check_mapping(name, getattr(self, name))
        for name in ("eval_bytes", "shuffle_bytes", "shuffle_parts"):
            whole_number(name, getattr(self, name), 1)
        if self.training.get("dataloader_num_workers", 0) not in (0, 1):
            raise ConfigError("dataloader_num_workers must be 0 or 1: encoding already uses every core.")
        check_requested(self.training)
        optional_switch("formatted", self.formatted)
        items("callbacks", self.callbacks)
        options_from(SearchOptions, self.undertrained)

    @property
    def search(self) -> SearchOptions:
        return options_from(SearchOptions, self.undertrained)


@dataclass(frozen=True, kw_only=True)
class PretrainOptions(RunOptions):
    size: str = option(
        "paper",
        "the model, with its defaults for the steps and the context: `paper`; `medium`, `small` or `tiny` "
        "for a CPU; or `probe`, whose tokens can be verified on a CPU",
    )
    config: Mapping[str, Any] = option({}, "arguments of `transformers.LlamaConfig`")
    copy_practice: float | None = option(
        None,
        "the share of rows that repeat a short span, which teaches copying. It is 0, but 0.3 for `probe`",
    )
    eos_token: str | None = option(None, "the token between documents. By default it is the tokenizer's EOS")
    push_to: str | None = option(None, "the Hub repository to publish the model and its tokenizer in")
    private: bool | None = option(
        None,
        "by default a new repository is private. `False` makes it public, and `True` refuses a public one",
    )
    token: str | None = field(default=None, repr=False, metadata={"about": "the access token for the Hub"})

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
        optional_switch("private", self.private)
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


def _check_mapping(name: str, value: Any) -> None:
    if not isinstance(value, Mapping):
        raise ConfigError(f"{name} must be a dict of settings, not a {type(value).__name__}.")
