"""Knowing what this package wrote, so that a second run does not read the first one's results."""

import os
import re
from pathlib import Path

OWN_OUTPUT = "saved tokenizer, history or report"
RECORD_FILE = "sabpe_training.json"

_PAIR = ("tokenizer.json", "tokenizer_config.json")
# What lies beside that pair, in the folder of a tokenizer or of a model.
_SAVED = re.compile(
    r"(tokenizer(_config)?|special_tokens_map|added_tokens|vocab|sabpe_training|id_map|(generation_)?config"
    r"|pretraining|undertrained|.+\.index)\.json|merges\.txt|SABPE_CARD\.md|.+\.(jinja|safetensors)"
)
_SAVED_TOO = ("README.md", "checkpoints", "additional_chat_templates")
_EXPORTED_TABLE = re.compile(r"(summary|tokens-.+)\.(csv|json)")
_SAMPLE_BYTES = 4096
_MARKS = {
    ".json": re.compile(rb'\A\{\s*"format": "hf_sabpe\.'),
    ".csv": re.compile(rb"\A(\xef\xbb\xbf)?left,right,frequency,repos,languages,version\r?\n"),
    ".html": re.compile(rb"\A<!doctype html>.{,2000}<title>Tokenizer report</title>", re.DOTALL),
    ".parquet": re.compile(rb"format.{,4}hf_sabpe\.history", re.DOTALL),
}
_SUFFIXES = (*_MARKS, ".txt", ".md")


def is_output_file(path: str | Path, *, ours_only: bool = False) -> bool:
    """Without `ours_only`, the files of any saved tokenizer count: they are no data either."""
    if not os.fspath(path).endswith(_SUFFIXES):
        return False
    folder, name = os.path.split(path)
    signs = (os.path.join(folder, sign) for sign in ([RECORD_FILE] if ours_only else _PAIR))
    if _SAVED.fullmatch(name) and all(map(os.path.isfile, signs)):
        return True
    mark = _MARKS.get(os.path.splitext(name)[1])
    if mark is None or not os.path.isfile(path):
        return False
    try:
        with open(path, "rb", buffering=0) as file:
            if name.endswith(".parquet"):  # It describes itself at its end.
                file.seek(max(os.fstat(file.fileno()).st_size - _SAMPLE_BYTES, 0))
            return bool(mark.search(file.read(_SAMPLE_BYTES)))
    except OSError:
        return False  # Its reader will say what is wrong.


def is_output_folder(path: str | Path) -> bool:
    """Whether a folder holds a saved tokenizer or model, or a report's export, and nothing else."""
    try:
        names = [name for name in os.listdir(path) if not name.startswith(".")]
    except OSError:
        return False
    if all(name in names for name in _PAIR):
        others = (name for name in names if not _SAVED.fullmatch(name) and name not in _SAVED_TOO)
        return all(is_output_file(os.path.join(path, name)) for name in others)
    plots = [name for name in names if name.endswith((".png", ".svg"))]
    tables = [name for name in names if name.endswith((".csv", ".json"))]
    return (
        bool(plots) and len(plots) + len(tables) == len(names) and any(map(_EXPORTED_TABLE.fullmatch, tables))
    )
