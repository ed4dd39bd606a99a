"""Getting a `tokenizers.Tokenizer` from wherever the user has one."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from tokenizers import AddedToken, Tokenizer

from hf_sabpe._errors import ConfigError
from hf_sabpe._files import StrPath
from hf_sabpe.hub._client import hub_errors, is_repo_id
from hf_sabpe.hub._json import CONFIG_FILE, TOKENIZER_FILE, damaged, read_object
from hf_sabpe.hub._roles import OPTIONS, ROLES, copy_options, remember_options, resolve_options
from hf_sabpe.hub._training_record import RECORD_FILE, restore_record
from hf_sabpe.vocabulary import FALLBACK_BYTES, attach_provenance, provenance_of, read_bpe_config, read_config

if TYPE_CHECKING:
    from transformers import PreTrainedTokenizerFast

TokenizerSource: TypeAlias = "Tokenizer | PreTrainedTokenizerFast | StrPath"

_TEMPLATE_FILE = "chat_template.jinja"
_NAMED_TEMPLATES = "additional_chat_templates/*.jinja"
_LEGACY_ROLES_FILE = "special_tokens_map.json"
_HUB_FILES = [TOKENIZER_FILE, CONFIG_FILE, RECORD_FILE, _TEMPLATE_FILE, _NAMED_TEMPLATES, _LEGACY_ROLES_FILE]


def load_tokenizer(
    source: TokenizerSource, *, revision: str | None = None, token: str | None = None
) -> Tokenizer:
    """Return the `Tokenizer` of `source`, with its token roles and its training record.

    `source` is a `Tokenizer` (returned as it is), a transformers tokenizer (copied), a `tokenizer.json`,
    a folder, or a Hub id. A path that exists wins over a Hub id. `revision` and `token` are for the Hub.
    """
    is_path = isinstance(source, str | os.PathLike)
    if isinstance(source, str) and not os.path.exists(source) and _could_be_on_hub(source):
        return _from_folder(_download(source, revision, token), name=f"The Hub repository {source}")
    if is_path and not os.path.exists(source):
        raise ConfigError(f"No tokenizer at {str(source)!r}. Give a tokenizer.json, its folder, or a Hub id.")
    if revision is not None:
        raise ConfigError(f"revision={revision!r} needs a Hub id, but this tokenizer is local. Leave it out.")
    if isinstance(source, Tokenizer):
        return source
    if not is_path:
        return _from_transformers(source)
    path = Path(source)
    if path.is_dir():
        return _from_folder(path, name=f"The folder {path}")
    # The files beside it describe the folder's own tokenizer.json, and no other.
    return _from_folder(path.parent, name=str(path)) if path.name == TOKENIZER_FILE else _from_file(path)


def tokenizer_like(
    source: TokenizerSource, *, revision: str | None = None, token: str | None = None
) -> Tokenizer:
    """Return an untrained `Tokenizer` with the pipeline, special tokens and roles of `source`.

    As in transformers' `train_new_from_iterator`, added tokens that are not special are left behind.
    """
    original = load_tokenizer(source, revision=revision, token=token)
    layout = read_bpe_config(original)
    model = layout["model"]
    # Training cannot learn the tokens of single bytes that byte_fallback spells unknown characters with.
    kept = [token for token in model["vocab"] if model["byte_fallback"] and token in FALLBACK_BYTES]
    model.update(vocab={token: token_id for token_id, token in enumerate(kept)}, merges=[])
    layout["added_tokens"] = []
    tokenizer = Tokenizer.from_str(json.dumps(layout))
    options = resolve_options(original, {})
    needed = {options[role] for role in ROLES}
    added = [token for _, token in sorted(original.get_added_tokens_decoder().items())]
    tokenizer.add_special_tokens([token for token in added if token.special or token.content in needed])
    if original.model.unk_token and tokenizer.token_to_id(original.model.unk_token) is None:
        tokenizer.add_special_tokens([original.model.unk_token])
    copy_options(original, tokenizer)
    return tokenizer


def _could_be_on_hub(source: str) -> bool:
    return not source.endswith(".json") and is_repo_id(source)


def _download(repo_id: str, revision: str | None, token: str | None) -> Path:
    from huggingface_hub import snapshot_download

    with hub_errors(f"{repo_id!r} is no local path, and cannot be loaded from the Hub"):
        return Path(snapshot_download(repo_id, revision=revision, token=token, allow_patterns=_HUB_FILES))


def _from_file(path: Path) -> Tokenizer:
    try:
        return Tokenizer.from_str(path.read_bytes().decode())
    except Exception as error:  # tokenizers raises no narrower class.
        raise ConfigError(
            f"Cannot read {path} as a tokenizer: {error}. Give a tokenizer.json, its folder, or a Hub id."
        ) from error


def _from_folder(folder: Path, *, name: str) -> Tokenizer:
    if not (folder / TOKENIZER_FILE).is_file():
        raise ConfigError(
            f"{name} has no {TOKENIZER_FILE}. If it holds a tokenizer in an older format, load that with "
            "AutoTokenizer.from_pretrained and save it again."
        )
    tokenizer = _from_file(folder / TOKENIZER_FILE)
    try:
        _apply_config(tokenizer, _read_config(folder))
    except ConfigError:
        raise
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise damaged(folder / CONFIG_FILE, f"a token or a chat template is malformed ({error})") from error
    restore_record(folder, tokenizer)
    return tokenizer


def _read_config(folder: Path) -> dict[str, Any]:
    """The folder's configuration, with the precedence that transformers gives its files."""
    config = read_object(folder / CONFIG_FILE) if (folder / CONFIG_FILE).is_file() else {}
    if "added_tokens_decoder" not in config and (folder / _LEGACY_ROLES_FILE).is_file():
        config |= read_object(folder / _LEGACY_ROLES_FILE)
    if isinstance(config.get("chat_template"), list):
        config["chat_template"] = {entry["name"]: entry["template"] for entry in config["chat_template"]}
    files = {path.stem: path for path in sorted(folder.glob(_NAMED_TEMPLATES))}
    if (folder / _TEMPLATE_FILE).is_file():
        files["default"] = folder / _TEMPLATE_FILE
    if templates := {name: path.read_text(encoding="utf-8") for name, path in files.items()}:
        config["chat_template"] = templates["default"] if list(templates) == ["default"] else templates
    return config


def _apply_config(tokenizer: Tokenizer, config: Mapping[str, Any]) -> None:
    roles = {role: _content(config[role]) for role in ROLES if role in config}
    listed = sorted(config.get("added_tokens_decoder", {}).items(), key=lambda item: int(item[0]))
    # AutoTokenizer adds the tokens that only the configuration names, so its ids include them.
    for token in (
        *(AddedToken(**fields) for _, fields in listed),
        *(AddedToken(content, special=True) for content in roles.values() if content),
    ):
        token_id = tokenizer.token_to_id(token.content)
        if token_id is None or token_id not in tokenizer.get_added_tokens_decoder():
            tokenizer.add_tokens([token])
    remember_options(tokenizer, {**config, **roles})


def _content(token: Any) -> str | None:
    return (token["content"] if isinstance(token, dict) else token) or None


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
    config = {name: getattr(source, name, None) for name in ROLES + OPTIONS}
    remember_options(tokenizer, config)
    if provenance := provenance_of(backend):
        attach_provenance(tokenizer, provenance)
    return tokenizer
