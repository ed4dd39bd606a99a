"""The account of one pass over a corpus."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from hf_sabpe import _core
from hf_sabpe._table import html_paragraph
from hf_sabpe._text import visible
from hf_sabpe.corpus._identity import digest
from hf_sabpe.corpus._options import for_a_part
from hf_sabpe.options import spell

TOTALS = ("documents", "bytes", "repositories", "languages")
_NOTES = ("left_out", "converted", "skipped_extensions")
_TALLIES = (*_NOTES, "vendored_bytes")
_KINDS = ("prose", "document_sources", "sole_source", "at_least")
_EXTENSIONS_SHOWN = 5
NOTEBOOK = "notebook"
BY_OWN_NAME = "the folder's name"


@dataclass
class Account:
    """What one pass over a corpus read, what it left out and why, and where it found each field.

    Attributes:
        documents, bytes, repositories, languages: The totals of what was read.
        left_out: By reason, how many documents were left out.
        skipped_extensions: By extension, the files that were left out for it.
        converted: By reason, how many texts were changed on the way in, such as by decoding.
        columns: Where the text and each label came from.
        parts: An `Account` for each part, if the corpus has parts.
        vendored_bytes: How much of what was read looks vendored, generated or minified.
        largest: The bytes of the largest repositories, by name. They are printed and never stored.
        prose: Whether all of it was read as prose.
        named_repositories: How many of the repositories have names.
        document_sources: How many are documents that count as repositories of their own.
        sole_source: A digest of the only repository's name, so that shards can tell whether it is one.
        at_least: Whether shards were added up, so that repositories and languages are lower bounds.
    """

    documents: int = 0
    bytes: int = 0
    repositories: int = 0
    languages: int = 0
    left_out: dict[str, int] = field(default_factory=dict)
    columns: dict[str, str] = field(default_factory=dict)
    converted: dict[str, int] = field(default_factory=dict)
    parts: dict[str, Account] = field(default_factory=dict)
    skipped_extensions: dict[str, int] = field(default_factory=dict)
    vendored_bytes: dict[str, int] = field(default_factory=dict)
    largest: dict[str, int] = field(default_factory=dict, compare=False, repr=False)
    prose: bool = False
    document_sources: int = 0
    sole_source: str = field(default="", repr=False)
    at_least: bool = False

    @property
    def named_repositories(self) -> int:
        return self.repositories - self.document_sources

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"largest": {}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(vars(Account()) | state)

    def __str__(self) -> str:
        return "\n".join(map(visible, _lines(self)))

    def _repr_html_(self) -> str:
        return html_paragraph("\n".join(_lines(self)))

    def to_json(self) -> dict[str, Any]:
        """Return the account as JSON data, without the names of repositories."""
        data = {name: getattr(self, name) for name in (*TOTALS, *_KINDS)}
        data |= {name: dict(getattr(self, name)) for name in ("columns", *_TALLIES)}
        # A list keeps the order of the parts where keys are sorted.
        data["parts"] = [{"name": name, **part.to_json()} for name, part in self.parts.items()]
        return data

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Account:
        """Undo `to_json`. Damaged data raises `TypeError`, `ValueError` or `KeyError`.

        Args:
            data: What `to_json` returned.
        """
        parts = [dict(part) for part in dict(data).get("parts", ())]
        account = cls(**{**data, "parts": {str(part.pop("name")): cls.from_json(part) for part in parts}})
        counts = [getattr(account, name) for name in (*TOTALS, "document_sources")]
        counts += [count for name in _TALLIES for count in dict(getattr(account, name)).values()]
        if not all(isinstance(count, int) and count >= 0 for count in counts):
            raise ValueError("an account holds something other than a count")
        return account

    def how_repositories_were_named(self) -> str:
        """Return a sentence on how the sources were cut into repositories, or nothing if the rows had no
        columns.
        """
        source = self.columns.get("repo")
        if source is None:
            return ""
        if source == BY_OWN_NAME:
            return "The folder was read as one repository (layout 'repo')."
        return f"Repositories were taken from {visible(source)}."


def add_accounts(accounts: Sequence[Account]) -> Account:
    """Return the account of several shards. Parts of one name are added up too.

    Shards share repositories and languages, so those totals are lower bounds, and `largest` is empty.
    """
    if len(accounts) == 1:
        return replace(accounts[0], largest={})
    total = Account(sum(one.documents for one in accounts), sum(one.bytes for one in accounts))
    for one in accounts:
        add_notes(total, one, _TALLIES)
    # Code and prose that were counted apart become parts.
    is_mixed = len({one.prose for one in accounts if one.documents}) > 1
    parts = [one.parts or ({"prose" if one.prose else "code": one} if is_mixed else {}) for one in accounts]
    for name in dict.fromkeys(name for own in parts for name in own):
        total.parts[name] = add_accounts([own[name] for own in parts if name in own])
    total.prose = all(one.prose for one in accounts)
    _bound_labels(total, [one for one in accounts if one.documents])
    return total


def _bound_labels(total: Account, accounts: Sequence[Account]) -> None:
    """Set the lower bounds.

    One repository is always exactly one. Older counts cannot show that, and then give 0.
    """
    soles = {one.sole_source: one.document_sources for one in accounts if one.sole_source}
    documents = sum(soles.values())
    total.document_sources = max([documents, *(one.document_sources for one in accounts)])
    named = max([len(soles) - documents, *(one.named_repositories for one in accounts)])
    total.repositories = named + total.document_sources
    total.languages = max((one.languages for one in accounts), default=0)
    total.at_least = len(accounts) > 1 or any(one.at_least for one in accounts)
    if total.repositories == 1 and all(one.sole_source for one in accounts):
        (total.sole_source,) = soles
    elif total.repositories == 1:
        total.repositories = total.document_sources = 0


def label_totals(repositories: _core.Census, languages: int) -> dict[str, Any]:
    """Return the fields of an account that has these labels."""
    return {
        "repositories": repositories.repositories,
        "languages": languages,
        "document_sources": repositories.documents,
        "sole_source": digest([repositories.sole]) if repositories.sole else "",
        "at_least": False,
    }


def add_notes(total: Account, more: Account, tallies: Sequence[str] = _NOTES) -> None:
    """Add what was left out and converted, and where the fields were found."""
    note_columns(total, more.columns)
    for name in tallies:
        counts = getattr(total, name)
        counts.update({key: counts.get(key, 0) + count for key, count in getattr(more, name).items()})


def note_columns(account: Account, columns: Mapping[str, str]) -> None:
    for role, name in columns.items():
        known = account.columns.setdefault(role, name)
        if name != known:
            account.columns[role] = " and ".join(dict.fromkeys(f"{known} and {name}".split(" and ")))


def _lines(account: Account) -> list[str]:
    bound = "at least " if account.at_least else ""
    lines = [
        f"Read {_counted(account.documents, 'document')} ({_counted(account.bytes, 'byte')}) from "
        f"{bound}{_counted(account.repositories, 'repository', 'repositories')} in "
        f"{bound}{_counted(account.languages, 'language')}."
    ]
    for name, part in account.parts.items():
        first, *rest = _lines(part)
        if name != "code":  # Unless it is named otherwise, that is the whole's own sources.
            rest = [for_a_part(line, prose=part.prose) for line in rest]
        lines += [f"- {name}, {_share(part.bytes, account)}: {first}", *(f"  {line}" for line in rest)]
    if account.parts:
        return lines
    if account.columns:
        chosen = "; ".join(f"{role} from {name}" for role, name in account.columns.items())
        lines.append(f"Took {chosen}.")
    if account.largest:
        shares = (f"{name[:60]} ({_share(size, account)})" for name, size in account.largest.items())
        lines.append(f"Largest repositories: {', '.join(shares)}.")
    lines.append(f"Left out: {_by_reason(account.left_out) or 'nothing'}.")
    if extensions := account.skipped_extensions:
        lines.append(f"Commonest other extensions: {_by_reason(extensions, _EXTENSIONS_SHOWN)}.")
    if account.converted:
        lines.append(f"Converted: {_by_reason(account.converted)}.")
    if NOTEBOOK in account.left_out:
        lines.append(f"To read the cells of Jupyter notebooks (.ipynb), set {spell('notebooks')}.")
    if account.vendored_bytes:
        kinds = ", ".join(
            f"{kind} ({_share(size, account)})" for kind, size in _ranked(account.vendored_bytes)
        )
        lines.append(f"Of the bytes read, some look {kinds}. Leave them out with {spell('skip_vendored')}.")
    return lines


def _share(size: int, whole: Account) -> str:
    share = size / max(whole.bytes, 1)
    return "under 0.1%" if 0 < share < 0.001 else f"{share:.1%}"


def _counted(count: int, one: str, many: str = "") -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def _ranked(counts: dict[str, int]) -> list[tuple[str, int]]:
    return sorted(counts.items(), key=lambda entry: (-entry[1], entry[0]))


def _by_reason(counts: dict[str, int], most: int | None = None) -> str:
    return ", ".join(f"{reason} ({count:,})" for reason, count in _ranked(counts)[:most])
