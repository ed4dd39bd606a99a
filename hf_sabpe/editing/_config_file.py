"""Keeping a model's `config.json` as it was, but for what an edit changes.

transformers saves it in its own version's dialect. Version 4 reads that of version 5 with the wrong RoPE.
"""

import json
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from hf_sabpe.hub import MODEL_CONFIG_FILE, auto_loaded, is_path, object_or_empty
from hf_sabpe.vocabulary import Json

_NO_SETTINGS = ("transformers_version", "_name_or_path")
_DTYPES = ("dtype", "torch_dtype")


def restore_config(source: Path, staged: Path, renumber: Callable[[Json], object]) -> None:
    """Replace the file that transformers wrote in `staged` by that of `source`, with the same changes."""
    file, config = staged / MODEL_CONFIG_FILE, object_or_empty(source / MODEL_CONFIG_FILE)
    if not config:
        return
    edited, before = _as_read(staged), _as_read(source)
    renumber(config)  # Also the ids that only another version of transformers reads.
    _apply(config, before, edited, config)
    if is_path(str(config.get("_name_or_path", ""))):
        del config["_name_or_path"]
    file.write_bytes(json.dumps(config, indent=2).encode() + b"\n")


def _as_read(folder: Path) -> Json:
    """Return it with its defaults, in the installed version's dialect."""
    with suppress(ValueError):  # A class with code of its own, whose file is its own dialect.
        return dict(json.loads(auto_loaded("AutoConfig", folder).to_json_string(use_diff=False)))
    return object_or_empty(folder / MODEL_CONFIG_FILE)


def _apply(config: Json, before: Json, edited: Json, whole: Json) -> None:
    """Make in `config`, a part of the `whole` file, the changes that lead from `before` to `edited`."""
    for name, value in edited.items():
        old = before.get(name)
        # Version 4 clears the settings of generation, which it saves in their own file.
        if value in (old, None) or name in _NO_SETTINGS:
            continue
        if name in _DTYPES:  # Saving states it for every part, where the file may have left it open.
            config.update({spelling: value for spelling in _DTYPES if config.get(spelling)})
        elif isinstance(value, dict) and isinstance(old, dict) and "model_type" in value:
            # An older file may have the settings of a part at its top.
            is_flat = name not in config and whole.get("vocab_size", ...) == old.get("vocab_size")
            part = whole if is_flat else config.get(name) or {}
            _apply(part, old, value, whole)
            if part and not is_flat:
                config[name] = part
        else:
            config[name] = value
