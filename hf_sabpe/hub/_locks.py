"""A run's lock on its folder. The system releases it when the process dies."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hf_sabpe._errors import ConfigError

LOCK_FILE = ".sabpe.lock"
_HELD: set[Path] = set()


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep other runs out of `folder`. If that is made for the lock and stays empty, it is removed again."""
    from filelock import FileLock, Timeout

    made = [place for place in (folder, *folder.parents) if not place.exists()]
    folder.resolve().mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / LOCK_FILE, timeout=0)
    try:
        with suppress(NotImplementedError):  # Some clusters mount their disks without locks.
            lock.acquire()
    except Timeout:
        raise _in_use(folder) from None
    _HELD.add(folder.resolve())
    try:
        yield
    finally:
        _HELD.discard(folder.resolve())
        with suppress(OSError):  # Windows deletes no open file, and filelock does it there.
            (folder / LOCK_FILE).unlink()
        lock.release()
        with suppress(OSError):
            for place in made:
                place.rmdir()


def check_unlocked(folder: Path) -> None:
    """Refuse a folder that a run holds, unless that run's own process asks."""
    if (folder / LOCK_FILE).exists() and folder.resolve() not in _HELD:
        with locked(folder):
            pass


def check_not_held_here(folder: Path) -> None:
    if folder.resolve() in _HELD:
        raise _in_use(folder)


def _in_use(folder: Path) -> ConfigError:
    return ConfigError(f"Another run is writing to {folder}. Wait for it to end, or choose another folder.")
