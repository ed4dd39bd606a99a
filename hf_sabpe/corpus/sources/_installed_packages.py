"""Sample data that needs no download: the Python code installed on this machine."""

import csv
import os
import re
from collections.abc import Iterator
from importlib import metadata
from itertools import chain, zip_longest

from hf_sabpe._errors import ConfigError
from hf_sabpe.corpus._documents import Document
from hf_sabpe.corpus.filters import shuffled


def installed_packages(*, max_bytes: int = 20_000_000, seed: int = 0) -> list[Document]:
    """Sample the `.py` files of the installed distributions, each of which counts as a repository.

    The distributions take turns to give a file, so a small sample still has many repositories.

    Args:
        max_bytes: The most text in all.
        seed: One environment and one seed always give the same list.
    """
    if max_bytes < 1:
        raise ConfigError(f"max_bytes must be at least 1, not {max_bytes!r}.")
    files: dict[str, list[tuple[str, str]]] = {}
    for distribution in metadata.distributions():
        name = re.sub(r"[-_.]+", "-", distribution.name or "").lower()
        if name and name not in files:
            chosen = shuffled(list(_python_files(distribution)), seed)
            root = str(distribution.locate_file(""))
            files[name] = [(name, os.path.join(root, path)) for path in chosen]

    turns = zip_longest(*(files[name] for name in shuffled(list(files), seed)))
    documents = []
    room = max_bytes
    for name, path in filter(None, chain.from_iterable(turns)):
        try:
            size = os.path.getsize(path)
            # One generated file must not fill the sample.
            if not 0 < size <= min(room, max(max_bytes // 20, 20_000)):
                continue
            with open(path, encoding="utf-8-sig", newline="") as file:
                documents.append(Document(file.read(), name, "Python"))
        except (OSError, UnicodeError):
            continue  # Listed but removed since, or not UTF-8: a sample can do without it.
        room -= size
        if room <= max_bytes // 1000:
            break
    return sorted(documents, key=lambda document: document.repo or "")


def _python_files(distribution: metadata.Distribution) -> Iterator[str]:
    # `Distribution.files` builds an object for every file, which takes seconds in a large environment.
    lines = (distribution.read_text("RECORD") or "").splitlines()
    rows = csv.reader(line for line in lines if ".py," in line or '.py",' in line)
    return (row[0] for row in rows if not row[0].startswith(".."))
