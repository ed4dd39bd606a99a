"""The account of one pass over a corpus."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from hf_sabpe._table import html_paragraph
from hf_sabpe._text import visible
from hf_sabpe.corpus._options import spell

_TOTALS = ("documents", "bytes", "repositories", "languages")
_TALLIES = ("left_out", "converted", "skipped_extensions", "vendored_bytes")
# A reader of the first counts format needs all of these, and refuses any other.
_FIRST_FIELDS = (*_TOTALS, "left_out", "columns", "converted")
_EXTENSIONS_SHOWN = 5
NOTEBOOK = "notebook"
BY_OWN_NAME = "the folder's name"


@dataclass
class Account:
    """What one pass over a corpus read, what it left out and why, and where it found each field."""

    documents: int = 0
    bytes: int = 0
    repositories: int = 0
    languages: int = 0
    left_out: dict[str, int] = field(default_factory=dict)
    columns: dict[str, str] = field(default_factory=dict)
    # Texts that were changed on the way in: decoded from another encoding, say.
    converted: dict[str, int] = field(default_factory=dict)
    parts: dict[str, Account] = field(default_factory=dict)
    # The files that were left out as "other extension".
    skipped_extensions: dict[str, int] = field(default_factory=dict)
    # What was read although it looks "vendored", "generated" or "minified".
    vendored_bytes: dict[str, int] = field(default_factory=dict)
    # Bytes by repository. The names may be private, so they are printed and never stored.
    largest: dict[str, int] = field(default_factory=dict, compare=False, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"largest": {}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(vars(Account()) | state)

    def __str__(self) -> str:
        return "\n".join(map(visible, self._lines()))

    def _repr_html_(self) -> str:
        return html_paragraph("\n".join(self._lines()))

    def to_json(self) -> dict[str, Any]:
        """The account as JSON data, without the names of repositories."""
        data = {name: getattr(self, name) for name in _TOTALS}
        data |= {name: dict(getattr(self, name)) for name in ("columns", *_TALLIES)}
        # A list keeps the order of the parts where keys are sorted.
        data["parts"] = [{"name": name, **part.to_json()} for name, part in self.parts.items()]
        return {name: value for name, value in data.items() if value or name in _FIRST_FIELDS}

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Account:
        """The inverse of `to_json`. Damaged data raises `TypeError`, `ValueError` or `KeyError`."""
        parts = [dict(part) for part in dict(data).get("parts", ())]
        account = cls(**{**data, "parts": {str(part.pop("name")): cls.from_json(part) for part in parts}})
        counts = [getattr(account, name) for name in _TOTALS]
        counts += [count for name in _TALLIES for count in dict(getattr(account, name)).values()]
        if not all(isinstance(count, int) and count >= 0 for count in counts):
            raise ValueError("an account holds something other than a count")
        return account

    def how_repositories_were_named(self) -> str:
        """A sentence on how the sources were cut into repositories, or nothing if the rows had no columns."""
        source = self.columns.get("repo")
        if source is None:
            return ""
        if source == BY_OWN_NAME:
            return "The folder was read as one repository (layout 'repo')."
        return f"Repositories were taken from {visible(source)}."

    def _lines(self) -> list[str]:
        lines = [
            f"Read {_counted(self.documents, 'document')} ({_counted(self.bytes, 'byte')}) from "
            f"{_counted(self.repositories, 'repository', 'repositories')} in "
            f"{_counted(self.languages, 'language')}."
        ]
        for name, part in self.parts.items():
            first, *rest = part._lines()
            lines += [f"- {name}, {self._share(part.bytes)}: {first}", *(f"  {line}" for line in rest)]
        if self.parts:
            return lines
        if self.columns:
            chosen = "; ".join(f"{role} from {name}" for role, name in self.columns.items())
            lines.append(f"Took {chosen}.")
        if self.largest:
            shares = ", ".join(f"{name[:60]} ({self._share(size)})" for name, size in self.largest.items())
            lines.append(f"Largest repositories: {shares}.")
        lines.append(f"Left out: {_by_reason(self.left_out) or 'nothing'}.")
        if self.skipped_extensions:
            lines.append(
                f"Commonest other extensions: {_by_reason(self.skipped_extensions, _EXTENSIONS_SHOWN)}."
            )
        if self.converted:
            lines.append(f"Converted: {_by_reason(self.converted)}.")
        if NOTEBOOK in self.left_out:
            lines.append(f"To read the cells of Jupyter notebooks (.ipynb), set {spell('notebooks')}.")
        if self.vendored_bytes:
            kinds = ", ".join(f"{kind} ({self._share(size)})" for kind, size in _ranked(self.vendored_bytes))
            lines.append(
                f"Of the bytes read, some look {kinds}. Leave them out with {spell('skip_vendored')}."
            )
        return lines

    def _share(self, size: int) -> str:
        share = size / max(self.bytes, 1)
        return "under 0.1%" if 0 < share < 0.001 else f"{share:.1%}"


def add_accounts(accounts: Sequence[Account]) -> Account:
    """The account of several shards. Parts of one name are added up too.

    Shards share repositories and languages, so those totals are left at zero, and `largest` empty.
    """
    total = Account(sum(one.documents for one in accounts), sum(one.bytes for one in accounts))
    for name in _TALLIES:
        setattr(total, name, dict(sum((Counter(getattr(one, name)) for one in accounts), Counter())))
    for one in accounts:
        note_columns(total, one.columns)
    for name in dict.fromkeys(name for one in accounts for name in one.parts):
        total.parts[name] = add_accounts([one.parts[name] for one in accounts if name in one.parts])
    return total


def account_of_parts(parts: Mapping[str, Account], *, repositories: int, languages: int) -> Account:
    """The account of a whole. Parts may share repositories and languages, so the caller counts those."""
    total = add_accounts(list(parts.values()))
    total.parts, total.repositories, total.languages = dict(parts), repositories, languages
    return total


def note_columns(account: Account, columns: Mapping[str, str]) -> None:
    for role, name in columns.items():
        known = account.columns.setdefault(role, name)
        if name != known:
            account.columns[role] = " and ".join(dict.fromkeys(f"{known} and {name}".split(" and ")))


def _counted(count: int, one: str, many: str = "") -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def _ranked(counts: dict[str, int]) -> list[tuple[str, int]]:
    return sorted(counts.items(), key=lambda entry: (-entry[1], entry[0]))


def _by_reason(counts: dict[str, int], most: int | None = None) -> str:
    return ", ".join(f"{reason} ({count:,})" for reason, count in _ranked(counts)[:most])
