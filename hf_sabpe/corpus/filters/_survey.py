"""Choices that need the whole corpus in view: top repositories, duplicates, a cap on files.

A first pass keeps a few numbers about each document, and a second hands out the chosen ones.
"""

import pickle
import tempfile
import threading
from collections import Counter
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import suppress
from typing import IO, Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from hf_sabpe._errors import CorpusError
from hf_sabpe.corpus._arrow import Integers, Mask, distinct, integers, joined_bytes, label_array
from hf_sabpe.corpus._contract import Rows, Tally
from hf_sabpe.corpus._options import Options
from hf_sabpe.corpus.filters._sampling import document_draws, draws, text_digests

_RECORD = np.dtype(
    [("digest", "u8", 2), ("draw", "f8"), ("stars", "i8"), ("repo", "i4"), ("language", "i4"), ("once", "?")]
)
_REASONS = ("not a top repository", "duplicate", "over the cap on files")
_KEPT = -1
_CHANGED = "The corpus changed between two passes over it. Run again when nothing is writing to it."


class Found(NamedTuple):
    """Rows that passed the row-by-row filters. `unit` has the places of their source and their unit."""

    unit: tuple[int, int]
    rows: Rows
    is_mine: bool
    # In a pass that surveys, the result of `records_of`.
    records: NDArray[Any] | None = None


# By unit, for each row in order: `_KEPT`, or an index into `_REASONS`.
Verdicts = dict[tuple[int, int], NDArray[np.int8]]


def survey(everything: Iterable[Found], options: Options) -> Verdicts:
    records, sizes = _Survey(options), Counter[tuple[int, int]]()
    for found in everything:
        records.add(found)
        sizes[found.unit] += len(found.rows)
    ends = np.cumsum(list(sizes.values()), dtype=np.int64)
    return dict(zip(sizes, np.split(_interruptibly(records.verdicts), ends), strict=False))


def chosen(
    mine: Iterable[Found], verdicts: Verdicts, surveyed: Container[int], tally: Tally
) -> Iterator[Rows]:
    """Yield the rows that the `verdicts` keep, and all those of the sources that were not `surveyed`."""
    left = dict(verdicts)
    for unit, rows, *_ in mine:
        if unit[0] not in surveyed:
            yield rows
            continue
        own, left[unit] = np.split(left.get(unit, np.zeros(0, np.int8)), [len(rows)])
        if len(own) < len(rows):
            raise CorpusError(_CHANGED)
        for index, reason in enumerate(_REASONS):
            tally.leave_out(reason, int(np.count_nonzero(own == index)))
        yield rows.select(np.flatnonzero(own == _KEPT))
    # Another shard's units are untouched.
    if any(
        len(rest) and (rest is not verdicts[unit] or not tally.options.shard) for unit, rest in left.items()
    ):
        raise CorpusError(_CHANGED)


def chosen_from_stream(everything: Iterable[Found], surveyed: Container[int], tally: Tally) -> Iterator[Rows]:
    """Choose among sources that cannot be read twice. This shard's rows wait in a temporary file."""
    with tempfile.TemporaryFile() as spool:
        verdicts = survey(
            (_spool(found, spool) if found.is_mine else found for found in everything), tally.options
        )
        yield from chosen(_unspool(spool), verdicts, surveyed, tally)


def records_of(rows: Rows, seed: int, deduplicated: bool) -> NDArray[Any]:
    """Return what a survey keeps of each row, but for the numbers of its labels."""
    digests, records = text_digests(rows.text), np.zeros(len(rows), _RECORD)
    records["digest"] = np.frombuffer(bytes.fromhex(joined_bytes(digests).decode()), np.uint64).reshape(-1, 2)
    records["draw"], records["once"] = document_draws(rows, digests, seed), deduplicated
    if "stars" in rows.labels:
        records["stars"] = integers(rows.labels["stars"])
    return records


class _Survey:
    def __init__(self, options: Options) -> None:
        self._options = options
        self._records = [np.zeros(0, _RECORD)]
        self._ids: dict[str, dict[str, int]] = {"repo": {}, "language": {}}

    def add(self, found: Found) -> None:
        assert found.records is not None
        for role, ids in self._ids.items():
            if role in found.rows.labels:
                names, codes = distinct(found.rows.labels[role])
                found.records[role] = np.array([ids.setdefault(name, len(ids)) for name in names])[codes]
        self._records.append(found.records)

    def verdicts(self) -> NDArray[np.int8]:
        options = self._options
        records = np.concatenate(self._records)
        self._records.clear()
        verdicts = np.full(len(records), _KEPT, np.int8)
        # From here on, the earlier of two documents wins.
        alive: Integers = np.argsort(records["draw"], kind="stable")

        def keep(chosen: Mask, reason: str) -> Integers:
            verdicts[alive[~chosen]] = _REASONS.index(reason)
            return alive[chosen]

        if options.top_repos and len(alive):
            alive = keep(self._in_top_repos(records[alive], options.top_repos), "not a top repository")
        if (once := records["once"][alive]).any():
            kept = ~once
            kept[once] = _one_copy_each(records["digest"][alive[once]], records["repo"][alive[once]])
            alive = keep(kept, "duplicate")
        if cap := options.max_files_per_repo:
            alive = keep(_rank_in_group(records["repo"][alive]) < cap, "over the cap on files")
        return verdicts

    def _in_top_repos(self, records: NDArray[Any], count: int) -> Mask:
        keys = records["language"].astype(np.int64) << 32 | records["repo"]
        pairs, pair_of_row = np.unique(keys, return_inverse=True)
        stars = np.zeros(len(pairs), np.int64)
        np.maximum.at(stars, pair_of_row, records["stars"])
        luck = draws([label_array(list(self._ids["repo"]))], self._options.sample_seed, "top")
        best_first = np.lexsort((luck[pairs & 0xFFFFFFFF], -stars))
        chosen = np.zeros(len(pairs), np.bool_)
        chosen[best_first] = _rank_in_group(pairs[best_first] >> 32) < count
        return chosen[pair_of_row]


def _one_copy_each(digests: Integers, repos: Integers) -> Mask:
    """Keep each text in the first of its holders, by one order of all repositories.

    With one order, the files of a library stay together, and a copy of a repository gets nothing. Those that
    share the most texts come first, so that a whole library wins over a part of it.
    """
    texts = _group_numbers(*digests.T)
    is_first = _rank_in_group(texts, repos) == 0
    count = int(repos.max(initial=0)) + 1
    # The rows come in a random order, and so do the repositories' first rows.
    luck = np.full(count, len(repos))
    np.minimum.at(luck, repos, np.arange(len(repos)))
    content = np.zeros(count, np.uint64)
    np.add.at(content, repos[is_first], digests[is_first, 0])
    # Exact copies of a repository have no say in the order, so adding one changes nothing.
    by_luck = np.argsort(luck, kind="stable")
    is_copy = np.empty(count, np.bool_)
    is_copy[by_luck] = _rank_in_group(content[by_luck]) > 0
    counted = is_first & ~is_copy[repos]
    is_shared = np.bincount(texts[counted], minlength=len(texts))[texts] > 1
    shared = np.bincount(repos[counted & is_shared], minlength=count)
    own = np.bincount(repos[counted & ~is_shared], minlength=count)
    # Of equals, the smallest that has texts of its own is likeliest to be the library's home.
    place = np.argsort(np.lexsort((content, own, own == 0, -shared, is_copy)))
    best_first = np.argsort(place[repos], kind="stable")
    kept = np.empty(len(repos), np.bool_)
    kept[best_first] = _rank_in_group(texts[best_first]) == 0
    return kept


def _group_numbers(*keys: Integers) -> Integers:
    """Give each row a number that it shares with the rows that have the same keys."""
    order, opens_group = _grouped(keys)
    numbers = np.empty(len(order), np.int64)
    numbers[order] = np.cumsum(opens_group)
    return numbers


def _grouped(keys: Sequence[Integers]) -> tuple[Integers, Mask]:
    """Return the rows in the order of their keys, and which of those differ from the one before."""
    order = np.lexsort(keys)
    opens_group = np.zeros(len(order), np.bool_)
    for key in keys:
        opens_group[1:] |= key[order][1:] != key[order][:-1]
    return order, opens_group


def _rank_in_group(*keys: Integers) -> Integers:
    """Count for each row how many earlier rows have the same keys."""
    order, opens_group = _grouped(keys)
    positions = np.arange(len(order))
    ranks = np.empty(len(order), np.int64)
    ranks[order] = positions - np.maximum.accumulate(np.where(opens_group, positions, 0))
    return ranks


def _interruptibly(work: Callable[[], NDArray[np.int8]]) -> NDArray[np.int8]:
    """Run it on a thread. Sorting millions of rows takes seconds, and Ctrl-C must not wait for it."""
    outcome: Future[NDArray[np.int8]] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except Exception as error:
            outcome.set_exception(error)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    while thread.is_alive():
        thread.join(0.1)
    return outcome.result()


def _spool(found: Found, file: IO[bytes]) -> Found:
    # The file has no name and lives only in this process, so nobody else's pickle can be in it.
    batch, packed = pa.record_batch({"text": found.rows.text, **found.rows.labels}), pa.BufferOutputStream()
    compressed = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
    with pa.ipc.new_stream(packed, batch.schema, options=compressed) as writer:
        writer.write_batch(batch)
    try:
        pickle.dump((found.unit, packed.getvalue()), file)
        file.flush()
    except OSError as error:
        with suppress(OSError):
            file.close()  # It would fail again later, and hide this message.
        raise CorpusError(
            f"Cannot keep a copy of the stream in {tempfile.gettempdir()}: {error.strerror}. "
            "Free some space, set TMPDIR to a larger disk, or read from files."
        ) from error
    return found


def _unspool(file: IO[bytes]) -> Iterator[Found]:
    end = file.tell()
    file.seek(0)
    while file.tell() < end:
        unit, packed = pickle.load(file)
        (batch,) = pa.ipc.open_stream(packed)
        columns = dict(zip(batch.schema.names, batch.columns, strict=True))
        yield Found(unit, Rows(columns.pop("text"), columns, str), True)
