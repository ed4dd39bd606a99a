"""How much memory the process may use, and how much it uses."""

import mmap
import os
import re
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import Any

from hf_sabpe._errors import ConfigError

_SIZE = re.compile(r"(\d+(?:\.\d+)?) ?(?:([KMGT])(i?)B?|B)?", re.IGNORECASE)
# Below this not even the imports fit, so the unit must have been forgotten.
_LEAST = 10**6
_AFTER_IMPORTS = 40 * 10**6


def memory_size(name: str, value: Any) -> int | None:
    """Bytes, from a number or from a text such as `8GB` or `512 MiB`."""
    if value is None:
        return None
    size = value
    if isinstance(value, str) and (found := _SIZE.fullmatch(value.strip())):
        power = " KMGT".index((found[2] or " ").upper())
        size = float(found[1]) * (1024 if found[3] else 1000) ** power
    if isinstance(size, str) or not hasattr(size, "__float__") or not _LEAST <= size < 2**63:
        raise ConfigError(f"{name} must be a size such as '8GB', or bytes from {_LEAST:,} up, not {value!r}.")
    return int(size)


def spell_size(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e10 else f"{size / 1e6:,.0f} MB"


def allowed_memory(root: Path = Path("/")) -> tuple[int, str] | None:
    """The lowest limit of the machine and of the process's control groups, and whose it is."""
    limits = [(limit, "this process's cgroup") for limit in _cgroup_limits(root)]
    with suppress(AttributeError, ValueError, OSError):  # Not every system tells.
        limits.append((os.sysconf("SC_PHYS_PAGES") * mmap.PAGESIZE, "this machine"))
    return min((limit for limit in limits if limit[0] > 0), default=None)


def memory_in_use() -> int:
    """What the process holds now, or where the system does not tell, what it holds after the imports.

    Mapped files do not count, the libraries among them, since the system can drop their pages.
    """
    try:
        _, resident, mapped, *_ = map(int, Path("/proc/self/statm").read_text().split())
    except (OSError, ValueError):
        return _AFTER_IMPORTS
    return (resident - mapped) * mmap.PAGESIZE


def _cgroup_limits(root: Path) -> list[int]:
    """A limit may be set on any parent. In a container, the group itself is mounted as the top one."""
    limits, mounts = [], root / "sys/fs/cgroup"
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if controllers and "memory" not in controllers.split(","):
                continue
            group = PurePosixPath(name.lstrip("/"))
            file = "memory.limit_in_bytes" if controllers else "memory.max"
            for folder in (group, *group.parents):
                with suppress(OSError, ValueError):  # No such file, or "max".
                    limits.append(int((mounts / controllers / folder / file).read_text()))
    return limits
