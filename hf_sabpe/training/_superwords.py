"""What superwords ask of a tokenizer, and how they change its split."""

from __future__ import annotations

import json
from dataclasses import replace
from typing import NamedTuple

from tokenizers import Tokenizer

from hf_sabpe._errors import ConfigError, NoSuperwordsError
from hf_sabpe.counts import Pipeline, WordCounts, contents_of
from hf_sabpe.training._blueprint import Blueprint
from hf_sabpe.training._options import TrainerOptions
from hf_sabpe.vocabulary import (
    AFFIXES,
    Json,
    SuperwordSplit,
    default_superword_split,
    encode_texts,
    plain_copy,
    steps,
)

SUPERWORD_SHARE = 0.25
# These leave line ends alone, and treat a line as they would in its document.
_NORMALIZERS = {"NFC", "NFD", "NFKC", "NFKD", "Lowercase"}
_SPLITTERS = {"Split", "Digits", "Punctuation", "ByteLevel"}
_SNIPPETS_COMPARED = 300


class Superwords(NamedTuple):
    """How many there are to be, and under which split."""

    number: int
    split: SuperwordSplit
    # Whether words are learned before them.
    after_words: bool

    @classmethod
    def planned(cls, criteria: TrainerOptions, blueprint: Blueprint, *, extend: bool) -> Superwords | None:
        present, asked = SuperwordSplit.of(blueprint.config), criteria.superword_split
        if not criteria.superwords:
            if present:
                raise ConfigError(
                    f"This tokenizer splits by {present.kind}, so all that it could learn are superwords. "
                    "Set superwords=True (--superwords), or start from hf_sabpe.new_tokenizer()."
                )
            if asked:
                raise ConfigError(
                    f"superword_split={asked!r} says where superwords may reach, but there are to be none. "
                    "Set superwords=True (--superwords) too."
                )
            return None
        if present and asked in (None, present.kind):
            split = present
        elif present and extend:
            raise ConfigError(
                f"This tokenizer's superwords were learned with superword_split={present.kind!r}, and "
                f"{asked!r} would cut its text elsewhere. Leave superword_split (--superword-split) unset."
            )
        else:
            words = present.words if present else blueprint.config["pre_tokenizer"]
            # The other kinds would change how a trained model's indentation and line breaks are encoded.
            kind = asked or ("phrases" if extend else default_superword_split(words))
            split = _checked_split(blueprint, words, kind, trained=extend)
        room = criteria.vocab_size - (len(blueprint.tokens) - blueprint.unused_ids) - (0 if extend else 256)
        if criteria.superwords is True:
            number = room if extend else min(room, round(criteria.vocab_size * SUPERWORD_SHARE))
        else:
            number = criteria.superwords
        if not 0 < number <= room:
            raise ConfigError(
                f"vocab_size={criteria.vocab_size:,} has room for {max(room, 0):,} new tokens, too few "
                f"for superwords={criteria.superwords!r}. Raise vocab_size, or ask for fewer."
            )
        if extend and present and number < room:
            raise ConfigError("This tokenizer has superwords, so no word can follow. Set superwords=True.")
        return cls(number, split, not extend or number < room)

    def word_pipeline(self, blueprint: Blueprint) -> Pipeline:
        """Return what to count by."""
        return replace(blueprint.pipeline, pre_tokenizer=self.split.words)

    def applied_to(self, blueprint: Blueprint) -> Blueprint:
        """Return the blueprint with their split."""
        split = self.split.split
        pipeline = replace(blueprint.pipeline, pre_tokenizer=split)
        return replace(blueprint, config=blueprint.config | {"pre_tokenizer": split}, pipeline=pipeline)

    def resplit_share(self, base: Tokenizer, counts: WordCounts) -> float:
        """Return the share of the sample's lines that `base` would encode differently under the new split
        alone.
        """
        old = plain_copy(base)
        new = Tokenizer.from_str(json.dumps(json.loads(old.to_str()) | {"pre_tokenizer": self.split.split}))
        snippets = contents_of(counts).core.snippets(_SNIPPETS_COMPARED)
        before, after = (_by_line(each, snippets) for each in (old, new))
        return sum(before.get(line) != ids for line, ids in after.items()) / max(len(after), 1)


def _by_line(tokenizer: Tokenizer, snippets: list[str]) -> dict[tuple[int, int], list[int]]:
    """Return the ids that start in each line of each snippet."""
    lines: dict[tuple[int, int], list[int]] = {}
    for number, ids in enumerate(encode_texts(tokenizer, snippets)):
        line = 0
        for token in ids:
            lines.setdefault((number, line), []).append(token)
            line += tokenizer.id_to_token(token).count("Ċ")
    return lines


def _checked_split(blueprint: Blueprint, words: Json, kind: str, *, trained: bool) -> SuperwordSplit:
    config, splitters = blueprint.config, list(steps(words))
    obstacles = [
        *(["it is not byte-level"] if not splitters or splitters[-1]["type"] != "ByteLevel" else []),
        *(
            f"it has a {s['type']} normalizer"
            for s in steps(config["normalizer"])
            if s["type"] not in _NORMALIZERS
        ),
        *(f"it has a {s['type']} pre-tokenizer" for s in splitters if s["type"] not in _SPLITTERS),
        *("it would add a space to each line" for step in splitters if step.get("add_prefix_space")),
        *(f"it has a {name}" for name in AFFIXES if blueprint.model[name]),
    ]
    if not obstacles and (split := SuperwordSplit.after(words, kind, trained=trained)):
        return split
    if not obstacles and kind == "phrases":
        raise NoSuperwordsError(
            "This tokenizer cannot have phrases: its words do not come from one regex, which could be made "
            "to join them.",
            "Set superword_split='bare-lines' (--superword-split bare-lines).",
        )
    cause = obstacles[0] if obstacles else "it groups digits in no usual way"
    raise NoSuperwordsError(
        f"This tokenizer cannot have superwords: {cause}.",
        "Start from hf_sabpe.new_tokenizer() or another byte-level tokenizer, or leave superwords off.",
    )
