"""Turning bytes into text. A byte-order mark is believed, and nothing is guessed unless the user asks."""

import codecs
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import webencodings

from hf_sabpe._errors import ConfigError
from hf_sabpe.options import spell

LFS_POINTER = b"version https://git-lfs.github.com/spec/"
ENCODING_REMEDY = (
    f"Save it as UTF-8, or set {spell('encoding')} to its code page, such as cp1252, or to 'detect'"
)

# Each call reads the file from its start.
Chunks = Callable[[], Iterable[bytes]]


def decode(chunks: Chunks, option: str | None, errors: str = "strict") -> tuple[Iterator[str], str]:
    """Return the text and the name of its encoding. `option` is for a file that is not UTF-8."""
    name = _code_page(chunks, option) if option not in (None, "utf-8") else "utf-8"
    texts, found = webencodings.iter_decode(
        chunks(), webencodings.Encoding(name, codecs.lookup(name)), errors
    )
    return texts, "utf-16" if found.name.startswith("utf-16") else found.name


def _code_page(chunks: Chunks, option: str) -> str:
    """Choose the encoding. UTF-8 wins over the option, so that one setting serves a mix of files."""
    try:
        for _ in codecs.iterdecode(chunks(), "utf-8"):
            pass
    except UnicodeDecodeError as error:
        if option != "detect":
            return option
        from charset_normalizer import from_bytes

        # The evidence is in the lines that are not ASCII, and source code has few.
        evidence = b"".join(line for line in error.object.splitlines(True) if not line.isascii())
        return best.encoding if (best := from_bytes(evidence).best()) else "utf-8"
    return "utf-8"


def leniently(content: bytes) -> str:
    return webencodings.decode(content, "utf-8")[0]


def decoded(content: bytes, name: str) -> str:
    """Return a whole file's text, with its line breaks as they are."""
    try:
        text = webencodings.decode(content, "utf-8", "strict")[0]
    except UnicodeDecodeError as error:
        raise ConfigError(
            f"{name} is not {error.encoding} text: see its byte {error.start:,}. Save it as UTF-8."
        ) from error
    check_not_wide(text, name, ConfigError)
    return text


def check_not_wide(text: str, name: object, error: type[Exception]) -> None:
    if "\0" in text[:4]:
        raise error(f"{name} is binary, UTF-32, or UTF-16 without a byte-order mark. Save it as UTF-8.")


def read_text_file(path: str) -> str:
    try:
        return decoded(Path(path).read_bytes(), path)
    except OSError as error:
        raise ConfigError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
