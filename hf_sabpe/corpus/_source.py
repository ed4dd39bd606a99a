"""What every kind of source has in common.

A source is a run of units, and a unit yields `Rows`. Units are the grain of sharding: a shard calls every
Nth one, so a source puts off as much of its work as it can until a unit is called.
"""

from __future__ import annotations

import errno
import re
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa

from hf_sabpe._errors import CorpusError, SabpeWarning, lacks_memory
from hf_sabpe.corpus._account import Account, note_columns
from hf_sabpe.corpus._arrow_buffers import Integers, Labels, take
from hf_sabpe.corpus._identity import Target, file_facts
from hf_sabpe.corpus._languages import extension_of
from hf_sabpe.corpus._options import Options, spell

# Small enough to keep every core busy and Ctrl-C quick, large enough to hide the Python around each batch.
BATCH_BYTES = 4 << 20
BATCH_ROWS = 8192
_PLAIN_EXTENSION = re.compile(r"[a-z][a-z0-9]{0,11}")
_NO_MEMORY = re.compile(
    "(out of|not enough|insufficient|cannot allocate) memory|bad_alloc|allocation (error|failed)"
    "|Error -4 while|failed to launch worker thread",
    re.IGNORECASE,
)


class Fault(NamedTuple):
    """What is wrong with a row: a short `reason` for the account, and the end of a message."""

    reason: str
    detail: str


# Dialects: rows whose reader has judged their paths already, those of them that are a repository's files, and
# rows that take no language from a path.
FILE_TREE, REPOSITORY, LABELLED = "file tree", "repository", "labelled"

NO_TEXT = Fault("no text", "the row has no text. Fill it in")


@dataclass
class Rows:
    """Texts, and their labels by role: `repo`, `language`, `path`, `stars`, `commits`, `created`.

    `authorship` says which look vendored, generated or minified.
    """

    text: pa.Array
    labels: dict[str, Labels]
    place: Callable[[int], str]
    # Conventions of particular datasets, known by their column names.
    dialects: frozenset[str] = frozenset()
    # Where stars, commits and dates are written, if not in the rows.
    statistics_place: str | None = None

    def __len__(self) -> int:
        return len(self.text)

    def select(self, kept: Integers) -> Rows:
        if len(kept) == len(self):
            return self
        labels = {role: column.select(kept) for role, column in self.labels.items()}
        place = self.place
        return replace(
            self, text=take(self.text, kept), labels=labels, place=lambda row: place(int(kept[row]))
        )


@dataclass
class Tally:
    """Keeps the account of one pass, and stops at a bad row unless told to skip it."""

    options: Options
    account: Account = field(default_factory=Account)
    quiet: bool = False
    _warned: set[str] = field(default_factory=set)

    def leave_out(self, reason: str, count: int = 1) -> None:
        _add(self.account.left_out, reason, count)

    def skip_extension(self, path: str) -> None:
        extension = extension_of(path)
        # Hashes and dates after a dot would make the list endless.
        known = _PLAIN_EXTENSION.fullmatch(extension) and path.lower().endswith(f".{extension}")
        self.leave_out("other extension")
        _add(self.account.skipped_extensions, f".{extension}" if known else "none or unusual", 1)

    def carry(self, account: Account) -> None:
        """Take over what an inner corpus left out and converted."""
        self.took(account.columns)
        for name in ("left_out", "converted", "skipped_extensions"):
            for key, count in getattr(account, name).items():
                _add(getattr(self.account, name), key, count)

    def convert(self, how: str, count: int = 1) -> None:
        _add(self.account.converted, how, count)

    def reject(self, place: str, fault: Fault, count: int = 1) -> None:
        if not self.options.skip_bad_rows:
            raise CorpusError(f"{place}: {fault.detail}, or skip bad rows with {spell('skip_bad_rows')}.")
        self.leave_out(fault.reason, count)

    def warn_once(self, topic: str, message: str) -> None:
        if not self.quiet and topic not in self._warned:
            self._warned.add(topic)
            warnings.warn(self.options.placed(message), SabpeWarning, stacklevel=2)

    def took(self, columns: dict[str, str]) -> None:
        note_columns(self.account, columns)


Unit = Callable[[Tally], Iterable[Rows]]


class Reading(NamedTuple):
    """What one pass asks of the sources."""

    options: Options
    require_repos: bool = False
    keep_paths: bool = False
    # How many shards share each source. It is 1 when there are sources enough to deal out whole.
    spread: int = 1
    # Whether there is one source and no other.
    alone: bool = False
    # Whether the pass looks at all shards before it chooses from its repositories.
    surveys: bool = False

    def spans(self, rows: int, step: int, *, opening: bool) -> Iterator[slice]:
        """Cut rows into units. A source's opening is cut finer, so that a small one reaches every shard."""
        head = min(rows, step) if opening else 0
        fine = max(1, -(-head // self.spread))
        starts = [*range(0, head, fine), *range(head, rows, step), rows]
        return (slice(start, stop) for start, stop in pairwise(starts))


class Source(ABC):
    # Whether a second pass is possible at all, and whether it is sure to be cheap and to give the same rows.
    reiterable = True
    stable = True
    has_splits = False
    # Whether its documents are the files of checkouts or git repositories.
    is_repository = False
    is_corpus = False
    # What it is called, apart from the folders above it, which differ between machines.
    title = ""

    @abstractmethod
    def units(self, reading: Reading) -> Iterator[Unit]: ...

    def count(self, reading: Reading) -> int | None:
        """The number of documents, if that is known without reading them."""
        return None

    def reads(self, target: Target, options: Options) -> bool:
        """Whether the file is among those that it reads. This walks no tree."""
        return False

    def folders(self) -> Iterable[tuple[str, Path]]:
        """The repositories in it that are named after their folders, with those folders."""
        return ()

    def facts(self, options: Options, files: int) -> object:
        """JSON data that changes when the source does, and not when it is copied or mounted elsewhere.

        Every shard asks every source, so a repository looks at no more than its first `files`.
        """
        return None


@dataclass
class FileSource(Source):
    """One data file."""

    path: Path

    @property
    def title(self) -> str:  # type: ignore[override]
        return self.path.name

    def reads(self, target: Target, options: Options) -> bool:
        return target.is_at(self.path)

    def facts(self, options: Options, files: int) -> object:
        return file_facts(self.path)


@dataclass
class PassedOver(Source):
    """Entries that belong to no source, for the account. `consulted` are the files that said so.

    Shards do not share these out: a stray file, such as an earlier shard's counts, must not change the deal.
    """

    reason: str
    entries: int
    consulted: tuple[Path, ...] = ()

    def count(self, reading: Reading) -> int:
        return 0

    def units(self, reading: Reading) -> Iterator[Unit]:
        return iter(())

    def reads(self, target: Target, options: Options) -> bool:
        return any(map(target.is_at, self.consulted))


def passed_over(counts: Mapping[str, int]) -> list[Source]:
    return [PassedOver(reason, count) for reason, count in counts.items() if count]


def as_one_unit(units: Iterable[Unit]) -> Unit:
    return lambda tally: (rows for unit in units for rows in unit(tally))


def too_large(size: int, options: Options) -> Fault:
    return Fault(
        "too large",
        f"the document has {size:,} bytes, and the limit is {options.max_document_bytes:,}. "
        f"Raise {spell('max_document_bytes')}",
    )


def row_place(origin: str, row: int) -> str:
    return f"{origin}, row {row} (counting from 0)"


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


def _add(counts: dict[str, int], key: str, count: int) -> None:
    if count:
        counts[key] = counts.get(key, 0) + count
