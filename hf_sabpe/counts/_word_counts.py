"""Counts as a value: saved, loaded and merged."""

from __future__ import annotations

import glob
import math
import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

from tokenizers import Tokenizer

from hf_sabpe import _core
from hf_sabpe._checks import thread_count
from hf_sabpe._errors import CountsError
from hf_sabpe._files import StrPath, atomic_file
from hf_sabpe._outputs import protect_file
from hf_sabpe.corpus import COUNTS_MAGIC, Account, add_accounts, label_totals
from hf_sabpe.counts._header import Record
from hf_sabpe.counts._pipeline import Pipeline
from hf_sabpe.counts._shards import check_distinct, fault, misfit
from hf_sabpe.options import spell
from hf_sabpe.vocabulary import Json, Vocabulary, config_text, parse_config, require_bpe

_SUFFIX = ".counts"


class TokenUsage(NamedTuple):
    """Lists by token id. A token is formed when encoding makes it, even if a later merge takes it.

    Attributes:
        frequency: How often each token is formed.
        repos, languages: In how many repositories and languages it is formed.
        emitted: How often the encoded corpus holds it.
        sole_repo: The repository that forms it, if only one does.
    """

    frequency: list[int]
    repos: list[int]
    languages: list[int]
    emitted: list[int]
    sole_repo: list[str | None]


class Contents(NamedTuple):
    """What counts consist of, which the package needs and users do not. `name` is that of their file."""

    core: _core.Counts
    record: Record
    name: str | None
    usages: WeakKeyDictionary[Vocabulary, TokenUsage]

    @property
    def title(self) -> str:
        """For the start of a sentence."""
        return self.name or "The counts"

    def unscaled(self, frequencies: list[int]) -> list[int]:
        """Return weighted frequencies, rounded up so that none that occurs shows as 0."""
        scale = self.record.scale
        return frequencies if scale == 1 else [-(-frequency // scale) for frequency in frequencies]

    def measure_usage(
        self, config: Json, text: str, runs: Sequence[Sequence[int]] = (), prose_languages: int = 1
    ) -> TokenUsage:
        """Measure each token's use.

        The lists end with the figures of the `runs`: of the places where those ids stand side by side.
        """
        self.record.pipeline.check_same_split(Pipeline.of(config), self.title, "the tokenizer")
        self.record.pipeline.check_cuts(config, self.title)
        frequency, repos, languages, emitted, sole_repo = self.core.usage(
            text, runs, prose_languages, thread_count(None)
        )
        return TokenUsage(self.unscaled(frequency), repos, languages, self.unscaled(emitted), sole_repo)

    def measure_damped(self, text: str, runs: Sequence[Sequence[int]]) -> list[tuple[float, float]]:
        """Return what the places of each run count for under `widespread`: their weight, and their capped
        number.
        """
        scale = self.record.scale
        found = self.core.damped(text, runs, scale, thread_count(None))
        return [(weight, capped / scale) for weight, capped in found]


class WordCounts:
    """Each distinct word of a corpus with its frequency, repositories and languages.

    Get one from `count_words` or `WordCounts.load`. It holds words and repository names of the corpus, so
    treat it as you treat the corpus.
    """

    def __init__(self, core: _core.Counts, record: Record, name: str | None = None) -> None:
        self._core = core
        self._record = record
        self._name = name
        # The user's choice for this object. A saved copy is checked anew.
        self._checks_shards = True
        self._usages: WeakKeyDictionary[Vocabulary, TokenUsage] = WeakKeyDictionary()

    def __len__(self) -> int:
        """Return the number of distinct words."""
        return len(self._core)

    def __repr__(self) -> str:
        account = self.account
        return (
            f"<WordCounts: {len(self):,} distinct words from {account.documents:,} documents, "
            f"{account.repositories:,} repositories, {account.languages:,} languages>"
        )

    def __reduce__(self) -> tuple[Callable[[bytes], WordCounts], tuple[bytes]]:
        return _from_bytes, (self._to_bytes(),)

    @property
    def repositories(self) -> list[str]:
        """The names of the repositories, sorted."""
        return sorted(filter(None, self._core.repos))

    @property
    def languages(self) -> list[str]:
        """The names of the languages, sorted."""
        return sorted(filter(None, self._core.languages))

    @property
    def account(self) -> Account:
        """What was read, and what was left out."""
        totals = label_totals(self._core.census, len(self.languages))
        return replace(self._record.account, prose=self._core.languages == [_core.PROSE], **totals)

    def new_tokenizer(self) -> Tokenizer:
        """Return an untrained tokenizer with the normalizer, split and special tokens of this count."""
        return self._record.pipeline.new_tokenizer()

    def token_usage(self, tokenizer: Tokenizer) -> TokenUsage:
        """Measure how a tokenizer uses each token, as a `TokenUsage`. Added tokens show 0.

        Args:
            tokenizer: A BPE `Tokenizer` with the pre-tokenizer that these words were counted with.
        """
        text = config_text(tokenizer)
        checked_whole(self)
        return contents_of(self).measure_usage(require_bpe(parse_config(text)), text)

    def save(self, path: StrPath) -> None:
        """Write a versioned, checksummed counts file.

        Args:
            path: The file to write.
        """
        with atomic_file(path) as staged:
            staged.write_bytes(self._to_bytes())

    @classmethod
    def load(cls, *paths: StrPath, check_shards: bool = True) -> WordCounts:
        """Read counts files and merge them. One file alone may be a shard that is still to be merged.

        Args:
            paths: One or more counts files.
            check_shards: `False` accepts shards that are missing or do not belong together, wherever the
                result is used.
        """
        total = cls.merge(map(_read_finished, paths), check_shards=check_shards)
        return checked_whole(total) if len(paths) > 1 else total

    @classmethod
    def merge(
        cls, parts: Iterable[WordCounts], *, allow_repeats: bool = False, check_shards: bool = True
    ) -> WordCounts:
        """Add counts up. The result is exact, also where a repository spans several of them.

        Shards may still be missing. The result can then be saved and merged further, but not used.

        Args:
            parts: The `WordCounts` to add up.
            allow_repeats: Accept the very same documents twice, which is otherwise taken for a mistake.
            check_shards: As for `load`.
        """
        core, record, name, _ = contents_of(added_up(parts, allow_repeats=allow_repeats))
        if check_shards:
            _refuse(misfit(record.parts))
        total = cls(core, record, name)
        total._checks_shards = check_shards
        return total

    def _to_bytes(self) -> bytes:
        return self._core.to_bytes(self._record.to_json(), thread_count(None))


def added_up(parts: Iterable[WordCounts], *, allow_repeats: bool = False) -> WordCounts:
    """Merge counts, whether or not the shards belong together."""
    cores: list[tuple[_core.Counts, int]] = []
    records: list[Record] = []
    names: list[str] = []
    for number, part in enumerate(parts):
        core, record, name, _ = contents_of(part)
        cores.append((core, record.scale))
        records.append(record)
        names.append(name or f"counts {number}")
        _check_alike(records[0].pipeline, record.pipeline, names[0], names[-1])
        # Merging as the parts come keeps memory near the size of the result, however many there are.
        if sum(core.postings for core, _ in cores[1:]) > cores[0][0].postings:
            cores = [_add_up(cores)]
    if not records:
        raise CountsError("No counts were given. Name at least one counts file.")
    if len(records) == 1:
        return part
    if not allow_repeats:
        check_distinct([record.parts for record in records], names)
    core, scale = _add_up(cores)
    record = Record(
        records[0].pipeline,
        add_accounts([record.account for record in records]),
        sorted((part for record in records for part in record.parts), key=repr),
        scale=scale,
    )
    # Prose has labels of its own, whatever the code beside it has.
    languages = [name for name in core.languages if name != _core.PROSE]
    repos, is_code = core.census, len(languages) == len(core.languages)
    for is_mixed, role, option in (
        (is_code and repos.repositories and repos.has_unnamed, "repository", "source_per_document"),
        (len(languages) > 1 and "" in languages, "language", "default_language"),
    ):
        if is_mixed:
            raise CountsError(
                f"Some of these counts have {role} labels and some have none: {', '.join(names)}. "
                f"Count them all with the same columns, or give {spell(option)} to those without."
            )
    return WordCounts(core, record)


def checked_whole(counts: WordCounts) -> WordCounts:
    if counts._checks_shards:
        _refuse(fault(counts._record.parts))
    return counts


def contents_of(counts: WordCounts) -> Contents:
    return Contents(counts._core, counts._record, counts._name, counts._usages)


def usage_of(counts: WordCounts, view: Vocabulary) -> TokenUsage:
    """Measure each token's use.

    Kept for as long as the view: a report asks again for what its comparison has measured.
    """
    contents = contents_of(counts)
    if view not in contents.usages:
        contents.usages[view] = contents.measure_usage(view.spec, view.json)
    return contents.usages[view]


def stored_counts(data: Any, *, check_shards: bool = True) -> WordCounts | None:
    """Return `data` as counts, if it is counts, a counts file, or a list of those."""
    given: Sequence[Any] = data if isinstance(data, list | tuple) else [data]
    if not given or not (_is_counts(given[0]) or _is_counts(given[-1])):
        return None
    if all(isinstance(item, WordCounts | str | os.PathLike) for item in given):
        each = (
            [item] if isinstance(item, WordCounts) else map(_read_finished, _matches(item)) for item in given
        )
        parts = chain.from_iterable(each)
        return checked_whole(added_up(parts) if check_shards else WordCounts.merge(parts, check_shards=False))
    raise CountsError("Counts cannot be mixed with other data. Count that data too, and give all the counts.")


def read_counts(path: StrPath) -> WordCounts:
    """Read one file, finished or not."""
    try:
        with Path(path).open("rb") as file:
            # A large file of another kind is refused on its first bytes.
            start = file.read(len(COUNTS_MAGIC))
            return _from_bytes(start + file.read() if start == COUNTS_MAGIC else start, str(path))
    except OSError as error:
        raise CountsError(f"Cannot read the counts file {path}: {error.strerror}. Check the path.") from error
    except CountsError as error:
        raise CountsError(f"Cannot read counts from {path}: {error}") from None


def _refuse(problem: str | None) -> None:
    if problem:
        raise CountsError(
            f"{problem} To use them as they are, load or merge them with check_shards=False "
            "(--no-check-shards)."
        )


def _add_up(cores: list[tuple[_core.Counts, int]]) -> tuple[_core.Counts, int]:
    """Return counts with their scales, as one."""
    if len(cores) == 1:
        return cores[0]
    scale = math.lcm(*(own for _, own in cores))
    return _core.Counts.merge([(core, scale // own) for core, own in cores], thread_count(None)), scale


def _read_finished(path: StrPath) -> WordCounts:
    protect_file(path, "a counts file that is being read")
    counts = read_counts(path)
    if not contents_of(counts).record.finished:
        raise CountsError(
            f"{path} is the checkpoint of an unfinished count. Run that count again to finish it."
        )
    return counts


def _from_bytes(data: bytes, name: str | None = None) -> WordCounts:
    core, metadata = _core.Counts.from_bytes(data, thread_count(None))
    return WordCounts(core, Record.from_json(metadata), name)


def _matches(path: StrPath) -> list[str]:
    name = os.fspath(path)
    # The ending keeps a list of plain texts from being tried as patterns.
    return (not os.path.exists(name) and name.endswith(_SUFFIX) and sorted(glob.glob(name))) or [name]


def _is_counts(item: Any) -> bool:
    if not isinstance(item, str | os.PathLike):
        return isinstance(item, WordCounts)
    item = _matches(item)[0]
    # Only a regular file is opened: reading would consume a pipe.
    if not os.path.isfile(item) or not os.access(item, os.R_OK):
        return False
    with open(item, "rb") as file:
        return file.read(len(COUNTS_MAGIC)) == COUNTS_MAGIC or item.endswith(_SUFFIX)


def _check_alike(first: Pipeline, other: Pipeline, first_name: str, other_name: str) -> None:
    first.check_same_split(other, first_name, other_name)
    if first.cuts != other.cuts:
        raise CountsError(
            f"{first_name} and {other_name} were cut by different vocabularies. Count both with one."
        )
    if tokens := first.cut_differently(other):
        raise CountsError(
            f"{first_name} and {other_name} were counted with different special tokens: {tokens}. "
            "Count them with the same ones."
        )
