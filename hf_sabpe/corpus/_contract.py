"""What every kind of source offers: it lists its units, and a unit yields `Rows`.

Shards share the units out, and threads run them. So a source puts off as much of its work as it can until a
unit is called, and a unit changes nothing but the `Tally` that it is given. A large unit yields smaller
units in place of rows, for more threads to share.
"""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Literal, NamedTuple, Union

import pyarrow as pa

from hf_sabpe._errors import CorpusError
from hf_sabpe.corpus._account import Account, add_notes, note_columns
from hf_sabpe.corpus._arrow import Integers, take
from hf_sabpe.corpus._failures import reading_file
from hf_sabpe.corpus._identity import Target, file_facts
from hf_sabpe.corpus._options import Options
from hf_sabpe.options import spell

# Small enough to keep every core busy and Ctrl-C quick, large enough to hide the Python around each batch.
BATCH_BYTES = 4 << 20
BATCH_ROWS = 8192


class Fault(NamedTuple):
    """What is wrong with a row: a short `reason` for the account, and the end of a message."""

    reason: str
    detail: str


NO_TEXT = Fault("no text", "the row has no text. Fill it in")


@dataclass
class Rows:
    """Texts, and their labels by role. A label is a string, and is empty where a row lacks it.

    The roles are `repo`, `language` and `path`; `stars`, `commits` and `created`; `vendored` and `generated`,
    where the source states `true` or `false`; and `authorship`, the verdict on those two.
    """

    text: pa.Array
    labels: dict[str, pa.Array]
    place: Callable[[int], str]
    kind: Literal["table", "loose files", "repository", "corpus"] = "table"
    # Where stars, commits and dates are written, if not in the rows.
    statistics_place: str | None = None

    def __len__(self) -> int:
        return len(self.text)

    @property
    def are_files(self) -> bool:
        return self.kind in ("loose files", "repository")

    def select(self, kept: Integers) -> Rows:
        if len(kept) == len(self):
            return self
        labels, place = {role: take(column, kept) for role, column in self.labels.items()}, self.place
        return replace(
            self, text=take(self.text, kept), labels=labels, place=lambda row: place(int(kept[row]))
        )


@dataclass
class Tally:
    """Notes on some rows, which a pass adds up in their order. It stops at a bad row unless told to skip."""

    options: Options
    account: Account = field(default_factory=Account)
    # By topic, so that each is given once.
    warnings: dict[str, str] = field(default_factory=dict)
    # By a role and whether they have it, the place of the first such rows.
    labelled: dict[tuple[str, bool], Callable[[int], str]] = field(default_factory=dict)
    # The bytes on the train and the eval side, and enough repositories to show that there are several.
    side_bytes: tuple[int, int] = (0, 0)
    split_repos: frozenset[str] = frozenset()

    def leave_out(self, reason: str, count: int = 1) -> None:
        if count:
            self.account.left_out[reason] = self.account.left_out.get(reason, 0) + count

    def convert(self, how: str, count: int = 1) -> None:
        if count:
            self.account.converted[how] = self.account.converted.get(how, 0) + count

    def reject(self, place: str, fault: Fault, count: int = 1) -> None:
        if not self.options.skip_bad_rows:
            raise CorpusError(f"{place}: {fault.detail}, or skip bad rows with {spell('skip_bad_rows')}.")
        self.leave_out(fault.reason, count)

    def warn(self, topic: str, message: str) -> None:
        self.warnings.setdefault(topic, message)

    def took(self, columns: Mapping[str, str]) -> None:
        note_columns(self.account, columns)

    def add(self, later: Tally) -> None:
        add_notes(self.account, later.account)
        self.warnings, self.labelled = later.warnings | self.warnings, later.labelled | self.labelled
        (train, held_out), (more_train, more_held_out) = self.side_bytes, later.side_bytes
        self.side_bytes = train + more_train, held_out + more_held_out
        self.split_repos = frozenset(sorted(self.split_repos | later.split_repos)[:2])

    def hand_over(self) -> Tally:
        """Return the notes so far, and start anew."""
        notes = copy.copy(self)
        vars(self).update(vars(Tally(self.options)))
        return notes

    def as_unit(self, tally: Tally) -> list[Rows]:
        """Be a unit without rows, so that one shard accounts for what every shard noted."""
        tally.add(self)
        return []


Unit = Callable[[Tally], Iterable[Union[Rows, "Unit"]]]


class Reading(NamedTuple):
    """What one pass asks of the sources."""

    options: Options
    require_repos: bool = False
    keep_paths: bool = False
    threads: int | None = None
    max_memory: int | None = None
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
    # Whether a unit can wait for minutes, so that it must run where Ctrl-C reaches it.
    waits = False
    # What it is called, apart from the folders above it, which differ between machines.
    title = ""
    # The files that it reads by name.
    files: Sequence[str | Path] = ()

    @abstractmethod
    def units(self, reading: Reading) -> Iterator[Unit]: ...

    def count(self, reading: Reading) -> int | None:
        """Return the number of documents, if that is known without reading them."""
        return None

    def reads(self, target: Target, options: Options) -> bool:
        return any(map(target.is_at, self.files))

    def folders(self) -> Iterable[tuple[str, Path]]:
        """Return the repositories in it that are named after their folders, with those folders."""
        return ()

    def fingerprint(self, options: Options, files: int) -> object:
        """Return JSON data that changes when the source or its units do, and not when it is copied.

        Every shard asks every source, so a repository looks at no more than its first `files`.
        """
        return file_facts(self.files[0]) if self.files else None


class FileSource(Source):
    """One data file, which is blamed for what goes wrong in its units."""

    def __init__(self, path: Path, *, has_splits: bool = False) -> None:
        self.path, self.title, self.files, self.has_splits = path, path.name, [path], has_splits

    @abstractmethod
    def file_units(self, reading: Reading) -> Iterator[Unit]: ...

    def units(self, reading: Reading) -> Iterator[Unit]:
        with reading_file(self.path):
            yield from (partial(self._guarded, unit) for unit in self.file_units(reading))

    def _guarded(self, unit: Unit, tally: Tally) -> Iterator[Rows | Unit]:
        with reading_file(self.path):
            yield from (partial(self._guarded, item) if callable(item) else item for item in unit(tally))


@dataclass
class PassedOver(Source):
    """Entries that belong to no source, for the account. `files` are those that said so.

    Shards do not share these out: a stray file, such as an earlier shard's counts, must not change the deal.
    """

    reason: str
    entries: int
    files: Sequence[Path] = ()

    def units(self, reading: Reading) -> Iterator[Unit]:
        return iter(())


def passed_over(counts: Mapping[str, int]) -> list[Source]:
    return [PassedOver(reason, count) for reason, count in counts.items() if count]


def as_one_unit(units: Iterable[Unit]) -> Unit:
    return lambda _: units


def too_large(size: int, options: Options) -> Fault:
    return Fault(
        "too large",
        f"the document has {size:,} bytes, and the limit is {options.max_document_bytes:,}. "
        f"Raise {spell('max_document_bytes')}",
    )


def row_place(origin: str, row: int) -> str:
    return f"{origin}, row {row} (counting from 0)"
