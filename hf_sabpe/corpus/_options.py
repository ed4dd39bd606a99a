"""The reader's options: their defaults, their checks and their help, for Python and the command line."""

# ruff: noqa: RUF009 (`_option` is `field` with metadata)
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

from hf_sabpe._checks import suggest
from hf_sabpe._errors import ConfigError, SabpeError
from hf_sabpe._keywords import option
from hf_sabpe.corpus._labels import normalize_language

# The options of a whole that reach its parts. Any other is for the sources that the whole holds itself.
SHARED_OPTIONS = {"shard", "eval_fraction", "part", "split_method", "sample_seed", "fraction", "deduplicate"}
SHARED_OPTIONS |= {"prose", "weight", "name", "skip_bad_rows", "max_document_bytes", "token"}
# Left unset, these hold for the files of repositories. What a user hands over stays as it is.
REPOSITORY_DEFAULTS = ("skip_vendored", "deduplicate")
_CLASHES = {
    "source_per_document": ("repo_column", "max_files_per_repo", "top_repos"),
    "ignore_languages": ("language_column", "default_language", "languages"),
}


@dataclass(frozen=True)
class Kind:
    """A kind of value. `check` returns it in its stored form, or raises; `parse` reads it from a flag."""

    expected: str
    check: Callable[[Any], Any]
    parse: Callable[[str], Any] | None = str  # None: a flag without a value.
    metavar: str = "NAME"
    repeats: bool = False
    has_negation: bool = False


def _require(value: Any, valid: bool) -> Any:
    if not valid:
        raise ValueError(value)
    return value


def _integer(least: int) -> Kind:
    def check(value: Any) -> int:
        whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
        return int(_require(value, whole and value >= least))

    return Kind(f"an integer of at least {least}", check, int, "N")


def _choice(*choices: str) -> Kind:
    return Kind(
        f"one of {', '.join(choices)}",
        lambda value: _require(value, value in choices),
        metavar="{" + ",".join(choices) + "}",
    )


def _names(normalize: Callable[[str], str | None]) -> Kind:
    def check(value: Any) -> frozenset[str]:
        words = ",".join([value] if isinstance(value, str) else value).split(",")
        names = frozenset(filter(None, map(normalize, words)))
        _require(value, bool(names))
        return names

    return Kind("one or more names", check, metavar="A,B", repeats=True)


def _encoding(value: str) -> str:
    if value != "detect":
        io.TextIOWrapper(io.BytesIO(), value)  # Unlike `codecs.lookup`, this refuses `base64` and its like.
        return codecs.lookup(value).name
    return value


def _shard(value: Any) -> tuple[int, int]:
    index, count = map(_COUNT.check, value)
    _require(value, index < count)
    return index, count


def _weight(value: Any) -> Fraction:
    exact = isinstance(_require(value, not isinstance(value, bool)), numbers.Rational | str)
    # The float 0.1 stands for a tenth.
    weight = Fraction(value) if exact else Fraction(float(value)).limit_denominator(10**6)
    _require(value, weight > 0)
    return weight


def _exclude(value: Any) -> tuple[str, ...] | None:
    patterns = tuple([value] if isinstance(value, str) else value)
    _require(value, all(isinstance(pattern, str) and pattern.strip("!/ ") for pattern in patterns))
    return patterns or None


def _part_name(value: str) -> str:
    _require(value, isinstance(value, str) and bool(re.fullmatch(r"\w[\w .+-]{0,39}", value.strip())))
    return value.strip()


_DETECTED = ". By default it is detected"
_IN_REPOSITORIES = ". By default that is done in checkouts and git repositories, and not to rows"
_COUNT = _integer(0)
_POSITIVE = _integer(1)
_NAME = Kind("a name", lambda value: _require(value, isinstance(value, str) and bool(value.strip())))
_SWITCH = Kind("True or False", lambda value: _require(value, isinstance(value, bool)), None)
_ON_OR_OFF = replace(_SWITCH, has_negation=True)
_SHARE = Kind("a number above 0 and at most 1", lambda x: float(_require(x, 0 < x <= 1)), float, "SHARE")
_DATE = Kind("a date such as 2025-03-01", lambda value: date.fromisoformat(str(value)[:10]), metavar="DATE")
_FOLDER = Kind("a folder", lambda x: os.path.abspath(_require(x, os.path.isdir(x))), metavar="FOLDER")
_ENCODING = Kind("the name of a text encoding, such as cp1252, or detect", _encoding)
_PATTERNS = Kind("file patterns", lambda value: value, metavar="PATTERN", repeats=True)
_EXCLUDE = Kind("one or more patterns, such as tests/ or *.pb.go", _exclude, metavar="PATTERN", repeats=True)
_LAYOUT = _choice("data", "repo", "flat", "owner/name")
_PART = _choice("train", "eval")
_SPLIT_METHOD = _choice("hash", "balanced")
_WEIGHT = Kind("a positive number, such as 0.5 or 2", _weight, metavar="W")
_PART_NAME = Kind("up to 40 letters, digits, spaces and . + - _", _part_name)
_SHARD = Kind("(index, count) with 0 <= index < count", _shard)
_LANGUAGES = _names(normalize_language)
_EXTENSIONS = _names(lambda word: word.strip().lstrip("*.").lower())


def _option(kind: Kind, about: str, default: Any = None, *, has_flag: bool = True) -> Any:
    return option(default, about, kind=kind, has_flag=has_flag)


@dataclass(frozen=True, repr=False)  # No repr: it would show the token.
class Options:
    text_column: str | None = _option(_NAME, "the column of texts, as a name or a dotted path" + _DETECTED)
    repo_column: str | None = _option(_NAME, "the column of repository names" + _DETECTED)
    language_column: str | None = _option(_NAME, "the column of languages" + _DETECTED)
    path_column: str | None = _option(_NAME, "the column of file paths, which can give languages" + _DETECTED)
    source_per_document: bool = _option(_SWITCH, "count each document as a repository of its own", False)
    default_language: str | None = _option(_NAME, "the language of documents that have none")
    ignore_languages: bool = _option(_SWITCH, "read no language labels, so that L is 1", False)

    prose: bool = _option(
        _SWITCH, "read natural language, which needs no labels and loses nothing by L", False
    )
    weight: Fraction | None = _option(_WEIGHT, "multiply the frequencies in this input by this number")
    name: str | None = _option(_PART_NAME, "what reports call this part of a corpus", has_flag=False)

    split: str | None = _option(_NAME, "which split to read, of a dataset or of a list of repositories")
    dataset_config: str | None = _option(_NAME, "the configuration of a Hub dataset")
    dataset_revision: str | None = _option(_NAME, "the branch, tag or commit of a Hub dataset")
    data_files: Any = _option(_PATTERNS, "read only the files of a Hub dataset that match these patterns")
    token: str | None = _option(_NAME, "the access token for a private Hub dataset", has_flag=False)

    layout: str | None = _option(
        _LAYOUT,
        "what a folder holds: `data` files, one `repo`, repositories side by side (`flat`), or repositories "
        "under their owners (`owner/name`)" + _DETECTED,
    )
    clones: str | None = _option(
        _FOLDER, "the folder with the repositories that a list names. By default it is the list's own"
    )
    listed_language: bool = _option(_SWITCH, "read a listed repository in its listed language only", False)
    extensions: frozenset[str] | None = _option(
        _EXTENSIONS,
        "the file extensions to read. `paper` stands for the paper's, and `all` adds prose and data",
    )
    exclude: tuple[str, ...] | None = _option(
        _EXCLUDE, "leave out the paths that match these patterns, written as in .gitignore"
    )
    skip_vendored: bool | None = _option(
        _ON_OR_OFF, "leave out vendored, generated and minified files" + _IN_REPOSITORIES
    )
    notebooks: bool = _option(_SWITCH, "read the code and Markdown cells of Jupyter notebooks", False)
    encoding: str | None = _option(
        _ENCODING,
        "the code page of files that are not Unicode, or `detect`. With `utf-8`, nothing else is read",
    )

    languages: frozenset[str] | None = _option(_LANGUAGES, "keep only these languages")
    fraction: float | None = _option(_SHARE, "keep this share of the documents, chosen at random")
    max_files_per_repo: int | None = _option(_POSITIVE, "keep at most this many documents of a repository")
    eval_fraction: float | None = _option(_SHARE, "hold out this share of the repositories")
    part: str | None = _option(_PART, "read the `train` side, as by default, or the held-out `eval` side")
    split_method: str = _option(
        _SPLIT_METHOD,
        "how repositories are held out: `hash` goes by their names alone, and `balanced` comes close to the "
        "share in bytes",
        "hash",
    )
    deduplicate: bool | None = _option(
        _ON_OR_OFF, "count identical texts once, in one repository" + _IN_REPOSITORIES
    )
    sample_seed: int = _option(_COUNT, "the seed of all sampling", 0)

    min_stars: int | None = _option(_COUNT, "keep repositories with at least this many stars")
    min_commits: int | None = _option(_COUNT, "keep repositories with at least this many commits")
    created_after: date | None = _option(_DATE, "keep repositories that were created after this day")
    top_repos: int | None = _option(_POSITIVE, "keep this many of each language's most starred repositories")
    stars_column: str | None = _option(_NAME, "the column of star counts" + _DETECTED)
    commits_column: str | None = _option(_NAME, "the column of commit counts" + _DETECTED)
    created_column: str | None = _option(_NAME, "the column of creation dates" + _DETECTED)

    skip_bad_rows: bool = _option(_SWITCH, "skip and count bad rows instead of stopping", False)
    max_document_bytes: int = _option(_POSITIVE, "a larger document is a bad row", 64 << 20)
    shard: tuple[int, int] | None = _option(
        _SHARD, "`(i, n)` reads shard i of n, which share the corpus out. i starts at 0", has_flag=False
    )

    def updated(self, changes: Mapping[str, Any]) -> Options:
        """These options with checked `changes`. `None` restores a default."""
        known = {each.name: each for each in fields(self)}
        checked: dict[str, Any] = {}
        for name, value in changes.items():
            if name not in known:
                remedy = suggest(name, known, cutoff=0.4).replace("'", "")
                raise ConfigError(f"Unknown corpus option {name!r}. {remedy}")
            kind = known[name].metadata["kind"]
            try:
                checked[name] = known[name].default if value is None else kind.check(value)
            except (TypeError, ValueError, LookupError, ArithmeticError):
                shown = "" if name == "token" else f", not {value!r}"
                raise ConfigError(f"{spell(name)} must be {kind.expected}{shown}.") from None
        options = replace(self, **checked)
        _check_together(options)
        return options

    def changed(self) -> dict[str, Any]:
        """The options that differ from their defaults."""
        return {name: value for name, value in vars(self).items() if value != getattr(Options, name)}

    def to_set(self, name: str) -> str:
        """Name an option in advice, with those that would have to give way to it."""
        others = [spell(other) for other in _CLASHES[name] if getattr(self, other)]
        return spell(name) + (f" in place of {' and '.join(others)}" if others else "")

    def placed(self, message: str) -> str:
        """A message, and where to set the options that it names. Every part has a weight."""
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
    """Most options do not reach a part from the whole, so advice to set one must say where."""
    own = (each.name for each in fields(Options) if each.name not in SHARED_OPTIONS)
    if "--mix" in message or not any(spell(name) in message for name in own):
        return message
    flags = "--prose FLAGS" if prose else "FLAGS"
    return f"{message} A part takes its options in its own Corpus, or as --mix 'SOURCE {flags}'."


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def spell(name: str) -> str:
    """Name an option in a message that both Python and command-line users read."""
    return f"{name} ({flag(name)})"
