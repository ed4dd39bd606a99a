"""Recognising a byte-level tokenizer's split."""

from functools import cache

from hf_sabpe.vocabulary import PRESETS, Json, new_tokenizer, read_config, steps

GPT2_PATTERN = r"'s|'t|'re|'ve|'m|'ll|'d| ?\p{L}+| ?\p{N}+| ?[^\s\p{L}\p{N}]+|\s+(?!\S)|\s+"

Patterns = tuple[str, ...]


def patterns_of(config: Json) -> Patterns | None:
    """The regexes that cut a text in turn, each around its matches. `None` if a step does anything else."""
    *splitters, to_bytes = steps(config["pre_tokenizer"])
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


@cache
def _presets() -> dict[Patterns | None, str]:
    return {patterns_of(read_config(new_tokenizer(preset))): preset for preset in PRESETS}
