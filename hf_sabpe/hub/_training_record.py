"""The training record of a saved tokenizer: a `Provenance` on disk."""

import hashlib
import json
import warnings
from binascii import hexlify
from contextlib import suppress
from pathlib import Path
from typing import Any

from tokenizers import Tokenizer, models

from hf_sabpe import _core
from hf_sabpe._errors import ConfigError, SabpeWarning
from hf_sabpe._files import write_object
from hf_sabpe.hub._json import damaged, read_object
from hf_sabpe.hub._recipe_file import LOCAL_RECIPE_FILE, RECIPE_FILE, saved_recipe_in
from hf_sabpe.vocabulary import (
    DIGEST_BYTES,
    MERGE_FIGURES,
    Provenance,
    Vocabulary,
    attach_provenance,
    config_text,
)

RECORD_FILE = "sabpe_training.json"
MERGES_FILE = "sabpe_merges.json"
# A guessed repository name can be checked against the digests, so they stay on this machine.
# `hf upload` and `HfApi.upload_folder` skip this folder too.
DIGESTS_FILE = ".cache/huggingface/sabpe_repositories.json"

_VERSION = 1
# Its first version had a string for each digest.
_DIGESTS_VERSION = 2


def write_record(folder: Path, view: Vocabulary, provenance: Provenance) -> None:
    header = {"version": _VERSION, "model_sha256": _fingerprint(view.tokenizer, view.json)}
    write_object(
        folder / RECORD_FILE, header | {"settings": provenance.settings, "totals": provenance.totals}
    )
    if provenance.merges:
        (folder / MERGES_FILE).write_text(json.dumps(header | provenance.merges, separators=(",", ":")))
    if provenance.repository_digests:
        write_object(path := folder / DIGESTS_FILE, header | {"version": _DIGESTS_VERSION, "digests": ["*"]})
        # They can take hundreds of megabytes, which `json` would search for something to escape.
        path.write_bytes(path.read_bytes().replace(b"*", hexlify(provenance.repository_digests)))
    for name, text in ((RECIPE_FILE, provenance.recipe), (LOCAL_RECIPE_FILE, provenance.withheld)):
        if text:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(text.encode(errors="replace"))
    if (local := (folder / DIGESTS_FILE).parent).is_dir():
        (local / ".gitignore").write_bytes(b"*")


def restore_record(folder: Path, tokenizer: Tokenizer) -> None:
    """Attach the folder's record to `tokenizer`, if it has one that describes this very model."""
    if not (folder / RECORD_FILE).is_file():
        return
    record = _read(folder / RECORD_FILE, _VERSION, settings=dict, totals=dict)
    if record["model_sha256"] != _fingerprint(tokenizer, config_text(tokenizer)):
        warnings.warn(
            f"Ignoring {folder / RECORD_FILE}: it describes another vocabulary than the tokenizer beside it.",
            SabpeWarning,
            stacklevel=2,
        )
        return
    merges = _companion(folder / MERGES_FILE, _VERSION, record, *MERGE_FIGURES)
    if len(set(map(len, merges.values()))) > 1 or any(
        set(map(type, each)) - {int} for each in merges.values()
    ):
        raise damaged(folder / MERGES_FILE, "its lists are not whole numbers, as many in each")
    recipe, withheld = (
        path.read_text("utf-8", "replace") if path and path.is_file() else ""
        for path in (saved_recipe_in(folder), folder / LOCAL_RECIPE_FILE)
    )
    digests = _digests(folder / DIGESTS_FILE, record)
    attach_provenance(
        tokenizer, Provenance(record["settings"], record["totals"], digests, merges, recipe, withheld)
    )


def _digests(path: Path, record: dict[str, Any]) -> bytes:
    stored = _companion(path, _DIGESTS_VERSION, record, "digests").get("digests", ())
    with suppress(TypeError, ValueError):
        if not len(digests := bytes.fromhex("".join(stored))) % DIGEST_BYTES:
            return digests
    raise damaged(path, "its digests are not hexadecimal, with 16 digits each")


def _companion(path: Path, newest: int, record: dict[str, Any], *names: str) -> dict[str, list[Any]]:
    """Return the lists in a file that goes with `record`.

    There are none if it is missing, or is another's.
    """
    content = _read(path, newest, **dict.fromkeys(names, list)) if path.is_file() else {}
    return {name: content[name] for name in names if content.get("model_sha256") == record["model_sha256"]}


def _read(path: Path, newest: int, **fields: type) -> dict[str, Any]:
    content = read_object(path)
    version = content.get("version")
    if isinstance(version, int) and version > newest:
        raise ConfigError(
            f"{path} has format version {version}, and this hf_sabpe reads up to {newest}. Upgrade hf_sabpe."
        )
    for name, kind in {"version": int, "model_sha256": str, **fields}.items():
        if not isinstance(content.get(name), kind):
            raise damaged(path, f"its field {name!r} is missing or has the wrong type")
    return content


def _fingerprint(tokenizer: Tokenizer, text: str) -> str:
    """Digest the model. `text` is the tokenizer's JSON."""
    # Only what training decides: the rest of the file changes when another library saves it again.
    learned = _core.learned_json(text) if isinstance(tokenizer.model, models.BPE) else b""
    return hashlib.sha256(learned).hexdigest()
