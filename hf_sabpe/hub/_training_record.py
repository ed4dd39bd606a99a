"""The training record of a saved tokenizer: a `Provenance` on disk."""

import hashlib
import json
import warnings
from pathlib import Path
from typing import Any

from tokenizers import Tokenizer

from hf_sabpe._errors import ConfigError, SabpeWarning
from hf_sabpe.hub._json import damaged, read_object, write_object
from hf_sabpe.vocabulary import MERGE_FIGURES, Provenance, attach_provenance

RECORD_FILE = "sabpe_training.json"
MERGES_FILE = "sabpe_merges.json"
# A guessed repository name can be checked against the digests, so they stay on this machine.
# `hf upload` and `HfApi.upload_folder` skip this folder too.
DIGESTS_FILE = ".cache/huggingface/sabpe_repositories.json"

_VERSION = 1


def write_record(folder: Path, tokenizer: Tokenizer, provenance: Provenance) -> None:
    header = {"version": _VERSION, "model_sha256": _fingerprint(tokenizer)}
    write_object(
        folder / RECORD_FILE, header | {"settings": provenance.settings, "totals": provenance.totals}
    )
    if provenance.merges:
        (folder / MERGES_FILE).write_text(json.dumps(header | provenance.merges, separators=(",", ":")))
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
    digests = _companion(folder / DIGESTS_FILE, record, "digests").get("digests", ())
    merges = _companion(folder / MERGES_FILE, record, *MERGE_FIGURES)
    if len(set(map(len, merges.values()))) > 1 or any(
        set(map(type, each)) - {int} for each in merges.values()
    ):
        raise damaged(folder / MERGES_FILE, "its lists are not whole numbers, as many in each")
    provenance = Provenance(record["settings"], record["totals"], frozenset(map(str, digests)), merges)
    attach_provenance(tokenizer, provenance)


def _companion(path: Path, record: dict[str, Any], *names: str) -> dict[str, list[Any]]:
    """The lists in a file that goes with `record`. There are none if it is missing, or is another's."""
    content = _read(path, **dict.fromkeys(names, list)) if path.is_file() else {}
    return {name: content[name] for name in names if content.get("model_sha256") == record["model_sha256"]}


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
