"""One pass over sources that share their options: from units to chosen rows, with its account."""

from __future__ import annotations

import warnings
from collections import deque
from collections.abc import Container, Iterable, Iterator, Sequence
from contextlib import closing
from functools import partial
from typing import Any, NamedTuple, cast

import pyarrow as pa

from hf_sabpe._checks import thread_count
from hf_sabpe._errors import ConfigError, NothingToHoldOutError, SabpeWarning
from hf_sabpe._memory import Allowance
from hf_sabpe.corpus._account import Account
from hf_sabpe.corpus._contract import PassedOver, Reading, Rows, Source, Tally, Unit
from hf_sabpe.corpus._options import Options
from hf_sabpe.corpus._parallel import in_order
from hf_sabpe.corpus.filters._cleaning import clean
from hf_sabpe.corpus.filters._labelling import check_labels_agree, question_labels
from hf_sabpe.corpus.filters._split import balanced_split, lopsided, only_one_source
from hf_sabpe.corpus.filters._survey import Found, Verdicts, chosen, chosen_from_stream, records_of, survey
from hf_sabpe.corpus.filters._totals import PassTotals
from hf_sabpe.options import spell

# To share large units, each thread reads further ahead as threads multiply. So memory limits their number.
_MOST_THREADS = 16
_MEMORY_PER_THREAD = 256 << 20
_BATCHES_AHEAD_IN_CLEANING = 4
# A survey keeps so much text, and no more than such a share of the memory. Each piece has its overhead.
_MOST_KEPT, _KEPT_SHARE, _PIECE_BYTES = 256 << 20, 16, 8 << 10
# Labels that are something else are so in every row, so the first pieces show it.
_PIECES_QUESTIONED = 32
# These may differ between the two sides of a balanced split, which is chosen without them, and with copies.
_AFTER_THE_SPLIT = ("part", "shard", "fraction", "max_files_per_repo", "top_repos")

# What took a pass over all shards, by the options that led to it: held-out repositories, or a `_Round`.
Choices = list[tuple[Options, Any]]


class _Round(NamedTuple):
    """One survey serves each shard once. A shard that is read again may have changed since."""

    verdicts: Verdicts
    served: set[int]


class _Piece(NamedTuple):
    """What a unit yielded, with the notes that it made on the way. `unit` is as in `Found`."""

    unit: tuple[int, int]
    is_mine: bool
    item: Rows | Unit | None
    notes: Tally


class _Cleaned(NamedTuple):
    is_mine: bool
    notes: Tally
    found: Found | None


class Pass:
    def __init__(self, sources: Sequence[Source], reading: Reading, choices: Choices) -> None:
        self.totals = PassTotals(Account(prose=reading.options.prose))
        self._options, self._choices = reading.options, choices
        self._sources = [source for source in sources if not isinstance(source, PassedOver)]
        self._passed_over = [source for source in sources if isinstance(source, PassedOver)]
        shards = reading.options.shard[1] if reading.options.shard else 1
        options, alone = reading.options, len(self._sources) == 1
        # An inner corpus that is alone finds its copies by itself.
        self._only_wraps = alone and self._sources[0].is_corpus
        by_default = options.deduplicate is None and not self._only_wraps
        self._deduplicated = {
            at
            for at, source in enumerate(self._sources)
            if options.deduplicate or (by_default and source.is_repository)
        }
        self._surveyed = range(len(self._sources)) if options.needs_survey else self._deduplicated
        self._is_stable = all(self._sources[at].stable for at in self._surveyed)
        self._kept: deque[_Cleaned] = deque()
        self._memory = memory = Allowance.of(reading.max_memory).limit
        # Counting rows takes longer than reading them, and threads that wait for a core only cost time.
        share = 1 if any(source.is_repository for source in self._sources) else 2
        threads = min(thread_count(reading.threads), _MOST_THREADS, memory // _MEMORY_PER_THREAD) // share
        self._threads = max(threads, 1)
        self._reading = reading._replace(
            require_repos=reading.require_repos and not options.prose,
            spread=shards if shards > len(self._sources) else 1,
            alone=alone,
            surveys=bool(self._surveyed),
        )

    @property
    def surveys(self) -> bool:
        """Whether the fate of a document can depend on other documents."""
        return self._reading.surveys

    def rows(self, *, quiet: bool = False) -> Iterator[Rows]:
        options = self._options
        tally = Tally(options, self.totals.account)
        for note in () if options.shard and options.shard[0] else self._passed_over:
            tally.leave_out(note.reason, note.entries)
        with options.placing_advice():
            found = self._found(self._main_pass(), tally, quiet=quiet)
            if self._is_stable:
                kept = chosen(found, self._verdicts(), self._surveyed, tally)
            else:
                kept = chosen_from_stream(found, self._surveyed, tally)
            for rows in filter(len, kept):
                self.totals.add(rows)
                yield rows
        pa.default_memory_pool().release_unused()  # Or its pages would add to the peak of merging.
        self.totals.name_largest()
        if not quiet:
            self._warn([*self.totals.doubts(options), *self._doubts_of_split(tally)])

    def survey_for_shards(self) -> None:
        """Make the choices that need the whole corpus now, so that no shard has to read it."""
        if self._surveyed and self._is_stable:
            with self._options.placing_advice():
                self._new_round()

    def _verdicts(self) -> Verdicts:
        if not self._surveyed:
            return {}
        if (shard := self._options.shard) is None:
            return self._survey()
        known = self._known(self._first_shard())
        current = known if known and shard[0] not in known.served else self._new_round()
        current.served.add(shard[0])
        return current.verdicts

    def _new_round(self) -> _Round:
        key, current = self._first_shard(), _Round(self._survey(), set())
        self._choices[:] = [*(entry for entry in self._choices if entry[0] != key), (key, current)]
        return current

    def _first_shard(self) -> Options:
        return self._options.updated({"shard": self._options.shard and (0, self._options.shard[1])})

    def _survey(self) -> Verdicts:
        cleaned = self._cleaned(self._surveyed, surveying=True)
        if len(self._surveyed) == len(self._sources) and not self._options.shard:
            cleaned = self._keeping(cleaned)
        return survey(self._found(cleaned, Tally(self._options), quiet=True), self._options)

    def _keeping(self, cleaned: Iterable[_Cleaned]) -> Iterator[_Cleaned]:
        """Spare a small corpus its second reading."""
        kept, room = deque[_Cleaned](), min(_MOST_KEPT, self._memory // _KEPT_SHARE)
        for each in cleaned:
            if (room := room - (each.found.rows.text.nbytes if each.found else 0) - _PIECE_BYTES) > 0:
                kept.append(each)
            else:
                kept.clear()
            yield each
        self._kept = kept

    def _main_pass(self) -> Iterator[_Cleaned]:
        if not self._kept:
            yield from self._cleaned(range(len(self._sources)), surveying=not self._is_stable)
        while self._kept:
            yield self._kept.popleft()

    def _known(self, options: Options) -> Any:
        return next((choice for known, choice in self._choices if known == options), None)

    def _found(self, cleaned: Iterable[_Cleaned], tally: Tally, *, quiet: bool) -> Iterator[Found]:
        """Add up this shard's notes in their order."""
        for is_mine, notes, found in cleaned:
            if is_mine:
                new = (message for topic, message in notes.warnings.items() if topic not in tally.warnings)
                self._warn(() if quiet else new)
                tally.add(notes)
                check_labels_agree(tally)
            if found:
                yield found

    def _cleaned(self, sources: Container[int], *, surveying: bool) -> Iterator[_Cleaned]:
        """Open units, and apply the row-by-row filters. A survey needs the other shards' rows too."""
        held_out = self._held_out() if self._options.split_method == "balanced" else None
        threads, clean_piece = self._threads, partial(self._clean_piece, held_out, surveying)
        with closing(in_order(self._opened(sources, surveying), threads, 2 * threads)) as pieces:
            jobs = (clean_piece(piece, at < _PIECES_QUESTIONED) for at, piece in enumerate(pieces))
            yield from in_order(jobs, threads, _BATCHES_AHEAD_IN_CLEANING)

    def _opened(self, sources: Container[int], other_shards: bool) -> Iterator[Iterator[_Piece]]:
        """Yield a job for each unit of the sources at these places."""
        index, count = self._options.shard or (0, 1)
        units = (
            ((at, place), unit)
            for at, source in enumerate(self._sources)
            if at in sources
            for place, unit in enumerate(source.units(self._reading))
        )
        for number, (key, unit) in enumerate(units):
            if (is_mine := number % count == index) or other_shards:
                pieces = _unpacked(_Piece(key, is_mine, unit, Tally(self._options)))
                yield from (iter([piece]) for piece in pieces) if self._sources[key[0]].waits else [pieces]

    def _clean_piece(
        self, held_out: frozenset[str] | None, surveying: bool, piece: _Piece, questioning: bool
    ) -> Iterator[_Cleaned]:
        for unit, is_mine, rows, notes in _unpacked(piece):
            assert not callable(rows), "only a source's own units may yield units"
            if rows and questioning and not rows.are_files:
                question_labels(rows, notes)
            found = None
            if rows and (rows := clean(rows, notes, self._reading, held_out)):
                seed, once = self._options.sample_seed, unit[0] in self._deduplicated
                found = Found(unit, rows, is_mine, records_of(rows, seed, once) if surveying else None)
            yield _Cleaned(is_mine, notes, found)

    def _held_out(self) -> frozenset[str] | None:
        """Measure the repositories of all shards, once for both sides and every later pass."""
        # `False` would reach an inner corpus, whose choice comes before the split.
        deduplicate = None if self._only_wraps and self._options.deduplicate is not False else False
        options = self._options.updated(dict.fromkeys(_AFTER_THE_SPLIT) | {"deduplicate": deduplicate})
        if options.eval_fraction is None:
            return None
        if (known := self._known(options)) is not None:
            return cast(frozenset[str], known)
        if not all(source.reiterable for source in self._sources):
            raise ConfigError(
                "A balanced split measures the repositories first, and a generator can be read only once. "
                f"Give a list or files, or drop {spell('split_method')}."
            )
        whole = options.updated({"eval_fraction": None})
        reading = Reading(whole, True, False, self._reading.threads, self._reading.max_memory)
        measuring = Pass(self._sources, reading, self._choices)
        for _ in measuring.rows(quiet=True):
            pass
        sizes = dict(measuring.totals.sizes.first(measuring.totals.account.repositories))
        if len(sizes) == 1:
            raise NothingToHoldOutError(only_one_source(next(iter(sizes)), self._options))
        held_out = balanced_split(sizes, options.eval_fraction, options.sample_seed)
        self._choices.append((options, held_out))
        return held_out

    def _doubts_of_split(self, tally: Tally) -> Iterator[str]:
        options = self._options
        by_hash = options.eval_fraction if options.split_method == "hash" and not options.shard else None
        if not by_hash or not (problem := lopsided(*tally.side_bytes, by_hash)):
            return
        if len(tally.split_repos) == 1:
            yield only_one_source(min(tally.split_repos), options)
        elif all(source.reiterable for source in self._sources):
            yield problem
        else:
            yield f"{problem} That needs a list or files in place of a generator."

    def _warn(self, messages: Iterable[str]) -> None:
        for message in messages:
            warnings.warn(self._options.placed(message), SabpeWarning, stacklevel=2)


def _unpacked(piece: _Piece) -> Iterator[_Piece]:
    """Yield a piece for each item of a unit, and one for any notes that are left."""
    if not callable(piece.item):
        yield piece
        return
    for item in piece.item(piece.notes):
        yield piece._replace(item=item, notes=piece.notes.hand_over())
    if piece.notes != Tally(piece.notes.options):
        yield piece._replace(item=None)
