"""Source files on disk. Git is not run, and no link is followed."""

import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa

from hf_sabpe import _core
from hf_sabpe._errors import CorpusError
from hf_sabpe.corpus._arrow import Integers, label_array, mapped, take, where
from hf_sabpe.corpus._contract import BATCH_BYTES, Fault, Reading, Tally, Unit
from hf_sabpe.corpus._failures import check_memory
from hf_sabpe.corpus._identity import Target, file_facts, file_size
from hf_sabpe.corpus._languages import is_notebook
from hf_sabpe.corpus._options import Options
from hf_sabpe.corpus.filters import Sieve, suffixes
from hf_sabpe.corpus.sources._decoding import leniently
from hf_sabpe.corpus.sources._own_outputs import (
    FOLDER_SIGNS,
    OUTPUT_SUFFIXES,
    OWN_OUTPUT,
    is_output_file,
    is_output_folder,
)
from hf_sabpe.corpus.sources.repositories._file_trees import (
    ATTRIBUTES_FILE,
    Contents,
    FileTreeSource,
    Listing,
)
from hf_sabpe.corpus.sources.repositories._passages import passage_units

_IGNORE_FILE = ".gitignore"


def is_bare(folder: Path) -> bool:
    return os.path.isfile(folder / "HEAD") and os.path.isdir(folder / "objects")


def is_checkout(folder: Path) -> bool:
    return os.path.lexists(folder / ".git")


def git_folders(repository: Path) -> tuple[Path, Path]:
    """Return the repository's own git folder, and the one that it shares with its linked work trees."""
    own = repository / ".git" if is_checkout(repository) else repository
    if own.is_file():  # A submodule or a linked work tree.
        own = repository / os.fsdecode(own.read_bytes()).removeprefix("gitdir:").strip()
    pointer = own / "commondir"
    return own, own / os.fsdecode(pointer.read_bytes()).strip() if pointer.is_file() else own


@dataclass(kw_only=True)
class WorktreeSource(FileTreeSource):
    """A checkout or a plain source folder."""

    def listing(self, tally: Tally) -> Listing:
        files = _core.Files.walk(self.root, [".git", _IGNORE_FILE, *FOLDER_SIGNS], _look_into)
        paths, reasons = map(pa.array, files.columns())
        for folder in take(paths, np.flatnonzero(where(reasons, "unreadable".__eq__))).to_pylist():
            try:  # Again, to learn the cause.
                os.listdir(self.root / folder)
            except OSError as error:
                tally.reject(self.place(folder), _unreadable(error), 0)
        reasons = mapped(reasons, lambda reason: OWN_OUTPUT if reason == "output" else reason)
        return Listing(paths, reasons, partial(_read, files))

    def drop_outputs(self, sieve: Sieve) -> None:
        doubtful = sieve.kept & where(suffixes(sieve.rows), OUTPUT_SUFFIXES.__contains__)
        paths = take(sieve.labels["path"], rows := np.flatnonzero(doubtful)).to_pylist()
        doubtful[rows] = [is_output_file(os.path.join(self.root, path), ours_only=True) for path in paths]
        sieve.drop(doubtful, OWN_OUTPUT)

    def reads(self, target: Target, options: Options) -> bool:
        with suppress(OSError, ValueError):  # Its reader will say what is wrong.
            is_git = is_checkout(self.root) or is_bare(self.root)
            if is_git and (
                target.is_at(self.root / ".git") or any(map(target.inside, git_folders(self.root)))
            ):
                return True
        if (path := target.inside(self.root)) is None:
            return False
        if target.path.name in (_IGNORE_FILE, ATTRIBUTES_FILE):
            options = Options().updated({"extensions": target.path.name})
        # A vendored file is not read, but is as much the user's.
        return label_array([path])[0] in self.wanted_paths(options.updated({"skip_vendored": False}))

    def fingerprint(self, options: Options, files: int) -> object:
        paths = (
            self.wanted_paths(options.updated({"skip_vendored": False}))[:files].to_pylist() if files else []
        )
        return [(path, file_size(self.root / path)) for path in paths]


@dataclass(kw_only=True)
class LooseFilesSource(FileTreeSource):
    """Files that were named one by one, or by a glob. They belong to no repository.

    `root` is the folder that holds them all. A `vendor` above it says nothing of them.
    """

    files: Sequence[Path] = ()
    is_repository = False

    def __post_init__(self) -> None:
        self._paths = [Path(str(file).removeprefix(os.path.join(self.root, ""))) for file in self.files]

    def listing(self, tally: Tally) -> Listing:
        files = _core.Files(self.root, self._paths)
        paths, reasons = map(pa.array, files.columns())
        return Listing(paths, reasons, partial(_read, files))

    def fingerprint(self, options: Options, files: int) -> object:
        sizes = [(path.as_posix(), file_size(self.root / path)) for path in self._paths]
        return file_facts(self.files[0]) if len(sizes) == 1 else (file_facts(self.files[0]), sizes)

    def count(self, reading: Reading) -> int | None:
        return None if self._is_cut(reading) else super().count(reading)

    def units(self, reading: Reading) -> Iterator[Unit]:
        if not self._is_cut(reading):
            yield self.unit
            return
        notes = Tally(reading.options)
        if len(self.choose(self.listing(notes), notes)[1]):
            yield from passage_units(self.files[0], reading, notes)
        yield notes.as_unit

    def _is_cut(self, reading: Reading) -> bool:
        """Tell whether to cut it.

        Where each document is a source, a lone file would be the only one, and teach nothing.
        """
        is_one_text = reading.alone and len(self.files) == 1 and not is_notebook(self.files[0].name)
        return is_one_text and (reading.options.prose or reading.options.source_per_document)


def _look_into(folder: Path) -> tuple[bytes, Path | None] | None:
    """Return a folder's ignore patterns and git's index of it, or `None` if an earlier run saved it."""
    if any(os.path.lexists(folder / sign) for sign in FOLDER_SIGNS) and is_output_folder(
        folder, ours_only=True
    ):
        return None
    files, index = [folder / _IGNORE_FILE], None
    with suppress(OSError, ValueError):  # The files can be read without a sound git folder.
        if is_checkout(folder):
            own, shared = git_folders(folder)
            files, index = [shared / "info" / "exclude", *files], own / "index"
    try:
        texts = [
            leniently(file.read_bytes()) for file in files if os.path.isfile(file) and not file.is_symlink()
        ]
    except OSError as error:
        raise CorpusError(f"Cannot read {error.filename}: {error.strerror}. Check its rights.") from error
    return "\n".join(texts).encode(), index if index and os.path.isfile(index) else None


def _read(files: _core.Files, rows: Integers, limit: int) -> Iterator[Contents]:
    while len(rows):
        exported, problems = files.read(rows.tolist(), BATCH_BYTES, limit)
        contents = pa.array(exported)
        yield contents, {at: size or _unreadable(error) for at, size, error in problems}
        rows = rows[len(contents) :]


def _unreadable(error: BaseException | None) -> Fault:
    check_memory(error, "a source file")
    cause = getattr(error, "strerror", None) or str(error).partition(" (os error")[0]
    return Fault("unreadable", f"it cannot be read ({cause}). Check its rights")
