"""Recognising and trying a byte-level tokenizer's split."""

import json
from functools import cache

from tokenizers import Tokenizer, pre_tokenizers

from hf_sabpe.vocabulary._presets import PRESETS, new_tokenizer
from hf_sabpe.vocabulary._tokenizer_json import Json, read_config, steps

GPT2_PATTERN = r"'s|'t|'re|'ve|'m|'ll|'d| ?\p{L}+| ?\p{N}+| ?[^\s\p{L}\p{N}]+|\s+(?!\S)|\s+"

Patterns = tuple[str, ...]


def patterns_of(config: Json) -> Patterns | None:
    """Return the regexes that cut a text in turn, each around its matches.

    `None` if a step does anything else.
    """
    *splitters, to_bytes = [*steps(config["pre_tokenizer"])] or [{"type": None}]
    if to_bytes["type"] != "ByteLevel":
        return None
    patterns = []
    for step in splitters:
        if step["type"] == "Digits":
            patterns.append(r"\p{N}" if step["individual_digits"] else r"\p{N}+")
        # Once matches and gaps are both kept apart, `invert` changes nothing.
        elif step["type"] == "Split" and step["behavior"] == "Isolated" and "Regex" in step["pattern"]:
            patterns.append(step["pattern"]["Regex"])
        else:
            return None
    return (*patterns, GPT2_PATTERN) if to_bytes["use_regex"] else tuple(patterns)


def preset_of(config: Json) -> str | None:
    return _presets().get(patterns_of(config))


def regex_step(pattern: str) -> Json:
    return {"type": "Split", "pattern": {"Regex": pattern}, "behavior": "Isolated", "invert": False}


def as_pre_tokenizer(split: Json) -> pre_tokenizers.PreTokenizer:
    frame = {"pre_tokenizer": split, "model": {"type": "BPE", "vocab": {}, "merges": []}}
    return Tokenizer.from_str(json.dumps(frame)).pre_tokenizer


def pieces(split: Json, text: str) -> list[str]:
    return [piece for piece, _ in as_pre_tokenizer(split).pre_tokenize_str(text)]


@cache
def _presets() -> dict[Patterns | None, str]:
    return {patterns_of(read_config(new_tokenizer(preset))): preset for preset in PRESETS}
