"""A CSV or TSV list of repositories pinned by commit, whose clones are already on disk."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from hf_sabpe._errors import CorpusError
from hf_sabpe.corpus._contract import Fault, PassedOver, Reading, Source, Tally, Unit
from hf_sabpe.corpus._failures import reading_file
from hf_sabpe.corpus._identity import Target
from hf_sabpe.corpus._labels import normalize_language
from hf_sabpe.corpus._options import Options
from hf_sabpe.corpus.sources._columns import ColumnFinder, column_key, names_role
from hf_sabpe.corpus.sources._datasets import choose_split
from hf_sabpe.corpus.sources.repositories._git import GitSource
from hf_sabpe.corpus.sources.repositories._worktrees import is_bare, is_checkout
from hf_sabpe.corpus.sources.text_files import CsvTable, TextFile
from hf_sabpe.options import spell

_REVISION = re.compile(r"\w[\w./+@-]*")


def read_repo_list(path: Path, options: Options) -> list[Source] | None:
    """Return one source for each listed repository, or `None` if the file is not such a list."""
    with reading_file(path):
        table = CsvTable(file := TextFile(path, Reading(options)), Reading(options))
        by_key = {column_key(name): name for name in table.names}
        holds_texts = any(names_role(name, "text", options) for name in table.names)
        if holds_texts or options.text_column or "commit" not in by_key:
            return None
        finder = ColumnFinder([(name,) for name in table.names], options, str(path))
        (repo_column,) = finder.require("repo")
        splits: dict[str, list[Source]] = {}
        for line, row in (entry for block in table.blocks() for entry in table.entries(block, file.notes)):
            if isinstance(row, Fault):
                raise CorpusError(f"{file.place(line)}: {row.detail}.")
            cells = {key: row[name].strip() for key, name in by_key.items()}
            listed = _Listed(file.place(line), path.parent, row[repo_column].strip(), cells, row)
            listed.has_splits = "split" in by_key
            splits.setdefault(cells.get("split", ""), []).append(listed)
    notes = [
        PassedOver(reason, count, [path])
        for reason, count in ({"blank row": 0} | file.notes.account.left_out).items()
    ]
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
        yield self._unit

    def reads(self, target: Target, options: Options) -> bool:
        clone = find_clone(Path(options.clones or self.home), self.name, self.cells.get("path"))
        return clone is not None and GitSource(root=clone, labels={"repo": self.name}).reads(target, options)

    def fingerprint(self, options: Options, files: int) -> object:
        return {key: cell for key, cell in self.cells.items() if key != "path"}

    def _unit(self, tally: Tally) -> Iterator[Unit]:
        options, commit = tally.options, self.cells["commit"]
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
            listed_at=self.place,
        )
        yield from source.unit(tally)


def find_clone(folder: Path, repo: str, path: str | None = None) -> Path | None:
    """Return the clone at `path` in `folder`, or else under any usual spelling of the repository's name."""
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
