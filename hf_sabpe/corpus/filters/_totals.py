"""The totals of a pass, and the doubts that they raise."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hf_sabpe import _core
from hf_sabpe.corpus._account import Account, add_accounts, label_totals
from hf_sabpe.corpus._arrow import distinct, text_sizes
from hf_sabpe.corpus._contract import Rows
from hf_sabpe.corpus._labels import is_known_language, normalize_language
from hf_sabpe.corpus._options import Options
from hf_sabpe.options import spell

_TOO_MANY_LANGUAGES = 100
# No corpus has more languages.
_MOST_LANGUAGES = 1000
# Among this many files of real code, even of a thin sample, some share a repository.
_TOO_MANY_REPOSITORIES = 200
_LARGEST = 3
# Unless a repository has this many times the mean size, there is no largest to speak of.
_STANDS_OUT = 1.1


@dataclass
class PassTotals:
    """The account of a pass, and the labels behind its totals."""

    account: Account = field(default_factory=Account)
    # `None` once nothing needs the names any more.
    repositories: _core.RepositorySizes | None = None
    languages: set[str] = field(default_factory=set)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"repositories": None}

    @property
    def sizes(self) -> _core.RepositorySizes:
        return self.repositories or _core.RepositorySizes()

    def add(self, rows: Rows) -> None:
        account, sizes, self.repositories = self.account, text_sizes(rows.text), self.sizes
        account.documents += len(rows)
        account.bytes += int(sizes.sum())
        if "repo" in rows.labels:
            self.repositories.add(rows.labels["repo"], rows.text)
        if "authorship" in rows.labels:
            kinds, codes = distinct(rows.labels["authorship"])
            for kind, size in zip(kinds, np.bincount(codes, sizes).tolist(), strict=True):
                if kind:
                    account.vendored_bytes[kind] = account.vendored_bytes.get(kind, 0) + int(size)
        if "language" in rows.labels:
            self.languages.update(rows.labels["language"].unique().to_pylist())
        vars(account).update(label_totals(self.repositories.census, len(self.languages)))

    def name_largest(self) -> None:
        if self.sizes.most * self.account.repositories > _STANDS_OUT * self.account.bytes:
            self.account.largest = dict(self.sizes.largest_named(_LARGEST))

    def doubts(self, options: Options) -> Iterator[str]:
        account, languages, repos = self.account, self.languages, dict(self.sizes.first(_MOST_LANGUAGES))
        both = len(repos) > 1 and len(languages) != 1
        if both and all(map(is_known_language, repos)) and not any(map(is_known_language, languages)):
            yield (
                "Every repository is named like a language, and no language is. The order is (text, repo, "
                "language): check the rows or the column options."
            )
        if len(languages) >= max(_TOO_MANY_LANGUAGES, 0.9 * account.documents):
            yield (
                f"Nearly every document has a language of its own, such as {min(languages)[:40]!r}, so those "
                f"labels are hardly languages. The order is (text, repo, language): check the rows, "
                f"{spell('language_column')} or {spell('path_column')}."
            )
        is_thinned = options.prose or options.max_files_per_repo or options.fraction
        is_column = "text" in account.columns and not is_thinned
        if is_column and account.named_repositories == account.documents >= _TOO_MANY_REPOSITORIES:
            yield (
                f"Every document has a repository of its own in {account.columns.get('repo')!r}, so that "
                "column seems to name files, and one project's names will look widespread. Choose another "
                f"with {spell('repo_column')}. If there is none, set {options.to_set('source_per_document')}."
            )
        absent = set(options.languages or ()) - set(map(normalize_language, languages))
        if absent and not options.shard:
            yield f"No document is in {', '.join(sorted(absent))}. Check {spell('languages')}."


def account_of_parts(parts: Mapping[str, PassTotals]) -> Account:
    """Return the account of a whole, whose parts may share repositories and languages."""
    accounts, repositories = {name: part.account for name, part in parts.items()}, _core.RepositorySizes()
    for part in parts.values():
        repositories.update(part.sizes)
    totals = label_totals(repositories.census, len(set().union(*(part.languages for part in parts.values()))))
    return replace(add_accounts(list(accounts.values())), parts=accounts, **totals)
