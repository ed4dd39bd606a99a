"""Source files as documents: which to read, and how to decode them."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from hf_sabpe.corpus._arrow_buffers import Labels, string_array
from hf_sabpe.corpus._labels import normalize_repo
from hf_sabpe.corpus._languages import is_notebook, language_of
from hf_sabpe.corpus._options import Options
from hf_sabpe.corpus._source import (
    FILE_TREE,
    REPOSITORY,
    Fault,
    Reading,
    Rows,
    Source,
    Tally,
    Unit,
    too_large,
)
from hf_sabpe.corpus.readers._encodings import (
    HEAD_BYTES,
    LFS_POINTER,
    declared_encoding,
    detect_encoding,
    encoding_remedy,
    unicode_encoding,
)
from hf_sabpe.corpus.readers.iterables import blocks, encode_text
from hf_sabpe.corpus.selection import Attributes, Authorship, PathFilter

T = TypeVar("T")
# A path inside the source, and the file's bytes or what kept them from being read.
File = tuple[str, bytes | Fault]

_NOTEBOOK_LANGUAGES = (None, "Python", "jupyter-notebook")


@dataclass(kw_only=True)
class FileTreeSource(Source):
    """Files that share their labels. `labels` has the repository's name and any statistics, by role."""

    root: Path
    labels: dict[str, Any] = field(default_factory=dict)
    named_by: str = ""
    listed_language: str | None = None
    has_splits: bool = False
    is_repository = True

    @property
    def title(self) -> str:  # type: ignore[override]
        return self.root.name

    @abstractmethod
    def files(self, wanted: Callable[[str], bool], tally: Tally, attributes: Attributes) -> Iterable[File]:
        """Read the files that are `wanted`. That test accounts for those it refuses.

        Before it is asked about a file, the `.gitattributes` above that file are added to `attributes`.
        """

    def wants(self, options: Options) -> Callable[[str], bool]:
        """The test of a path that a pass applies, without its account."""
        # Whether a file is vendored is known only once the attributes above it are read.
        return self._path_test(Tally(options.updated({"skip_vendored": False}), quiet=True), Authorship())

    def inner_path(self, path: str) -> str:
        """The part of a path that patterns and the rules for vendored files may see."""
        return path

    def place(self, path: str) -> str:
        return str(self.root / path)

    def folders(self) -> Iterable[tuple[str, Path]]:
        home = self.root.parent if self.root.name == ".git" else self.root
        return [(self.labels["repo"], home)] if "repo" in self.labels else []

    def count(self, reading: Reading) -> int | None:
        tally, authorship = Tally(reading.options, quiet=True), Authorship()
        wanted, verdicts = self._path_test(tally, authorship), []

        def note(path: str) -> bool:
            verdicts.append(wanted(path))
            return False

        unreadable = list(self.files(note, tally, authorship.attributes))
        return sum(verdicts) + len(unreadable)

    def units(self, reading: Reading) -> Iterator[Unit]:
        yield self._rows

    def _rows(self, tally: Tally) -> Iterator[Rows]:
        options = tally.options
        if "repo" in self.labels and not options.source_per_document:
            tally.took({"repo": self.named_by})
        if not options.ignore_languages and not options.prose:
            tally.took({"language": "file extensions"})
        authorship = Authorship()
        files = self.files(self._path_test(tally, authorship), tally, authorship.attributes)
        # Each is judged as it comes: git cannot read ahead through a long pause between two blocks.
        judged = (
            (path, text, authorship.of(self.inner_path(path), text))
            for path, text in self._documents(files, tally)
        )
        for block in blocks(judged, lambda file: len(file[1])):
            yield self._block_rows(*zip(*block, strict=True))

    def _path_test(self, tally: Tally, authorship: Authorship) -> Callable[[str], bool]:
        options, repo = tally.options, normalize_repo(self.labels.get("repo"))
        paths = PathFilter(options, in_repository=self.is_repository)
        skips_vendored = options.skips_vendored(in_repository=self.is_repository)

        def wanted(path: str) -> bool:
            if not paths.keeps(self.inner_path(path), repo, tally):
                return False
            # What its path gives away need not be read, nor be small enough to read.
            if self._is_other_language(path, options):
                tally.leave_out("other language")
            elif skips_vendored and (kind := authorship.of(self.inner_path(path))):
                tally.leave_out(kind)
            else:
                return True
            return False

        return wanted

    def _block_rows(self, paths: Sequence[str], texts: Sequence[bytes], kinds: Sequence[str | None]) -> Rows:
        labels = {role: Labels.constant(value, len(paths)) for role, value in self.labels.items()}
        labels["path"] = Labels.of(paths)
        labels["authorship"] = Labels.of(kinds)
        text = string_array(texts, large=True)
        dialects = frozenset({FILE_TREE, REPOSITORY} if self.is_repository else {FILE_TREE})
        return Rows(text, labels, lambda row: self.place(paths[row]), dialects)

    def _is_other_language(self, path: str, options: Options) -> bool:
        if is_notebook(path):
            # Its kernel will give its language. A list calls a repository of notebooks by either name.
            return options.listed_language and self.listed_language not in _NOTEBOOK_LANGUAGES
        if options.listed_language and self.listed_language not in (None, language_of(path)):
            return True
        return bool(options.languages and not options.prose and language_of(path) not in options.languages)

    def _documents(self, files: Iterable[File], tally: Tally) -> Iterator[tuple[str, bytes]]:
        for path, content in files:
            if isinstance(content, Fault):
                tally.reject(self.place(path), content)
            elif (
                content.isascii()
                and b"\0" not in content[:HEAD_BYTES]
                and not content.startswith(LFS_POINTER)
            ):
                yield path, content
            elif (text := decoded(self.place(path), content, content.decode, tally)) is not None:
                yield path, encode_text(text.lstrip("\ufeff"), tally)


def decoded(place: str, opening: bytes, decode: Callable[[str, str], T], tally: Tally) -> T | None:
    """What `decode` gives for the first encoding that fits. A file that is no text goes into the account."""
    head = opening[:HEAD_BYTES]
    if head.startswith(LFS_POINTER) or is_binary(head):
        tally.leave_out("Git LFS pointer" if head.startswith(LFS_POINTER) else "binary")
        return None
    marked, utf8_only = unicode_encoding(head), tally.options.encoding == "utf-8"
    if utf8_only:
        candidates: Iterable[str] = ["utf-8"] if marked in (None, "utf-8-sig") else []
    else:
        candidates = [marked] if marked else _unmarked_encodings(opening, tally.options)
    for encoding in candidates:
        try:
            text = decode(encoding, "surrogatepass" if encoding.startswith("utf-16") else "strict")
        except UnicodeError:
            continue
        if not encoding.startswith("utf-8"):
            tally.convert(f"decoded from {encoding}")
        return text
    tally.leave_out("not UTF-8" if utf8_only else "unknown encoding")
    if not utf8_only:
        tally.warn_once(
            "encoding",
            f"{place} is not valid {(marked or 'utf-8').removesuffix('-sig').upper()}, so it is left out, as "
            f"are other files of unknown encoding. {encoding_remedy(marked)}.",
        )
    return None


def is_binary(head: bytes) -> bool:
    return b"\0" in head and not unicode_encoding(head)


def oversized(head: bytes, size: int, options: Options) -> bytes | Fault:
    """What stands for a file past the limit. A binary is left out like any other, without a refusal."""
    return head if is_binary(head) else too_large(size, options)


def _unmarked_encodings(content: bytes, options: Options) -> Iterator[str]:
    # Text in a code page is almost never valid UTF-8 by chance, while stale declarations are common.
    yield "utf-8"
    if declared := declared_encoding(content):
        yield declared
    if fallback := detect_encoding(content) if options.encoding == "detect" else options.encoding:
        yield fallback
