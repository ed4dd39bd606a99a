"""Jupyter notebooks as the text of their code and Markdown cells."""

import json
import re
from typing import Any

import numpy as np

from hf_sabpe.corpus._arrow import Mask, constant, label_array, string_array, text_bytes
from hf_sabpe.corpus._contract import Fault
from hf_sabpe.corpus._documents import without_surrogates
from hf_sabpe.corpus._labels import normalize_language
from hf_sabpe.corpus.filters._paths import are_notebooks
from hf_sabpe.corpus.filters._sieve import Sieve

NOT_A_NOTEBOOK = Fault("malformed notebook", "the file is not a whole Jupyter notebook. Repair it")
_EMBEDDED_FILE = re.compile(r"data:[\w/.+-]+;base64,[\w+/=]+")
_STANDARD = re.compile(r"(?<=^c\+\+)\d\d$", re.IGNORECASE)  # A kernel calls itself C++17.


def read_notebooks(sieve: Sieve) -> Mask:
    """Replace each notebook by its cells, in its kernel's language. Return the rows that cannot be read."""
    rows, broken = sieve.rows, np.zeros_like(sieve.kept)
    # Of files, only those that were asked for are here.
    are_wanted = (rows.are_files or sieve.options.reads_notebooks) and "path" in rows.labels
    if not are_wanted or not (found := np.flatnonzero(are_notebooks(rows) & sieve.kept).tolist()):
        return broken
    texts = list(map(bytes, text_bytes(rows.text)))
    languages = rows.labels.get("language", constant("", len(rows))).to_pylist()
    for row in found:
        # A table may hold notebooks that are already text, as `to_parquet` writes them.
        if not texts[row].strip() or not (rows.are_files or texts[row].lstrip().startswith(b"{")):
            continue
        try:
            texts[row], languages[row] = _cells(json.loads(texts[row], strict=False))
            sieve.tally.convert("notebook cells taken")
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
            broken[row] = True
    rows.text = string_array(texts)
    if "language" in rows.labels and not sieve.options.prose:
        rows.labels["language"] = label_array(languages)
    return broken


def _cells(notebook: dict[str, Any]) -> tuple[bytes, str]:
    # Format 3 has worksheets and heading cells, and calls a code cell's source its input.
    sheets = notebook.get("worksheets", [notebook])
    sources = []
    for cell in (cell for sheet in sheets for cell in sheet["cells"]):
        source = "".join(cell.get("source") or cell.get("input") or "").rstrip()
        if cell["cell_type"] == "code":
            sources.append(source)
        elif cell["cell_type"] in ("markdown", "heading"):
            sources.append(_EMBEDDED_FILE.sub("", source))
    text = "\n".join(f"{source}\n" for source in sources if source)
    metadata = notebook.get("metadata") or {}
    kernel, details = metadata.get("kernelspec") or {}, metadata.get("language_info") or {}
    language = _STANDARD.sub("", details.get("name") or kernel.get("language") or "Python")
    return without_surrogates(text), normalize_language(language) or ""
