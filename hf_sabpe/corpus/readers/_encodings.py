"""Finding out how a file is encoded. What a file says about itself is believed; the rest is not guessed."""

import codecs
import re
from contextlib import suppress
from pathlib import Path

from hf_sabpe._errors import ConfigError
from hf_sabpe.corpus._options import spell

# UTF-32 first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# Python, Ruby, Emacs and Vim comments in the first two lines; XML, HTML and CSS declarations.
_DECLARATION = re.compile(
    rb"\A(?:[^\n]*\n)?[ \t]*(?:#|//|/\*|--|;)[^\n]*?coding[:=][ \t]*([-\w.]+)"
    rb"""|(?i:<\?xml[^>]*encoding=|<meta[^>]*charset=|\A@charset )["']?([-\w.]+)"""
)
# The same window as git's test for binary files.
HEAD_BYTES = 8000
LFS_POINTER = b"version https://git-lfs.github.com/spec/"


def encoding_remedy(marked: str | None) -> str:
    if marked:  # The file's own mark overrules the option.
        return "Its first bytes announce that encoding, so save it again as UTF-8"
    return f"Name the code page with {spell('encoding')}, such as cp1252, or set it to 'detect'"


def unicode_encoding(head: bytes) -> str | None:
    """The encoding that a byte-order mark shows, or the NULs of unmarked UTF-16."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if b"\0" not in head:
        return None
    for encoding, high, low in (("utf-16-le", head[1::2], head[::2]), ("utf-16-be", head[::2], head[1::2])):
        # Code is mostly ASCII, whose high bytes are NUL. Tables of numbers look alike, but do not print.
        if high.count(0) * 3 > len(high) and low.count(0) * 20 < len(low):
            text = "".join(head.decode(encoding, "ignore").split())
            if sum(map(str.isprintable, text)) >= 0.99 * len(text):
                return encoding
    return None


def declared_encoding(head: bytes) -> str | None:
    match = _DECLARATION.search(head[:1024])
    if not match:
        return None
    name = (match[1] or match[2]).decode()
    try:
        # The declaration was just read as ASCII, so an encoding that disagrees with ASCII is a wrong one.
        usable = match[0].decode(name, "ignore").endswith(name) and "escape" not in name.lower()
    except (LookupError, UnicodeError):
        return None
    return name if usable else None


def detect_encoding(content: bytes) -> str | None:
    """A statistical guess, made only when the user asks for one."""
    from charset_normalizer import from_bytes

    # The evidence is in the lines that are not ASCII, and source code has few.
    evidence = b"\n".join(line for line in content[: 4 << 20].split(b"\n") if not line.isascii())[:65536]
    if _looks_western(evidence):
        return "cp1252"
    best = from_bytes(evidence, cp_isolation=list(_CODE_PAGES), preemptive_behaviour=False).best()
    return best.encoding if best else None


_CODE_PAGES = (
    *(f"cp{number}" for number in range(1250, 1258)),
    *("cp866", "cp874", "cp932", "cp949", "cp950", "euc_jp", "gb18030", "koi8_r"),
)
_HIGH_RUN = re.compile(rb"[\x80-\xff]+")
# Unassigned in Windows-1252, or rare there but everyday letters in Central European and Asian code pages.
_NOT_WESTERN = re.compile(rb"[\x81-\x83\x8a\x8d-\x90\x9a\x9d-\x9f]|[a-z][\xb3\xb9\xbe\xbf\xf0\xfd\xfe][a-z]")


def _looks_western(evidence: bytes) -> bool:
    """A few accents are too little for statistics. Other scripts, unlike accents, come in runs."""
    runs = _HIGH_RUN.findall(evidence)
    return sum(map(len, runs)) <= 1.5 * len(runs) and not _NOT_WESTERN.search(evidence)


def decoded(content: bytes, name: str) -> str:
    """A whole file's text, with its line breaks as they are."""
    encoding = unicode_encoding(content[:HEAD_BYTES]) or "utf-8"
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        with suppress(UnicodeDecodeError):
            if declared := declared_encoding(content):
                return content.decode(declared)
        raise ConfigError(
            f"{name} is not {encoding} text: see its byte {error.start:,}. Save it as UTF-8."
        ) from error


def read_text_file(path: str) -> str:
    try:
        return decoded(Path(path).read_bytes(), path)
    except OSError as error:
        raise ConfigError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
