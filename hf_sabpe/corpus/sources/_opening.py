"""From what a user passes to the sources that it stands for."""

import glob
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa

from hf_sabpe._errors import CorpusError
from hf_sabpe.corpus._contract import Source, passed_over
from hf_sabpe.corpus._options import Options
from hf_sabpe.corpus.sources._datasets import dataset_source, is_dataset
from hf_sabpe.corpus.sources._file_formats import data_suffix
from hf_sabpe.corpus.sources._folder_layouts import folder_sources, named_file_sources
from hf_sabpe.corpus.sources._hub_datasets import HUB_PREFIX, HubSource
from hf_sabpe.corpus.sources._namesakes import tell_namesakes_apart
from hf_sabpe.corpus.sources.iterables import IterableSource
from hf_sabpe.corpus.sources.tables import TableSource, is_table

_HUB_ID = re.compile(r"\w[\w.-]*/\w[\w.-]*", re.ASCII)


def pin_sources(given: Iterable[Any]) -> list[Any]:
    """Settle what does not depend on options, so that another process or working folder reads the same.

    The result holds absolute paths, the `datasets` library's objects, and sources.
    """
    return [item for entry in given for item in _pin(entry)]


def open_sources(pinned: Sequence[Any], options: Options) -> list[Source]:
    with options.placing_advice():
        return _opened(pinned, options)


def _opened(pinned: Sequence[Any], options: Options) -> list[Source]:
    sources: list[Source] = []
    files: list[Path] = []  # Neighbours are opened together, so that loose source files share batches.
    for item in {item if isinstance(item, Path) else at: item for at, item in enumerate(pinned)}.values():
        if isinstance(item, Path) and not item.is_dir():
            files.append(item)
            continue
        sources += named_file_sources(files, options)
        files = []
        if isinstance(item, Path):
            sources += folder_sources(item, options)
        else:
            sources.append(item if isinstance(item, Source) else dataset_source(item, options))
    sources = list(_once_each(sources + named_file_sources(files, options)))
    tell_namesakes_apart(sources)
    return sources


def _once_each(sources: Iterable[Source]) -> Iterator[Source]:
    """Drop repeats. Overlapping globs and folders must not count a file or a repository twice."""
    seen = set()
    for source in sources:
        root = getattr(source, "root", None) if source.is_repository else None
        key = getattr(source, "path", root) or id(source)
        if key not in seen:
            seen.add(key)
            yield source


def _pin(data: Any) -> Iterator[Any]:
    if isinstance(data, str | os.PathLike):
        yield from (HubSource(found) if isinstance(found, str) else found for found in _locate(data))
    elif isinstance(data, Source) or is_dataset(data):
        yield data
    elif is_table(data):
        yield TableSource(data)
    elif isinstance(data, Mapping):
        yield IterableSource([data])
    elif isinstance(data, list | tuple) and data and all(map(_is_source, data)):
        for item in data:
            yield from _pin(item)
    elif isinstance(data, pa.Array | pa.ChunkedArray):
        yield TableSource(pa.Table.from_arrays([data], ["text"]))
    elif (isinstance(data, Iterable) or hasattr(data, "__getitem__")) and not isinstance(data, bytes):
        yield IterableSource(data)
    else:
        remedy = "Call it first" if callable(data) else "Give a path, a dataset or an iterable of rows"
        raise CorpusError(f"A value of type {type(data).__name__} is not a corpus. {remedy}.")


def _is_source(item: object) -> bool:
    return isinstance(item, os.PathLike) or is_dataset(item)


def _locate(given: str | os.PathLike[str]) -> Sequence[Path | str | Source]:
    name = os.fspath(given)
    if name.startswith(HUB_PREFIX) and _HUB_ID.fullmatch(name.removeprefix(HUB_PREFIX)):
        return [name.removeprefix(HUB_PREFIX)]
    if "://" in name[:12]:
        raise CorpusError(f"{name} is a URL. Download or clone it first, or give a Hub id as owner/name.")
    if not name or "\n" in name or "\0" in name or len(name) > 4096:
        raise CorpusError(f"The string {name[:40]!r} is not a path. To train on texts, put them in a list.")
    path = os.path.expanduser(name)
    found = [path] if os.path.lexists(path) else sorted(glob.glob(path, recursive=True))
    unread: set[str] = set()
    if "**" in path and (files := [match for match in found if not os.path.isdir(match)]):
        # Such a pattern also matches every folder on the way, whose files would then be read twice.
        on_the_way = {os.path.dirname(match.rstrip(os.sep)) for match in found}
        unread = {match.rstrip(os.sep) for match in found} - on_the_way - set(files)
        found = files
    if found:
        paths = [Path(os.path.abspath(match)) for match in found]
        return [*paths, *passed_over({"folder without a matching file": len(unread)})]
    # A mistyped path must not be sent to the Hub.
    looks_local = (
        not isinstance(given, str) or data_suffix(Path(name)) or os.path.isdir(name.partition("/")[0])
    )
    if not _HUB_ID.fullmatch(name):
        raise CorpusError(f"No file or folder matches {name}. Check the path; a Hub dataset is owner/name.")
    if looks_local:
        raise CorpusError(f"No file or folder matches {name}. For a Hub dataset, write {HUB_PREFIX}{name}.")
    return [name]
