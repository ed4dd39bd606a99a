"""The options of the jobs that need PyTorch. They are declared here, so that a command's help needs none."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import hf_sabpe.options._kinds as kinds
from hf_sabpe._checks import items
from hf_sabpe.options._declaring import option
from hf_sabpe.options._kinds import Kind
from hf_sabpe.options._priorities import PRIORITIES

INDICATORS = ("cosine", "euclidean", "input_norm")
TRAINED_PARTS = {"rows": "the new rows", "lora": "the new rows and LoRA adapters", "all": "all weights"}


def _real(expected: str, is_fine: Callable[[Any], bool], metavar: str) -> Kind:
    def convert(value: Any) -> Any:
        return value if isinstance(value, Real) and not isinstance(value, bool) and is_fine(value) else None

    return kinds.expecting(expected, convert, metavar, type=float)


_PRACTICE = _real("a share of the rows from 0 to 0.9, such as 0.3", lambda share: 0 <= share <= 0.9, "SHARE")
_MINUTES = _real("a positive number", lambda minutes: 0 < minutes < math.inf, "M")


@dataclass(frozen=True)
class SearchFields:
    reference_tokens: Sequence[str | int] | None = option(
        None,
        "tokens that training never saw, as vocabulary strings or ids. By default they are detected",
        kinds.several(items, "TOKEN", lambda text: int(text) if text.isdecimal() else text),
    )
    indicator: str = option(
        "cosine", "what ranks the tokens: `cosine`, `euclidean` or `input_norm`", kinds.choice(INDICATORS)
    )
    fraction: float = option(0.02, "the share of the learned tokens that are candidates", kinds.SHARE)
    verify: bool = option(True, "whether to ask the model to repeat each candidate", kinds.SWITCH)
    prompts: Sequence[str] | None = option(
        None, "your own prompts, with `{token}` wherever the token goes", kinds.several(items, "TEXT")
    )
    threshold: float = option(
        0.01, "a candidate is verified if its probability stays below this", kinds.SHARE
    )
    batch_size: int | None = option(
        None, "how many tokens are prompted at once: 32, or as many as suit a GPU", kinds.whole(1)
    )
    max_candidates: int | None = option(None, "ask about at most this many, to save time", kinds.whole(1))


@dataclass(frozen=True, kw_only=True)
class RunFields:
    steps: int | None = option(None, "how many optimiser steps to take", kinds.whole(1))
    tokens_per_step: int | None = option(
        None, "the tokens in a step over all devices, in whole sequences", kinds.whole(1)
    )
    context_length: int | None = option(None, "the tokens in a sequence", kinds.whole(2))
    training: Mapping[str, Any] = option(
        {}, "arguments of `transformers.TrainingArguments`, such as `seed`", kinds.SETTINGS
    )
    undertrained: Mapping[str, Any] = option(
        {}, "options of `find_undertrained`, for the finished model", kinds.SETTINGS
    )
    callbacks: Sequence[Any] = option((), "more `transformers.TrainerCallback` objects", Kind(items, None))
    eval_data: object = option(
        None, "the held-out corpus. By default some repositories of `data` are held out"
    )
    formatted: bool | None = option(
        None,
        "the documents are formatted, as chats are, so the markers in them get their ids. By default a "
        "marker such as `<|im_end|>` is trained on as text",
        kinds.SWITCH,
    )
    eval_bytes: int = option(4 * 2**20, "the most held-out text for the model to read", kinds.whole(1))
    shuffle_bytes: int = option(
        256 * 2**20, "the size of the buffer in which documents are shuffled", kinds.whole(1)
    )
    shuffle_parts: int = option(
        32, "in how many shards to read a corpus that is larger than that buffer", kinds.whole(1)
    )
    resume: bool = option(
        False, "go on from the latest checkpoint in the output folder, if there is one", kinds.SWITCH
    )
    overwrite: bool = option(
        False,
        "replace a tokenizer in the output folder, write beside weights that have no `config.json`, or "
        "replace a model on the Hub",
        kinds.SWITCH,
    )


@dataclass(frozen=True, kw_only=True)
class PretrainFields(RunFields):
    size: str = option(
        "paper",
        "the model, with its defaults for the steps and the context: `paper`; `medium`, `small` or `tiny` "
        "for a CPU; or `probe`, whose tokens can be verified on a CPU",
        kinds.TEXT,
    )
    config: Mapping[str, Any] = option({}, "arguments of `transformers.LlamaConfig`", kinds.SETTINGS)
    copy_practice: float | None = option(
        None,
        "the share of rows that repeat a short span, which teaches copying. It is 0, but 0.3 for `probe`",
        _PRACTICE,
    )
    eos_token: str | None = option(
        None, "the token between documents. By default it is the tokenizer's EOS", kinds.TOKEN
    )
    push_to: str | None = option(
        None, "the Hub repository to publish the model and its tokenizer in", kinds.TEXT.shown_as("REPO_ID")
    )
    private: bool | None = option(
        None,
        "by default a new repository is private. `False` makes it public, and `True` refuses a public one",
        kinds.SWITCH,
    )
    token: str | None = option(
        None,
        "the access token for the Hub. By default HF_TOKEN, or that of your login",
        kinds.SECRET,
        repr=False,
    )


@dataclass(frozen=True, kw_only=True)
class AdaptFields(RunFields):
    add: int | None = option(
        None,
        "how many tokens to add. By default 256, or none to a model that `extend --model` has grown",
        kinds.whole(0),
    )
    tokens: str | None = option(
        None,
        "the kind of token to add: `phrases`, or `words`, the default where phrases would not work",
        kinds.choice(("phrases", "words")),
    )
    priority: str = option("F*logR*L", "the score by which new tokens are chosen", kinds.choice(PRIORITIES))
    widespread: bool = option(
        False, "add only tokens that many repositories use, as for the trainer", kinds.SWITCH
    )
    train: str | None = option(
        None,
        "`all` weights, or by default where memory is short `lora` adapters; or the new `rows` alone",
        kinds.choice(TRAINED_PARTS),
    )
    training_tokens: int | None = option(
        None,
        "how many tokens to train on. By default 1,433,600, unless `steps` or `minutes` is given",
        kinds.whole(1),
    )
    minutes: float | None = option(None, "stop after training so long", _MINUTES)
    lora_rank: int = option(16, "the rank of the adapters", kinds.whole(1))
    keep_tied: bool = option(
        False, "keep one table for input and output embeddings, if the model has that", kinds.SWITCH
    )
    eval_bytes: int = option(128 * 2**10, "the most held-out text for the model to read", kinds.whole(1))
    eval_lines: int = option(100, "how many held-out lines the model continues", kinds.whole(1))
    max_memory: int | str | None = option(
        None, 'refuse a model that cannot fit in this much, such as `"8GB"`', kinds.SIZE
    )
    show_progress: bool = option(True, "whether to show progress bars", kinds.SWITCH)
