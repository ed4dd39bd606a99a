"""A CSV or TSV list of repositories pinned by commit, whose clones are already on disk."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from hf_sabpe._errors import CorpusError
from hf_sabpe.corpus._identity import Target
from hf_sabpe.corpus._labels import normalize_language
from hf_sabpe.corpus._options import Options, spell
from hf_sabpe.corpus._source import Fault, PassedOver, Reading, Rows, Source, Tally, Unit
from hf_sabpe.corpus.readers._column_choice import ColumnFinder, column_key, names_role
from hf_sabpe.corpus.readers._datasets import choose_split
from hf_sabpe.corpus.readers.repositories._git import GitSource, is_bare, is_checkout
from hf_sabpe.corpus.readers.text_files import CsvTable, open_text

_REVISION = re.compile(r"\w[\w./+@-]*")


def read_repo_list(path: Path, options: Options) -> list[Source] | None:
    """One source for each listed repository, or `None` if the file is not such a list."""
    with open_text(path, options) as file:
        table = CsvTable(file, options)
        by_key = {column_key(name): name for name in table.names}
        holds_texts = any(names_role(name, "text", options) for name in table.names)
        if holds_texts or options.text_column or "commit" not in by_key:
            return None
        finder = ColumnFinder([(name,) for name in table.names], options, str(path))
        (repo_column,) = finder.require("repo")
        splits: dict[str, list[Source]] = {}
        for line, row in table.entries():
            if isinstance(row, Fault):
                raise CorpusError(f"{file.place(line)}: {row.detail}.")
            cells = {key: row[name].strip() for key, name in by_key.items()}
            listed = _Listed(file.place(line), path.parent, row[repo_column].strip(), cells, row)
            listed.has_splits = "split" in by_key
            splits.setdefault(cells.get("split", ""), []).append(listed)
    notes = [PassedOver(reason, count, (path,)) for reason, count in file.passed_over().items()]
    if len(splits) > 1 or (options.split and "split" in by_key):
        return [*choose_split(splits, options, str(path)), *notes]
    return [*next(iter(splits.values()), []), *notes]


@dataclass
class _Listed(Source):
    """One row. Its clone is looked for only when it is read, so a shard needs only its own."""

    place: str
    home: Path
    name: str
    cells: dict[str, str]
    row: dict[str, str]
    is_repository = True

    def units(self, reading: Reading) -> Iterator[Unit]:
        yield lambda tally: self._rows(reading, tally)

    def reads(self, target: Target, options: Options) -> bool:
        clone = find_clone(Path(options.clones or self.home), self.name, self.cells.get("path"))
        return clone is not None and GitSource(root=clone, labels={"repo": self.name}).reads(target, options)

    def facts(self, options: Options, files: int) -> object:
        return {key: cell for key, cell in self.cells.items() if key != "path"}

    def _rows(self, reading: Reading, tally: Tally) -> Iterator[Rows]:
        options, commit = reading.options, self.cells["commit"]
        if not self.name or not _REVISION.fullmatch(commit):
            tally.reject(
                self.place, Fault("malformed row", "the row needs a repository and a commit. Fill them in")
            )
            return
        folder = Path(options.clones or self.home)
        clone = find_clone(folder, self.name, self.cells.get("path"))
        if clone is None:
            detail = f"{folder} has no clone of {self.name}. Clone it, set {spell('clones')}"
            tally.reject(self.place, Fault("repository not cloned", detail))
            return
        finder = ColumnFinder([(name,) for name in self.row], options, self.place)
        statistics = {role: self.row[finder.require(role)[0]] for role in options.statistics}
        language = self.row[finder.require("language")[0]] if options.listed_language else None
        source = GitSource(
            root=clone,
            commit=commit,
            labels={"repo": self.name, **statistics},
            named_by="the list",
            listed_language=normalize_language(language),
        )
        for unit in source.units(reading):
            yield from (replace(rows, statistics_place=self.place) for rows in unit(tally))


def find_clone(folder: Path, repo: str, path: str | None = None) -> Path | None:
    """The clone at `path` in `folder`, or else under any usual spelling of the repository's name."""
    return next(filter(_is_repository, [folder / path] if path else _candidates(folder, repo)), None)


def _candidates(folder: Path, repo: str) -> Iterator[Path]:
    joined = (repo.replace("/", separator) for separator in ("/", "+", "__", "_", "-"))
    for name in (*joined, repo.rpartition("/")[2]):
        yield folder / name
        yield folder / f"{name}.git"
        # A wrapper folder around the clone, as archives and mirrors have.
        inside = list((folder / name).iterdir()) if name and (folder / name).is_dir() else []
        if len(inside) == 1:
            yield inside[0]


def _is_repository(folder: Path) -> bool:
    return is_bare(folder) or is_checkout(folder)
