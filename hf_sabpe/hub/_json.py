"""The JSON files of a tokenizer folder."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from hf_sabpe._errors import ConfigError

TOKENIZER_FILE = "tokenizer.json"
CONFIG_FILE = "tokenizer_config.json"
MODEL_CONFIG_FILE = "config.json"


def read_object(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError) as error:
        raise damaged(path, str(error)) from error
    if not isinstance(content, dict):
        raise damaged(path, "it holds no JSON object")
    return content


def object_or_empty(path: Path) -> dict[str, Any]:
    """Return the content of a file that is only consulted, and may be missing or damaged."""
    with suppress(ConfigError):
        return read_object(path)
    return {}


def damaged(path: Path, cause: str) -> ConfigError:
    return ConfigError(f"Cannot read {path}: {cause}. Restore the file, or remove it to load without it.")
