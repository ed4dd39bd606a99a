"""llama.cpp: the same merges, under a split that it knows only by name."""

import re
import unicodedata

from hf_sabpe.runtimes._structure import WITHOUT_WHOLE_WORDS, Fit, InexactError, Structure
from hf_sabpe.vocabulary import SuperwordSplit, patterns_of, preset_of

# For each split, a name without and with ignore_merges. What a name means can change between builds: glm4
# looks up lookup tokens only after b9222. So try a new one with both of the Makefile's builds.
_NAMES = {
    "gpt2": ("trillion", None),
    "gpt4": ("dbrx", "llama-bpe"),
    "qwen2": ("qwen2", None),
    "code": ("seed-coder", None),
    "o200k": ("gpt-4o", "granite-embed-multi-97m"),
    "starcoder2": ("smollm", None),
    "deepseek": ("deepseek-v3", None),
    # Superwords, by their rule for digits.
    "threes from the right": ("superbpe", None),
    "single": ("superbpe", None),
}
_DEEPSEEK = (
    r"\p{N}{1,3}",
    "[\u4e00-\u9fa5\u3040-\u309f\u30a0-\u30ff]+",
    r"""[!"#$%&'()*+,\-./:;<=>?@\[\\\]^_`{|}~][A-Za-z]+|"""
    "[^\r\n\\p{L}\\p{P}\\p{S}]?[\\p{L}\\p{M}]+| ?[\\p{P}\\p{S}]+[\r\n]*|\\s*[\r\n]+|\\s+(?!\\S)|\\s+",
)
_SEED_CODER = (
    r"(?i:'s|'t|'re|'ve|'m|'ll|'d)|[^\r\n\p{L}\p{N}]?\p{L}+|\p{N}{1}| ?[^\s\p{L}\p{N}\r\n]+|\s*[\r\n]+"
    r"|\s+(?!\S)|\s+",
)
_PUBLISHED: dict[tuple[str, ...] | None, str] = {_DEEPSEEK: "deepseek", _SEED_CODER: "code"}
_CAVEATS = {
    "o200k": "llama.cpp knows the case of ASCII letters only, so a name such as моёИмя can get other ids. "
    "So can a word with combining marks in b9222",
    "threes from the right": "llama.cpp groups ASCII digits only, so a number like 1000² can get other ids",
}
_HALF_DIGITS = "llama.cpp does not cut between digits beyond ASCII, so a run of those can get other ids"
# The end of one character, and the start of another.
_HALVES = re.compile(rb"[\x80-\xbf]+([\xc2-\xf0][\x80-\xbf]*)")
# Where b9222 has no name that will do.
_NEEDS_NEWER_BUILD = {
    "granite-embed-multi-97m": "llama.cpp b9222 cannot load lookup tokens under o200k. Use the build "
    "in llama-cpp-python 0.3.26 or a later one, or train with the preset gpt4 or without min_token_usage"
}
_NOTES = {
    "gpt4": "In builds before that of llama-cpp-python 0.3.38, the C function llama_detokenize drops spaces "
    "before punctuation. Ids, generated text and llama_token_to_piece are not affected"
}
# Under superbpe, llama.cpp cuts only at numbers. Another cut changes nothing if no token crosses it.
_CROSSES_A_LINE_END = {
    "lines": re.compile(rb"\n.|\r[^\n]", re.DOTALL),
    "bare-lines": re.compile(rb"[\r\n][^\r\n]|[^\r\n][\r\n]"),
}
# llama.cpp makes a control token of any token with such a name.
_CONTROL_NAME = re.compile(
    r"<(PRE|SUF|MID|PAD|EOT|REPO|/s|eos|turn\||reponame|fim[-_]\w+|end_of_\w+|\|[a-z][\w:|]+)>"
    r"|_<EOT>|\[(EOT|EOS|PAD)\]|\[e~\[",
    re.ASCII,  # In the byte alphabet, a space is a letter.
)


def llama_cpp_fit(structure: Structure) -> Fit:
    """Return the name under which llama.cpp gives the tokenizer's ids, or `InexactError`."""
    structure.check_plain_bytes()
    patterns = patterns_of(structure.outline)
    lines = SuperwordSplit.of(structure.outline) if patterns and len(patterns) == 1 else None
    split = _PUBLISHED.get(patterns) or (lines and lines.digits) or preset_of(structure.outline)
    if split not in _NAMES:
        raise InexactError(
            "llama.cpp has no name for its pre-tokenizer",
            "Train from the preset code, gpt4, gpt2, o200k, qwen2 or starcoder2. Train superwords anew "
            "from code or gpt4, and not as phrases",
        )
    if not (name := _NAMES[split][structure.whole_word is not None]):
        raise InexactError(
            "it has lookup tokens that no merge makes, and llama.cpp looks up none with its pre-tokenizer",
            f"{WITHOUT_WHOLE_WORDS}, or with the preset gpt4 or o200k and no superwords",
            structure.whole_word,
        )
    if lines:
        _check_uncut(structure, lines)
    if names := sorted(filter(_CONTROL_NAME.fullmatch, structure.ordinary)):
        raise InexactError(
            "llama.cpp would take an ordinary token for a control token", structure.without(names), names[0]
        )
    structure.check_overlaps(lambda token, _: -len(token.encode()))
    if any(len(ids) > 1 for ids in structure.frame):
        raise InexactError(
            "its post-processor adds more than a BOS and an EOS",
            "Set tokenizer.post_processor = None, and put those tokens in the text",
        )
    caveat = _HALF_DIGITS if split == "single" and _could_join_digits(structure) else _CAVEATS.get(split)
    caveats = filter(None, (_NEEDS_NEWER_BUILD.get(name), caveat))
    return Fit(name, tuple(caveats), (_NOTES[split],) if split in _NOTES else ())


def _check_uncut(structure: Structure, lines: SuperwordSplit) -> None:
    for index in structure.ordinary.values():
        token = structure.tokens[index]
        if _CROSSES_A_LINE_END[lines.kind].search(token):
            reach = "past a line end"
        elif lines.digits == "single" and _opens_with_two_digits(token):
            reach = "from one digit to the next"
        else:
            continue
        raise InexactError(
            f"it has tokens that reach {reach}, where llama.cpp does not cut",
            "Train it anew with superwords, rather than extend it",
            structure.text(index),
        )


def _opens_with_two_digits(token: bytes) -> bool:
    return sum(map(_is_digit, token.decode(errors="ignore")[:2])) == 2


def _could_join_digits(structure: Structure) -> bool:
    starts = tuple({found[1] for found in map(_HALVES.fullmatch, structure.tokens) if found})
    digits = filter(_is_digit, filter(str.isnumeric, map(chr, range(0x80, 0x20000))))
    return any(digit.encode().startswith(starts) for digit in digits)


def _is_digit(character: str) -> bool:
    return unicodedata.category(character).startswith("N")
