"""One spelling for each label, so that mixing datasets does not inflate R or L."""

import numbers
import re
import unicodedata
from contextlib import suppress
from typing import Any

from hf_sabpe import _core
from hf_sabpe.corpus._languages import SPELLINGS

# A document that is a source of its own is named by this and its digest.
DOCUMENT_PREFIX = _core.DOCUMENT_PREFIX
PROSE_LANGUAGE = "prose"
_GITHUB_URL = re.compile(r"(?:https?://|git@)?(?:www\.)?github\.com[/:](.+?)(?:\.git)?/?")
_SEPARATORS = re.compile(r"[\s_]+")
# White space, and the invisible characters that copying from a page or joining files leaves behind.
_PADDING = "".join(filter(str.isspace, map(chr, range(0x3001)))) + "\ufeff\u200b"


def label_text(value: object) -> str | None:
    """A label as text, or `None` for a value that cannot be one."""
    if isinstance(value, str):
        return value
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    if isinstance(value, bool):
        return None
    # pandas turns a column of integers into floats as soon as one is missing.
    if isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer()):
        return str(int(value))
    return None


def normalize_repo(value: object) -> str | None:
    name = _folded(value)
    url = _GITHUB_URL.fullmatch(name) if "github.com" in name else None
    return url[1] if url else name or None


def normalize_repos(values: list[Any]) -> list[str | None]:
    """`normalize_repo` of each. A batch may have thousands, and usually all they need is lower case."""
    names = values[:-1] if values and values[-1] is None else values
    with suppress(TypeError):  # Some are no strings.
        lower = (text := " ".join(names)).lower()
        plain = lower.split() if text.isascii() and "github.com" not in lower else []
        # If joining them again gives the text, none was empty or had other white space than spaces.
        if len(plain) == len(names) and " ".join(plain) == lower:
            return [*plain, *[None] * (len(values) - len(names))]
    return list(map(normalize_repo, values))


def normalize_language(value: object) -> str | None:
    spelling = normalize_prose_language(value)
    return spelling and SPELLINGS.get(spelling, spelling)


def normalize_prose_language(value: object) -> str | None:
    """In prose, `pl` is Polish and `cs` is Czech, not Perl and C#."""
    return _SEPARATORS.sub("-", _folded(value)) or None


def is_document_source(repo: str) -> bool:
    return repo.startswith(DOCUMENT_PREFIX) and len(repo) == len(DOCUMENT_PREFIX) + _core.DOCUMENT_DIGITS


def is_known_language(value: object) -> bool:
    return normalize_language(value) in SPELLINGS.values()


def _folded(value: object) -> str:
    text = label_text(value) or ""
    if text.isascii():
        return text.strip().lower()
    text = text.encode(errors="backslashreplace").decode()  # Arrow cannot hold a lone surrogate.
    return unicodedata.normalize("NFC", text.strip(_PADDING).casefold())
