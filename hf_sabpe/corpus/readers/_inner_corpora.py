"""A corpus whose documents join the other sources of an outer one."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

from hf_sabpe.corpus._source import LABELLED, Reading, Rows, Source, Tally, Unit


@dataclass
class CorpusSource(Source):
    corpus: Any

    def __post_init__(self) -> None:
        self.reiterable = self.corpus.reiterable
        self.stable = all(source.stable for source in self.corpus._sources)

    def count(self, reading: Reading) -> int | None:
        count: int | None = self.corpus.total_documents
        return count

    def units(self, reading: Reading) -> Iterator[Unit]:
        outer, inner = reading.options, self.corpus._options
        changes = {name: value for name in ("skip_bad_rows", "token") if (value := getattr(outer, name))}
        # An outer survey reads every shard, and would repeat an inner one for each.
        if outer.shard and not inner.shard and self.reiterable and not outer.needs_survey:
            for index in range(count := outer.shard[1]):
                yield partial(_all_rows, self.corpus.replace(shard=(index, count), **changes), reading)
            return
        corpus = self.corpus.replace(**changes) if changes else self.corpus
        for rows in _rows(corpus, reading):
            yield partial(_just, rows)
        yield partial(_carry_account, corpus)


def _rows(corpus: Any, reading: Reading) -> Iterator[Rows]:
    keep_paths = reading.keep_paths or bool(reading.options.path_filter)
    roles = ("repo", "language", "authorship", *(["path"] if keep_paths else []))
    for rows in corpus._read(keep_paths=keep_paths):
        labels = {role: rows.labels[role] for role in roles if role in rows.labels}
        yield Rows(rows.text, labels, rows.place, frozenset({LABELLED}))


def _all_rows(corpus: Any, reading: Reading, tally: Tally) -> Iterator[Rows]:
    yield from _rows(corpus, reading)
    _carry_account(corpus, tally)


def _just(rows: Rows, tally: Tally) -> list[Rows]:
    return [rows]


def _carry_account(corpus: Any, tally: Tally) -> list[Rows]:
    tally.carry(corpus.account)
    return []
