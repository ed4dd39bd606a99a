"""Telling what a folder holds: data files, one repository, or many."""

import json
import os
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from hf_sabpe._errors import CorpusError
from hf_sabpe.corpus._account import BY_OWN_NAME, NOTEBOOK
from hf_sabpe.corpus._contract import PassedOver, Source, passed_over
from hf_sabpe.corpus._failures import reading_file
from hf_sabpe.corpus._languages import (
    CODE_EXTENSIONS,
    OTHER,
    expand_extensions,
    extension_of,
    is_notebook,
    language_of,
)
from hf_sabpe.corpus._options import Options
from hf_sabpe.corpus.sources._datasets import choose_split
from hf_sabpe.corpus.sources._file_formats import data_suffix, file_sources
from hf_sabpe.corpus.sources._own_outputs import OWN_OUTPUT, is_output_file, is_output_folder
from hf_sabpe.corpus.sources.repositories import (
    GitSource,
    WorktreeSource,
    is_bare,
    is_checkout,
)
from hf_sabpe.corpus.sources.tables import ArrowSource
from hf_sabpe.options import spell

_PROJECT_FILES = {"pyproject.toml", "setup.cfg", "package.json", "Cargo.toml"}
_PROJECT_FILES |= {"go.mod", "pom.xml", "composer.json", "pubspec.yaml"}
# Folders that are parts of a project, and so are no repositories of their own.
_PROJECT_FOLDERS = {"src", "lib", "test", "tests", "include", "docs", "app", "cmd", "pkg", "Sources"}
_SCRIPTS = ("Shell", "Batchfile", "PowerShell")
_NOT_DATA, _NOT_SAVED, _LINK = "not a data file", "not in the saved dataset", "symbolic link"
_SIDECARS = frozenset(["dataset_info.json", "dataset_infos.json", "dataset_dict.json", "state.json"])


def named_file_sources(files: Sequence[Path], options: Options) -> list[Source]:
    chosen = [file for file in files if not is_output_file(file)]
    return file_sources(chosen, options) + passed_over({OWN_OUTPUT: len(files) - len(chosen)})


def folder_sources(folder: Path, options: Options) -> list[Source]:
    if is_output_folder(folder):
        return passed_over({OWN_OUTPUT: 1})
    if options.layout in (None, "data"):
        if (folder / "dataset_dict.json").is_file():
            splits = {name: folder / name for name in _saved_list(folder / "dataset_dict.json", "splits")}
            chosen = _saved_dataset(choose_split(splits, options, str(folder)), has_splits=True)
            return [*chosen, *_unlisted(folder, list(splits))]
        if (folder / "state.json").is_file() and (folder / "dataset_info.json").is_file():
            return _saved_dataset(folder, has_splits=False)
    layout = options.layout or _layout(folder, _is_code_or_notebook if options.reads_notebooks else _is_code)
    if layout == "data":
        return _data_sources(folder, options)
    if layout == "repo":
        home = folder.parent if folder.name == ".git" else folder
        return [_repository(folder, home.name, BY_OWN_NAME)]
    return _collection(folder, layout, detected=options.layout is None)


def _saved_list(file: Path, key: str) -> list[str]:
    with reading_file(file, json.JSONDecodeError, KeyError, TypeError):
        entries = json.loads(file.read_bytes())[key]
        return [entry if isinstance(entry, str) else entry["filename"] for entry in entries]


def _saved_dataset(folder: Path, *, has_splits: bool) -> list[Source]:
    # Only the listed files: `map` and `filter` leave their caches in the same folder.
    names = _saved_list(folder / "state.json", "_data_files")
    return [*(ArrowSource(folder / name, has_splits=has_splits) for name in names), *_unlisted(folder, names)]


def _unlisted(folder: Path, listed: Sequence[str]) -> list[Source]:
    others = {entry.name for entry in _listing(folder)} - {*listed, *_SIDECARS}
    return [PassedOver(_NOT_SAVED, len(others), tuple(folder / name for name in sorted(_SIDECARS)))]


def _data_sources(folder: Path, options: Options) -> list[Source]:
    passed: Counter[str] = Counter()
    files = list(_files_below(folder, passed))
    chosen = [file for file in files if data_suffix(file) and file.name not in _SIDECARS]
    # Beside data files no option would have them read.
    notebooks = 0 if chosen or options.reads_notebooks else sum(is_notebook(file.name) for file in files)
    named = expand_extensions([*(options.extensions or ()), *["ipynb"] * options.notebooks])
    chosen = chosen or [file for file in files if _is_document(file.name, named)]
    passed += Counter({_NOT_DATA: len(files) - len(chosen) - notebooks, NOTEBOOK: notebooks})
    if chosen:
        return file_sources(chosen, options) + passed_over(passed)
    if notebooks:
        remedy = f"To read the cells of Jupyter notebooks, set {spell('notebooks')}"
    elif passed[_LINK]:
        remedy = "A link to a folder is followed only if it is a source itself, so give the links"
    elif passed[_NOT_DATA]:
        remedy = f"Check the path, or name the kinds of text file to read with {spell('extensions')}"
    else:
        remedy = "Check the path"
    found = ", ".join(f"{reason} ({count:,})" for reason, count in passed.items()) or "nothing"
    raise CorpusError(
        f"{folder} holds no data files, source files or repositories. Passed over: {found}. {remedy}."
    )


def _is_document(name: str, extensions: frozenset[str]) -> bool:
    is_text = language_of(name) != OTHER or extension_of(name) in extensions
    return is_text and name not in _SIDECARS and not name.lower().startswith("readme")


def _listing(folder: Path) -> list[os.DirEntry[str]]:
    try:
        with os.scandir(folder) as entries:
            return sorted((entry for entry in entries if entry.name != ".git"), key=lambda entry: entry.name)
    except OSError as error:
        raise CorpusError(f"Cannot list {folder}: {error.strerror}. Check its rights.") from error


def _entries(
    folder: Path, passed: Counter[str] | None = None, named: Callable[[str], object] = bool
) -> Iterator[os.DirEntry[str]]:
    """Yield the folders, and the files that pass `named`. What cannot be a source is counted in `passed`.

    Links to files count, since the Hub's cache is made of them. Links to folders are not followed.
    """
    for entry in _listing(folder):
        is_folder = os.path.isdir(entry) if entry.is_symlink() else entry.is_dir()
        if not is_folder and not named(entry.name):
            continue
        if entry.name.startswith(".") or entry.name == "__MACOSX":
            reason = "hidden folder" if is_folder else "hidden file"
        elif is_folder and entry.is_symlink():
            reason = _LINK
        elif is_output_folder(entry.path) if is_folder else is_output_file(entry.path):
            reason = OWN_OUTPUT
        else:
            yield entry
            continue
        if passed is not None:
            passed[reason] += 1


def _files_below(
    folder: Path, passed: Counter[str] | None = None, named: Callable[[str], object] = bool
) -> Iterator[Path]:
    for entry in _entries(folder, passed, named):
        is_folder = entry.is_dir(follow_symlinks=False)
        yield from _files_below(Path(entry), passed, named) if is_folder else [Path(entry)]


def _subfolders(folder: Path) -> list[Path]:
    return list(map(Path, _entries(folder, named=lambda name: False)))


def _file_names(folder: Path) -> list[str]:
    return [entry.name for entry in _entries(folder) if os.path.isfile(entry)]


def _is_git(folder: Path) -> bool:
    return is_checkout(folder) or is_bare(folder)


def _holds_git(folder: Path, depth: int) -> bool:
    return depth > 0 and any(_is_git(inner) or _holds_git(inner, depth - 1) for inner in _subfolders(folder))


def _is_code(name: str) -> bool:
    return extension_of(name) in CODE_EXTENSIONS


def _is_code_or_notebook(name: str) -> bool:
    return _is_code(name) or is_notebook(name)


def _layout(folder: Path, is_code: Callable[[str], bool]) -> str:
    if is_bare(folder):
        return "repo"
    subfolders, names = _subfolders(folder), _file_names(folder)
    is_project = is_checkout(folder) or bool(_PROJECT_FILES.intersection(names))
    if not is_project and _holds_git(folder, 3):
        return "flat"
    if not any(_files_below(folder, named=is_code)):
        has_data = any(data_suffix(file) not in (None, ".json") for file in _files_below(folder))
        return "repo" if is_project and not has_data else "data"
    nearby = names + (_file_names(folder / "data") if folder / "data" in subfolders else [])
    bulk = (
        (".parquet", ".arrow", ".jsonl") if is_project else (".parquet", ".arrow", ".jsonl", ".csv", ".tsv")
    )
    if data := [name for name in nearby if data_suffix(Path(name)) in bulk]:
        raise CorpusError(
            f"{folder} holds both source code and data files, such as {data[0]}. Say which to read with "
            f"{spell('layout')}: 'data', 'repo' for one repository, or 'flat' or 'owner/name' for many."
        )
    # The script that fetched a set of repositories often lies beside them.
    own_code = any(is_code(name) and language_of(name) not in _SCRIPTS for name in names)
    if is_project or own_code or not subfolders or (folder / "src" in subfolders):
        return "repo"
    return "owner/name" if all(map(_could_be_owner, subfolders)) else "flat"


def _could_be_owner(folder: Path) -> bool:
    return not _file_names(folder) and not any(
        inner.name in _PROJECT_FOLDERS for inner in _subfolders(folder)
    )


def _collection(root: Path, layout: str, *, detected: bool) -> list[Source]:
    sources: list[Source] = []
    strays: Counter[str] = Counter()

    def visit(folder: Path, depth: int) -> None:
        for entry in _entries(folder, strays):
            inner = Path(entry)
            if not entry.is_dir(follow_symlinks=False):
                strays[_LINK if entry.is_symlink() else "outside any repository"] += 1
                continue
            is_owner = layout == "owner/name" and depth == 1
            # A folder with files of its own is a project, and the clones inside it are its dependencies.
            groups_clones = (
                detected and not any(map(_is_code, _file_names(inner))) and _holds_git(inner, 3 - depth)
            )
            if not _is_git(inner) and (is_owner or groups_clones):
                visit(inner, depth + 1)
            else:
                name = inner.relative_to(root).as_posix()
                sources.append(
                    _repository(inner, name, f"folder names ({'owner/name' if depth > 1 else 'flat'})")
                )

    visit(root, 1)
    return sources + passed_over(strays)


def _repository(folder: Path, name: str, named_by: str) -> Source:
    kind = GitSource if is_bare(folder) else WorktreeSource
    return kind(root=folder, labels={"repo": name.removesuffix(".git") or "root"}, named_by=named_by)
