"""Writing files so that a failure leaves either the old content or the new."""

import errno
import os
import re
import shutil
import uuid
from collections.abc import Container, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from hf_sabpe._errors import ConfigError

StrPath = str | os.PathLike[str]

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
# Libraries written in Rust raise errors of their own, which end like this.
_RUST_ERRNO = re.compile(r"\(os error (\d+)\)")
_WINDOWS_DISK_FULL = 112


class WriteError(ConfigError, OSError):
    """A write that failed on the way. It is an `OSError` too, with the `errno` of its cause."""


def check_writable(path: StrPath, *, folder: bool) -> None:
    """Fail now, not after a long job, if `path` cannot become a file or a folder. Leaves nothing."""
    target = Path(path)
    try:
        if target.exists() and target.is_dir() != folder:
            found, wanted = ("file", "folder") if folder else ("folder", "file")
            raise ConfigError(f"Cannot write to {target}: it is a {found}. Give the path of a {wanted}.")
        start = (target if folder else target.parent).absolute()
        nearest = next(place for place in (start, *start.parents) if os.path.lexists(place))
        # Not `tempfile`: on Windows it takes a refusal for a clash of names, and tries two billion more.
        probe = nearest / f".partial-{uuid.uuid4().hex}"
        probe.touch(exist_ok=False)
        probe.unlink()
    except OSError as error:
        raise ConfigError(
            f"Cannot write to {target}: {error.strerror}. Choose a destination that you can write to."
        ) from error


def output_format(path: StrPath, *formats: str) -> str:
    """The one of `formats` that the suffix names. Fails now if no such file can be written there."""
    if (suffix := Path(path).suffix.lower().removeprefix(".")) not in formats:
        raise ConfigError(f"Cannot tell the format of {path}. End the name in .{' or .'.join(formats)}.")
    check_writable(path, folder=False)
    return suffix


@contextmanager
def atomic_file(path: StrPath) -> Iterator[Path]:
    """Yield a temporary path, with the same suffix, that replaces `path` when the block succeeds."""
    check_writable(path, folder=False)
    target = Path(path)
    staged = target.with_name(f".partial-{uuid.uuid4().hex}{target.suffix}")
    with _staging(staged, target):
        target.parent.mkdir(parents=True, exist_ok=True)
        yield staged
        _flush(staged)
        staged.replace(target)


@contextmanager
def atomic_folder(path: StrPath) -> Iterator[Path]:
    """Yield an empty folder whose files move into `path` when the block succeeds.

    A new folder appears in one step. In an existing one, other files stay and each file is replaced whole.
    """
    check_writable(path, folder=True)
    target = Path(path)
    existed = target.is_dir()
    home = target if existed else target.parent
    staged = home / f".partial-{uuid.uuid4().hex}"
    with _staging(staged, target):
        staged.mkdir(parents=True)
        yield staged
        files = [file for file in staged.rglob("*") if file.is_file()]
        for file in files:
            _flush(file)
        if not existed:
            staged.rename(target)
            return
        for file in files:
            destination = target / file.relative_to(staged)
            destination.parent.mkdir(parents=True, exist_ok=True)
            file.replace(destination)


def write_text(path: StrPath, text: str) -> None:
    """Write UTF-8 text atomically, with line ends as given."""
    with atomic_file(path) as staged:
        staged.write_bytes(text.encode())


def free_file_name(name: str, taken: Container[str], suffix: str = "") -> str:
    """A name that every file system accepts, numbered if it is taken: `F*logR` becomes `f-logr`."""
    stem = re.sub(r"[^a-z0-9]+", "-", name.lower()).strip("-")[:100] or "unnamed"
    options = (stem + (f"-{number}" if number > 1 else "") + suffix for number in count(1))
    return next(option for option in options if option not in taken)


@contextmanager
def _staging(staged: Path, target: Path) -> Iterator[None]:
    """Remove what is left of `staged`, and name `target` in a failure to write it."""
    try:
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
