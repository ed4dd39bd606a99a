"""Source files on disk."""

import os
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from hf_sabpe._errors import CorpusError
from hf_sabpe.corpus._options import Options
from hf_sabpe.corpus._source import Fault, Tally, check_memory
from hf_sabpe.corpus.readers._encodings import HEAD_BYTES
from hf_sabpe.corpus.readers.repositories._file_trees import File, FileTreeSource, oversized
from hf_sabpe.corpus.readers.repositories._gitignore import IgnoreFile

# Each ignore file above a folder, outermost first, with the path of the folder that it rules.
Rules = tuple[tuple[str, IgnoreFile], ...]

_VERSION_CONTROL = frozenset({".git", ".hg", ".svn"})


@dataclass(kw_only=True)
class WorktreeSource(FileTreeSource):
    """A checkout or a plain source folder, as it is on disk. Git is not run, and no link is followed."""

    def files(self, wanted: Callable[[str], bool], tally: Tally) -> Iterator[File]:
        pending = [("", self._rules((), "", ".git/info/exclude"))]
        while pending:
            folder, rules = pending.pop()
            rules = self._rules(rules, folder, ".gitignore")
            try:
                entries = sorted_entries(self.root / folder)
            except OSError as error:
                yield folder, _unreadable(error)
                continue
            for entry in entries:
                if entry.name in _VERSION_CONTROL:
                    continue
                is_folder = entry.is_dir(follow_symlinks=False)
                path = folder + entry.name
                if _is_ignored(path, is_folder, rules):
                    tally.leave_out("ignored folder" if is_folder else "ignored file")
                elif is_folder:
                    pending.append((f"{path}/", rules))
                elif not entry.is_file(follow_symlinks=False):
                    tally.leave_out("symbolic link" if entry.is_symlink() else "not a regular file")
                elif wanted(path):
                    yield path, _read(entry.path, tally.options)

    def _rules(self, outer: Rules, folder: str, name: str) -> Rules:
        file = self.root / folder / name
        if os.path.islink(file) or not os.path.isfile(file):
            return outer
        try:
            return (*outer, (folder, IgnoreFile(file.read_bytes())))
        except (OSError, re.error) as error:
            raise CorpusError(f"Cannot apply {file}: {error}. Repair or remove it.") from error


@dataclass(kw_only=True)
class LooseFilesSource(FileTreeSource):
    """Files that were named one by one, or by a glob. They belong to no repository."""

    paths: list[Path]

    def default_extensions(self, options: Options) -> None:
        return None

    def files(self, wanted: Callable[[str], bool], tally: Tally) -> Iterator[File]:
        return ((path, _read(path, tally.options)) for path in map(str, self.paths) if wanted(path))


def sorted_entries(folder: Path) -> list[os.DirEntry[str]]:
    with os.scandir(folder) as entries:
        return sorted(entries, key=lambda entry: entry.name)


def _is_ignored(path: str, is_folder: bool, rules: Rules) -> bool:
    for folder, file in reversed(rules):
        verdict = file.verdict(path[len(folder) :], is_folder)
        if verdict is not None:
            return verdict
    return False


def _read(path: str, options: Options) -> bytes | Fault:
    try:
        with open(path, "rb") as file:
            size = os.fstat(file.fileno()).st_size
            if size > options.max_document_bytes:
                return oversized(file.read(HEAD_BYTES), size, options)
            return file.read()
    except OSError as error:
        return _unreadable(error)


def _unreadable(error: OSError) -> Fault:
    check_memory(error, error.filename or "a source file")
    return Fault("unreadable", f"it cannot be read ({error.strerror}). Check its rights")
