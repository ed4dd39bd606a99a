"""File names made from users' names for things."""

import re
from collections.abc import Container
from itertools import count


def free_file_name(name: str, taken: Container[str], suffix: str = "") -> str:
    """A name that every file system accepts, numbered if it is taken: `F*logR` becomes `f-logr`."""
    stem = re.sub(r"[^a-z0-9]+", "-", name.lower()).strip("-")[:100] or "unnamed"
    options = (stem + (f"-{number}" if number > 1 else "") + suffix for number in count(1))
    return next(option for option in options if option not in taken)
