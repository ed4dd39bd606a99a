"""The one reader behind the Python API and every command."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain, count, repeat
from pathlib import Path
from typing import Any

from typing_extensions import Unpack

from hf_sabpe._errors import ConfigError, HubError
from hf_sabpe._files import StrPath
from hf_sabpe._moved import Retired
from hf_sabpe.corpus._account import Account
from hf_sabpe.corpus._contract import PassedOver
from hf_sabpe.corpus._documents import Batch, Document
from hf_sabpe.corpus._options import SHARED_OPTIONS, CorpusKeywords, Options
from hf_sabpe.corpus._part import Part, PartSource
from hf_sabpe.corpus._saving import protect_sources, save_parquet
from hf_sabpe.corpus.filters import PassTotals, account_of_parts
from hf_sabpe.corpus.sources import HubSource, pin_sources, warn_of_namesakes
from hf_sabpe.options import spell, takes_fields_of

# Making a Python object of each document is slower than reading with this many threads.
_THREADS_FOR_DOCUMENTS = 2


class Corpus:
    """Documents with their repositories and languages, from any mix of sources.

    A pickled corpus is for passing between processes of one version. To store one, use `to_parquet`.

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
        given = list(_unpacked(sources))
        own = pin_sources(_as_source(source) for source in given if not is_part(source))
        at = next((place for place, source in enumerate(given) if not is_part(source)), 0)
        self._assemble(Part(own, Options().updated(options)), _parts_in(given[:at]), _parts_in(given[at:]))
        self._check()
        if any(isinstance(source, Corpus) for source in given) and len(given) > 1:
            warn_of_namesakes([source for part in self._parts for source in part.sources])

    def __getstate__(self) -> dict[str, Any]:
        for part in self._parts:
            for source in (source for source in part.given if isinstance(source, HubSource)):
                with suppress(HubError):  # Whoever reads the corpus will meet that error again.
                    source.commit(part.options)  # So that every worker reads the same one.
        return vars(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_parts" in state:
            vars(self).update(state)
            return
        # The callback of a stored trainer can hold a corpus. Its sources are opened when they are needed.
        given = [source for old in state["_given"] for source in _revived(old)]
        inner, at = state.get("_inner", []), state.get("_own_place", 0)
        own = Part(given, Options(**vars(state["_options"])))
        self._assemble(own, _parts_in(inner[:at]), _parts_in(inner[at:]))

    def __repr__(self) -> str:
        before, after = ([*map(_spelled, parts)] for parts in (self._before, self._after))
        return _spelled(self._own, before, after)

    def replace(self, **options: Unpack[CorpusKeywords]) -> Corpus:
        """Return a corpus of the same sources, with some options changed.

        Args:
            options: Those of `Corpus`. `None` restores a default.
        """
        other = object.__new__(type(self))._assemble(self._own.replace(**options), self._before, self._after)
        if options.keys() != {"shard"}:  # A shard reads nothing that the whole does not, and there are many.
            other._check()
        return other

    @property
    def account(self) -> Account:
        if not (self._before or self._after):
            return self._own.latest.totals.account
        return account_of_parts({part.name: part.latest.totals for part in self._parts})

    @property
    def reiterable(self) -> bool:
        """Whether the corpus can be read more than once. One over a generator cannot."""
        return all(source.reiterable for part in self._parts for source in part.sources)

    @property
    def total_documents(self) -> int | None:
        """How many documents there are, with empty, bad and copied ones, if that is known without reading."""
        totals = [part.total_documents() for part in self._parts]
        return None if None in totals else sum(filter(None, totals))

    def __iter__(self) -> Iterator[Document]:
        for batch in self._batches(threads=_THREADS_FOR_DOCUMENTS):
            columns = (repeat(None) if column is None else column.to_pylist() for column in batch)
            yield from map(Document, *columns)

    def batches(self, *, require_repos: bool = True) -> Iterator[Batch]:
        """Read the corpus once, and yield each `Batch`.

        Args:
            require_repos: Whether a corpus without repository names is an error.
        """
        return self._batches(require_repos=require_repos)

    def to_parquet(self, path: StrPath) -> None:
        """Save the documents in the columns `text`, `repo`, `lang` and `path`, as far as they have those.

        Reading that file is the quickest way to use a sample, or a set of repositories, again. A corpus with
        parts is refused: save each part.

        Args:
            path: The file to write. It may not be a source, unless this method made it from all the others.
        """
        if self._before or self._after:
            names = ", ".join(part.name for part in self._parts)
            raise ConfigError(
                f"One Parquet file cannot keep the options of this corpus's parts ({names}). "
                "Save each part's own Corpus to a file, and mix those files as you mixed the parts."
            )
        save_parquet(self._own, Path(path))

    def _batches(self, **reading: Any) -> Iterator[Batch]:
        for part in self._parts:
            part.latest.totals = PassTotals()
        for part in self._parts:
            yield from part.batches(**reading)

    def _assemble(self, own: Part, before: list[Part], after: list[Part]) -> Corpus:
        """List the parts. `own` has the options of the whole, and the sources that are in no other part."""
        self._own, self._before, self._after, self._parts = own, before, after, [own]
        if before or after:
            shared = {name: value for name, value in own.options.changed().items() if name in SHARED_OPTIONS}
            before, after = ([part.within(shared) for part in parts] for parts in (before, after))
            self._parts = [*before, *([own] if own.given else []), *after]
        taken: set[str] = set()
        for part in self._parts:
            stem = part.options.name or ("prose" if part.prose else "code")
            names = chain([stem], (f"{stem} {number}" for number in count(2)))
            taken.add(name := next(name for name in names if name not in taken))
            part.name, part.keeps_repositories = name, bool(before or after)
        return self

    def _check(self) -> None:
        """Refuse an option that would narrow the corpus and cannot, and keep outputs off its files."""
        options, sources = self._own.options, self._own.sources
        for name in ("dataset_config", "dataset_revision", "data_files"):
            if getattr(options, name) and not any(isinstance(source, HubSource) for source in sources):
                raise ConfigError(f"{spell(name)} is for Hub datasets, and no source is one. Drop it.")
        if options.split and not any(source.has_splits for source in sources):
            raise ConfigError(
                f"{spell('split')} is set, but no source has splits. Drop it, or split by repository with "
                f"{spell('eval_fraction')} and {spell('part')}."
            )
        if not self._own.given and (unused := sorted(options.changed().keys() - SHARED_OPTIONS)):
            raise ConfigError(
                f"{spell(unused[0])} does not reach the parts of a corpus, and this one has no other source. "
                "Set it on the part that it is for."
            )
        protect_sources(self._parts)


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
        protect_sources(data._parts)
        return data
    corpus = data.replace(**named)
    for part, original in zip(corpus._parts, data._parts, strict=True):
        part.latest = original.latest
    return corpus


def hold_out(corpus: Corpus, eval_fraction: float, split_method: str = "balanced") -> tuple[Corpus, Corpus]:
    """Return the train and the eval side: of the corpus's own split, if it has one."""
    if not options_of(corpus).eval_fraction:  # By name alone, a side of a few repositories can be empty.
        corpus = corpus.replace(eval_fraction=eval_fraction, split_method=split_method)
    return corpus.replace(part="train"), corpus.replace(part="eval")


def options_of(corpus: Corpus) -> Options:
    return corpus._own.options


def parts_of(corpus: Corpus) -> list[Part]:
    """Return the parts in order. Reading them fills the corpus's account."""
    return corpus._parts


def added_parts(corpus: Corpus) -> list[Part]:
    """Return the parts that were added to the corpus's own sources, before the whole's options reach them."""
    return [*corpus._before, *corpus._after]


def corpus_of(*parts: Part) -> Corpus:
    if len(parts) == 1:
        return object.__new__(Corpus)._assemble(parts[0].replace(), [], [])
    return object.__new__(Corpus)._assemble(Part([], Options()), [], list(parts))


def _parts_in(sources: Iterable[Any]) -> list[Part]:
    return [part for source in sources if is_part(source) for part in source._parts]


def _unpacked(sources: Iterable[Any]) -> Iterator[Any]:
    """Flatten the sources. A list of corpora is a list of sources."""
    for source in sources:
        if isinstance(source, list | tuple) and source and all(isinstance(item, Corpus) for item in source):
            yield from source
        else:
            yield source


def is_part(source: object) -> bool:
    if not isinstance(source, Corpus):
        return False
    options = source._own.options
    return bool(source._before or source._after or options.prose or options.weight or options.name)


def _as_source(source: Any) -> Any:
    return PartSource(source._own) if isinstance(source, Corpus) else source


def _revived(old: Any) -> list[Any]:
    """Return what an earlier release had pinned, as this one pins it."""
    if isinstance(old, str):
        return [HubSource(old)]
    if not isinstance(old, Retired):
        return [old]
    state = vars(old)
    if "commits" in state:
        return [HubSource(state["name"], state["commits"])]
    return pin_sources(_as_source(state[key]) for key in ("_items", "_table", "corpus") if key in state)


def _spelled(part: Part, before: Iterable[str] = (), after: Iterable[str] = ()) -> str:
    def shown(given: object) -> str:
        if isinstance(given, PartSource):
            return _spelled(given.part)
        name = given.name if isinstance(given, HubSource) else given
        return repr(str(name)) if isinstance(name, str | Path) else "<data>"

    sources = (shown(given) for given in part.given if not isinstance(given, PassedOver))
    changed = part.options.changed().items()
    options = (f"{name}={'...' if name == 'token' else repr(value)}" for name, value in changed)
    return f"Corpus({', '.join([*before, *sources, *after, *options])})"
