"""The part of a tokenizer that decides what the words are."""

from __future__ import annotations

import json
import warnings
from collections.abc import Iterable
from dataclasses import asdict, dataclass

from tokenizers import AddedToken, Tokenizer

from hf_sabpe import _core
from hf_sabpe._errors import CountsError, SabpeWarning
from hf_sabpe.vocabulary import Json, steps

_FLAGS = ("single_word", "lstrip", "rstrip", "normalized", "special")


@dataclass(frozen=True)
class Pipeline:
    """Components as in `tokenizer.json`. The decoder plays no part, but completes a tokenizer."""

    normalizer: Json | None
    pre_tokenizer: Json | None
    decoder: Json | None
    added_tokens: list[Json]

    @classmethod
    def of(cls, config: Json, special_tokens: Iterable[AddedToken] = ()) -> Pipeline:
        """The pipeline of a tokenizer that is to get `special_tokens`, which come before its own."""
        tokens = {token.content: added_record(token) for token in special_tokens}
        for token in config["added_tokens"]:
            tokens.setdefault(token["content"], token)
        added = [token | {"id": index} for index, token in enumerate(tokens.values())]
        return cls(config["normalizer"], config["pre_tokenizer"], config["decoder"], added)

    def splitter(self) -> _core.Splitter:
        return _core.Splitter(json.dumps(asdict(self)))

    def new_tokenizer(self) -> Tokenizer:
        model = {"type": "BPE", "vocab": {}, "merges": []}
        return Tokenizer.from_str(json.dumps({**asdict(self), "model": model}))

    def warn_if_unsplit(self) -> None:
        if not any(map(_splits, steps(self.pre_tokenizer))):
            warnings.warn(
                "This tokenizer has no pre-tokenizer that splits text, so each document is one word: memory "
                "grows with the corpus, and merges cross words and lines. Set tokenizer.pre_tokenizer, or "
                "start from hf_sabpe.new_tokenizer().",
                SabpeWarning,
                stacklevel=2,
            )

    def check_same_split(self, other: Pipeline, mine: str, others: str) -> None:
        for part, name in (("normalizer", "normalizers"), ("pre_tokenizer", "splits (pre-tokenizers)")):
            ours, theirs = (_essence(getattr(pipeline, part)) for pipeline in (self, other))
            if ours != theirs:
                raise CountsError(
                    f"{mine} and {others} have different {name}: {json.dumps(ours)} against "
                    f"{json.dumps(theirs)}. Use the same for both, or count again."
                )

    def cut_differently(self, other: Pipeline) -> list[str]:
        """The tokens that the two pipelines do not cut out of the text alike."""
        ours, theirs = (
            {(token["content"], *(token[flag] for flag in _FLAGS[:-1])) for token in pipeline.added_tokens}
            for pipeline in (self, other)
        )
        return sorted({token[0] for token in ours ^ theirs})


def added_record(token: AddedToken) -> Json:
    return {"content": token.content} | {flag: getattr(token, flag) for flag in _FLAGS}


def _splits(step: Json) -> bool:
    return bool(step.get("use_regex", True) and step.get("split", True))


def _essence(component: Json | None) -> list[Json]:
    # Trimming changes offsets, not words.
    return [{key: step[key] for key in step if key != "trim_offsets"} for step in steps(component)]
