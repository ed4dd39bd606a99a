"""Splits that are no preset, as their tokenizers publish them. The benchmarks use them too."""

from tokenizers import Regex, pre_tokenizers

from hf_sabpe import new_tokenizer

_SPACES = r"\s*[\r\n]+|\s+(?!\S)|\s+"
_UPPER, _LOWER = r"[\p{Lu}\p{Lt}\p{Lm}\p{Lo}\p{M}]", r"[\p{Ll}\p{Lm}\p{Lo}\p{M}]"
_LEAD = r"[^\r\n\p{L}\p{N}]"

# Each step is a regex whose matches are isolated, or a pre-tokenizer. `ByteLevel` follows a list of steps.
OTHER_SPLITS = {
    "two-digit": [
        rf"(?i:'s|'t|'re|'ve|'m|'ll|'d)|{_LEAD}?\p{{L}}+|\p{{N}}{{1,2}}"
        rf"| ?[^\s\p{{L}}\p{{N}}]+[\r\n]*|{_SPACES}"
    ],
    "nanochat": [
        rf"'(?i:[sdmt]|ll|ve|re)|{_LEAD}?+\p{{L}}+|\p{{N}}{{1,2}}| ?[^\s\p{{L}}\p{{N}}]++[\r\n]*"
        r"|\s*[\r\n]|\s+(?!\S)|\s+"
    ],
    "tekken": [
        rf"{_LEAD}?{_UPPER}*{_LOWER}+|{_LEAD}?{_UPPER}+{_LOWER}*|\p{{N}}"
        rf"| ?[^\s\p{{L}}\p{{N}}]+[\r\n/]*|{_SPACES}"
    ],
    "deepseek-coder": [
        "[\r\n]",
        r"\s?\p{L}+",
        r"\s?\p{P}+",
        "[\u4e00-\u9fa5\u0800-\u4e00\uac00-\ud7ff]+",
        pre_tokenizers.Digits(individual_digits=True),
    ],
    "deepseek-v3": [
        r"\p{N}{1,3}",
        "[\u4e00-\u9fa5\u3040-\u309f\u30a0-\u30ff]+",
        r"""[!"#$%&'()*+,\-./:;<=>?@\[\\\]^_`{|}~][A-Za-z]+|[^\r\n\p{L}\p{P}\p{S}]?[\p{L}\p{M}]+"""
        rf"| ?[\p{{P}}\p{{S}}]+[\r\n]*|{_SPACES}",
    ],
    "falcon": (
        pre_tokenizers.Punctuation("contiguous"),
        pre_tokenizers.ByteLevel(add_prefix_space=False),
        pre_tokenizers.Digits(),
        "[0-9][0-9][0-9]",
    ),
    "metaspace": (pre_tokenizers.Metaspace(),),
    "bert": (pre_tokenizers.BertPreTokenizer(),),
    # Nobody's: it looks two characters ahead, to cut `HTTPServer`.
    "humps": [r" ?\p{Lu}+(?=\p{Lu}\p{Ll})| ?\p{Lu}?\p{Ll}+| ?\p{Lu}+|\d| ?[^\s\p{L}\d]+|\s+$|\s+(?!\S)|\s+"],
}
BEYOND_AUTOMATA = {"look-behind": [r"(?<=\p{Ll})\p{Lu}\p{Ll}*| ?\p{L}\p{Ll}*|\d| ?[^\s\p{L}\d]+|\s+"]}


def tokenizer_with(steps):
    parts = [
        pre_tokenizers.Split(Regex(step), "isolated") if isinstance(step, str) else step for step in steps
    ]
    if isinstance(steps, list):
        parts.append(pre_tokenizers.ByteLevel(add_prefix_space=False, use_regex=False))
    tokenizer = new_tokenizer()
    tokenizer.pre_tokenizer = pre_tokenizers.Sequence(parts)
    return tokenizer
