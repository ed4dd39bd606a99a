"""Handing a tokenizer to another runtime: exactly, or not at all."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from hf_sabpe import runtimes
from hf_sabpe._checks import one_of, require_extra
from hf_sabpe._errors import ConfigError, HubError, SabpeWarning
from hf_sabpe._files import StrPath, check_writable
from hf_sabpe.export._gguf import is_vocabulary_gguf, write_gguf
from hf_sabpe.export._llama import Llama, is_llama
from hf_sabpe.export._stops import STOP_FILES, stops_of
from hf_sabpe.hub import (
    MODEL_CONFIG_FILE,
    TOKENIZER_FILE,
    Destination,
    TokenizerSource,
    hub_errors,
    load_tokenizer,
    missing_eos_notice,
    object_or_empty,
)
from hf_sabpe.runtimes import Fit, InexactError, Structure

if TYPE_CHECKING:
    import tiktoken


def to_tiktoken(tokenizer: TokenizerSource, *, name: str = "hf_sabpe") -> tiktoken.Encoding:
    """Return a `tiktoken.Encoding` with the tokenizer's ids and special tokens.

    `encode(text, allowed_special="all")` gives the ids of `tokenizer.encode(text, add_special_tokens=False)`.
    A tokenizer for which that cannot be promised is refused, with the reason.

    Args:
        tokenizer: Anything that `load_tokenizer` takes.
        name: The name of the encoding.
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
    check_writable(settings := runtimes.settings_path(path), folder=False)
    # First, so that --overwrite is never offered for an input, which it would not replace.
    structure = Structure(load_tokenizer(source))
    if not overwrite and not {"pat_str", "sha256"} <= object_or_empty(settings).keys():
        for file in filter(Path.exists, (path, settings)):
            raise _occupied(file, "is no earlier export, and would be lost")
    runtimes.write_tiktoken(path, structure, _exact(runtimes.tiktoken_fit, structure, "tiktoken"))
    return f"Wrote the ranks to {path}, and the pattern and special tokens to {settings}."


def _export_gguf(source: TokenizerSource, path: Path, overwrite: bool) -> str:
    require_extra("gguf")
    structure = Structure(load_tokenizer(source))
    if not overwrite and path.exists() and not is_vocabulary_gguf(path):
        raise _occupied(path, "holds more than a GGUF vocabulary, and would be lost")
    fit = _exact(runtimes.llama_cpp_fit, structure, "llama.cpp")
    folder = _model_folder(source)
    model = None
    if folder and (folder / MODEL_CONFIG_FILE).is_file() and not Path(str(source)).is_file():
        if not is_llama(folder):
            _warn(
                f"The model in {source} is no Llama, so only its vocabulary is written. "
                "docs/reference/runtimes.md shows how to give llama.cpp's converter the pre-tokenizer's name."
            )
        elif not Path(str(source)).is_dir():
            _warn(
                f"No weights are fetched from the Hub, so only the vocabulary of {source} is written. For "
                f"the model, run `hf download {source} --local-dir model`, and export that folder."
            )
        else:
            model = Llama(folder, len(structure.tokens))
            for caveat in model.caveats:
                _warn(f"{caveat}.")
    stops = stops_of(structure, folder, model.rows if model else len(structure.tokens))
    if stops.eos is None:
        _warn(f"{missing_eos_notice(structure.tokenizer)} Otherwise llama.cpp stops at id 11.")
    if stops.lost:
        _warn(
            f"A GGUF file holds three stop tokens, so llama.cpp will write on past "
            f"{', '.join(map(repr, stops.lost))}. Run llama-server with --special, and list them under "
            '"stop" in each request.'
        )
    write_gguf(path, structure, fit, stops, model)
    written = f"Wrote the {'model' if model else 'vocabulary'} to {path}"
    return ". ".join([written, f"llama.cpp calls its pre-tokenizer {fit.split!r}", *fit.notes]) + "."


def _model_folder(source: TokenizerSource) -> Path | None:
    """Return where the settings of a model would lie beside `source`, which has been loaded."""
    if not isinstance(source, str | os.PathLike):
        return None
    if (path := Path(source)).exists():
        return path if path.is_dir() else path.parent if path.name == TOKENIZER_FILE else None
    from huggingface_hub import snapshot_download

    try:
        with hub_errors(f"The file will stop only at the tokenizer's EOS, since {source} cannot be asked"):
            return Path(snapshot_download(str(source), allow_patterns=list(STOP_FILES)))
    except HubError as error:  # Offline, the cache may hold just the tokenizer.
        _warn(str(error))
        return None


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
