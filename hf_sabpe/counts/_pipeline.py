"""The part of a tokenizer that decides what the words are."""

from __future__ import annotations

import json
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace

from tokenizers import AddedToken, Tokenizer

from hf_sabpe import _core
from hf_sabpe._errors import CountsError, SabpeWarning
from hf_sabpe.counts._merge_rules import MergeRules, cuts_a_token, merge_rules_of
from hf_sabpe.vocabulary import (
    AFFIXES,
    FALLBACK_BYTES,
    Json,
    SuperwordSplit,
    is_byte_level,
    is_fallback_model,
    regex_step,
    steps,
)

_FLAGS = ("single_word", "lstrip", "rstrip", "normalized", "special")


@dataclass(frozen=True)
class Pipeline:
    """Components as in `tokenizer.json`. The decoder plays no part, but completes a tokenizer."""

    normalizer: Json | None
    pre_tokenizer: Json | None
    decoder: Json | None
    added_tokens: list[Json]
    # A regex that cuts the words further, where no token of the tokenizer spans. It serves counting only.
    cuts: str | None = None

    @classmethod
    def of(cls, config: Json, special_tokens: Iterable[AddedToken] = ()) -> Pipeline:
        """Return the pipeline of a tokenizer that is to get `special_tokens`, which come before its own."""
        tokens = {token.content: added_record(token) for token in special_tokens}
        own = {token["content"]: token for token in config["added_tokens"]}
        tokens |= {content: token for content, token in own.items() if content not in tokens}
        # As added tokens, bytes would be matched in text and skipped in decoding. A trained model's stay.
        for content in FALLBACK_BYTES if is_fallback_model(config) else ():
            if content not in own or not config["model"].get("merges"):
                tokens.pop(content, None)
        added = [token | {"id": index} for index, token in enumerate(tokens.values())]
        return cls(config["normalizer"], config["pre_tokenizer"], config["decoder"], added)

    def merge_rules(self, config: Json) -> MergeRules | None:
        """Return those of the tokenizer `config`, if it is trained and its own split does not keep it to
        them.
        """
        model = config["model"]
        if (
            not model.get("merges")
            or is_byte_level(config)
            or model["ignore_merges"]
            or any(map(model.get, AFFIXES))
        ):
            return None
        only_spaces = all(step["type"] == "Metaspace" for step in steps(self.pre_tokenizer))
        return (
            merge_rules_of(config) if (only_spaces and model["byte_fallback"]) or not self._splits() else None
        )

    def cut_by(self, merge_rules: MergeRules | None) -> Pipeline:
        return replace(self, cuts=merge_rules.words) if merge_rules else self

    def splitter(self) -> _core.Splitter:
        parts = list(steps(self.pre_tokenizer))
        if self.cuts:
            parts.append(regex_step(self.cuts))
        return _core.Splitter(
            json.dumps(vars(self) | {"pre_tokenizer": {"type": "Sequence", "pretokenizers": parts}})
        )

    def new_tokenizer(self) -> Tokenizer:
        parts = {name: part for name, part in vars(self).items() if name != "cuts"}
        return Tokenizer.from_str(json.dumps(parts | {"model": {"type": "BPE", "vocab": {}, "merges": []}}))

    def warn_if_unsplit(self) -> None:
        if not self._splits():
            warnings.warn(
                "This tokenizer has no pre-tokenizer that splits text, so each document is one word: memory "
                "grows with the corpus, and merges cross words and lines. Set tokenizer.pre_tokenizer, or "
                "start from hf_sabpe.new_tokenizer().",
                SabpeWarning,
                stacklevel=2,
            )

    def _splits(self) -> bool:
        # By trying: a normalizer can remove what a pre-tokenizer looks for.
        return len(replace(self, added_tokens=[]).splitter().words("two words, 12 or\tmore;\nend")) > 1

    def check_cuts(self, config: Json, mine: str) -> None:
        if self.cuts and config["model"].get("merges") and cuts_a_token(self.cuts, config):
            raise CountsError(
                f"{mine} were cut into words where another tokenizer has no token, and this one has "
                "tokens there. Count again with this tokenizer."
            )

    def check_same_split(self, other: Pipeline, mine: str, others: str, anew: str = "count again") -> None:
        for part, name in (("normalizer", "normalizers"), ("pre_tokenizer", "pre-tokenizers")):
            ours, theirs = (_essence(getattr(pipeline, part)) for pipeline in (self, other))
            if ours != theirs and SuperwordSplit.of(vars(other)) and not SuperwordSplit.of(vars(self)):
                raise CountsError(
                    f"{mine} hold words, and {others} has superwords, which span words. Give the corpus "
                    "itself in place of its counts."
                )
            if ours != theirs:
                raise CountsError(
                    f"{mine} and {others} have different {name}: {json.dumps(ours)} against "
                    f"{json.dumps(theirs)}. Use the same for both, or {anew}."
                )

    def cut_differently(self, other: Pipeline) -> list[str]:
        """Return the tokens that the two pipelines do not cut out of the text alike."""
        ours, theirs = (
            {(token["content"], *(token[flag] for flag in _FLAGS[:-1])) for token in pipeline.added_tokens}
            for pipeline in (self, other)
        )
        return sorted({token[0] for token in ours ^ theirs})


def added_record(token: AddedToken) -> Json:
    return {"content": token.content} | {flag: getattr(token, flag) for flag in _FLAGS}


def _essence(component: Json | None) -> list[Json]:
    # Trimming changes offsets, not words.
    return [{key: step[key] for key in step if key != "trim_offsets"} for step in steps(component)]
