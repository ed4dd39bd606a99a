"""The tokenizer to be: what its vocabulary starts with, and how learned merges go into it."""

from __future__ import annotations

import json
import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING

from tokenizers import AddedToken, Tokenizer, models

from hf_sabpe._errors import ConfigError, SabpeWarning
from hf_sabpe.counts import MergeRules, Pipeline, added_record
from hf_sabpe.options import flag
from hf_sabpe.training._bans import spellings
from hf_sabpe.training._collisions import FALLBACK_SPELLING, check_added_tokens, could_look_up_a_byte
from hf_sabpe.training._reserved import spare_tokens
from hf_sabpe.vocabulary import (
    AFFIXES,
    FALLBACK_BYTES,
    Json,
    is_byte_level,
    is_fallback_model,
    token_references,
    tokens_by_id,
)

if TYPE_CHECKING:
    from hf_sabpe._core import Learned


@dataclass(frozen=True)
class Blueprint:
    """`model` holds the options and the merges to keep. `tokens` are the ids already taken."""

    config: Json
    pipeline: Pipeline
    model: Json
    tokens: list[str]
    merge_rules: MergeRules | None = None
    empty_token: int | None = None

    @classmethod
    def fresh(cls, config: Json, special_tokens: list[AddedToken], affixes: Json) -> Blueprint:
        """Return a new vocabulary: `special_tokens`, then those that the tokenizer already has or
        refers to.
        """
        order = [token["content"] for token in (*map(added_record, special_tokens), *config["added_tokens"])]
        # Fallback bytes keep the place that they were given, but as ordinary tokens.
        ordinary = FALLBACK_BYTES if is_fallback_model(config) else {}
        added = [t for t in Pipeline.of(config, special_tokens).added_tokens if t["content"] not in ordinary]
        known = set(order)
        referred = [token for token, *_ in token_references(config) if token not in known]
        # A single character, such as a line end, must not be cut out of the text as a special token is.
        marks = [added_record(AddedToken(token, special=True)) for token in referred if len(token) > 1]
        pipeline = Pipeline.of(config | {"added_tokens": added + marks})
        check_added_tokens(config, pipeline.added_tokens)
        # The model's own affixes stay unless the trainer names others.
        model = config["model"] | {name: affix for name, affix in affixes.items() if affix is not None}
        if could_look_up_a_byte(config, pipeline):  # The merges reach every other token without it.
            model["ignore_merges"] = False
        fallback = [token for token in FALLBACK_BYTES if model["byte_fallback"] and token in model["vocab"]]
        tokens = [*order, *(token["content"] for token in marks), *referred, *fallback]
        if notice := _lost_characters(model, tokens, byte_level=is_byte_level(config)):
            warnings.warn(notice, SabpeWarning, stacklevel=2)
        return cls(config, pipeline, model | {"merges": []}, list(dict.fromkeys(tokens)))

    @classmethod
    def continued(cls, config: Json, special_tokens: list[AddedToken], affixes: Json) -> Blueprint:
        """Return the tokenizer's own vocabulary with every id in place, and then any new `special_tokens`."""
        model = config["model"]
        if not model["vocab"]:
            raise ConfigError("This tokenizer is untrained, so there is nothing to extend. Train it instead.")
        for name, affix in affixes.items():
            if affix is not None and affix != (model[name] or ""):
                raise ConfigError(
                    f"{name} is {affix!r}, but the tokenizer's is {model[name]!r}. Leave it unset."
                )
        tokens = tokens_by_id(config, added=True)
        for token in config["added_tokens"]:
            if tokens[token["id"]] != token["content"]:
                raise ConfigError(
                    f"The tokens {token['content']!r} and {tokens[token['id']]!r} share id {token['id']}, so "
                    "the ids cannot all be kept. Reload the tokenizer from its JSON, which renumbers them."
                )
        added = {token["content"] for token in config["added_tokens"]}
        new = [token for token in special_tokens if token.content not in added]
        pipeline = Pipeline.of(config, new)
        check_added_tokens(
            config, (token for token in pipeline.added_tokens if token["content"] not in added)
        )
        tokens += dict.fromkeys(token.content for token in new if token.content not in model["vocab"])
        merge_rules = pipeline.merge_rules(config)
        return cls(config, pipeline.cut_by(merge_rules), model, tokens, merge_rules, model["vocab"].get(""))

    def bans(self, unwanted: list[str | bytes]) -> Json:
        """Return what no merge may make: unwanted tokens, and those that would be taken for
        something else.
        """
        added = [token["content"] for token in self.pipeline.added_tokens]
        patterns = [FALLBACK_SPELLING] if is_fallback_model(self.config) else []
        patterns += [self.merge_rules.broken] if self.merge_rules else []
        return {
            "banned_tokens": [*added, *spellings(unwanted, self.config, self.model, self.tokens)],
            "banned_pattern": "|".join(filter(None, patterns)) or None,
        }

    @property
    def unused_ids(self) -> int:
        """In `tokens` they hold the empty string, which in a few vocabularies is a token too."""
        return self.tokens.count("") - (self.empty_token is not None)

    def install(self, tokenizer: Tokenizer, learned: Learned, multiple: int) -> None:
        """Give `tokenizer` the learned vocabulary, padded to a `multiple`, and make every id in it right."""
        tokens = learned["tokens"]
        spare = spare_tokens(-len(tokens) % multiple, tokens) if multiple else []
        tokens = [*tokens, *(token.content for token in spare)]
        added_tokens = [*self.pipeline.added_tokens, *map(added_record, spare)]
        # Added tokens go into the model too: loading would otherwise move them behind the new tokens.
        vocabulary = dict(zip(tokens, range(len(tokens)), strict=True))
        vocabulary.pop("", None)
        if self.empty_token is not None:
            vocabulary[""] = self.empty_token
        halves = (map(tokens.__getitem__, side) for side in (learned["left"], learned["right"]))
        merges = [*map(tuple, self.model["merges"]), *zip(*halves, strict=True)]
        options = {name: value for name, value in self.model.items() if isinstance(value, str | float | bool)}
        del options["type"]
        if learned["whole_words"]:
            options["ignore_merges"] = True
        model = models.BPE(vocabulary, merges, **options)

        for token, holder, key in token_references(self.config):
            holder[key] = vocabulary.get(token, holder[key])
        added = {token["content"]: vocabulary[token["content"]] for token in added_tokens}
        # Only loading can renumber added tokens, and it is slow for a whole model. So it gets just those.
        frame = self.config | {
            "added_tokens": [token | {"id": added[token["content"]]} for token in added_tokens],
            "model": {"type": "BPE", "vocab": added, "merges": []},
        }
        state, splits_special_tokens = json.dumps(frame).encode(), tokenizer.encode_special_tokens
        try:
            tokenizer.__setstate__(state)
        finally:  # Ctrl-C must not come between the two steps.
            tokenizer.model, tokenizer.encode_special_tokens = model, splits_special_tokens


def _lost_characters(model: Json, tokens: list[str], *, byte_level: bool) -> str | None:
    """Return a warning, if text that the corpus did not hold would fare worse than the model's options
    promise.
    """
    affixes = [name for name in AFFIXES if model[name]]
    if byte_level and not affixes:  # It meets no unknown character.
        return None
    if model["byte_fallback"] and not byte_level:  # Under a byte-level one, fallback bytes decode wrongly.
        if set(FALLBACK_BYTES) <= set(tokens):
            return None
        return (
            "The model has byte_fallback, but the vocabulary will lack the tokens <0x00> to <0xFF> that it "
            "needs. Put them in the model before training: BPE({f'<0x{b:02X}>': b for b in range(256)}, [], "
            "byte_fallback=True)."
        )
    if model["unk_token"] and model["unk_token"] not in tokens:
        return (
            f"The model's unk_token {model['unk_token']!r} will not be in the vocabulary, so encoding an "
            "unknown character will fail. Add it to special_tokens."
        )
    if byte_level and not model["unk_token"]:
        unset = " and ".join(f"{name}='' ({flag(name)} '')" for name in affixes)
        return (
            "A byte gets a token with an affix only where the corpus has it in that place of a word, so this "
            f"byte-level tokenizer will lose characters of other text. Set {unset}."
        )
    return None
