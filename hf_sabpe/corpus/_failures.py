"""Naming the true cause when a file cannot be read."""

import errno
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pyarrow as pa

from hf_sabpe._errors import CorpusError, lacks_memory
from hf_sabpe.options import spell

_NO_MEMORY = re.compile(
    "(out of|not enough|insufficient|cannot allocate) memory|bad_alloc|allocation (error|failed)"
    "|failed to launch worker thread",
    re.IGNORECASE,
)


class ReaderMemoryError(CorpusError, MemoryError):
    """A `MemoryError` that names what was being read."""


def check_memory(error: object, origin: object) -> None:
    """Raise if `error`, or its text, means that memory ran out. Each library says so in its own way."""
    if lacks_memory(error) or _NO_MEMORY.search(str(error).replace(str(origin), "")):
        raise ReaderMemoryError(
            f"Ran out of memory while reading {origin}. Free some, or raise this process's limit. To need "
            f"less, read a sample with {spell('fraction')}, or count in shards with `hf-sabpe count --shard`."
        ) from (error if isinstance(error, BaseException) else None)


@contextmanager
def reading_file(path: Path, *more_errors: type[Exception]) -> Iterator[None]:
    """Blame the file for what goes wrong inside, unless the machine or pyarrow is the cause."""
    try:
        yield
    except (FileNotFoundError, PermissionError) as error:
        raise CorpusError(f"Cannot open {path}: {error.strerror}. Check the path and its rights.") from error
    except ReaderMemoryError:
        raise
    except (OSError, EOFError, MemoryError, UnicodeError, pa.ArrowException, *more_errors) as error:
        check_memory(error, path)
        cause = " ".join(str(error).split()).rstrip(".")
        if getattr(error, "errno", None) not in (None, errno.EINVAL):
            message = f"Cannot read {path} ({cause}). Check the disk and the system's limits."
        elif isinstance(error, pa.ArrowNotImplementedError | pa.ArrowTypeError):
            message = (
                f"{path} holds something that pyarrow {pa.__version__} cannot read ({cause}). "
                "Upgrade pyarrow, or write the file again with plain string columns."
            )
        else:
            message = (
                f"{path} is truncated, corrupt or not what its name says ({cause}). "
                "Download or write it again."
            )
        raise CorpusError(message) from error
