"""The training record of a saved tokenizer: a `Provenance` on disk."""

import hashlib
import json
import warnings
from pathlib import Path
from typing import Any

from tokenizers import Tokenizer

from hf_sabpe._errors import ConfigError, SabpeWarning
from hf_sabpe.hub._json import damaged, read_object, write_object
from hf_sabpe.vocabulary import Provenance, attach_provenance

RECORD_FILE = "sabpe_training.json"
# A guessed repository name can be checked against the digests, so they stay on this machine.
# `hf upload` and `HfApi.upload_folder` skip this folder too.
DIGESTS_FILE = ".cache/huggingface/sabpe_repositories.json"

_VERSION = 1


def write_record(folder: Path, tokenizer: Tokenizer, provenance: Provenance) -> None:
    header = {"version": _VERSION, "model_sha256": _fingerprint(tokenizer)}
    write_object(
        folder / RECORD_FILE, header | {"settings": provenance.settings, "totals": provenance.totals}
    )
    if provenance.repository_digests:
        write_object(folder / DIGESTS_FILE, header | {"digests": sorted(provenance.repository_digests)})
        (folder / DIGESTS_FILE).with_name(".gitignore").write_bytes(b"*")


def restore_record(folder: Path, tokenizer: Tokenizer) -> None:
    """Attach the folder's record to `tokenizer`, if it has one that describes this very model."""
    if not (folder / RECORD_FILE).is_file():
        return
    record = _read(folder / RECORD_FILE, settings=dict, totals=dict)
    if record["model_sha256"] != _fingerprint(tokenizer):
        warnings.warn(
            f"Ignoring {folder / RECORD_FILE}: it describes another vocabulary than the tokenizer beside it.",
            SabpeWarning,
            stacklevel=2,
        )
        return
    digests: frozenset[str] = frozenset()
    if (folder / DIGESTS_FILE).is_file():
        local = _read(folder / DIGESTS_FILE, digests=list)
        if local["model_sha256"] == record["model_sha256"]:
            digests = frozenset(map(str, local["digests"]))
    attach_provenance(tokenizer, Provenance(record["settings"], record["totals"], digests))


def _read(path: Path, **fields: type) -> dict[str, Any]:
    content = read_object(path)
    version = content.get("version")
    if isinstance(version, int) and version > _VERSION:
        raise ConfigError(
            f"{path} has format version {version}, and this hf_sabpe reads up to {_VERSION}. "
            "Upgrade hf_sabpe."
        )
    for name, kind in {"version": int, "model_sha256": str, **fields}.items():
        if not isinstance(content.get(name), kind):
            raise damaged(path, f"its field {name!r} is missing or has the wrong type")
    return content


def _fingerprint(tokenizer: Tokenizer) -> str:
    # Only what training decides: the rest of the file changes when another library saves it again.
    model = json.loads(tokenizer.model.__getstate__())
    learned = json.dumps([model.get("vocab"), model.get("merges")], sort_keys=True)
    return hashlib.sha256(learned.encode()).hexdigest()
