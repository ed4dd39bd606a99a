"""Handing a tokenizer to another runtime: exactly, or not at all."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from hf_sabpe._checks import one_of, require_extra
from hf_sabpe._errors import ConfigError, SabpeWarning
from hf_sabpe._files import StrPath, check_writable
from hf_sabpe.hub import runtimes
from hf_sabpe.hub._destination import Destination
from hf_sabpe.hub._json import MODEL_CONFIG_FILE, object_or_empty
from hf_sabpe.hub._load import TokenizerSource, load_tokenizer
from hf_sabpe.hub._roles import missing_eos_notice
from hf_sabpe.hub.runtimes import Fit, InexactError, Llama, Structure

if TYPE_CHECKING:
    import tiktoken


def to_tiktoken(tokenizer: TokenizerSource, *, name: str = "hf_sabpe") -> tiktoken.Encoding:
    """Return a `tiktoken.Encoding` with the tokenizer's ids and special tokens.

    `encode(text, allowed_special="all")` gives the ids of `tokenizer.encode(text, add_special_tokens=False)`.
    A tokenizer for which that cannot be promised is refused, with the reason.
    """
    require_extra("tiktoken")
    import tiktoken

    structure = Structure(load_tokenizer(tokenizer))
    fit = _exact(runtimes.tiktoken_fit, structure, "tiktoken")
    return tiktoken.Encoding(name, **runtimes.encoding_arguments(structure, fit))


def export_tokenizer(source: TokenizerSource, path: StrPath, format: str, *, overwrite: bool = False) -> str:
    """Write `source` in one of `EXPORT_FORMATS`, and return a line that says what was written."""
    export = _EXPORTS[one_of("format", format, EXPORT_FORMATS)]
    check_writable(path, folder=format == "merges")
    return export(source, Path(path), overwrite)


def _export_tiktoken(source: TokenizerSource, path: Path, overwrite: bool) -> str:
    settings = runtimes.settings_path(path)
    if not overwrite and not {"pat_str", "sha256"} <= object_or_empty(settings).keys():
        for file in filter(Path.exists, (path, settings)):
            raise _occupied(file, "is no earlier export, and would be lost")
    structure = Structure(load_tokenizer(source))
    runtimes.write_tiktoken(path, structure, _exact(runtimes.tiktoken_fit, structure, "tiktoken"))
    return f"Wrote the ranks to {path}, and the pattern and special tokens to {settings}."


def _export_gguf(source: TokenizerSource, path: Path, overwrite: bool) -> str:
    require_extra("gguf")
    if not overwrite and path.exists() and not runtimes.is_vocabulary_gguf(path):
        raise _occupied(path, "holds more than a GGUF vocabulary, and would be lost")
    structure = Structure(load_tokenizer(source))
    fit = _exact(runtimes.llama_cpp_fit, structure, "llama.cpp")
    if notice := missing_eos_notice(structure.tokenizer):
        _warn(f"{notice} Otherwise llama.cpp stops at id 11.")
    model = None
    if isinstance(source, str | os.PathLike) and Path(source, MODEL_CONFIG_FILE).is_file():
        if runtimes.is_llama(Path(source)):
            model = Llama(Path(source), len(structure.tokens))
        else:
            _warn(
                f"The model in {source} is no Llama, so only its vocabulary is written. docs/runtimes.md "
                "shows how to give llama.cpp's converter the name of the split."
            )
    runtimes.write_gguf(path, structure, fit, model)
    return (
        f"Wrote the {'model' if model else 'vocabulary'} to {path}. llama.cpp calls its split {fit.split!r}."
    )


def _export_merges(source: TokenizerSource, folder: Path, overwrite: bool) -> str:
    tokenizer = load_tokenizer(source)
    if not overwrite and Destination.at(folder).is_for_another_vocabulary(tokenizer):
        raise _occupied(folder, "holds a tokenizer or a model that the new files would not fit")
    structure = Structure(tokenizer)
    _exact(runtimes.merges_fit, structure, "A list of merges")
    runtimes.write_merges(folder, structure)
    return f"Wrote {' and '.join(runtimes.MERGES_FILES)} to {folder}."


_EXPORTS = {"tiktoken": _export_tiktoken, "gguf": _export_gguf, "merges": _export_merges}
EXPORT_FORMATS = tuple(_EXPORTS)


def _exact(fit_of: Callable[[Structure], Fit], structure: Structure, runtime: str) -> Fit:
    try:
        fit = fit_of(structure)
    except InexactError as error:
        raise ConfigError(f"{runtime} would not give this tokenizer's ids: {error}") from None
    for caveat in fit.caveats:
        _warn(f"{caveat}.")
    return fit


def _occupied(path: Path, harm: str) -> ConfigError:
    return ConfigError(
        f"{path} {harm}. Choose another path, or pass --overwrite to write there all the same."
    )


def _warn(notice: str) -> None:
    warnings.warn(notice, SabpeWarning, stacklevel=4)
