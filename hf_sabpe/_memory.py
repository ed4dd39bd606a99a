"""How much memory the process may use, and how much it uses."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import psutil

from hf_sabpe._cgroups import memory_limit
from hf_sabpe._errors import ConfigError

_SIZE = re.compile(r"(\d+(?:\.\d+)?) ?(?:([KMGT])(i?)B?|B)?", re.IGNORECASE)
# Below this not even the imports fit, so the unit must have been forgotten.
_LEAST = 10**6


class Allowance(NamedTuple):
    """How much the process may hold, and who says so."""

    limit: int
    set_by: str

    @classmethod
    def of(cls, max_memory: int | str | None) -> "Allowance":
        given = memory_size("max_memory", max_memory)
        return cls(given, "max_memory") if given else cls(*allowed_memory())

    @property
    def counts_mapped_files(self) -> bool:
        """A user counts them in, where the system would drop their pages."""
        return self.set_by == "max_memory"

    @property
    def more(self) -> str:
        return "raise max_memory (--max-memory)" if self.set_by == "max_memory" else "give it more memory"

    def __str__(self) -> str:
        return f"{self.set_by} allows {spell_size(self.limit)}"


def memory_size(name: str, value: Any) -> int | None:
    """Return bytes, from a number or from a text such as `8GB` or `512 MiB`."""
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


def allowed_memory(root: Path = Path("/")) -> tuple[int, str]:
    """Return the lower limit of the machine and of the process's control groups, and whose it is."""
    machine, group = psutil.virtual_memory().total, memory_limit(root)
    return (group, "this process's cgroup") if group and group < machine else (machine, "this machine")


def memory_in_use(*, mapped: bool = False) -> int:
    """Return what the process holds now: without `mapped` files, where the system tells them apart as Linux
    does.
    """
    held = psutil.Process().memory_info()
    return int(held.rss - (0 if mapped else getattr(held, "shared", 0)))
