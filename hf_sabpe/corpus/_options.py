"""The reader's options: their defaults, their checks and their help, for Python and the command line."""

from __future__ import annotations

import codecs
import io
import numbers
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from datetime import date
from fractions import Fraction
from typing import Any, TypedDict

from hf_sabpe._checks import suggest, whole_number
from hf_sabpe._errors import ConfigError, SabpeError
from hf_sabpe.corpus._labels import normalize_language
from hf_sabpe.options import Kind, checked, kinds, option, spell

# The options of a whole that reach its parts. Any other is for the sources that the whole holds itself.
SHARED_OPTIONS = {"shard", "eval_fraction", "part", "split_method", "sample_seed", "fraction", "deduplicate"}
SHARED_OPTIONS |= {"prose", "weight", "name", "skip_bad_rows", "max_document_bytes", "token"}
# Left unset, these hold for the files of repositories. What a user hands over stays as it is.
REPOSITORY_DEFAULTS = ("skip_vendored", "deduplicate")
_CLASHES = {
    "source_per_document": ("repo_column", "max_files_per_repo", "top_repos"),
    "ignore_languages": ("language_column", "default_language", "languages"),
}


def _names(normalize: Callable[[str], str | None]) -> Kind:
    def convert(value: Any) -> frozenset[str] | None:
        words = ",".join([value] if isinstance(value, str) else value).split(",")
        return frozenset(filter(None, map(normalize, words))) or None

    return kinds.expecting("one or more names", convert, "A,B", action="append")


def _encoding(value: str) -> str:
    if value != "detect":
        io.TextIOWrapper(io.BytesIO(), value)  # Unlike `codecs.lookup`, this refuses `base64` and its like.
        return codecs.lookup(value).name
    return value


def _shard(value: Any) -> tuple[int, int] | None:
    index, count = (whole_number("shard", number, 0) for number in value)
    return (index, count) if index < count else None


def _weight(value: Any) -> Fraction | None:
    exact = isinstance(value, numbers.Rational | str)
    # The float 0.1 stands for a tenth.
    weight = Fraction(value) if exact else Fraction(float(value)).limit_denominator(10**6)
    return weight if weight > 0 and not isinstance(value, bool) else None


def _exclude(value: Any) -> tuple[str, ...] | None:
    patterns = tuple([value] if isinstance(value, str) else value)
    return patterns if all(str.strip(pattern, "!/ ") for pattern in patterns) else None


def _part_name(value: str) -> str | None:
    return value.strip() if re.fullmatch(r"\w[\w .+-]{0,39}", str.strip(value)) else None


_DETECTED = ". By default it is detected"
_IN_REPOSITORIES = ". By default that is done in checkouts and git repositories, and not to rows"
_NAME, _SWITCH, _SHARE, _COUNT, _POSITIVE = (
    kinds.TEXT,
    kinds.SWITCH,
    kinds.SHARE,
    kinds.whole(0),
    kinds.whole(1),
)
_DATE = kinds.expecting(
    "a date such as 2025-03-01", lambda value: date.fromisoformat(str(value)[:10]), "DATE"
)
_FOLDER = kinds.expecting("a folder", lambda x: os.path.abspath(x) if os.path.isdir(x) else None, "FOLDER")
_ENCODING = kinds.expecting("the name of a text encoding, such as cp1252, or detect", _encoding, "NAME")
_PATTERNS = kinds.ANYTHING._replace(flag={"metavar": "PATTERN", "action": "append"})
_EXCLUDE = kinds.expecting("patterns such as tests/ or *.pb.go", _exclude, "PATTERN", action="append")
_WEIGHT = kinds.expecting("a positive number, such as 0.5 or 2", _weight, "W")
_PART_NAME = kinds.expecting("up to 40 letters, digits, spaces and . + - _", _part_name, "NAME")
_SHARD = kinds.expecting("(index, count) with 0 <= index < count", _shard, "I/N")
_LANGUAGES = _names(normalize_language)
_EXTENSIONS = _names(lambda word: word.strip().lstrip("*.").lower())


@dataclass(frozen=True, repr=False)  # No repr: it would show the token.
class Options:
    text_column: str | None = option(
        None, "the column of texts, as a name or a dotted path" + _DETECTED, _NAME
    )
    repo_column: str | None = option(None, "the column of repository names" + _DETECTED, _NAME)
    language_column: str | None = option(None, "the column of languages" + _DETECTED, _NAME)
    path_column: str | None = option(
        None, "the column of file paths, which can give languages" + _DETECTED, _NAME
    )
    source_per_document: bool = option(False, "count each document as a repository of its own", _SWITCH)
    default_language: str | None = option(None, "the language of documents that have none", _NAME)
    ignore_languages: bool = option(False, "read no language labels, so that L is 1", _SWITCH)

    prose: bool = option(
        False, "read natural language, which needs no labels and loses nothing by L", _SWITCH
    )
    weight: Fraction | None = option(None, "multiply the frequencies in this input by this number", _WEIGHT)
    name: str | None = option(None, "what reports call this part of a corpus", _PART_NAME.without_flag())

    split: str | None = option(None, "which split to read, of a dataset or of a list of repositories", _NAME)
    dataset_config: str | None = option(None, "the configuration of a Hub dataset", _NAME)
    dataset_revision: str | None = option(None, "the branch, tag or commit of a Hub dataset", _NAME)
    data_files: Any = option(
        None, "read only the files of a Hub dataset that match these patterns", _PATTERNS
    )
    token: str | None = option(
        None, "the access token for a private Hub dataset", kinds.SECRET.without_flag()
    )

    layout: str | None = option(
        None,
        "what a folder holds: `data` files, one `repo`, repositories side by side (`flat`), or repositories "
        "under their owners (`owner/name`)" + _DETECTED,
        kinds.choice(("data", "repo", "flat", "owner/name")),
    )
    clones: str | None = option(
        None, "the folder with the repositories that a list names. By default it is the list's own", _FOLDER
    )
    listed_language: bool = option(False, "read a listed repository in its listed language only", _SWITCH)
    extensions: frozenset[str] | None = option(
        None,
        "the file extensions to read. `paper` stands for the paper's, and `all` adds prose and data",
        _EXTENSIONS,
    )
    exclude: tuple[str, ...] | None = option(
        None, "leave out the paths that match these patterns, written as in .gitignore", _EXCLUDE
    )
    skip_vendored: bool | None = option(
        None, "leave out vendored, generated and minified files" + _IN_REPOSITORIES, _SWITCH
    )
    notebooks: bool = option(False, "read the code and Markdown cells of Jupyter notebooks", _SWITCH)
    encoding: str | None = option(
        None,
        "the code page of files that are not Unicode, or `detect`. With `utf-8`, nothing else is read",
        _ENCODING,
    )

    languages: frozenset[str] | None = option(None, "keep only these languages", _LANGUAGES)
    fraction: float | None = option(None, "keep this share of the documents, chosen at random", _SHARE)
    max_files_per_repo: int | None = option(
        None, "keep at most this many documents of a repository", _POSITIVE
    )
    eval_fraction: float | None = option(None, "hold out this share of the repositories", _SHARE)
    part: str | None = option(
        None,
        "read the `train` side, as by default, or the held-out `eval` side",
        kinds.choice(("train", "eval")),
    )
    split_method: str = option(
        "hash",
        "how repositories are held out: `hash` goes by their names alone, and `balanced` comes close to the "
        "share in bytes",
        kinds.choice(("hash", "balanced")),
    )
    deduplicate: bool | None = option(
        None, "count identical texts once, in one repository" + _IN_REPOSITORIES, _SWITCH
    )
    sample_seed: int = option(0, "the seed of all sampling", _COUNT)

    min_stars: int | None = option(None, "keep repositories with at least this many stars", _COUNT)
    min_commits: int | None = option(None, "keep repositories with at least this many commits", _COUNT)
    created_after: date | None = option(None, "keep repositories that were created after this day", _DATE)
    top_repos: int | None = option(
        None, "keep this many of each language's most starred repositories", _POSITIVE
    )
    stars_column: str | None = option(None, "the column of star counts" + _DETECTED, _NAME)
    commits_column: str | None = option(None, "the column of commit counts" + _DETECTED, _NAME)
    created_column: str | None = option(None, "the column of creation dates" + _DETECTED, _NAME)

    skip_bad_rows: bool = option(False, "skip and count bad rows instead of stopping", _SWITCH)
    max_document_bytes: int = option(64 << 20, "a larger document is a bad row", _POSITIVE)
    shard: tuple[int, int] | None = option(
        None, "`(i, n)` reads shard i of n, which share the corpus out. i starts at 0", _SHARD.without_flag()
    )

    def updated(self, changes: Mapping[str, Any]) -> Options:
        """Return these options with checked `changes`. `None` restores a default."""
        known = {each.name: each for each in fields(self)}
        if unknown := sorted(changes.keys() - known.keys()):
            remedy = suggest(unknown[0], known, cutoff=0.4).replace("'", "")
            raise ConfigError(f"Unknown corpus option {unknown[0]!r}. {remedy}")
        values: dict[str, Any] = {
            name: known[name].default if value is None else checked(known[name], value)
            for name, value in changes.items()
        }
        values["exclude"] = values.get("exclude", self.exclude) or None
        options = replace(self, **values)
        _check_together(options)
        return options

    def changed(self) -> dict[str, Any]:
        """Return the options that differ from their defaults."""
        return {name: value for name, value in vars(self).items() if value != getattr(Options, name)}

    def to_set(self, name: str) -> str:
        """Name an option in advice, with those that would have to give way to it."""
        others = [spell(other) for other in _CLASHES[name] if getattr(self, other)]
        return spell(name) + (f" in place of {' and '.join(others)}" if others else "")

    def placed(self, message: str) -> str:
        """Return a message, and where to set the options that it names. Every part has a weight."""
        return for_a_part(message, prose=self.prose) if self.weight else message

    @contextmanager
    def placing_advice(self) -> Iterator[None]:
        try:
            yield
        except SabpeError as error:
            if (message := self.placed(str(error))) != str(error):
                error.args = (message,)
            raise

    def skips_vendored(self, *, in_repository: bool) -> bool:
        return in_repository if self.skip_vendored is None else self.skip_vendored

    @property
    def path_filter(self) -> str | None:
        """The name of an option that is set and needs each document's path."""
        return next(
            (name for name in ("extensions", "exclude", "skip_vendored") if getattr(self, name)), None
        )

    @property
    def reads_notebooks(self) -> bool:
        return self.notebooks or "ipynb" in (self.extensions or ())

    @property
    def needs_survey(self) -> bool:
        """Whether the fate of a document, from whatever source, depends on other documents."""
        return bool(self.deduplicate or self.max_files_per_repo or self.top_repos)

    @property
    def statistics(self) -> tuple[str, ...]:
        """The facts about repositories that the filters need."""
        needed = {
            "stars": self.min_stars is not None or self.top_repos is not None,
            "commits": self.min_commits is not None,
            "created": self.created_after is not None,
        }
        return tuple(role for role, wanted in needed.items() if wanted)

    @property
    def selects(self) -> bool:
        """Whether these options leave out sound documents."""
        filters = (self.languages, self.path_filter, self.fraction, self.eval_fraction, self.shard)
        return self.needs_survey or bool(self.statistics) or any(filters)


class CorpusKeywords(TypedDict, total=False):
    """What a caller may give for each of the `Options`, for editors and type checkers."""

    text_column: str | None
    repo_column: str | None
    language_column: str | None
    path_column: str | None
    source_per_document: bool | None
    default_language: str | None
    ignore_languages: bool | None
    prose: bool | None
    weight: float | Fraction | str | None
    name: str | None
    split: str | None
    dataset_config: str | None
    dataset_revision: str | None
    data_files: Any
    token: str | None
    layout: str | None
    clones: str | os.PathLike[str] | None
    listed_language: bool | None
    extensions: str | Iterable[str] | None
    exclude: str | Iterable[str] | None
    skip_vendored: bool | None
    notebooks: bool | None
    encoding: str | None
    languages: str | Iterable[str] | None
    fraction: float | None
    max_files_per_repo: int | None
    eval_fraction: float | None
    part: str | None
    split_method: str | None
    deduplicate: bool | None
    sample_seed: int | None
    min_stars: int | None
    min_commits: int | None
    created_after: date | str | None
    top_repos: int | None
    stars_column: str | None
    commits_column: str | None
    created_column: str | None
    skip_bad_rows: bool | None
    max_document_bytes: int | None
    shard: tuple[int, int] | None


def _check_together(options: Options) -> None:
    if options.part and not options.eval_fraction:
        raise ConfigError(f"{spell('part')} names a side of a split. Set {spell('eval_fraction')} too.")
    for name, others in _CLASHES.items():
        for other in others:
            if getattr(options, name) and getattr(options, other):
                raise ConfigError(f"{spell(name)} and {spell(other)} exclude each other. Drop one.")


def for_a_part(message: str, *, prose: bool) -> str:
    """Place a message's advice.

    Most options do not reach a part from the whole, so advice to set one must say where.
    """
    own = (each.name for each in fields(Options) if each.name not in SHARED_OPTIONS)
    if "--mix" in message or not any(spell(name) in message for name in own):
        return message
    flags = "--prose FLAGS" if prose else "FLAGS"
    return f"{message} A part takes its options in its own Corpus, or as --mix 'SOURCE {flags}'."
