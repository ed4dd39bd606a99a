"""A corpus whose documents join the other sources of an outer one."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from hf_sabpe.corpus._identity import Target
from hf_sabpe.corpus._options import REPOSITORY_DEFAULTS, Options
from hf_sabpe.corpus._source import LABELLED, PassedOver, Reading, Rows, Source, Tally, Unit
from hf_sabpe.corpus.readers._plans import Plan
from hf_sabpe.corpus.selection import Pass


@dataclass
class CorpusSource(Source):
    corpus: Any
    plan: Plan
    is_corpus = True

    def __post_init__(self) -> None:
        self.reiterable = all(source.reiterable for source in self.plan.sources)
        self.stable = all(source.stable for source in self.plan.sources)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "plan" not in state:  # Older pickles hold the corpus alone.
            self.plan = Plan(*(vars(self.corpus)[name] for name in ("_sources", "_options", "_splits")))

    @property
    def is_repository(self) -> bool:  # type: ignore[override]
        """Its repositories can then hold copies of those beside it."""
        sources = (source for source in self.plan.sources if not isinstance(source, PassedOver))
        return self.plan.options.deduplicate is None and all(source.is_repository for source in sources)

    def count(self, reading: Reading) -> int | None:
        return self.plan.total_documents()

    def reads(self, target: Target, options: Options) -> bool:
        return self.plan.reads(target)

    def folders(self) -> Iterable[tuple[str, Path]]:
        return [folder for source in self.plan.sources for folder in source.folders()]

    def facts(self, options: Options, files: int) -> object:
        return self.plan.listing(), self.plan.selection()

    def units(self, reading: Reading) -> Iterator[Unit]:
        outer, inner = reading.options, self.plan.options
        changes = {name: value for name in ("skip_bad_rows", "token") if (value := getattr(outer, name))}
        switched_off = (name for name in REPOSITORY_DEFAULTS if getattr(outer, name) is False)
        changes |= {name: False for name in switched_off if getattr(inner, name) is None}
        keep_paths = reading.keep_paths or bool(outer.path_filter)

        def one_pass(**more: object) -> Pass:
            return self.plan._replace(options=inner.updated(changes | more)).one_pass(keep_paths=keep_paths)

        # An outer survey reads every shard, and would repeat an inner one for each.
        is_surveyed = outer.needs_survey or (reading.surveys and self.is_repository)
        if outer.shard and not inner.shard and self.reiterable and not is_surveyed:
            for index in range(count := outer.shard[1]):
                yield partial(_all_rows, partial(one_pass, shard=(index, count)), keep_paths)
            return
        whole = one_pass()
        self.corpus.account = whole.findings.account
        for rows in _rows(whole, keep_paths):
            yield partial(_just, rows)
        yield partial(_carry_account, whole)


def _rows(one: Pass, keep_paths: bool) -> Iterator[Rows]:
    roles = ("repo", "language", "authorship", *(["path"] if keep_paths else []))
    for rows in one.rows():
        labels = {role: rows.labels[role] for role in roles if role in rows.labels}
        yield Rows(rows.text, labels, rows.place, frozenset({LABELLED}))


def _all_rows(start: Callable[[], Pass], keep_paths: bool, tally: Tally) -> Iterator[Rows]:
    yield from _rows(one := start(), keep_paths)
    _carry_account(one, tally)


def _just(rows: Rows, tally: Tally) -> list[Rows]:
    return [rows]


def _carry_account(one: Pass, tally: Tally) -> list[Rows]:
    tally.carry(one.findings.account)
    return []
