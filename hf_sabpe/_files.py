"""The one way to write files. A failure leaves either the old content or the new.

A link is followed, a file keeps its mode, and neither a pipe nor an input of the job is ever replaced.
"""

import errno
import json
import os
import re
import shutil
import stat
import uuid
from collections.abc import Container, Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

from hf_sabpe._errors import ConfigError
from hf_sabpe._outputs import check_replaceable
from hf_sabpe._signals import unwinding_at_sigterm

StrPath = str | os.PathLike[str]

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
# Libraries written in Rust raise errors of their own, which end like this.
_RUST_ERRNO = re.compile(r"\(os error (\d+)\)")
_WINDOWS_DISK_FULL = 112
_PRIVATE_FILE, _PRIVATE_FOLDER = 0o600, 0o700
# The Hub's cache names a file by its content, and other models link to it too.
_CACHED_FILE = re.compile(r".*/blobs/([0-9a-f]{40}|[0-9a-f]{64})")


class WriteError(ConfigError, OSError):
    """A write that failed on the way. It is an `OSError` too, with the `errno` of its cause."""


def check_writable(path: StrPath, *, folder: bool) -> None:
    """Fail now, not after a long job, if `path` cannot or must not become a file or a folder."""
    _check_place(Path(path), folder=folder)
    if not folder:
        check_replaceable(Path(path))


def output_format(path: StrPath, *formats: str) -> str:
    """Return the one of `formats` that the suffix names. Fails now if no such file can be written there."""
    if (suffix := Path(path).suffix.lower().removeprefix(".")) not in formats:
        raise ConfigError(f"Cannot tell the format of {path}. End the name in .{' or .'.join(formats)}.")
    check_writable(path, folder=False)
    return suffix


@contextmanager
def atomic_file(path: StrPath) -> Iterator[Path]:
    """Yield a temporary path, with the same suffix, that replaces `path` when the block succeeds."""
    check_writable(path, folder=False)
    with _replacing(Path(path)) as staged:
        yield staged


@contextmanager
def atomic_folder(path: StrPath) -> Iterator[Path]:
    """Yield an empty folder whose files move into `path` when the block succeeds.

    A new folder appears in one step. In an existing one, other files stay and each file is replaced whole,
    once all of them are known to be replaceable.
    """
    check_writable(path, folder=True)
    given, target = Path(path), _behind_links(Path(path))
    existed = target.is_dir()
    staged = (target if existed else target.parent) / _partial_name()
    with _staging(staged, given):
        staged.mkdir(_PRIVATE_FOLDER if existed else 0o777, parents=True)
        yield staged
        moves = {file: given / file.relative_to(staged) for file in staged.rglob("*") if file.is_file()}
        for file, destination in moves.items():
            _flush(file)
            _check_place(destination, folder=False)
            check_replaceable(destination, with_folder=given)
        if not existed:
            staged.rename(target)
            return
        with ExitStack() as together:
            for file, destination in moves.items():
                # A link may lead to another disk, where moving is copying.
                shutil.move(file, together.enter_context(_replacing(destination)))


def write_text(path: StrPath, text: str) -> None:
    """Write UTF-8 text atomically, with line ends as given."""
    with atomic_file(path) as staged:
        staged.write_bytes(text.encode())


def free_file_name(name: str, taken: Container[str], suffix: str = "") -> str:
    """Return a name that every file system accepts, numbered if it is taken: `F*logR` becomes `f-logr`."""
    stem = re.sub(r"[^a-z0-9]+", "-", name.lower()).strip("-")[:100] or "unnamed"
    options = (stem + (f"-{number}" if number > 1 else "") + suffix for number in count(1))
    return next(option for option in options if option not in taken)


def _check_place(path: Path, *, folder: bool) -> None:
    """Try the place, and leave nothing behind."""
    try:
        with suppress(FileNotFoundError):
            mode = path.stat().st_mode
            found = "folder" if stat.S_ISDIR(mode) else "file" if stat.S_ISREG(mode) else "pipe or a device"
            if found != (wanted := "folder" if folder else "file"):
                raise ConfigError(f"Cannot write to {path}: it is a {found}. Give the path of a {wanted}.")
        start = _behind_links(path) if folder else _behind_links(path).parent
        nearest = next(place for place in (start, *start.parents) if os.path.lexists(place))
        # Not `tempfile`: on Windows it takes a refusal for a clash of names, and tries two billion more.
        probe = nearest / _partial_name()
        probe.touch(exist_ok=False)
        probe.unlink()
    except OSError as error:
        raise ConfigError(
            f"Cannot write to {path}: {error.strerror}. Choose a destination that you can write to."
        ) from error


def _behind_links(path: Path) -> Path:
    target = Path(os.path.realpath(path))
    return path.absolute() if _CACHED_FILE.fullmatch(target.as_posix()) else target


def _partial_name() -> str:
    return f".partial-{uuid.uuid4().hex}"


@contextmanager
def _replacing(path: Path) -> Iterator[Path]:
    target = _behind_links(path)
    staged = target.with_name(_partial_name() + path.suffix)
    with _staging(staged, path):
        target.parent.mkdir(parents=True, exist_ok=True)
        if old := target.stat() if target.exists() else None:
            staged.touch(_PRIVATE_FILE)  # Until it gets the old file's mode, which may be as strict.
        yield staged
        _flush(staged)
        if old:
            if hasattr(os, "chown"):
                with suppress(OSError):  # Only root may give a file away.
                    os.chown(staged, old.st_uid if os.geteuid() == 0 else -1, old.st_gid)
            staged.chmod(stat.S_IMODE(old.st_mode))
        staged.replace(target)


@contextmanager
def _staging(staged: Path, target: Path) -> Iterator[None]:
    """Remove what is left of `staged`, and name `target` in a failure to write it."""
    try:
        with unwinding_at_sigterm():
            yield
    except Exception as error:
        number = getattr(error, "errno", None)
        if number is None and (match := _RUST_ERRNO.search(str(error))):
            number = (
                errno.ENOSPC if os.name == "nt" and int(match[1]) == _WINDOWS_DISK_FULL else int(match[1])
            )
        # The block may read as well, and those errors are not the destination's.
        if number is None or not (number in (*_NO_ROOM, errno.EIO, errno.EROFS) or staged.name in str(error)):
            raise
        remedy = "Free some space" if number in _NO_ROOM else "Check its rights, close programs that use it"
        failure = WriteError(
            f"Cannot write to {target}: {os.strerror(number)}. {remedy}, or write elsewhere."
        )
        failure.errno = number
        raise failure from error
    finally:
        shutil.rmtree(staged, ignore_errors=True)
        with suppress(OSError):
            staged.unlink()


def _flush(file: Path) -> None:
    with file.open("rb+") as handle:
        os.fsync(handle.fileno())


def write_object(path: Path, content: dict[str, Any]) -> None:
    """Write into a staged folder. Equal content gives equal bytes on every platform."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(json.dumps(content, indent=2, sort_keys=True).encode() + b"\n")
