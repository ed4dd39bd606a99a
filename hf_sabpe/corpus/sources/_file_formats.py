"""Choosing a reader for each file."""

import os
from collections.abc import Sequence
from pathlib import Path

from hf_sabpe._errors import CorpusError
from hf_sabpe.corpus._contract import Source
from hf_sabpe.corpus._failures import reading_file
from hf_sabpe.corpus._languages import OTHER, is_notebook, language_of
from hf_sabpe.corpus._options import Options
from hf_sabpe.corpus.sources._decoding import LFS_POINTER
from hf_sabpe.corpus.sources.repositories import LooseFilesSource, read_repo_list
from hf_sabpe.corpus.sources.tables import ArrowSource, ParquetSource
from hf_sabpe.corpus.sources.text_files import COMPRESSED_SUFFIXES, CsvSource, JsonSource

_READERS: dict[str, type[ParquetSource | ArrowSource | JsonSource | CsvSource]] = {
    ".parquet": ParquetSource,
    ".arrow": ArrowSource,
    ".jsonl": JsonSource,
    ".json": JsonSource,
    ".csv": CsvSource,
    ".tsv": CsvSource,
}
_SYNONYMS = {".pq": ".parquet", ".feather": ".arrow", ".arrows": ".arrow", ".ndjson": ".jsonl"}
COUNTS_MAGIC = b"SABPECNT"
_MAGIC = {b"PAR1": ".parquet", b"ARRO": ".arrow", b"\xff\xff\xff\xff": ".arrow"}
# Loose files are dealt out to shards in groups of this many.
_LOOSE_GROUP = 256


def data_suffix(path: Path) -> str | None:
    """Return the usual suffix of the data format that the name shows, under any compression."""
    suffix = (Path(path.stem) if path.suffix.lower() in COMPRESSED_SUFFIXES else path).suffix.lower()
    suffix = _SYNONYMS.get(suffix, suffix)
    return suffix if suffix in _READERS else None


def file_sources(files: Sequence[Path], options: Options) -> list[Source]:
    sources: list[Source] = []
    loose = []
    for file in dict.fromkeys(files):
        if not file.is_file():
            raise CorpusError(f"{file} is a broken link, a pipe or a device. Give a regular file.")
        suffix = data_suffix(file)
        if suffix is None and (
            language_of(file.name) != OTHER or is_notebook(file.name) or options.extensions
        ):
            loose.append(file)
            continue
        reader = _READERS[_checked_suffix(file, suffix)]
        listed = read_repo_list(file, options) if reader is CsvSource else None
        sources += [reader(file)] if listed is None else listed
    groups = (loose[start : start + _LOOSE_GROUP] for start in range(0, len(loose), _LOOSE_GROUP))
    base = _common_folder(loose)
    return sources + [LooseFilesSource(root=Path(base), files=group) for group in groups]


def _common_folder(files: Sequence[Path]) -> str:
    try:
        return os.path.commonpath([os.path.dirname(file) for file in files])
    except ValueError:  # There are none, or they are on two Windows drives.
        return ""


def _checked_suffix(file: Path, suffix: str | None) -> str:
    with reading_file(file), file.open("rb") as opened:
        head = opened.read(len(LFS_POINTER))
    if head == LFS_POINTER:
        raise CorpusError(f"{file} is a Git LFS pointer, not the data. Run `git lfs pull` in its repository.")
    if head.startswith(COUNTS_MAGIC):
        raise CorpusError(f"{file} is a counts file, which holds no documents. Give the corpus itself.")
    suffix = suffix or _MAGIC.get(head[:4])
    if suffix is None:
        raise CorpusError(
            f"{file} is in no known format. Give a source file, or data named {', '.join(_READERS)}; "
            f"the text formats may add .gz or .zst. For plain text, unpack it and end its name in .txt."
        )
    return suffix
