"""One spelling for each label, so that mixing datasets does not inflate R or L."""

import numbers
import re
import unicodedata

import pyarrow as pa

from hf_sabpe import _core
from hf_sabpe.corpus._arrow import joined_bytes, mapped, text_offsets
from hf_sabpe.corpus._languages import HUMAN_LANGUAGE, SPELLINGS

# A document that is a source of its own is named by this and its digest.
DOCUMENT_PREFIX = _core.DOCUMENT_PREFIX
PROSE_LANGUAGE = "prose"
# Also a link to one of its files.
_GITHUB_URL = re.compile(
    r"(?:https?://|git@)?(?:www\.|raw\.)?github(?:usercontent)?\.com[/:]([^/]+(?:/[^/]+?)?)(?:\.git)?(?:/.*)?"
)
_PRINTABLE = bytes(range(ord("!"), ord("~") + 1))
_SEPARATORS = re.compile(r"[\s_]+")
# White space, and the invisible characters that copying from a page or joining files leaves behind.
_PADDING = "".join(filter(str.isspace, map(chr, range(0x3001)))) + "\ufeff\u200b"


def label_text(value: object) -> str | None:
    """Return a label as text, or `None` for a value that cannot be one."""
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
    url = _GITHUB_URL.fullmatch(name) if "github" in name else None
    return url[1] if url else name or None


def normalize_repos(names: pa.Array) -> pa.Array:
    """Apply `normalize_repo` to each. A batch may have thousands, and usually they only need lower case."""
    lower, offsets = joined_bytes(names).lower(), text_offsets(names)
    if lower.translate(None, _PRINTABLE) or b"github.com" in lower or b"githubusercontent.com" in lower:
        return mapped(names, normalize_repo)
    # Not `ascii_lower`, which garbles some slices.
    return pa.Array.from_buffers(
        names.type, len(names), [None, *map(pa.py_buffer, (offsets - offsets[0], lower))]
    )


def normalize_language(value: object) -> str | None:
    spelling = normalize_prose_language(value)
    return spelling and SPELLINGS.get(spelling, spelling)


def normalize_prose_language(value: object) -> str | None:
    """Spell a language. In prose, `pl` is Polish and `cs` is Czech, not Perl and C#."""
    return _SEPARATORS.sub("-", _folded(value)) or None


def is_human_language(value: str) -> bool:
    """Tell a code such as `en`, `pt-BR` or `deu_Latn`, or a name. `cs` is also a spelling of C#."""
    name = normalize_prose_language(value) or ""
    return name == "cs" or (name not in SPELLINGS and bool(HUMAN_LANGUAGE.fullmatch(name)))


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
