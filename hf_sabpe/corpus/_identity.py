"""Knowing a file or some rows again: under another name, or on another machine."""

import json
import os
from collections.abc import Mapping
from hashlib import blake2b
from pathlib import Path

_SAMPLE_BYTES = 4096


class Target:
    """A file that an output would replace. Each question about it costs one `stat`."""

    def __init__(self, path: Path) -> None:
        self.path = Path(os.path.realpath(path))
        self._inode = _inode(self.path)
        self._folders = {_inode(folder): folder for folder in self.path.parents}

    def is_at(self, path: str | Path) -> bool:
        return _inode(path) == self._inode

    def inside(self, folder: Path) -> str | None:
        """Return its path below `folder`, if it lies there."""
        found = self._folders.get(_inode(folder))
        return None if found is None else self.path.relative_to(found).as_posix()


def digest(value: object) -> str:
    """Digest JSON data, sets, and values that print alike everywhere.

    It keeps names out of what is stored.
    """
    text = json.dumps(value, sort_keys=True, default=_plain)
    return blake2b(text.encode(), digest_size=8).hexdigest()


def file_size(path: str | Path) -> int | None:
    try:
        return os.path.getsize(path)
    except OSError:
        return None  # Its reader will say what is wrong.


def file_facts(path: str | Path) -> tuple[int, str] | None:
    """Return the size, and a digest of both ends. Unlike a time of change, these survive copying."""
    try:
        with open(path, "rb", buffering=0) as file:
            size, head = os.fstat(file.fileno()).st_size, file.read(_SAMPLE_BYTES)
            file.seek(max(size - _SAMPLE_BYTES, 0))
            return size, blake2b(head + file.read(_SAMPLE_BYTES), digest_size=8).hexdigest()
    except OSError:
        return None


def texts_in(row: object, depth: int = 4) -> list[str]:
    """Return the strings of a row. Other values may print differently in each process."""
    if isinstance(row, str | bytes):
        return [ascii(row[:_SAMPLE_BYTES])]
    values = row.values() if isinstance(row, Mapping) else row if isinstance(row, list | tuple) else ()
    return sorted(text for value in values for text in texts_in(value, depth - 1)) if depth else []


def _plain(value: object) -> object:
    return sorted(value) if isinstance(value, set | frozenset) else str(value)


def _inode(path: str | Path) -> object:
    try:
        found = os.stat(path)
    except OSError:
        return None
    # Some network file systems number no files.
    return (found.st_dev, found.st_ino) if found.st_ino else os.path.realpath(path)
