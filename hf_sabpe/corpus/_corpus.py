"""The one reader behind the Python API and every command."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from fractions import Fraction
from itertools import count, repeat
from pathlib import Path
from typing import Any, NamedTuple

from typing_extensions import Unpack

from hf_sabpe._errors import ConfigError, HubError
from hf_sabpe._files import StrPath
from hf_sabpe._keywords import takes_fields_of
from hf_sabpe.corpus._account import Account
from hf_sabpe.corpus._arrow_buffers import cuts, text_offsets
from hf_sabpe.corpus._documents import Batch, Document
from hf_sabpe.corpus._options import SHARED_OPTIONS, CorpusKeywords, Options, spell
from hf_sabpe.corpus._saving import protect_sources, save_parquet
from hf_sabpe.corpus._source import BATCH_BYTES, PassedOver, Rows
from hf_sabpe.corpus.readers import (
    CorpusSource,
    HubSource,
    Plan,
    open_sources,
    pin_sources,
    warn_of_namesakes,
)
from hf_sabpe.corpus.selection import Choices, Findings, account_of_parts

# The options that decide which sources a path stands for. A change in any other keeps the list of files.
_SOURCE_OPTIONS = {"split", "layout", "clones", "text_column", "repo_column", "encoding", "extensions"}


class Part(NamedTuple):
    """A corpus without parts of its own, and how it counts in the whole."""

    name: str
    corpus: Corpus
    weight: Fraction
    prose: bool


class Corpus:
    """Documents with their repositories and languages, from any mix of sources.

    Attributes:
        account: What the latest pass read and left out. It fills as that pass advances.
    """

    @takes_fields_of(Options)
    def __init__(self, *sources: Any, **options: Unpack[CorpusKeywords]) -> None:
        """Nothing is read until the corpus is used.

        Args:
            sources: Each is a path (a data file, a folder, a glob, a git repository or a list of
                repositories), a Hub dataset's id, a `Dataset` or `IterableDataset`, an Arrow table, a data
                frame, an iterable of rows or of batches, or another `Corpus`. A `Corpus` that has `prose`,
                `weight` or `name` is a part, read by its own options:
                `Corpus(code, Corpus(web, prose=True, weight=0.5))`.
        """
        if not sources:
            raise ConfigError("A corpus needs a source: a path, a Hub dataset id, a dataset or an iterable.")
        self._options = Options().updated(options)
        given = list(_unpacked(sources))
        own = [source for source in given if not _is_part(source)]
        self._given = pin_sources(one._as_source() if isinstance(one, Corpus) else one for one in own)
        self._inner: list[Corpus] = list(filter(_is_part, given))
        self._own_place = next((place for place, one in enumerate(given) if not _is_part(one)), 0)
        self._sources = open_sources(self._given, self._options)
        self._splits: Choices = []
        self._settle()
        protect_sources(plans_of(self))
        if any(isinstance(source, Corpus) for source in given) and len(given) > 1:
            warn_of_namesakes([source for plan in plans_of(self) for source in plan.sources])

    def __getstate__(self) -> dict[str, Any]:
        for source in self._sources:
            if isinstance(source, HubSource):
                with suppress(HubError):  # Whoever reads the corpus will meet that error again.
                    source.commit(self._options)  # So that every worker reads the same one.
        return vars(self) | {"_findings": Findings(self._findings.account), "_original": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "account" in state:  # Pickled before there were parts.
            findings = Findings(state.pop("account"))
            state |= {"_inner": [], "_own_place": 0, "_splits": [], "_leaves": [], "_findings": findings}
        vars(self).update({"_original": None, "_is_leaf": True} | state)

    def __copy__(self) -> Corpus:
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        return other

    def __repr__(self) -> str:
        names = list(map(repr, self._inner))
        names[self._own_place : self._own_place] = (
            _shown(one) for one in self._given if not isinstance(one, PassedOver)
        )
        changed = self._options.changed().items()
        names += (f"{name}={'...' if name == 'token' else repr(value)}" for name, value in changed)
        return f"Corpus({', '.join(names)})"

    def replace(self, **options: Unpack[CorpusKeywords]) -> Corpus:
        """Return a corpus of the same sources, with some options changed.

        Args:
            options: Those of `Corpus`. `None` restores a default.
        """
        other = copy.copy(self)
        other._options = self._options.updated(options)
        if (
            options.keys() & _SOURCE_OPTIONS
            or other._options.reads_notebooks != self._options.reads_notebooks
        ):
            other._sources = open_sources(self._given, other._options)
        other._settle()
        if options.keys() != {"shard"}:  # A shard reads nothing that the whole does not, and there are many.
            protect_sources(plans_of(other))
        return other

    @property
    def account(self) -> Account:
        if not self._leaves:
            return self._findings.account
        return account_of_parts({part.name: part.corpus._findings for part in self._leaves})

    @account.setter
    def account(self, account: Account) -> None:
        self._keep(Findings(account))

    @property
    def reiterable(self) -> bool:
        """Whether the corpus can be read more than once. One over a generator cannot."""
        return all(source.reiterable for plan in plans_of(self) for source in plan.sources)

    @property
    def total_documents(self) -> int | None:
        """How many documents there are, with empty, bad and copied ones, if that is known without reading."""
        totals = [plan.total_documents() for plan in plans_of(self)]
        return None if None in totals else sum(filter(None, totals))

    def __iter__(self) -> Iterator[Document]:
        for batch in self.batches(require_repos=False):
            columns = (repeat(None) if column is None else column.to_pylist() for column in batch)
            yield from map(Document, *columns)

    def batches(self, *, require_repos: bool = True) -> Iterator[Batch]:
        """Read the corpus once, and yield each `Batch`.

        Args:
            require_repos: Whether a corpus without repository names is an error.
        """
        for rows in self._read(require_repos=require_repos):
            repo, language = (
                rows.labels[role].to_arrow() if role in rows.labels else None for role in ("repo", "language")
            )
            for span in cuts(text_offsets(rows.text), BATCH_BYTES):
                yield Batch(*(None if c is None else c[span] for c in (rows.text, repo, language)))

    def to_parquet(self, path: StrPath) -> None:
        """Save the documents in the columns `text`, `repo`, `lang` and `path`, as far as they have those.

        Reading that file is the quickest way to use a sample, or a set of repositories, again. A corpus with
        parts is refused: save each part.

        Args:
            path: The file to write. It may not be a source, unless this method made it from all the others.
        """
        if self._leaves:
            names = ", ".join(part.name for part in self._leaves)
            raise ConfigError(
                f"One Parquet file cannot keep the options of this corpus's parts ({names}). "
                "Save each part's own Corpus to a file, and mix those files as you mixed the parts."
            )
        save_parquet(self._plan(), Path(path), self._keep)

    def _plan(self) -> Plan:
        return Plan(self._sources, self._options, self._splits)

    def _as_source(self) -> CorpusSource:
        return CorpusSource(self, self._plan())

    def _keep(self, findings: Findings) -> None:
        self._findings = findings
        if self._original is not None:
            self._original._keep(findings)

    def _parts(self) -> list[Part]:
        """The parts in order, or the corpus as its only one. Reading them fills `account`."""
        return list(self._leaves) or _as_parts([self])

    def _settle(self) -> None:
        """Check the options against the sources, hand them down to the parts, and start a blank account."""
        self._findings = Findings()
        self._leaves: list[Part] = []
        self._is_leaf = False
        # The corpus whose account is filled too, if this one stands in for it.
        self._original: Corpus | None = None
        self._check_options_apply()
        if not self._inner:
            return
        changed = self._options.changed()
        shared = {name: value for name, value in changed.items() if name in SHARED_OPTIONS}
        groups = [[part.corpus._within(shared) for part in inner._parts()] for inner in self._inner]
        if self._given:
            own = copy.copy(self)
            own._inner = []
            groups.insert(self._own_place, [own.replace()])
        elif unused := sorted(changed.keys() - shared.keys()):
            raise ConfigError(
                f"{spell(unused[0])} does not reach the parts of a corpus, and this one has no other source. "
                "Set it on the part that it is for."
            )
        self._leaves = _as_parts([leaf for group in groups for leaf in group])
        for leaf in self._leaves:
            leaf.corpus._is_leaf = True

    def _within(self, outer: dict[str, Any]) -> Corpus:
        """This part, under the shared options of its whole."""
        mine, corpus = self._options, self
        if (mine.shard and "shard" in outer) or (mine.eval_fraction and "eval_fraction" in outer):
            # The whole cuts again what the part has cut, so that nothing left out comes back.
            corpus = Corpus(self._as_source(), prose=mine.prose, sample_seed=mine.sample_seed)
        changes: dict[str, Any] = outer | {"name": mine.name or outer.get("name")}
        changes["weight"] = (mine.weight or 1) * outer.get("weight", 1)
        if "fraction" in outer:
            changes["fraction"] = (mine.fraction or 1) * outer["fraction"]
        if "eval_fraction" in outer:
            changes["part"] = outer.get("part")
        return corpus.replace(**changes)

    def _check_options_apply(self) -> None:
        """An option that narrows the corpus must not be ignored."""
        for name in ("dataset_config", "dataset_revision", "data_files"):
            if getattr(self._options, name) and not any(isinstance(s, HubSource) for s in self._sources):
                raise ConfigError(f"{spell(name)} is for Hub datasets, and no source is one. Drop it.")
        if self._options.split and not any(source.has_splits for source in self._sources):
            raise ConfigError(
                f"{spell('split')} is set, but no source has splits. Drop it, or split by repository with "
                f"{spell('eval_fraction')} and {spell('part')}."
            )

    def _read(self, *, require_repos: bool) -> Iterator[Rows]:
        corpora = [part.corpus for part in self._parts()]
        for corpus in corpora:
            corpus._keep(Findings())
        for corpus in corpora:
            one = corpus._plan().one_pass(require_repos=require_repos)
            corpus._keep(one.findings)
            yield from one.rows()
            if not corpus._is_leaf:  # Only a whole needs its parts' names again, and there may be millions.
                one.findings.repositories = None


def as_corpus(
    data: Any,
    *,
    text_column: str | None = None,
    repo_column: str | None = None,
    language_column: str | None = None,
) -> Corpus:
    """Return a `Corpus` as it is, and anything else wrapped in one.

    Args:
        data: A string is a path or a Hub id, but the strings of a list are texts.
        text_column, repo_column, language_column: As for `Corpus`.
    """
    columns = {"text_column": text_column, "repo_column": repo_column, "language_column": language_column}
    named: dict[str, Any] = {option: name for option, name in columns.items() if name is not None}
    if not isinstance(data, Corpus):
        return Corpus(data, **named)
    if not named:
        protect_sources(plans_of(data))
        return data
    corpus = data.replace(**named)
    for part, original in zip(corpus._parts(), data._parts(), strict=True):
        part.corpus._original = original.corpus
    return corpus


def options_of(corpus: Corpus) -> Options:
    return corpus._options


def parts_of(corpus: Corpus) -> list[Part]:
    """The parts in order, or the corpus as its only one. Reading them fills its account."""
    return corpus._parts()


def with_parts(parts: Sequence[Corpus]) -> Corpus:
    """A whole again, from the corpora of `parts_of` after a change to each."""
    return parts[0] if len(parts) == 1 else Corpus(*parts)


def plans_of(corpus: Corpus) -> list[Plan]:
    return [part.corpus._plan() for part in corpus._parts()]


def _unpacked(sources: Iterable[Any]) -> Iterator[Any]:
    """A list of corpora is a list of sources."""
    for source in sources:
        if isinstance(source, list | tuple) and source and all(isinstance(item, Corpus) for item in source):
            yield from source
        else:
            yield source


def _is_part(source: object) -> bool:
    if not isinstance(source, Corpus):
        return False
    return bool(source._inner or source._options.prose or source._options.weight or source._options.name)


def _as_parts(corpora: Sequence[Corpus]) -> list[Part]:
    parts: dict[str, Part] = {}
    for corpus in corpora:
        options = corpus._options
        stem = options.name or ("prose" if options.prose else "code")
        names = (stem if number == 1 else f"{stem} {number}" for number in count(1))
        name = next(name for name in names if name not in parts)
        parts[name] = Part(name, corpus, options.weight or Fraction(1), options.prose)
    return list(parts.values())


def _shown(given: object) -> str:
    if isinstance(given, CorpusSource):
        return repr(given.corpus)
    if isinstance(given, HubSource):
        return repr(given.name)
    return repr(str(given)) if isinstance(given, str | Path) else "<data>"
