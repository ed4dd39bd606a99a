"""The splits by lines, with their numbers apart, under which superwords are learned."""

from typing import NamedTuple

from hf_sabpe.vocabulary._splits import pieces, regex_step
from hf_sabpe.vocabulary._tokenizer_json import Json, steps


class _Rule(NamedTuple):
    digits: str
    # What it makes of the probe.
    groups: tuple[str, ...]
    # A split into words that treats digits alike.
    preset: str


_PROBE = "x 1234567"
_LINE_END = r"\r\n?|\n"
_TO_BYTES = {"type": "ByteLevel", "add_prefix_space": False, "trim_offsets": True, "use_regex": False}
# The core recognises the patterns of the first three. In the first, only a number's first group looks ahead,
# so that a long number takes linear time. JavaScript must read them too, so no repeat is possessive.
_RULES = {
    "threes from the right": _Rule(
        r"(?<=\p{N})\p{N}{3}|\p{N}{1,3}(?=(?:\p{N}{3})*(?!\p{N}))", ("1", "234", "567"), "gpt4"
    ),
    "threes": _Rule(r"\p{N}{1,3}", ("123", "456", "7"), "gpt4"),
    "single": _Rule(r"\p{N}", tuple("1234567"), "qwen2"),
    "twos": _Rule(r"\p{N}{1,2}", ("12", "34", "56", "7"), "gpt4"),
    "runs": _Rule(r"\p{N}+", ("1234567",), "gpt2"),
    "runs after a space": _Rule(r" ?\p{N}+", ("Ġ1234567",), "gpt2"),
}
# Saved tokenizers hold this spelling too. It cuts alike.
_POSSESSIVE = (r"(?:\p{N}{3})*(?!", r"(?:\p{N}{3})*+(?!")


def line_pattern(rule: str, *, bare: bool = False) -> str:
    """Make the regex. A line takes its line break, unless it is `bare`."""
    digits = _RULES[rule].digits
    text = r"(?:(?! \p{N})[^\r\n\p{N}])+" if digits.startswith(" ") else r"[^\r\n\p{N}]+"
    return rf"{digits}|{text}|[\r\n]+" if bare else f"{digits}|{text}(?:{_LINE_END})?|{_LINE_END}"


def line_split(rule: str, *, bare: bool = False) -> Json:
    """Return the pre-tokenizer, as in `tokenizer.json`."""
    return {"type": "Sequence", "pretokenizers": [regex_step(line_pattern(rule, bare=bare)), dict(_TO_BYTES)]}


def word_preset(rule: str, *, bare: bool) -> str:
    """Return the split into words that goes with a line split."""
    return "code" if bare and rule == "single" else _RULES[rule].preset


def line_rule_of(split: Json | None, *, bare: bool) -> str | None:
    """Return the rule for digits, if `split` is by such lines."""
    patterns = [step["pattern"].get("Regex") for step in steps(split) if "pattern" in step]
    for rule in _RULES:
        if patterns in ([pattern := line_pattern(rule, bare=bare)], [pattern.replace(*_POSSESSIVE)]):
            return rule
    return None


def digit_rule(split: Json) -> str | None:
    """Return the rule by which a byte-level split groups digits, if a line split can follow it."""
    groups = tuple(word for word in pieces(split, _PROBE) if word[-1].isdigit())
    return next((name for name, rule in _RULES.items() if rule.groups == groups), None)
