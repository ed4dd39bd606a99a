"""The paper's rules for what kind of text a token is."""

import re
import string
import unicodedata
from functools import lru_cache

CATEGORIES = ("special", "number", "punctuation", "name", "all caps", "other Latin", "non-Latin", "other")
NAME_STYLES = ("CamelCase", "snake_case")

# The paper takes anything in angle brackets, but `<$>` and `<=>` are operators.
_SPECIAL = re.compile(r"<(?=[^>]*[^\W_])[^>\s]+>")
_NUMBER = re.compile(r"[+-]?\d+")
_NAME = re.compile(r"[a-zA-Z]*[A-Z][a-zA-Z]*|(?=.*_)(?=.*[a-zA-Z])\w+", re.ASCII)
# Some splits glue one space or symbol to the front of a word, as in `.getName`.
_IDENTIFIER = re.compile(rb"\W?_*([A-Za-z]\w*)")
_CAMEL_PART = re.compile(rb"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")


# Tokenizers that are compared share most of their tokens.
@lru_cache(maxsize=1 << 16)
def categorize(token: bytes) -> str:
    """Return one of `CATEGORIES`. Surrounding whitespace is ignored, and partial UTF-8 is `other`."""
    try:
        text = token.decode().strip()
    except UnicodeDecodeError:
        return "other"
    if not text:
        return "other"
    if text.isascii() and text.isalpha():  # Most tokens. The rules below would say the same.
        return "all caps" if text.isupper() else "other Latin" if text.islower() else "name"
    if _SPECIAL.fullmatch(text):
        return "special"
    if _NUMBER.fullmatch(text):
        return "number"
    if sum(map(_is_punctuation, text)) > 0.8 * len(text):
        return "punctuation"
    latin = all(map(_is_latin, text))
    if latin and text.isupper():  # The rule for names would take these too.
        return "all caps"
    if _NAME.fullmatch(text):
        return "name"
    if latin:
        return "other Latin"
    return "other" if all(char.isascii() or _is_latin(char) for char in text) else "non-Latin"


@lru_cache(maxsize=1 << 16)
def name_parts(token: bytes) -> tuple[str, int] | None:
    """Return the style and number of parts of a name of two parts or more: `getHTTPStatus` has three."""
    match = _IDENTIFIER.fullmatch(token)
    if not match:
        return None
    words = [word for word in match[1].split(b"_") if word]
    if len(words) > 1:
        return "snake_case", len(words)
    parts = len(_CAMEL_PART.findall(words[0]))
    return ("CamelCase", parts) if parts > 1 and not words[0].isupper() else None


def _is_punctuation(char: str) -> bool:
    return char in string.punctuation or unicodedata.category(char).startswith("P")


def _is_latin(char: str) -> bool:
    return char.isalpha() and (char.isascii() or unicodedata.name(char, "").startswith("LATIN"))
