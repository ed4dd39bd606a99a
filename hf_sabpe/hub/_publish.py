"""Handing a trained tokenizer to transformers: as an object, a folder, or a Hub repository."""

from __future__ import annotations

import os
import shutil
import tempfile
import warnings
from collections.abc import Mapping
from pathlib import Path
from types import EllipsisType
from typing import TYPE_CHECKING, Any

from tokenizers import Tokenizer

from hf_sabpe._errors import ConfigError, SabpeWarning
from hf_sabpe._files import StrPath, atomic_folder
from hf_sabpe.hub._card import README_FILE, SPARE_CARD_FILE, is_users_readme, tokenizer_card
from hf_sabpe.hub._json import CONFIG_FILE, TOKENIZER_FILE, write_object
from hf_sabpe.hub._load import TokenizerSource, load_tokenizer
from hf_sabpe.hub._roles import resolve_options, transformers_config
from hf_sabpe.hub._training_record import DIGESTS_FILE, RECORD_FILE, write_record
from hf_sabpe.hub._upload import check_repo_id, full_repo_id, upload_folder
from hf_sabpe.vocabulary import attach_provenance, is_byte_level, provenance_of, read_config

if TYPE_CHECKING:
    from transformers import PreTrainedTokenizerFast

# Written only for some tokenizers, so an earlier save's copy would describe the wrong one.
_OPTIONAL_FILES = (RECORD_FILE, DIGESTS_FILE, SPARE_CARD_FILE)


def to_transformers(
    tokenizer: TokenizerSource,
    *,
    bos_token: str | EllipsisType | None = ...,
    eos_token: str | EllipsisType | None = ...,
    pad_token: str | EllipsisType | None = ...,
    unk_token: str | EllipsisType | None = ...,
    **options: Any,
) -> PreTrainedTokenizerFast:
    """Return a transformers tokenizer around a copy of `tokenizer`, with the same ids.

    A role names one of the special tokens. Left out, it is the role that the tokenizer was loaded with, or
    a token with a usual name (`<|endoftext|>` is EOS); `None` leaves it empty. The other `options` are
    `sep_token`, `cls_token`, `mask_token`, `chat_template`, `model_max_length`, `padding_side` and
    `truncation_side`.
    """
    from transformers import PreTrainedTokenizerFast

    roles = {"bos_token": bos_token, "eos_token": eos_token, "pad_token": pad_token, "unk_token": unk_token}
    backend, resolved = _prepare(tokenizer, roles | options)
    wrapper = PreTrainedTokenizerFast(tokenizer_object=backend, **transformers_config(backend, resolved))
    if provenance := provenance_of(backend):
        attach_provenance(wrapper.backend_tokenizer, provenance)
    return wrapper


def save_pretrained(tokenizer: TokenizerSource, folder: StrPath, **options: Any) -> Path:
    """Write a folder that `AutoTokenizer.from_pretrained` loads, and return its path.

    `options` are those of `to_transformers`. Other files in the folder stay, and so does a README that
    someone wrote or edited: the card then goes to `SABPE_CARD.md`.
    """
    backend, resolved = _prepare(tokenizer, options)
    target = Path(folder)
    with atomic_folder(target) as staged:
        _write_files(staged, backend, resolved)
        if is_users_readme(target / README_FILE):
            (staged / README_FILE).rename(staged / SPARE_CARD_FILE)
        obsolete = [name for name in _OPTIONAL_FILES if not (staged / name).exists()]
    for name in obsolete:
        (target / name).unlink(missing_ok=True)
    return target


def push_to_hub(
    tokenizer: TokenizerSource,
    repo_id: str,
    *,
    private: bool | None = None,
    token: str | None = None,
    revision: str | None = None,
    commit_message: str | None = None,
    **options: Any,
) -> str:
    """Publish the tokenizer in one commit, and return the commit's URL.

    The repository, and the branch `revision`, are created if missing. With `private=True`, a repository
    that is already public is refused. `options` are those of `to_transformers`.
    """
    check_repo_id(repo_id)
    backend, resolved = _prepare(tokenizer, options)
    if "/" not in repo_id:
        repo_id = full_repo_id(repo_id, token=token)  # The card's snippet needs the namespace.
    with tempfile.TemporaryDirectory() as scratch:
        staged = Path(scratch)
        _write_files(staged, backend, resolved, repo_id=repo_id, revision=revision)
        if readme := _own_readme(tokenizer):
            (staged / README_FILE).rename(staged / SPARE_CARD_FILE)
            shutil.copyfile(readme, staged / README_FILE)
        return upload_folder(
            staged,
            repo_id,
            private=private,
            token=token,
            revision=revision,
            commit_message=commit_message or "Upload tokenizer",
            obsolete=_OPTIONAL_FILES,
        )


def _prepare(source: TokenizerSource, overrides: Mapping[str, Any]) -> tuple[Tokenizer, dict[str, Any]]:
    tokenizer = load_tokenizer(source)
    if tokenizer.get_vocab_size(with_added_tokens=False) == 0:
        raise ConfigError("The tokenizer has no vocabulary. Train it first.")
    if is_byte_level(read_config(tokenizer)) and tokenizer.decoder is None:
        warnings.warn(
            "This byte-level tokenizer has no decoder, so decoding will not give the text back. "
            "Set tokenizer.decoder = tokenizers.decoders.ByteLevel().",
            SabpeWarning,
            stacklevel=3,
        )
    return tokenizer, resolve_options(tokenizer, overrides)


def _write_files(
    folder: Path,
    tokenizer: Tokenizer,
    options: Mapping[str, Any],
    *,
    repo_id: str | None = None,
    revision: str | None = None,
) -> None:
    config = transformers_config(tokenizer, options)
    # transformers 5 would write TokenizersBackend, which version 4 does not know.
    config["tokenizer_class"] = "PreTrainedTokenizerFast"
    # With this key, transformers ignores a special_tokens_map.json that an earlier tokenizer left here.
    config["added_tokens_decoder"] = {
        token_id: token.__getstate__() for token_id, token in tokenizer.get_added_tokens_decoder().items()
    }
    if isinstance(templates := config.get("chat_template"), dict):
        config["chat_template"] = [{"name": name, "template": templates[name]} for name in sorted(templates)]
    provenance = provenance_of(tokenizer)
    card = tokenizer_card(tokenizer, options, provenance, repo_id=repo_id, revision=revision)
    (folder / TOKENIZER_FILE).write_bytes(tokenizer.to_str(pretty=True).encode())
    write_object(folder / CONFIG_FILE, config)
    (folder / README_FILE).write_bytes(card.encode())
    if provenance:
        write_record(folder, tokenizer, provenance)


def _own_readme(source: TokenizerSource) -> Path | None:
    """The README that the user wrote for a tokenizer's folder. In a model's folder it is the model's."""
    if not isinstance(source, str | os.PathLike) or Path(source, "config.json").exists():
        return None
    readme = Path(source, README_FILE)
    return readme if is_users_readme(readme) else None
