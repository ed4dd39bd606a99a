"""What a corpus without parts reads, and how."""

from typing import NamedTuple

from hf_sabpe.corpus._identity import Target, digest
from hf_sabpe.corpus._options import REPOSITORY_DEFAULTS, Options
from hf_sabpe.corpus._source import PassedOver, Reading, Source
from hf_sabpe.corpus.selection import Choices, Pass

# Of all repositories together. A shard of a large corpus must not spend its time on the other shards' files.
_FILES_LISTED = 20_000
# These say where the sources are, which the listing covers, or change no document.
_NOT_SELECTING = {"token", "clones", "layout", "dataset_revision", "name", "skip_bad_rows"}


class Plan(NamedTuple):
    sources: list[Source]
    options: Options
    choices: Choices

    def one_pass(self, *, require_repos: bool = False, keep_paths: bool = False) -> Pass:
        return Pass(self.sources, Reading(self.options, require_repos, keep_paths), self.choices)

    def total_documents(self) -> int | None:
        total, reading = 0, Reading(self.options, alone=len(self._dealt()) == 1)
        with self.options.placing_advice():
            for source in self.sources:
                if self.options.selects or (known := source.count(reading)) is None:
                    return None
                total += known
        return total

    def reads(self, target: Target) -> bool:
        return any(source.reads(target, self.options) for source in self.sources)

    def listing(self) -> str:
        """A digest of the sources, in the order in which shards share them out."""
        dealt = self._dealt()
        facts = [source.facts(self.options, _FILES_LISTED // len(dealt)) for source in dealt]
        # A lone source may be the very thing that is mounted under another name.
        return digest([facts, [source.title for source in dealt if len(dealt) > 1]])

    def selection(self) -> dict[str, object]:
        """The options that decide what the documents are."""
        chosen = {name: value for name, value in self.options.changed().items() if name not in _NOT_SELECTING}
        if not self.options.skip_bad_rows:  # The limit can then only stop a shard, to be run again with more.
            chosen.pop("max_document_bytes", None)
        # By their effect, so that shards agree whether or not a default was spelled out.
        kinds = {source.is_repository for source in self._dealt()}
        for name in REPOSITORY_DEFAULTS:
            given = chosen.pop(name, None)
            if given or (given is None and True in kinds):
                chosen[name] = given or kinds == {True} or "in repositories"
        return chosen

    def _dealt(self) -> list[Source]:
        return [source for source in self.sources if not isinstance(source, PassedOver)]
