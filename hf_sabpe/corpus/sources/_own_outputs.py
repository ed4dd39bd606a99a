"""Knowing what this package wrote, so that a second run does not read the first one's results."""

import os
import re
from pathlib import Path

OWN_OUTPUT = "saved tokenizer, history or report"
_RECORD_FILE = "sabpe_training.json"

_PAIR = ("tokenizer.json", "tokenizer_config.json")
# What lies beside that pair, in the folder of a tokenizer or of a model.
_SAVED = re.compile(
    r"(tokenizer(_config)?|special_tokens_map|added_tokens|vocab|sabpe_(training|merges)|id_map|adaptation"
    r"|(generation_)?config|pretraining|undertrained|.+\.index)\.json"
    r"|merges\.txt|SABPE_CARD\.md|(sabpe_)?recipe\.toml|.+\.(jinja|safetensors)"
)
_SAVED_TOO = ("README.md", "checkpoints", "additional_chat_templates")
_EXPORTED_TABLE = re.compile(r"(summary(?=\.\w+$)|tokens(?=-)).*\.(csv|json)")
_SAMPLE_BYTES = 4096
_MARKS = {
    # The second is the settings of an export to tiktoken.
    ".json": re.compile(rb'\A\{\s*("format": "hf_sabpe\.|"pat_str": .*\s*"sha256": )'),
    ".csv": re.compile(
        rb"\A(\xef\xbb\xbf)?(left,right,frequency,repos,languages,(superword,)?version\r?\n"
        rb"|id,token,text,category,cosine,euclidean,)"
    ),
    ".html": re.compile(rb"\A<!doctype html>.{,2000}<title>Tokenizer report</title>", re.DOTALL),
    ".parquet": re.compile(rb"format.{,4}hf_sabpe\.history", re.DOTALL),
    ".md": re.compile(rb"<!-- hf_sabpe card [0-9a-f]{16}: [^\n]* -->\s*\Z"),
    ".toml": re.compile(rb"\A# Saved by hf_sabpe\."),
    ".txt": re.compile(rb"\A#version: 0\.2\n"),
}
# These describe themselves at their end.
_MARKED_LAST = (".parquet", ".md")
_CARDS = ("README.md", "SABPE_CARD.md")
_MERGES_FILE = "merges.txt"
OUTPUT_SUFFIXES = (*_MARKS, ".jinja")
# A folder of a repository is no output of ours unless it holds one of these.
FOLDER_SIGNS = frozenset({_PAIR[0], "summary.csv", "summary.json"})


def is_output_file(path: str | Path, *, ours_only: bool = False) -> bool:
    """Recognise an output.

    Without `ours_only`, the files of any saved tokenizer count: they are no data either.
    """
    if not os.fspath(path).endswith(OUTPUT_SUFFIXES):
        return False
    folder, name = os.path.split(path)
    if _SAVED.fullmatch(name) and (_is_signed(folder) if ours_only else _holds(folder, *_PAIR)):
        return True
    if name in ("vocab.json", _MERGES_FILE):
        return _holds(folder, "vocab.json") and _is_marked(os.path.join(folder, _MERGES_FILE))
    return (name in _CARDS or not name.endswith((".md", ".txt"))) and _is_marked(path)


def is_output_folder(path: str | Path, *, ours_only: bool = False) -> bool:
    """Tell whether a folder holds a saved tokenizer or model, or a report's export, and nothing else."""
    try:
        names = [name for name in os.listdir(path) if not name.startswith(".")]
    except OSError:
        return False
    if all(name in names for name in _PAIR):
        others = (name for name in names if not _SAVED.fullmatch(name) and name not in _SAVED_TOO)
        only_outputs = all(is_output_file(os.path.join(path, name)) for name in others)
        return only_outputs and (not ours_only or _is_signed(path))
    plots = [name for name in names if name.endswith((".png", ".svg"))]
    tables = [name for name in names if name.endswith((".csv", ".json"))]
    found = {match[1] for name in tables if (match := _EXPORTED_TABLE.fullmatch(name))}
    return bool(plots) and len(plots) + len(tables) == len(names) and len(found) > ours_only


def _holds(folder: str | Path, *names: str) -> bool:
    return all(os.path.isfile(os.path.join(folder, name)) for name in names)


def _is_signed(folder: str | Path) -> bool:
    return _holds(folder, _RECORD_FILE) or any(_is_marked(os.path.join(folder, card)) for card in _CARDS)


def _is_marked(path: str | Path) -> bool:
    suffix = os.path.splitext(path)[1]
    if suffix not in _MARKS or not os.path.isfile(path):
        return False
    try:
        with open(path, "rb", buffering=0) as file:
            if suffix in _MARKED_LAST:
                file.seek(max(os.fstat(file.fileno()).st_size - _SAMPLE_BYTES, 0))
            return bool(_MARKS[suffix].search(file.read(_SAMPLE_BYTES)))
    except OSError:
        return False  # Its reader will say what is wrong.
