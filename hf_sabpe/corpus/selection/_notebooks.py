"""Jupyter notebooks as the text of their code and Markdown cells."""

import json
import re
from typing import Any

import pyarrow.compute as pc

from hf_sabpe.corpus._arrow_buffers import Labels, null_mask, string_array, text_bytes
from hf_sabpe.corpus._labels import normalize_language
from hf_sabpe.corpus._languages import is_notebook
from hf_sabpe.corpus._source import FILE_TREE, Fault, Rows, Tally

NOT_A_NOTEBOOK = Fault("malformed notebook", "the file is not a whole Jupyter notebook. Repair it")
_EMBEDDED_FILE = re.compile(r"data:[\w/.+-]+;base64,[\w+/=]+")
_STANDARD = re.compile(r"(?<=^c\+\+)\d\d$", re.IGNORECASE)  # A kernel calls itself C++17.


def read_notebooks(rows: Rows, tally: Tally) -> list[int]:
    """Replace each notebook by its cells, in its kernel's language. Returns the rows that cannot be read."""
    found = rows.labels["path"].where(lambda path: is_notebook(path or "")) & ~null_mask(rows.text)
    if not found.any():
        return []
    texts = list(map(bytes, text_bytes(rows.text)))
    languages = rows.labels["language"].to_list() if "language" in rows.labels else [None] * len(rows)
    unreadable = []
    for row in found.nonzero()[0].tolist():
        # A table may hold notebooks that are already text, as `to_parquet` writes them.
        if not texts[row].strip() or not (FILE_TREE in rows.dialects or texts[row].lstrip().startswith(b"{")):
            continue
        try:
            texts[row], languages[row] = _cells(json.loads(texts[row], strict=False))
            tally.convert("notebook cells taken")
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
            unreadable.append(row)
    valid = rows.text.is_valid() if rows.text.null_count else None
    rows.text = string_array(texts, large=True)
    if valid is not None:
        rows.text = pc.if_else(valid, rows.text, None)
    if "language" in rows.labels and not tally.options.prose:
        rows.labels["language"] = Labels.of(languages)
    return unreadable


def _cells(notebook: dict[str, Any]) -> tuple[bytes, str | None]:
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
    return text.encode("utf-16", "surrogatepass").decode("utf-16", "replace").encode(), normalize_language(
        language
    )
