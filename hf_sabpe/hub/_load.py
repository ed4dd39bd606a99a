"""Getting a `tokenizers.Tokenizer` from wherever the user has one."""

from __future__ import annotations

import json
import os
import re
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from tokenizers import Tokenizer
from tokenizers.implementations import BaseTokenizer

from hf_sabpe._errors import ConfigError, SabpeWarning
from hf_sabpe._files import StrPath
from hf_sabpe._outputs import check_folder_role, protect_file, protect_folder
from hf_sabpe._text import listed
from hf_sabpe.hub._client import hub_errors, is_repo_id
from hf_sabpe.hub._inherited import CLASS_FILES, inherited_by
from hf_sabpe.hub._json import CONFIG_FILE, MODEL_CONFIG_FILE, TOKENIZER_FILE, object_or_empty
from hf_sabpe.hub._recipe_file import FALLBACK_RECIPE_FILE, RECIPE_FILE
from hf_sabpe.hub._roles import ROLES, copy_options, resolve_options
from hf_sabpe.hub._settings import COMPANION_FILES, apply_folder_settings, apply_wrapper_settings
from hf_sabpe.hub._training_record import MERGES_FILE, RECORD_FILE, restore_record
from hf_sabpe.vocabulary import (
    Json,
    attach_provenance,
    provenance_of,
    read_bpe_config,
    read_config,
    untrained_config,
    unwrapped,
)

if TYPE_CHECKING:
    from transformers import PreTrainedTokenizerFast

TokenizerSource: TypeAlias = "Tokenizer | BaseTokenizer | PreTrainedTokenizerFast | StrPath"

# Patterns of all the files that loading reads.
LOADED_FILES = [TOKENIZER_FILE, CONFIG_FILE, MODEL_CONFIG_FILE, RECORD_FILE, MERGES_FILE, *COMPANION_FILES]
LOADED_FILES += [RECIPE_FILE, FALLBACK_RECIPE_FILE]
LOADED_FILES += dict.fromkeys(CLASS_FILES.values())
# And of all that make up a saved tokenizer and its model.
SAVED_FILES = [*LOADED_FILES, "*_config.json", "*.safetensors", "*model*.bin", "*.index.json"]

_BRACKETED = re.compile(r"[▁ ]?(<\S+>|\[\S+\])")
# Such as <table> and <unused7>, which are text or filler, unlike the <think> of reasoning models.
_PLAIN_TAG = re.compile(r"./?(?!think)[a-z]+\d*.")
_MOST_NAMED_TOKENS = 5


def load_tokenizer(
    source: TokenizerSource, *, revision: str | None = None, token: str | None = None
) -> Tokenizer:
    """Return the `Tokenizer` of `source`, with its settings and its training record.

    Args:
        source: A folder, a `tokenizer.json` or a Hub id; a path that exists wins. Or a `Tokenizer`, which is
            returned as it is; one of `tokenizers.implementations`, whose own `Tokenizer` is returned; or a
            transformers tokenizer, which is copied.
        revision: The branch, tag or commit on the Hub.
        token: The access token for the Hub. By default that of your login.
    """
    is_path = isinstance(source, str | os.PathLike)
    if isinstance(source, str) and not os.path.exists(source) and _could_be_on_hub(source):
        return _from_input(_download(source, revision, token), name=f"The Hub repository {source}")
    if is_path and not os.path.exists(source):
        raise ConfigError(f"No tokenizer at {str(source)!r}. Give a tokenizer.json, its folder, or a Hub id.")
    if revision is not None:
        raise ConfigError(f"revision={revision!r} needs a Hub id, but this tokenizer is local. Leave it out.")
    if isinstance(source, Tokenizer | BaseTokenizer):
        return unwrapped(source)
    if not is_path:
        return _from_transformers(source)
    path = Path(source)
    if path.is_dir():
        return _from_input(path, name=f"The folder {path}")
    # The files beside it describe the folder's own tokenizer.json, and no other.
    if path.name == TOKENIZER_FILE:
        return _from_input(path.parent, name=str(path))
    protect_file(path, "the tokenizer that is being read")
    return _from_file(path)


def is_tokenizer_source(source: object) -> bool:
    """Tell whether `source` is of a kind that `load_tokenizer` takes."""
    kinds = str | os.PathLike | Tokenizer | BaseTokenizer
    return isinstance(source, kinds) or hasattr(source, "backend_tokenizer")


def protect_saved(folder: StrPath) -> None:
    """Protect a folder's files. The tokenizer or the model in `folder` is an input of the job."""
    protect_folder(Path(folder), SAVED_FILES, "read from")
    check_folder_role(Path(folder), is_input=True)


def tokenizer_like(
    source: TokenizerSource, *, revision: str | None = None, token: str | None = None
) -> Tokenizer:
    """Return an untrained `Tokenizer` with the pipeline, special tokens and settings of `source`.

    Of the added tokens that are not special, markers such as `<|fim_prefix|>` stay. The others are part of
    the old vocabulary, and a warning names them.

    Args:
        source: A BPE tokenizer, as anything that `load_tokenizer` takes.
        revision: The branch, tag or commit on the Hub.
        token: The access token for the Hub. By default that of your login.
    """
    original = load_tokenizer(source, revision=revision, token=token)
    layout: Json = untrained_config(read_bpe_config(original)) | {"added_tokens": []}
    tokenizer = Tokenizer.from_str(json.dumps(layout))
    _copy_added_tokens(original, tokenizer)
    if original.model.unk_token and tokenizer.token_to_id(original.model.unk_token) is None:
        tokenizer.add_special_tokens([original.model.unk_token])
    copy_options(original, tokenizer, new_vocabulary=True)
    return tokenizer


def markers_of(tokenizer: Tokenizer) -> dict[str, int]:
    """Return the ids of the added tokens that give a prompt its structure, and are no part of
    the language.
    """
    settings = json.dumps(
        resolve_options(tokenizer, {}) | inherited_by(tokenizer).settings, ensure_ascii=False
    )
    added = sorted(tokenizer.get_added_tokens_decoder().items())
    return {token.content: at for at, token in added if token.special or _is_marker(token.content, settings)}


def _copy_added_tokens(original: Tokenizer, tokenizer: Tokenizer) -> None:
    options, markers = resolve_options(original, {}), markers_of(original)
    roles = {options[role] for role in ROLES}
    kept, left = [], []
    for _, token in sorted(original.get_added_tokens_decoder().items()):
        if token.content in roles:
            token.special = True
        if token.special or token.content in markers:
            kept.append(token)
        else:
            left.append(token.content)
    tokenizer.add_tokens(kept)
    if left:
        warnings.warn(
            "These added tokens are neither special nor markers, so they stay behind with the old "
            f"vocabulary: {listed(map(repr, left), _MOST_NAMED_TOKENS)}. To keep one, list it in "
            "special_tokens (--special-tokens), or call add_tokens before training.",
            SabpeWarning,
            stacklevel=3,
        )


def _is_marker(token: str, settings: str) -> bool:
    """Tell whether `token` gives a prompt its structure, to judge by its spelling and by the
    JSON `settings`.
    """
    if _BRACKETED.fullmatch(token):
        return token in settings or not _PLAIN_TAG.fullmatch(token)
    return json.dumps(token, ensure_ascii=False) in settings


def _could_be_on_hub(source: str) -> bool:
    return not source.endswith(".json") and is_repo_id(source)


def _download(repo_id: str, revision: str | None, token: str | None) -> Path:
    from huggingface_hub import snapshot_download

    with hub_errors(f"{repo_id!r} is no local path, and cannot be loaded from the Hub"):
        return Path(snapshot_download(repo_id, revision=revision, token=token, allow_patterns=LOADED_FILES))


def _from_file(path: Path) -> Tokenizer:
    try:
        return Tokenizer.from_str(path.read_bytes().decode())
    except Exception as error:  # tokenizers raises no narrower class.
        if (version := object_or_empty(path).get("version")) == "2.0":
            raise ConfigError(
                f"{path} is in format {version}, which tokenizers 1.0 writes. hf_sabpe needs the trainers of "
                "tokenizers 0.x, which reads only format 1.0. Give a copy from before tokenizers 1.0 saved "
                "it, such as an earlier revision on the Hub."
            ) from error
        raise ConfigError(
            f"Cannot read {path} as a tokenizer: {error}. Give a tokenizer.json, its folder, or a Hub id."
        ) from error


def _from_input(folder: Path, *, name: str) -> Tokenizer:
    protect_saved(folder)
    return read_folder(folder, name=name)


def read_folder(folder: Path, *, name: str = "The folder") -> Tokenizer:
    if not (folder / TOKENIZER_FILE).is_file():
        raise ConfigError(
            f"{name} has no {TOKENIZER_FILE}. If it holds a tokenizer in an older format, load that with "
            "AutoTokenizer.from_pretrained and save it again."
        )
    tokenizer = _from_file(folder / TOKENIZER_FILE)
    apply_folder_settings(tokenizer, folder)
    restore_record(folder, tokenizer)
    return tokenizer


def _from_transformers(source: object) -> Tokenizer:
    backend = getattr(source, "backend_tokenizer", None)
    if not isinstance(backend, Tokenizer):
        raise ConfigError(
            f"Expected a tokenizer, got {type(source).__name__}. Give a tokenizers.Tokenizer, a transformers "
            "tokenizer that is backed by one, a path, or a Hub id."
        )
    tokenizer = Tokenizer.from_str(json.dumps(read_config(backend)))
    # transformers leaves the arguments of its latest call on the backend.
    tokenizer.no_padding()
    tokenizer.no_truncation()
    apply_wrapper_settings(tokenizer, source)
    if provenance := provenance_of(backend):
        attach_provenance(tokenizer, provenance)
    return tokenizer
