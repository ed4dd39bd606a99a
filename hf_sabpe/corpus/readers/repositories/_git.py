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
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from hf_sabpe._errors import CorpusError
from hf_sabpe.corpus._identity import Target
from hf_sabpe.corpus._options import Options
from hf_sabpe.corpus._source import Fault, Tally, check_memory
from hf_sabpe.corpus.readers._encodings import HEAD_BYTES
from hf_sabpe.corpus.readers._own_outputs import is_output_file
from hf_sabpe.corpus.readers.repositories._file_trees import File, FileTreeSource, oversized
from hf_sabpe.corpus.selection import ATTRIBUTES_FILE, Attributes

_MODE_REASONS = {b"120000": "symbolic link", b"160000": "submodule"}
_MISSING = Fault(
    "missing from the clone", "the clone lacks this file's content, as partial clones do. Clone it in full"
)
# The only two settings that are taken over: without them the objects and refs cannot be parsed.
_FORMATS = re.compile(r"^\s*(objectformat\s*=\s*sha256|refstorage\s*=\s*reftable)\s*$", re.I | re.M)


def is_bare(folder: Path) -> bool:
    return os.path.isfile(folder / "HEAD") and os.path.isdir(folder / "objects")


def is_checkout(folder: Path) -> bool:
    return os.path.lexists(folder / ".git")


def git_folders(repository: Path) -> tuple[Path, Path]:
    """The repository's own git folder, and the one that it shares with its linked work trees."""
    own = repository / ".git" if is_checkout(repository) else repository
    if own.is_file():  # A submodule or a linked work tree.
        own = repository / os.fsdecode(own.read_bytes()).removeprefix("gitdir:").strip()
    pointer = own / "commondir"
    return own, own / os.fsdecode(pointer.read_bytes()).strip() if pointer.is_file() else own


def is_in_git(target: Target, repository: Path) -> bool:
    if not (is_checkout(repository) or is_bare(repository)):
        return False
    try:
        return target.is_at(repository / ".git") or any(map(target.inside, git_folders(repository)))
    except (OSError, ValueError):
        return False  # Its reader will say what is wrong.


@dataclass(kw_only=True)
class GitSource(FileTreeSource):
    commit: str = "HEAD"

    def place(self, path: str) -> str:
        return f"{self.root}, {path} at {self.commit[:12]}"

    def reads(self, target: Target, options: Options) -> bool:
        # The files that a clone has checked out are as much the user's as those of any checkout.
        path = target.inside(self.root)
        is_checked_out = (
            path and self.wants(options)(path) and not is_output_file(target.path, ours_only=True)
        )
        return bool(is_checked_out) or is_in_git(target, self.root)

    def facts(self, options: Options, files: int) -> object:
        """The commit at `HEAD`, without the cost of starting git."""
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

    def files(self, wanted: Callable[[str], bool], tally: Tally, attributes: Attributes) -> Iterator[File]:
        with tempfile.TemporaryDirectory(prefix="hf-sabpe-git-") as scratch:
            git = _Git(self.root, Path(scratch))
            with git.run("ls-tree", "-r", "-z", "--end-of-options", self.commit) as output:
                listing = output.read()
            if git.failure is not None and self.commit == "HEAD" and git.is_empty():
                tally.leave_out("repository without commits")
                return
            git.check(f"cannot list commit {self.commit}", "Fetch that commit, or clone the repository again")
            blobs = []
            for entry in listing.split(b"\0")[:-1]:
                details, _, raw_path = entry.partition(b"\t")
                mode, _, name = details.split()
                path = raw_path.decode(errors="backslashreplace")
                if mode in _MODE_REASONS:
                    tally.leave_out(_MODE_REASONS[mode])
                else:
                    blobs.append((path, name))
            stated = [(path, name) for path, name in blobs if path.rpartition("/")[2] == ATTRIBUTES_FILE]
            for path, content in _contents(git, sorted(stated, key=lambda blob: len(blob[0])), Options()):
                attributes.add(
                    path.removesuffix(ATTRIBUTES_FILE), content if isinstance(content, bytes) else b""
                )
            yield from _contents(git, [(path, name) for path, name in blobs if wanted(path)], tally.options)


def _contents(git: _Git, blobs: list[tuple[str, bytes]], options: Options) -> Iterator[File]:
    if not blobs:
        return
    requests = b"".join(name + b"\n" for _, name in blobs)
    with git.run("cat-file", "--batch", "--buffer", stdin=requests) as output:
        for path, _ in blobs:
            content = _next_blob(output, options)
            if content is None:
                break
            yield path, content
    git.check("cannot read its files", "Clone the repository again")


def _next_blob(output: IO[bytes], options: Options) -> bytes | Fault | None:
    """`None` if git stopped early."""
    header = output.readline().split()
    if len(header) != 3:
        return _MISSING if header else None
    size = int(header[2])
    if size <= options.max_document_bytes:
        content = output.read(size)
        return content if output.read(1) else None
    head = output.read(min(size, HEAD_BYTES))
    remaining = size + 1 - len(head)
    while remaining and (skipped := output.read(min(remaining, 1 << 20))):
        remaining -= len(skipped)
    return oversized(head, size, options)


class _Git:
    def __init__(self, repository: Path, scratch: Path) -> None:
        self._repository = repository
        self._scratch = scratch
        self.failure: str | None = None
        try:
            objects = _borrow(repository, scratch)
        except OSError as error:
            check_memory(error, repository)
            raise CorpusError(
                f"{repository} is not a whole git repository ({error}). Clone it again."
            ) from error
        self._environment = {
            **{name: value for name, value in os.environ.items() if not name.startswith("GIT_")},
            "GIT_DIR": str(scratch),
            "GIT_OBJECT_DIRECTORY": str(objects),
            "GIT_CONFIG_NOSYSTEM": "1",
            "GIT_CONFIG_GLOBAL": os.devnull,
            "GIT_NO_LAZY_FETCH": "1",
            "GIT_NO_REPLACE_OBJECTS": "1",
            "GIT_ALLOW_PROTOCOL": "",
        }

    @contextmanager
    def run(self, *arguments: str, stdin: bytes = b"") -> Iterator[IO[bytes]]:
        """Yield git's output, and set `failure` afterwards."""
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
                _widen(process.stdout)
                try:
                    yield process.stdout
                except BaseException:
                    process.kill()
                    raise
            errors.seek(0)
            self.failure = (
                " ".join(errors.read(500).decode(errors="replace").split()) if process.returncode else None
            )

    def is_empty(self) -> bool:
        failure = self.failure
        with self.run("for-each-ref", "--count=1") as output:
            has_refs = bool(output.read())
        empty, self.failure = not has_refs and self.failure is None, failure
        return empty

    def check(self, what: str, remedy: str) -> None:
        if self.failure is not None:
            check_memory(self.failure, self._repository)
            raise CorpusError(f"{self._repository}: git {what} ({self.failure}). {remedy}.")


def _widen(pipe: IO[bytes]) -> None:
    """Let git go on while a batch is worked on. Through the usual 64 KB, the two would take turns."""
    if sys.platform == "linux":
        import fcntl

        with suppress(OSError):  # The user's pipes may have used up their allowance.
            fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, 1 << 20)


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
