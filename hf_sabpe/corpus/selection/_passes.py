"""One pass over sources that share their options: from units to chosen rows, with its account."""

from __future__ import annotations

from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, cast

import numpy as np

from hf_sabpe import _core
from hf_sabpe._errors import ConfigError, NothingToHoldOutError
from hf_sabpe.corpus._account import Account, add_accounts, label_totals
from hf_sabpe.corpus._arrow_buffers import text_offsets
from hf_sabpe.corpus._labels import is_known_language, normalize_language
from hf_sabpe.corpus._options import Options, spell
from hf_sabpe.corpus._source import PassedOver, Reading, Rows, Source, Tally
from hf_sabpe.corpus.selection._cleaning import Cleaner
from hf_sabpe.corpus.selection._split import balanced_split, lopsided, only_one_source
from hf_sabpe.corpus.selection._survey import Found, Verdicts, chosen, chosen_from_stream, survey

_TOO_MANY_LANGUAGES = 100
_LARGEST = 3
# No corpus has more languages.
_MOST_LANGUAGES = 1000
# Unless a repository has this many times the mean size, there is no largest to speak of.
_STANDS_OUT = 1.1
# These may differ between the two sides of a balanced split, which is chosen without them, and with copies.
_AFTER_THE_SPLIT = ("part", "shard", "fraction", "max_files_per_repo", "top_repos")

# What took a pass over all shards, by the options that led to it: held-out repositories, or a `_Round`.
Choices = list[tuple[Options, Any]]


class _Round(NamedTuple):
    """One survey serves each shard once. A shard that is read again may have changed since."""

    verdicts: Verdicts
    served: set[int]


@dataclass
class Findings:
    """The account of a pass, and the labels behind its totals."""

    account: Account = field(default_factory=Account)
    # `None` once nothing needs the names any more.
    repositories: _core.RepositorySizes | None = None
    languages: set[str] = field(default_factory=set)

    def add(self, rows: Rows) -> None:
        sizes, self.repositories = np.diff(text_offsets(rows.text)), self.sizes
        self.account.documents += len(rows)
        self.account.bytes += int(sizes.sum())
        if "repo" in rows.labels:
            self.repositories.add(*rows.labels["repo"].totals(sizes))
        if "authorship" in rows.labels:
            for kind, size in zip(*rows.labels["authorship"].totals(sizes), strict=True):
                if kind:
                    self.account.vendored_bytes[kind] = self.account.vendored_bytes.get(kind, 0) + size
        if "language" in rows.labels:
            self.languages.update(rows.labels["language"].present())
        vars(self.account).update(label_totals(self.repositories.census, len(self.languages)))

    @property
    def sizes(self) -> _core.RepositorySizes:
        return self.repositories or _core.RepositorySizes()


def account_of_parts(parts: Mapping[str, Findings]) -> Account:
    """The account of a whole, whose parts may share repositories and languages."""
    accounts, repositories = {name: part.account for name, part in parts.items()}, _core.RepositorySizes()
    for part in parts.values():
        repositories.update(part.sizes)
    totals = label_totals(repositories.census, len(set().union(*(part.languages for part in parts.values()))))
    return replace(add_accounts(list(accounts.values())), parts=accounts, **totals)


class Pass:
    def __init__(self, sources: Sequence[Source], reading: Reading, choices: Choices) -> None:
        self.findings = Findings(Account(prose=reading.options.prose))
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
        tally = Tally(options, self.findings.account, quiet)
        for note in () if options.shard and options.shard[0] else self._passed_over:
            tally.leave_out(note.reason, note.entries)
        cleaner = self._new_cleaner()
        with options.placing_advice():
            found = self._found(cleaner, tally, range(len(self._sources)), other_shards=not self._is_stable)
            if self._is_stable:
                kept = chosen(found, self._verdicts(), self._surveyed, tally)
            else:
                kept = chosen_from_stream(found, self._surveyed, tally)
            for rows in filter(len, kept):
                self.findings.add(rows)
                yield rows
        self._conclude(cleaner, tally)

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
        tally = Tally(self._options, quiet=True)
        return survey(
            self._found(self._new_cleaner(), tally, self._surveyed, other_shards=True), self._options
        )

    def _known(self, options: Options) -> Any:
        return next((choice for known, choice in self._choices if known == options), None)

    def _new_cleaner(self) -> Cleaner:
        return Cleaner(self._reading, self._held_out() if self._options.split_method == "balanced" else None)

    def _found(
        self, cleaner: Cleaner, tally: Tally, sources: Container[int], *, other_shards: bool
    ) -> Iterator[Found]:
        """The rows of the sources at these places that pass the row-by-row filters."""
        index, count = self._options.shard or (0, 1)
        elsewhere = Tally(self._options, quiet=True)
        units = (
            ((at, place), unit)
            for at, source in enumerate(self._sources)
            if at in sources
            for place, unit in enumerate(source.units(self._reading))
        )
        for number, (key, unit) in enumerate(units):
            is_mine = number % count == index
            if is_mine or other_shards:
                keeper = tally if is_mine else elsewhere
                for found in unit(keeper):
                    if rows := cleaner.clean(found, keeper):
                        yield Found(key, rows, is_mine, key[0] in self._deduplicated)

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
        measuring = Pass(self._sources, Reading(whole, require_repos=True), self._choices)
        for _ in measuring.rows(quiet=True):
            pass
        sizes = dict(measuring.findings.sizes.first(measuring.findings.account.repositories))
        if len(sizes) == 1:
            raise NothingToHoldOutError(only_one_source(next(iter(sizes)), self._options))
        held_out = balanced_split(sizes, options.eval_fraction, options.sample_seed)
        self._choices.append((options, held_out))
        return held_out

    def _conclude(self, cleaner: Cleaner, tally: Tally) -> None:
        options, account, sizes = self._options, self.findings.account, self.findings.sizes
        if sizes.most * account.repositories > _STANDS_OUT * account.bytes:
            account.largest = dict(sizes.largest_named(_LARGEST))
        repos, languages = dict(sizes.first(_MOST_LANGUAGES)), self.findings.languages
        both = len(repos) > 1 and len(languages) != 1
        if both and all(map(is_known_language, repos)) and not any(map(is_known_language, languages)):
            tally.warn_once(
                "swapped",
                "Every repository is named like a language, and no language is. The order is (text, repo, "
                "language): check the rows or the column options.",
            )
        if len(languages) >= max(_TOO_MANY_LANGUAGES, 0.9 * self.findings.account.documents):
            tally.warn_once(
                "many languages",
                f"Nearly every document has a language of its own, such as {min(languages)[:40]!r}, so those "
                f"labels are hardly languages. The order is (text, repo, language): check the rows, "
                f"{spell('language_column')} or {spell('path_column')}.",
            )
        if options.shard:
            return
        if options.languages and (absent := options.languages - set(map(normalize_language, languages))):
            names = ", ".join(sorted(absent))
            tally.warn_once("languages", f"No document is in {names}. Check {spell('languages')}.")
        by_hash = options.eval_fraction if options.split_method == "hash" else None
        if by_hash and (problem := lopsided(cleaner.train_bytes, cleaner.eval_bytes, by_hash)):
            if len(cleaner.split_repos) == 1:
                problem = only_one_source(min(cleaner.split_repos), options)
            elif not all(source.reiterable for source in self._sources):
                problem += " That needs a list or files in place of a generator."
            tally.warn_once("split", problem)
