"""The split by phrases: runs of a tokenizer's own words, which stop at numbers and at all but single spaces.

Its regex repeats the regex of the words. So it cuts nowhere that they were not cut, and indentation and line
breaks fall into the very pieces that a model knows.
"""

from itertools import product

from hf_sabpe.vocabulary._splits import GPT2_PATTERN, pieces, regex_step
from hf_sabpe.vocabulary._tokenizer_json import Json, steps

_BETWEEN_WORDS = r"(?<=[^\s\p{N}])(?= ?[^\s\p{N}])"
_ENDS_A_LINE = r" ?[^\s\p{L}\p{N}]+[\r\n]"
# Where a word may open with a symbol, the merge of `(x` would otherwise take the bracket out of ` (` `x`.
_NOT_FROM_SYMBOL_TO_LETTER = r"(?!(?<!\p{L})\p{L})"


def phrase_split(words: Json) -> Json | None:
    """Make the split, or `None` if no regex of `words` can be made to join them."""
    *splitters, to_bytes = steps(words)
    if to_bytes["use_regex"]:
        splitters.append(regex_step(GPT2_PATTERN))
    places = [at for at, step in enumerate(splitters) if "Regex" in step.get("pattern", ())]
    if not places:
        return None
    step = splitters[places[-1]]
    pattern = _pattern(step["pattern"]["Regex"], ";Ċ" in pieces(words, "a;\n"), ".b" in pieces(words, "a.b"))
    splitters[places[-1]] = step | {"pattern": {"Regex": pattern}}
    split = {"type": "Sequence", "pretokenizers": [*splitters, to_bytes | {"use_regex": False}]}
    return split if len(pieces(split, "a b")) == 1 else None


def words_of_phrases(split: Json | None) -> Json | None:
    """Undo `phrase_split`. `None` for any other split."""
    parts = list(steps(split))
    for at, step in enumerate(parts[:-1]):
        if word := word_pattern(step.get("pattern", {}).get("Regex", "")):
            if (word, at) == (GPT2_PATTERN, len(parts) - 2):
                parts[at:] = [parts[-1] | {"use_regex": True}]
            else:
                parts[at] = step | {"pattern": {"Regex": word}}
            return {"type": "Sequence", "pretokenizers": parts}
    return None


def word_pattern(pattern: str) -> str | None:
    """Return the regex of the words, if `pattern` is that of phrases."""
    for habits in product((False, True), repeat=2):
        word = pattern.rpartition(f"{_joint(*habits)}(?:")[2].removesuffix("))*")
        if pattern == _pattern(word, *habits):
            return word
    return None


def _pattern(word: str, symbols_end_lines: bool, symbols_open_words: bool) -> str:
    phrase = f"(?:{word})(?:{_joint(symbols_end_lines, symbols_open_words)}(?:{word}))*"
    return f"(?={_ENDS_A_LINE})(?:{word})|{phrase}" if symbols_end_lines else phrase


def _joint(symbols_end_lines: bool, symbols_open_words: bool) -> str:
    return (
        _BETWEEN_WORDS
        + f"(?!{_ENDS_A_LINE})" * symbols_end_lines
        + _NOT_FROM_SYMBOL_TO_LETTER * symbols_open_words
    )
