"""The limits that a container, or any other control group, puts on this process."""

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

_ROOT = Path("/")
# Above memory.high nothing is killed, but the process is slowed almost to a stop.
_MEMORY_FILES = ("memory.max", "memory.high", "memory.limit_in_bytes")


def memory_limit(root: Path = _ROOT) -> int | None:
    """Return it in bytes."""
    files = (folder / name for folder in _groups("memory", root) for name in _MEMORY_FILES)
    return min((limit for file in files for limit in _numbers(file) if limit > 0), default=None)


def cpu_limit(root: Path = _ROOT) -> int | None:
    """Return how many threads the quota of CPU time keeps busy."""
    limits = []
    for folder in _groups("cpu", root):
        first_version = _numbers(folder / "cpu.cfs_quota_us") + _numbers(folder / "cpu.cfs_period_us")
        match _numbers(folder / "cpu.max") or first_version:
            case [quota, period] if quota > 0 and period > 0:
                limits.append(math.ceil(quota / period))
    return min(limits, default=None)


def _groups(controller: str, root: Path) -> Iterator[Path]:
    """Yield each group's folder.

    A limit may be set on any parent. In a container, the group itself is mounted as the top one.
    """
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                group = PurePosixPath(name.lstrip("/"))
                # Version 1 mounts "cpu,cpuacct" with the names in either order, and links "cpu" to it.
                for mount in {controllers, controllers and controller}:
                    yield from (root / "sys/fs/cgroup" / mount / each for each in (group, *group.parents))


def _numbers(file: Path) -> list[int]:
    with suppress(OSError, ValueError):  # No such file, or "max".
        return list(map(int, file.read_text().split()))
    return []
