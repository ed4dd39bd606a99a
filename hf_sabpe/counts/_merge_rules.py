"""What the tokens of a SentencePiece vocabulary never join.

Such a tokenizer hands its model whole documents, because its trainer did the splitting. Its tokens still show
those rules, so counting can cut where none of them spans, and new tokens can be held to them.
"""

from collections import Counter
from itertools import pairwise, product
from typing import NamedTuple

from tokenizers import Regex, pre_tokenizers

from hf_sabpe.vocabulary import Json

# The two joiners stand inside the words of many scripts.
_KINDS = {
    "space": "[ ▁]",
    "line feed": r"\n",
    "return": r"\r",
    "tab": r"\t",
    "digit": "[0-9]",
    "Latin": r"[\p{L}&&\p{Latin}]",
    "letter": r"[\p{L}\p{M}\u200C\u200D&&\P{Latin}]",
    "symbol": r"[^ ▁\n\r\t0-9\p{L}\p{M}\u200C\u200D]",
}
_RUNS = {(kind, kind) for kind in ("space", "line feed", "return", "tab")}
# Fewer than this share of the tokens are exceptions, such as Gemma's `>▁</`, and show no rule.
_RULE_SHARE = 0.001
# This many longest tokens show a limit on length, which chance would not.
_TOKENS_AT_LIMIT = 8


class MergeRules(NamedTuple):
    """Regexes: `words` cuts text where no token spans, and `broken` matches a token unlike the base's."""

    words: str
    broken: str


def merge_rules_of(config: Json) -> MergeRules:
    added = {token["content"] for token in config["added_tokens"]}
    merged = {left + right for left, right in config["model"]["merges"]}
    kind_of = _kinds("".join(set().union(*merged)))
    shapes = Counter(token.translate(kind_of) for token in merged)
    names = list(_KINDS)
    joins: Counter[tuple[str, str]] = Counter()
    for shape, tokens in shapes.items():
        joins.update({(names[int(a)], names[int(b)]): tokens for a, b in pairwise(shape)})
    usual = {pair for pair, tokens in joins.items() if pair in _RUNS or tokens >= _RULE_SHARE * len(merged)}
    # A script that the base lacks is written as its own words are.
    usual |= {("Latin", "Latin"), ("letter", "letter")}
    usual |= {("space", "letter")} if ("space", "Latin") in usual else set()

    broken = [_KINDS[a] + _KINDS[b] for a, b in product(_KINDS, repeat=2) if (a, b) not in usual]
    if not any("00" in shape and shape.strip("0") for shape in shapes):
        broken.append("[ ▁]{2}[^ ▁]")
    lengths = Counter(len(token) for token in merged - added)
    if lengths[longest := max(lengths, default=0)] >= _TOKENS_AT_LIMIT and len(merged) * _RULE_SHARE >= 1:
        broken.append(rf"\A[\s\S]{{{longest + 1}}}")
    followers = {a: "|".join(_KINDS[b] for b in _KINDS if (a, b) in usual or joins[a, b]) for a in _KINDS}
    joined = "|".join(f"{_KINDS[kind]}(?={after})" for kind, after in followers.items() if after)
    return MergeRules(rf"(?:{joined})*+[\s\S]", "|".join(broken))


def cuts_a_token(words: str, config: Json) -> bool:
    split = pre_tokenizers.Split(Regex(words), "isolated")
    merged = {left + right for left, right in config["model"]["merges"]}
    return any(len(split.pre_tokenize_str(token)) > 1 for token in merged)


def _kinds(characters: str) -> dict[int, str]:
    """Return each character's place in `_KINDS`, as a digit, by the regex engine that will do the cutting."""
    return {
        ord(character): str(place)
        for place, pattern in enumerate(_KINDS.values())
        for character, _ in pre_tokenizers.Split(Regex(pattern), "removed", True).pre_tokenize_str(characters)
    }
