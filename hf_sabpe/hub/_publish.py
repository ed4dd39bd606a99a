"""Handing a trained tokenizer to transformers: as an object, a folder, or a Hub repository."""

from __future__ import annotations

import os
import shutil
import tempfile
import warnings
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from types import EllipsisType
from typing import TYPE_CHECKING, Any

from tokenizers import Tokenizer
from typing_extensions import Unpack

from hf_sabpe._checks import switch
from hf_sabpe._errors import ConfigError, SabpeWarning
from hf_sabpe._files import StrPath, atomic_folder
from hf_sabpe._outputs import one_job
from hf_sabpe._text import visible
from hf_sabpe.hub._card import FALLBACK_CARD_FILE, README_FILE, is_users_readme, tokenizer_card
from hf_sabpe.hub._destination import OPTIONAL_FILES, Destination, companions
from hf_sabpe.hub._folder import transformers_config, write_tokenizer
from hf_sabpe.hub._inherited import NAMED
from hf_sabpe.hub._json import MODEL_CONFIG_FILE
from hf_sabpe.hub._load import TokenizerSource, load_tokenizer, read_folder
from hf_sabpe.hub._locks import check_unlocked
from hf_sabpe.hub._recipe_file import FALLBACK_RECIPE_FILE, RECIPE_FILE, is_users_recipe
from hf_sabpe.hub._roles import ROLES, MoreSettings, Settings, resolve_options
from hf_sabpe.hub._training_record import write_record
from hf_sabpe.hub._upload import check_repo_id, full_repo_id, inspect_repo, upload_folder
from hf_sabpe.runtimes import Structure
from hf_sabpe.training import read_chat_template, sample_chats
from hf_sabpe.vocabulary import Json, config_text, is_byte_level, provenance_of, read_config

if TYPE_CHECKING:
    from transformers import PreTrainedTokenizerFast


def to_transformers(
    tokenizer: TokenizerSource,
    *,
    bos_token: str | EllipsisType | None = ...,
    eos_token: str | EllipsisType | None = ...,
    pad_token: str | EllipsisType | None = ...,
    unk_token: str | EllipsisType | None = ...,
    **options: Unpack[MoreSettings],
) -> PreTrainedTokenizerFast:
    """Return a transformers tokenizer around a copy of `tokenizer`, with the same ids.

    A role names one of the special tokens. If you leave it out, it is the one that the tokenizer was trained
    or loaded with, or else a token with a usual name. `None` leaves the role empty.

    Args:
        tokenizer: Anything that `load_tokenizer` takes.
        bos_token: The token that begins a text.
        eos_token: The token that ends a text.
        pad_token: The token that pads a batch.
        unk_token: The token for unknown text.
        options: `sep_token`, `cls_token`, `mask_token`, `chat_template`, `model_max_length`, `padding_side`
            and `truncation_side`, as in transformers.
    """
    from transformers import PreTrainedTokenizerFast, __version__

    roles = {"bos_token": bos_token, "eos_token": eos_token, "pad_token": pad_token, "unk_token": unk_token}
    backend = _prepare(tokenizer, given := _read_template({**roles, **options}))
    config_text(backend)  # A custom component is refused here, with its remedy.
    config, lost = transformers_config(backend, given, generic=True)
    _warn([f"The transformers tokenizer lacks {loss}." for loss in lost])
    # As arguments, these would replace the post-processor, which already obeys them.
    config = {key: value for key, value in config.items() if key not in ("add_bos_token", "add_eos_token")}
    if not __version__.startswith("4.") and NAMED in config:
        config["model_specific_special_tokens"] = config.pop(NAMED)
    return PreTrainedTokenizerFast(tokenizer_object=backend, **config)


def save_pretrained(
    tokenizer: TokenizerSource, folder: StrPath, *, overwrite: bool = False, **options: Unpack[Settings]
) -> Path:
    """Write a folder that `AutoTokenizer.from_pretrained` loads, and return its path.

    A tokenizer in the folder is replaced, with its templates. Other files stay, and so does a README that
    someone wrote or edited: the card then goes to `SABPE_CARD.md`.

    Args:
        tokenizer: Anything that `load_tokenizer` takes.
        folder: The folder to write.
        overwrite: Save even beside weights that the tokenizer does not fit, or over somebody else's
            tokenizer.
        options: The roles and settings that `to_transformers` takes.
    """
    with one_job(), saving_tokenizer(tokenizer, folder, options, overwrite=overwrite):
        return Path(folder)


@contextmanager
def saving_tokenizer(
    tokenizer: TokenizerSource,
    folder: StrPath,
    options: Mapping[str, Any],
    model_config: Json | None = None,
    about_model: Sequence[str] = (),
    *,
    overwrite: bool,
) -> Iterator[Path]:
    """Yield a folder with the tokenizer's files, which goes into `folder` with all that the block adds.

    If that is a model, give its `model_config`, and any paragraphs `about_model` for the card.
    """
    options = _read_template(options)
    backend, target = _prepare(tokenizer, options), Path(folder)
    with atomic_folder(target) as staged:
        check_unlocked(target)
        destination = replace(Destination.at(target), new_model_config=model_config)
        notices = _write_files(staged, backend, options, destination, about_model=about_model)
        if not overwrite:
            _check_staged(staged, destination, str(folder), options)
        if is_users_readme(target / README_FILE):
            (staged / README_FILE).rename(staged / FALLBACK_CARD_FILE)
        if (keeps_recipe := is_users_recipe(target / RECIPE_FILE)) and (staged / RECIPE_FILE).exists():
            (staged / RECIPE_FILE).rename(staged / FALLBACK_RECIPE_FILE)
        yield staged
        _warn(notices, stacklevel=5)
        replaced = (*OPTIONAL_FILES, *companions(destination.names), *destination.replaced_weights)
        replaced += () if keeps_recipe else (RECIPE_FILE,)
        obsolete = [name for name in replaced if not (staged / name).exists()]
    for name in obsolete:
        (target / name).unlink(missing_ok=True)


def push_to_hub(
    tokenizer: TokenizerSource,
    repo_id: str,
    *,
    private: bool | None = None,
    token: str | None = None,
    revision: str | None = None,
    commit_message: str | None = None,
    overwrite: bool = False,
    **options: Unpack[Settings],
) -> str:
    """Publish the tokenizer in one commit, and return the commit's URL.

    Args:
        tokenizer: Anything that `load_tokenizer` takes.
        repo_id: `namespace/name`. The repository is created if it is missing.
        private: By default a new repository is private, and one that exists stays as it is. `False` creates
            it public. With `True`, nothing is pushed to a public one.
        token: The access token for the Hub. By default that of your login.
        revision: The branch to commit to. It is created if it is missing.
        commit_message: By default `Upload tokenizer`.
        overwrite: Push even beside weights that the tokenizer does not fit, or over somebody else's
            tokenizer.
        options: The roles and settings that `to_transformers` takes.
    """
    check_repo_id(repo_id)
    switch("private", private is None or private)
    settings = _read_template(options)
    backend = _prepare(tokenizer, settings)
    if "/" not in repo_id:
        repo_id = full_repo_id(repo_id, token=token)  # The card's snippet needs the namespace.
    with tempfile.TemporaryDirectory() as scratch, tempfile.TemporaryDirectory() as fetched:
        staged = Path(scratch)
        destination = inspect_repo(repo_id, Path(fetched), token=token, revision=revision)
        notices = _write_files(staged, backend, settings, destination, repo_id=repo_id, revision=revision)
        if not overwrite:
            _check_staged(staged, destination, f"Nothing was pushed: {repo_id}", settings)
        _warn(notices)
        if readme := _own_readme(tokenizer):
            (staged / README_FILE).rename(staged / FALLBACK_CARD_FILE)
            shutil.copyfile(readme, staged / README_FILE)
        return upload_folder(
            staged,
            repo_id,
            private=private,
            token=token,
            revision=revision,
            commit_message=commit_message or "Upload tokenizer",
        )


def _read_template(options: Mapping[str, Any]) -> dict[str, Any]:
    given = options.get("chat_template")
    return {**options, **({} if given in (None, ...) else {"chat_template": read_chat_template(given)})}


def _check_staged(staged: Path, destination: Destination, place: str, options: Mapping[str, Any]) -> None:
    if not destination.is_vacant:  # As staged, the tokenizer has the `options`. Reading it takes time.
        with_model = destination.new_model_config is not None
        destination.check(place, read_folder(staged), with_model=with_model, waived=options)


def _prepare(source: TokenizerSource, overrides: Mapping[str, Any]) -> Tokenizer:
    tokenizer = load_tokenizer(source)
    if tokenizer.get_vocab_size(with_added_tokens=False) == 0:
        raise ConfigError("The tokenizer has no vocabulary. Train it first.")
    if tokenizer.decoder is None and is_byte_level(read_config(tokenizer)):
        warnings.warn(
            "This byte-level tokenizer has no decoder, so decoding will not give the text back. "
            "Set tokenizer.decoder = tokenizers.decoders.ByteLevel().",
            SabpeWarning,
            stacklevel=3,
        )
    options = resolve_options(tokenizer, overrides)  # A bad option is refused before anything is touched.
    if overrides.get("chat_template") not in (None, ...):
        sample_chats(options["chat_template"], {role: options[role] for role in ROLES})
    return tokenizer


def _write_files(
    folder: Path,
    tokenizer: Tokenizer,
    overrides: Mapping[str, Any],
    destination: Destination,
    *,
    repo_id: str | None = None,
    revision: str | None = None,
    about_model: Sequence[str] = (),
) -> list[str]:
    """Stage all that goes to `destination`, and return what to warn of."""
    structure = Structure(tokenizer)
    notices = write_tokenizer(folder, tokenizer, overrides, destination)
    provenance = provenance_of(tokenizer)
    options = resolve_options(tokenizer, overrides)
    # Both spend much of their time in the core, which leaves the interpreter to the other.
    with ThreadPoolExecutor(1) as beside:
        recorded = beside.submit(write_record, folder, structure, provenance) if provenance else None
        card = tokenizer_card(
            structure, options, provenance, repo_id=repo_id, revision=revision, about_model=about_model
        )
    if recorded:
        recorded.result()
    (folder / README_FILE).write_bytes(card.encode())
    return notices


def _warn(notices: list[str], stacklevel: int = 3) -> None:
    for notice in notices:
        warnings.warn(visible(notice), SabpeWarning, stacklevel=stacklevel)


def _own_readme(source: TokenizerSource) -> Path | None:
    """Return the README that the user wrote for a tokenizer's folder.

    In a model's folder it is the model's.
    """
    if not isinstance(source, str | os.PathLike) or Path(source, MODEL_CONFIG_FILE).exists():
        return None
    readme = Path(source, README_FILE)
    return readme if is_users_readme(readme) else None
