"""Source files at one commit of a git repository.

Git is never started in the repository. It runs in a scratch one that has a copy of the refs and borrows the
object store, so it sees none of the repository's configuration: no hook, filter or remote, and hence no
lazy fetch from a partial clone's promisor.
"""

from __future__ import annotations

import os
import re
import shutil
import subprocess
import tempfile
import weakref
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO

import pyarrow as pa

from hf_sabpe import _core
from hf_sabpe._errors import CorpusError
from hf_sabpe.corpus._arrow import Integers, label_array, string_array
from hf_sabpe.corpus._contract import BATCH_BYTES, Fault, Tally
from hf_sabpe.corpus._documents import in_groups
from hf_sabpe.corpus._failures import check_memory
from hf_sabpe.corpus._identity import Target
from hf_sabpe.corpus._options import Options
from hf_sabpe.corpus.sources.repositories._file_trees import Contents, FileTreeSource, Listing
from hf_sabpe.corpus.sources.repositories._worktrees import WorktreeSource, git_folders

_ENTRY = re.compile(rb"(\d+) \w+ (\w+)\t([^\0]*)\0")
_MODE_REASONS = {b"120000": "symbolic link", b"160000": "submodule"}
_MISSING = Fault(
    "missing from the clone", "the clone lacks this file's content, as partial clones do. Clone it in full"
)
# The only two settings that are taken over: without them the objects and refs cannot be parsed.
_FORMATS = re.compile(r"^\s*(objectformat\s*=\s*sha256|refstorage\s*=\s*reftable)\s*$", re.I | re.M)


@dataclass(kw_only=True)
class GitSource(FileTreeSource):
    commit: str = "HEAD"

    def place(self, path: str) -> str:
        return f"{self.root}, {path} at {self.commit[:12]}"

    def reads(self, target: Target, options: Options) -> bool:
        # The files that a clone has checked out are as much the user's as those of any checkout.
        return WorktreeSource(root=self.root, labels=self.labels).reads(target, options)

    def fingerprint(self, options: Options, files: int) -> object:
        """Return the commit at `HEAD`, without the cost of starting git."""
        try:
            own, shared = git_folders(self.root)
            head = (own / "HEAD").read_text("latin-1").strip()
            if (ref := head.removeprefix("ref: ")) == head:
                return head
            if (shared / ref).is_file():
                return (shared / ref).read_text("latin-1").strip()
            packed = (shared / "packed-refs").read_text("latin-1").splitlines()
            return next((line.split()[0] for line in packed if line.endswith(f" {ref}")), None)
        except OSError:
            return None

    def listing(self, tally: Tally) -> Listing:
        git, listed = _Git(self.root), b""
        failure = f"cannot list commit {self.commit} ({{}}). Fetch that commit, or clone the repository again"
        try:
            listed = git.output(failure, "ls-tree", "-r", "-z", "--end-of-options", self.commit)
        except CorpusError:
            if self.commit != "HEAD" or git.output(failure, "for-each-ref", "--count=1"):
                raise
            tally.leave_out("repository without commits")
        entries = _ENTRY.findall(listed)
        paths = label_array([path.decode(errors="backslashreplace") for _, _, path in entries])
        reasons = label_array([_MODE_REASONS.get(mode, "") for mode, _, _ in entries])
        return Listing(paths, reasons, partial(_read, git, [name for _, name, _ in entries]))


def _read(git: _Git, names: Sequence[bytes], rows: Integers, limit: int) -> Iterator[Contents]:
    if not len(rows):
        return
    requests = b"".join(names[row] + b"\n" for row in rows.tolist())
    failure = "cannot read its files ({}). Clone the repository again"
    with git.run(failure, "cat-file", "--batch", "--buffer", stdin=requests) as output:
        for blobs in in_groups(_blobs(output, limit), lambda blob: len(blob[0]), BATCH_BYTES):
            contents = string_array([content for content, _ in blobs], pa.large_binary())
            yield contents, {at: problem for at, (_, problem) in enumerate(blobs) if problem}


def _blobs(output: IO[bytes], limit: int) -> Iterator[tuple[bytes, Fault | int | None]]:
    while header := output.readline().split():
        if len(header) != 3:
            yield b"", _MISSING
            continue
        size = int(header[2])
        content = output.read(size if size <= limit else min(size, _core.HEAD_BYTES))
        remaining = size + 1 - len(content)
        while remaining and (skipped := output.read(min(remaining, 1 << 20))):
            remaining -= len(skipped)
        if not remaining:  # Otherwise git stopped early, and will say why.
            yield content, size if size > limit else None


class _Git:
    def __init__(self, repository: Path) -> None:
        self._repository, self._scratch = repository, Path(tempfile.mkdtemp(prefix="hf-sabpe-git-"))
        # Its units end in any order, so it lives as long as one of them does.
        weakref.finalize(self, shutil.rmtree, self._scratch, ignore_errors=True)
        try:
            objects = _borrow(repository, self._scratch)
        except OSError as error:
            check_memory(error, repository)
            raise CorpusError(
                f"{repository} is not a whole git repository ({error}). Clone it again."
            ) from error
        self._environment = {
            **{name: value for name, value in os.environ.items() if not name.startswith("GIT_")},
            "GIT_DIR": str(self._scratch),
            "GIT_OBJECT_DIRECTORY": str(objects),
            "GIT_CONFIG_NOSYSTEM": "1",
            "GIT_CONFIG_GLOBAL": os.devnull,
            "GIT_NO_LAZY_FETCH": "1",
            "GIT_NO_REPLACE_OBJECTS": "1",
            "GIT_ALLOW_PROTOCOL": "",
        }

    def output(self, failure: str, *arguments: str) -> bytes:
        with self.run(failure, *arguments) as output:
            return output.read()

    @contextmanager
    def run(self, failure: str, *arguments: str, stdin: bytes = b"") -> Iterator[IO[bytes]]:
        """Yield git's output. If git fails, its own words take the place of `{}` in `failure`."""
        # Files, not pipes: neither side can then block the other.
        with tempfile.TemporaryFile() as requests, tempfile.TemporaryFile() as errors:
            requests.write(stdin)
            requests.seek(0)
            try:
                process = subprocess.Popen(
                    ["git", *arguments],
                    stdin=requests,
                    stdout=subprocess.PIPE,
                    stderr=errors,
                    cwd=self._scratch,
                    env=self._environment,
                    bufsize=1 << 16,
                )
            except FileNotFoundError:
                raise CorpusError(f"Reading {self._repository} needs git. Install it.") from None
            with process:
                assert process.stdout is not None
                try:
                    yield process.stdout
                except BaseException:
                    process.kill()
                    raise
            if process.returncode:
                errors.seek(0)
                check_memory(
                    said := " ".join(errors.read(500).decode(errors="replace").split()), self._repository
                )
                raise CorpusError(f"{self._repository}: git {failure.format(said)}.")


def _borrow(repository: Path, scratch: Path) -> Path:
    """Make `scratch` a repository with the same refs, and return the folder of objects."""
    own, shared = git_folders(repository)
    shutil.copyfile(own / "HEAD", scratch / "HEAD")
    (scratch / "refs").mkdir()
    refs = [shared / "packed-refs", *(shared / "refs").rglob("*"), *(shared / "reftable").glob("*")]
    for file in refs:
        if file.is_file() and not file.is_symlink():
            copy = scratch / file.relative_to(shared)
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(file, copy)
    config = shared / "config"
    formats = _FORMATS.findall(config.read_text("latin-1")) if config.is_file() else []
    settings = ["[core]", "repositoryformatversion = 1", "bare = true", "[extensions]", *formats, ""]
    (scratch / "config").write_text("\n".join(settings))
    return shared / "objects"
