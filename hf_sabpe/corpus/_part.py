"""Sources that share their options. A corpus is a flat list of such parts."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any

from hf_sabpe.corpus._arrow import cuts, text_offsets
from hf_sabpe.corpus._contract import BATCH_BYTES, PassedOver, Reading, Rows, Source, Tally, Unit
from hf_sabpe.corpus._documents import Batch
from hf_sabpe.corpus._identity import Target, digest
from hf_sabpe.corpus._options import REPOSITORY_DEFAULTS, Options
from hf_sabpe.corpus.filters import Choices, Pass, PassTotals
from hf_sabpe.corpus.sources import open_sources

# The options that decide which sources a path stands for. A change in any other keeps the list of files.
_SOURCE_OPTIONS = ("split", "layout", "clones", "text_column", "repo_column", "encoding", "extensions")
# Of all repositories together. A shard of a large corpus must not spend its time on the other shards' files.
_FILES_LISTED = 20_000
# These say where the sources are, which the listing covers, or change no document.
_NOT_SELECTING = {"token", "clones", "layout", "dataset_revision", "name", "skip_bad_rows"}


@dataclass
class LatestPass:
    """Parts that stand in for each other share one."""

    totals: PassTotals = field(default_factory=PassTotals)


@dataclass(repr=False)
class Part:
    """`given` is what `pin_sources` returned, and `name` is the part's name in its whole."""

    given: list[Any]
    options: Options
    name: str = ""
    opened: list[Source] | None = None
    choices: Choices = field(default_factory=list)
    latest: LatestPass = field(default_factory=LatestPass)
    # Only the account of a whole needs its parts' repositories again, and there may be millions.
    keeps_repositories: bool = False

    @property
    def weight(self) -> Fraction:
        return self.options.weight or Fraction(1)

    @property
    def prose(self) -> bool:
        return self.options.prose

    @property
    def sources(self) -> list[Source]:
        if self.opened is None:
            self.opened = open_sources(self.given, self.options)
        return self.opened

    @property
    def dealt(self) -> list[Source]:
        """The sources that shards share out."""
        return [source for source in self.sources if not isinstance(source, PassedOver)]

    def replace(self, **changes: Any) -> Part:
        old, new = self.options, self.options.updated(changes)
        is_alike = all(getattr(old, name) == getattr(new, name) for name in (*_SOURCE_OPTIONS, "notebooks"))
        return Part(self.given, new, self.name, self.opened if is_alike else None, self.choices)

    def one_pass(self, **reading: Any) -> Pass:
        """Plan a pass. `reading` has fields of `Reading`."""
        return Pass(self.sources, Reading(self.options, **reading), self.choices)

    def rows(self, **reading: Any) -> Iterator[Rows]:
        """Read the part once, and keep its account."""
        one = self.one_pass(**reading)
        self.latest.totals = one.totals
        yield from one.rows()
        if not self.keeps_repositories:
            one.totals.repositories = None

    def batches(self, **reading: Any) -> Iterator[Batch]:
        for rows in self.rows(**reading):
            columns = rows.text, rows.labels.get("repo"), rows.labels.get("language")
            for span in cuts(text_offsets(rows.text), BATCH_BYTES):
                yield Batch(*(None if column is None else column[span] for column in columns))

    def total_documents(self) -> int | None:
        total, reading = 0, Reading(self.options, alone=len(dealt := self.dealt) == 1)
        with self.options.placing_advice():
            for source in dealt:
                if self.options.selects or (known := source.count(reading)) is None:
                    return None
                total += known
        return total

    def reads(self, target: Target) -> bool:
        return any(source.reads(target, self.options) for source in self.sources)

    def listing(self) -> str:
        """Return a digest of the sources, in the order in which shards share them out."""
        dealt = self.dealt
        fingerprints = [source.fingerprint(self.options, _FILES_LISTED // len(dealt)) for source in dealt]
        # A lone source may be the very thing that is mounted under another name.
        return digest([fingerprints, [source.title for source in dealt if len(dealt) > 1]])

    def selection(self) -> dict[str, object]:
        """Return the options that decide what the documents are."""
        chosen = {name: value for name, value in self.options.changed().items() if name not in _NOT_SELECTING}
        if not self.options.skip_bad_rows:  # The limit can then only stop a shard, to be run again with more.
            chosen.pop("max_document_bytes", None)
        # By their effect, so that shards agree whether or not a default was spelled out.
        kinds = {source.is_repository for source in self.dealt}
        for name in REPOSITORY_DEFAULTS:
            given = chosen.pop(name, None)
            if given or (given is None and True in kinds):
                chosen[name] = given or kinds == {True} or "in repositories"
        return chosen

    def within(self, outer: Mapping[str, Any]) -> Part:
        """Return this part under the shared options of a whole."""
        mine, part = self.options, self
        if (mine.shard and "shard" in outer) or (mine.eval_fraction and "eval_fraction" in outer):
            # The whole cuts again what the part has cut, so that nothing left out comes back.
            part = Part([PartSource(self.replace())], Options(prose=mine.prose, sample_seed=mine.sample_seed))
        changes = {
            **outer,
            "name": mine.name or outer.get("name"),
            "weight": self.weight * outer.get("weight", 1),
        }
        if "fraction" in outer:
            changes["fraction"] = (mine.fraction or 1) * outer["fraction"]
        if "eval_fraction" in outer:
            changes["part"] = outer.get("part")
        return part.replace(**changes)


class PartSource(Source):
    """The documents that one part keeps, as a source of another."""

    is_corpus = waits = True

    def __init__(self, part: Part) -> None:
        self.part = part
        self.reiterable = all(source.reiterable for source in part.sources)
        self.stable = all(source.stable for source in part.sources)
        # Its repositories can then hold copies of those beside it.
        self.is_repository = part.options.deduplicate is None and all(s.is_repository for s in part.dealt)

    def count(self, reading: Reading) -> int | None:
        return self.part.total_documents()

    def reads(self, target: Target, options: Options) -> bool:
        return self.part.reads(target)

    def folders(self) -> Iterable[tuple[str, Path]]:
        return [folder for source in self.part.sources for folder in source.folders()]

    def fingerprint(self, options: Options, files: int) -> object:
        return self.part.listing(), self.part.selection()

    def units(self, reading: Reading) -> Iterator[Unit]:
        outer, inner = reading.options, self.part.options
        changes = {name: value for name in ("skip_bad_rows", "token") if (value := getattr(outer, name))}
        switched_off = (name for name in REPOSITORY_DEFAULTS if getattr(outer, name) is False)
        changes |= {name: False for name in switched_off if getattr(inner, name) is None}
        # An outer survey reads every shard, and would repeat an inner one for each.
        is_surveyed = outer.needs_survey or (reading.surveys and self.is_repository)
        if outer.shard and not inner.shard and self.reiterable and not is_surveyed:
            for index in range(count := outer.shard[1]):
                yield partial(_shard, self.part.replace(**changes, shard=(index, count)), reading)
        else:
            yield from _units(replace(self.part.replace(**changes), latest=self.part.latest), reading)


def _shard(part: Part, reading: Reading, tally: Tally) -> Iterator[Unit]:
    return _units(part, reading)


def _units(part: Part, outer: Reading) -> Iterator[Unit]:
    keep_paths = outer.keep_paths or bool(outer.options.path_filter)
    roles = ("repo", "language", "authorship", *(["path"] if keep_paths else []))

    def as_unit(rows: Rows) -> Unit:
        labels = {role: rows.labels[role] for role in roles if role in rows.labels}
        return lambda _: [Rows(rows.text, labels, rows.place, "corpus")]

    yield from map(
        as_unit, part.rows(keep_paths=keep_paths, threads=outer.threads, max_memory=outer.max_memory)
    )
    yield Tally(part.options, part.latest.totals.account).as_unit
