"""Choosing the columns that hold texts and labels, and the conventions of the datasets that have them."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress

import pyarrow as pa
import pyarrow.compute as pc

from hf_sabpe._errors import CorpusError
from hf_sabpe.corpus._arrow import mapped, replaced, where
from hf_sabpe.corpus._contract import Reading, Rows, Tally
from hf_sabpe.corpus._labels import is_human_language, is_known_language, label_text
from hf_sabpe.corpus._languages import OTHER
from hf_sabpe.corpus._options import Options
from hf_sabpe.corpus.filters import languages_of_paths
from hf_sabpe.options import spell

# The keys that lead to a value. Lists on the way add no key.
ColumnPath = tuple[str, ...]

_USUAL_NAMES = {
    "text": "text content code contents whole_func_string new_contents source_code file_content",
    "repo": "repo repo_name repository repository_name max_stars_repo_name repo_path repos",
    # Never `gha_language`: that is the repository's main language, not the file's.
    "language": "language lang programming_language",
    "path": "path file_path max_stars_repo_path func_path_in_repository new_file file_name",
    "stars": "stars star_count stargazers_count max_stars_count star_events_count",
    "commits": "commits commit_count num_commits",
    "created": "created_at gha_created_at repo_created_at creation_date",
    "vendored": "is_vendor is_vendored",
    "generated": "is_generated",
}
# Taken only when none of the above is there: these often mean something else, or stand beside a better one.
_LAST_RESORTS = {
    "repo": "repo_id repo_url repository_url",
    "path": "relative_path rel_path path_in_repo source_path",
    "created": "created",
}
_FLAGS = ("vendored", "generated")
# The role of a path that is read only in case the language column names human languages.
_SPARE_PATH = "spare path"
_STARCODER_COLUMNS = {"max_stars_repo_name", "max_stars_repo_path"}
_STARCODER_HEADER = r"^<(?:reponame|filename|gh_stars)>[^\n]*\n?"
_NOUNS = {"repo": "repository", "created": "creation date"}
_NOT_ALPHANUMERIC = re.compile(r"[\W_]+")


def column_key(name: str) -> str:
    """Return what `Repo Name`, `repoName` and `repo_name` have in common."""
    return _NOT_ALPHANUMERIC.sub("", name.casefold())


def names_role(name: str, role: str, options: Options) -> bool:
    """Tell whether a flat header cell could be chosen for `role`."""
    given = getattr(options, f"{role}_column")
    return column_key(name) in ({column_key(given)} if given else _keys(_USUAL_NAMES[role]))


def as_label(value: object, role: str) -> str:
    """Return any value as text. One that cannot be a name is a missing label."""
    if role in ("repo", "language", "path", _SPARE_PATH):
        return label_text(value) or ""
    return "" if value is None else str(value)


class Columns:
    """A column for each role that a pass needs, chosen among those `found`."""

    def __init__(self, found: Sequence[ColumnPath], reading: Reading, origin: str) -> None:
        self.paths = _choose(found, reading, origin)
        self._is_starcoder = any(path[-1] in _STARCODER_COLUMNS for path in found)
        options = reading.options
        described = {role: ".".join(path) for role, path in self.paths.items() if role != _SPARE_PATH}
        if options.source_per_document:
            described.pop("repo", None)
        if "path" in described and not ("language" in described or options.ignore_languages or options.prose):
            described["language"] = f"the extension in {described.pop('path')}"
        self._described = described

    def rows(self, arrays: Mapping[str, pa.Array], place: Callable[[int], str], tally: Tally) -> Rows:
        """Make rows of the columns' values, which are strings. Only the texts may have nulls."""
        tally.took(self._described)
        labels = dict(arrays)
        text, spare_path = labels.pop("text"), labels.pop(_SPARE_PATH, labels.get("path"))
        if self._is_starcoder and (count := pc.match_substring_regex(text, _STARCODER_HEADER).true_count):
            text = pc.replace_substring_regex(text, _STARCODER_HEADER, "", max_replacements=1)
            tally.convert("StarCoder metadata line dropped", count)
        if self.paths.get("repo", ())[-1:] == ("repos",):  # CommitPackFT joins a repository and its copies.
            labels["repo"] = mapped(labels["repo"], lambda names: names.partition(",")[0])
        for flag in labels.keys() & _FLAGS:  # A dataset's `false` says only that its own rules found nothing.
            labels[flag] = mapped(labels[flag], lambda set_to: "true" if _is_set(set_to) else "")
        if spare_path is not None and "language" in labels and _may_doubt_language(tally.options):
            _prefer_paths(labels, Rows(text, {"path": spare_path}, place), tally)
        return Rows(text, labels, place)


def _is_set(flag: str) -> bool:
    return flag.strip().lower() in ("true", "1", "1.0", "yes")


def _may_doubt_language(options: Options) -> bool:
    return not (options.language_column or options.prose)


def _prefer_paths(labels: dict[str, pa.Array], files: Rows, tally: Tally) -> None:
    """Take languages from paths.

    Some datasets give the language of a file's comments. Its extension then says more.
    """
    if (doubtful := where(labels["language"], is_human_language)).any():
        by_path = languages_of_paths(files)
        doubtful &= ~(where(labels["language"], is_known_language) & where(by_path, ("", OTHER).__contains__))
        labels["language"] = replaced(labels["language"], doubtful, by_path)
        tally.convert("human language replaced by that of the path", int(doubtful.sum()))


def _choose(found: Sequence[ColumnPath], reading: Reading, origin: str) -> dict[str, ColumnPath]:
    options = reading.options
    finder = ColumnFinder(found, options, origin)
    text = finder.find("text")
    if text is None and any(column_key(path[-1]) == "blobid" for path in found):
        raise CorpusError(
            f"{origin} has a blob_id column but no text: like The Stack v2 and Stack-Edu, it only names "
            "files. Download their contents as the dataset's card describes, and add them as a column."
        )
    finder.beside = text = text or finder.require("text")
    chosen: dict[str, ColumnPath | None] = {"text": text}
    if not options.source_per_document:
        chosen["repo"] = finder.find("repo")
        if chosen["repo"] is None and reading.require_repos:
            per_document = options.to_set("source_per_document")
            finder.require("repo", f", or count each document as one with {per_document}")
    elif options.exclude:  # A pattern may start with a repository's name.
        chosen["repo"] = finder.if_clear("repo")
    wants_language = not options.ignore_languages
    if wants_language and (options.language_column or not options.path_column):
        chosen["language"] = finder.find("language")
    if options.skip_vendored is not False:
        chosen |= {flag: finder.if_clear(flag) for flag in _FLAGS}
    if options.path_filter and (options.exclude or options.extensions or not chosen["vendored"]):
        chosen["path"] = finder.require("path", f", or drop {spell(options.path_filter)}")
    elif (
        reading.keep_paths
        or options.notebooks
        or options.path_filter
        or (wants_language and not options.prose and not chosen.get("language"))
    ):
        chosen["path"] = finder.find("path")
    elif wants_language and _may_doubt_language(options):
        chosen[_SPARE_PATH] = finder.if_clear("path")
    for role in options.statistics:
        chosen[role] = finder.require(role, ", or drop the filter that needs it")
    return {role: path for role, path in chosen.items() if path}


def is_optional(role: str) -> bool:
    """Tell whether the user did not ask for this column, so that an odd one must not stop the reading."""
    return role in (_SPARE_PATH, *_FLAGS)


class ColumnFinder:
    def __init__(self, found: Sequence[ColumnPath], options: Options, origin: str) -> None:
        self._found = found
        self._options = options
        self._origin = origin
        self.beside: ColumnPath = ()

    def find(self, role: str) -> ColumnPath | None:
        given = getattr(self._options, f"{role}_column", None)
        matches = self._named(given) if given else self._usual(role)
        if given and not matches:
            raise CorpusError(
                f"{self._origin} has no column {given!r}. Set {spell(f'{role}_column')} to one of: "
                f"{_listed(self._found)}."
            )
        if len(matches) > 1:
            repeated = len(set(matches)) == 1
            remedy = "Rename one" if repeated else f"Choose one with {spell(f'{role}_column')}"
            raise CorpusError(
                f"{self._origin} has more than one column that could hold the {_NOUNS.get(role, role)}: "
                f"{_listed(matches)}. {remedy}."
            )
        return matches[0] if matches else None

    def if_clear(self, role: str) -> ColumnPath | None:
        with suppress(CorpusError):
            return self.find(role)
        return None

    def require(self, role: str, alternative: str = "") -> ColumnPath:
        path = self.find(role)
        if path is None:
            raise CorpusError(
                f"{self._origin} has no {_NOUNS.get(role, role)} column among: {_listed(self._found)}. "
                f"Name it with {spell(f'{role}_column')}{alternative}."
            )
        return path

    def _named(self, given: str) -> list[ColumnPath]:
        exact = [path for path in self._found if ".".join(path) in (given, given.replace("[]", ""))]
        return exact or [path for path in self._found if column_key("".join(path)) == column_key(given)]

    def _usual(self, role: str) -> list[ColumnPath]:
        for names in (_USUAL_NAMES[role], _LAST_RESORTS.get(role, "")):
            keys = _keys(names)
            matches = [path for path in self._found if keys & _last_keys(path)]
            if matches:
                nearest = min(map(self._distance, matches))
                return [path for path in matches if self._distance(path) == nearest]
        return []

    def _distance(self, path: ColumnPath) -> tuple[bool, int]:
        # In a row that holds many files, the label beside the text is the file's own.
        return path[:-1] != self.beside[:-1], len(path)


def _keys(names: str) -> set[str]:
    return set(names.replace("_", "").split())


def _last_keys(path: ColumnPath) -> set[str]:
    # A flattened table spells `metadata.language` as one name, and a nested one `repo_name` as two.
    return {column_key(path[-1].rpartition(".")[2]), column_key("".join(path[-2:]))}


def _listed(paths: Sequence[ColumnPath]) -> str:
    names = [repr(".".join(path)[:60]) for path in paths[:40]]
    return ", ".join(names) + (", ..." if len(paths) > len(names) else "") or "(none)"
