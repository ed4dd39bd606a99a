"""Source files as documents, from wherever they are listed and read."""

import codecs
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hf_sabpe import _core
from hf_sabpe.corpus._arrow import Integers, as_mask, constant, string_array, take, text_sizes
from hf_sabpe.corpus._contract import Fault, Reading, Rows, Source, Tally, Unit, too_large
from hf_sabpe.corpus._options import Options
from hf_sabpe.corpus.filters import Sieve, drop_before_reading
from hf_sabpe.corpus.sources._decoding import ENCODING_REMEDY, LFS_POINTER, Chunks, decode, leniently

ATTRIBUTES_FILE = ".gitattributes"
# Enough to be worth a process of git's.
_FILES_PER_UNIT = 2048

# A binary array of some files. By row, what kept one from being read, or its size if only its head is here.
Contents = tuple[pa.Array, dict[int, Fault | int]]


class Listing(NamedTuple):
    """Paths, why each is not read if it is not, and how to read some of them up to a size."""

    paths: pa.Array
    reasons: pa.Array
    read: Callable[[Integers, int], Iterable[Contents]]


@dataclass(kw_only=True)
class FileTreeSource(Source):
    """Files that share their labels. `labels` has the repository's name and any statistics, by role."""

    root: Path
    labels: dict[str, str] = field(default_factory=dict)
    named_by: str = ""
    listed_language: str | None = None
    # Where a list of repositories has this one.
    listed_at: str | None = None
    is_repository = True

    def __post_init__(self) -> None:
        self.title = self.root.name

    @abstractmethod
    def listing(self, tally: Tally) -> Listing: ...

    def place(self, path: str) -> str:
        return str(self.root / path)

    def folders(self) -> Iterable[tuple[str, Path]]:
        home = self.root.parent if self.root.name == ".git" else self.root
        return [(self.labels["repo"], home)] if "repo" in self.labels else []

    def count(self, reading: Reading) -> int | None:
        return len(self.wanted_paths(reading.options))

    def units(self, reading: Reading) -> Iterator[Unit]:
        yield self.unit

    def unit(self, tally: Tally) -> Iterator[Unit]:
        options = tally.options
        if "repo" in self.labels and not options.source_per_document:
            tally.took({"repo": self.named_by})
        if not options.ignore_languages and not options.prose:
            tally.took({"language": "file extensions"})
        listing = self.listing(tally)
        labels, wanted = self.choose(listing, tally)
        for start in range(0, len(wanted), _FILES_PER_UNIT):
            yield partial(self._documents, listing, labels, wanted[start : start + _FILES_PER_UNIT])

    def wanted_paths(self, options: Options) -> pa.Array:
        listing = self.listing(tally := Tally(options.updated({"skip_bad_rows": True})))
        return take(listing.paths, self.choose(listing, tally)[1])

    def choose(self, listing: Listing, tally: Tally) -> tuple[dict[str, pa.Array], Integers]:
        """Return the labels of all entries, and the places of those to read."""
        if not (count := len(listing.paths)):
            return {}, np.zeros(0, np.int64)
        labels = {role: constant(value, count) for role, value in self.labels.items()}
        labels |= {"path": listing.paths, **(_attributes(listing) if self.is_repository else {})}
        sieve = Sieve(self._rows(constant("", count), dict(labels)), tally)
        sieve.drop_as(listing.reasons)
        drop_before_reading(sieve, self.listed_language)
        self.drop_outputs(sieve)
        return labels, np.flatnonzero(sieve.kept)

    def drop_outputs(self, sieve: Sieve) -> None:
        """Drop what an earlier run wrote among the files."""

    def _rows(self, text: pa.Array, labels: dict[str, pa.Array]) -> Rows:
        def place(row: int) -> str:
            return self.place(labels["path"][row].as_py())

        return Rows(
            text, labels, place, "repository" if self.is_repository else "loose files", self.listed_at
        )

    def _documents(
        self, listing: Listing, labels: dict[str, pa.Array], wanted: Integers, tally: Tally
    ) -> Iterator[Rows]:
        for contents, problems in listing.read(wanted, tally.options.max_document_bytes):
            these, wanted = np.split(wanted, [len(contents)])
            own = {role: take(column, these) for role, column in labels.items()}
            rows = self._rows(contents.view(pa.large_string()), own)
            if not (odd := {*problems, *_core.undecoded(contents, [codecs.BOM_UTF8, LFS_POINTER])}):
                yield rows
                continue
            texts: list[Any] = contents.to_pylist()
            for row in sorted(odd):
                texts[row] = _as_text(rows.place(row), texts[row], problems.get(row), tally)
            rows.text = string_array([text or b"" for text in texts])
            yield rows.select(np.flatnonzero([text is not None for text in texts]))


def _attributes(listing: Listing) -> dict[str, pa.Array]:
    """Return what Linguist's attributes state of each entry."""
    paths = listing.paths
    rows = np.flatnonzero(as_mask(pc.ends_with(paths, ATTRIBUTES_FILE)) & (text_sizes(listing.reasons) == 0))
    folders = [path.removesuffix(ATTRIBUTES_FILE) for path in take(paths, rows).to_pylist()]
    contents = [
        text for some, _ in listing.read(rows, Options.max_document_bytes) for text in some.to_pylist()
    ]
    pairs = zip(folders, (leniently(content).encode() for content in contents), strict=True)
    files = sorted((folder, text) for folder, text in pairs if folder[-1:] in "/" and b"linguist-" in text)
    kinds = ("vendored", "generated") if files else ()
    return {kind: pa.array(_core.attribute(f"linguist-{kind}", files, paths)) for kind in kinds}


def _as_text(place: str, content: bytes, problem: Fault | int | None, tally: Tally) -> bytes | None:
    # A binary is left out like any other, however large.
    if isinstance(problem, Fault) or (problem and not _is_binary(content)):
        tally.reject(place, problem if isinstance(problem, Fault) else too_large(problem, tally.options))
    elif (texts := source_text(place, lambda: [content], tally)) is not None:
        return "".join(texts).lstrip("\ufeff").encode()
    return None


def source_text(place: str, chunks: Chunks, tally: Tally) -> Iterator[str] | None:
    """Return a file's text, once all of it is known to decode. Any other file goes into the account."""
    head, option = next(iter(chunks()), b""), tally.options.encoding
    if head.startswith(LFS_POINTER) or _is_binary(head):
        tally.leave_out("Git LFS pointer" if head.startswith(LFS_POINTER) else "binary")
        return None
    try:
        texts, encoding = decode(chunks, option)
        for _ in texts:
            pass
    except UnicodeError:
        encoding = None
    if encoding == "utf-8" or (encoding and option != "utf-8"):
        tally.convert(f"decoded from {encoding}", encoding != "utf-8")
        return decode(chunks, encoding)[0]
    tally.leave_out("not UTF-8" if option == "utf-8" else "unknown encoding")
    if option != "utf-8":
        tally.warn(
            "encoding",
            f"{place} is not valid UTF-8, so it is left out, as are other files of unknown encoding. "
            f"{ENCODING_REMEDY}.",
        )
    return None


def _is_binary(content: bytes) -> bool:
    return "\0" in leniently(content[: _core.HEAD_BYTES])
