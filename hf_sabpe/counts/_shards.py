"""Whether shards belong together, by the listing and the selection that each was cut from."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations

from hf_sabpe._errors import CountsError
from hf_sabpe.corpus import Corpus, digest, parts_of
from hf_sabpe.options import spell

_MOST_NAMED = 10


@dataclass(frozen=True)
class Origin:
    """Digests of a corpus's sources, and of each option that selects from them. They hide the names."""

    listing: str
    selection: tuple[tuple[str, str], ...]

    @classmethod
    def of(cls, corpus: Corpus) -> Origin:
        parts = parts_of(corpus)
        chosen = [part.selection() for part in parts]
        names = sorted(set().union(*chosen) - {"shard"})
        selection = tuple((name, digest([options.get(name) for options in chosen])) for name in names)
        return cls(digest([part.listing() for part in parts]), selection)


@dataclass(frozen=True)
class CountedPass:
    """One pass over documents. `digest` does not depend on their order.

    Only a shard has an `origin`, and only from version 3 of the file on.
    """

    digest: int
    documents: int
    shard: tuple[int, int] | None
    origin: Origin | None = field(default=None, compare=False)

    @classmethod
    def starting(cls, corpus: Corpus) -> CountedPass:
        """Start a pass. The shard may be set on the corpus, or on each of its parts."""
        shard, *others = {part.options.shard for part in parts_of(corpus)}
        return cls(0, 0, shard, Origin.of(corpus)) if shard and not others else cls(0, 0, None)

    def __str__(self) -> str:
        return "shard {}/{}".format(*self.shard) if self.shard else "corpus"


def as_one_pass(parts: Sequence[CountedPass]) -> CountedPass:
    return CountedPass(
        sum(part.digest for part in parts) % 2**64, sum(part.documents for part in parts), None
    )


@dataclass
class _Cut:
    """The shards of one origin and one N, by index."""

    origin: Origin | None
    total: int
    shards: dict[int, list[CountedPass]] = field(default_factory=lambda: defaultdict(list))

    def __str__(self) -> str:
        return self.named(self.shards)

    @cached_property
    def copies(self) -> int:
        """Corpora that no origin tells apart, such as two generators, must each be whole."""
        return max(len({part for part in parts if part.documents}) or 1 for parts in self.shards.values())

    @cached_property
    def missing(self) -> list[int]:
        # The bound keeps a damaged header from asking for an endless list.
        indices = range(min(self.total, len(self.shards) + _MOST_NAMED + 1))
        return [index for index in indices if len(self.shards.get(index, ())) < self.copies]

    @cached_property
    def whole(self) -> CountedPass | None:
        return None if self.missing else as_one_pass([one for same in self.shards.values() for one in same])

    def named(self, indices: Iterable[int]) -> str:
        names = [f"{index}/{self.total}" for index in sorted(indices)]
        return "shard " + ", ".join(names[:_MOST_NAMED] + ["..."] * (len(names) > _MOST_NAMED))


def check_distinct(parts: Sequence[Sequence[CountedPass]], names: Sequence[str]) -> None:
    """Refuse counts that would hold the very same documents twice."""
    seen: dict[CountedPass, str] = {}
    for own, name in zip(parts, names, strict=True):
        for part in own:
            if part.documents and part in seen:
                raise CountsError(
                    f"The same {part} is given twice, in {seen[part]} and in {name}. Leave one of them out."
                )
            seen[part] = name
    for cut in _cuts([part for own in parts for part in own]):
        if cut.whole and cut.whole.documents and cut.whole in seen:
            raise CountsError(
                f"The same corpus is given twice, in {seen[cut.whole]} and as {cut}. Leave one of them out."
            )


def misfit(parts: Sequence[CountedPass]) -> str | None:
    """Return what is wrong with these shards, whichever others are still to come."""
    for one, other in combinations(_cuts(parts), 2):
        if one.total == other.total:
            if one.missing and other.missing and one.shards.keys().isdisjoint(other.shards):
                return _difference(one, other)
        # Which documents a shard gets depends on N in other ways than by the remainder.
        elif _may_be_alike(one, other) and (one.missing or other.missing or one.whole == other.whole):
            return (
                f"If {one} and {other} come from one corpus, expect that they overlap or leave gaps. "
                "Use one N for all its shards."
            )
    return None


def fault(parts: Sequence[CountedPass]) -> str | None:
    """Return why these shards are not whole corpora, each counted once."""
    if found := misfit(parts):
        return found
    cuts = _cuts(parts)
    if not (lacking := [cut for cut in cuts if cut.missing]):
        return None
    cut = lacking[0]
    lack = f"These counts cover a part of their corpus only: they lack {cut.named(cut.missing)}."
    if cut.copies > 1:
        repeated = cut.named(index for index, same in cut.shards.items() if len(same) > 1)
        return (
            f"{lack} They hold {repeated} more than once, with different documents. Leave out what an "
            f"earlier run counted, or give all {cut.total} shards of each corpus."
        )
    if len(cuts) == 1:
        return f"{lack} Give all {cut.total} shards together."
    other = next(one for one in cuts if one is not cut)
    return f"{lack} {_difference(cut, other)} If they are separate corpora, give all the shards of each."


def _cuts(parts: Sequence[CountedPass]) -> list[_Cut]:
    cuts: dict[tuple[Origin | None, int], _Cut] = {}
    for part in sorted(parts, key=lambda part: (part.origin is None, part.shard or ())):
        if part.shard:
            index, total = part.shard
            # Nothing shows that the shard of an older file does not fit, so it fills any gap.
            gaps = (cut.origin for cut in cuts.values() if cut.total == total and index not in cut.shards)
            origin = part.origin or next(gaps, None)
            cuts.setdefault((origin, total), _Cut(origin, total)).shards[index].append(part)
    return list(cuts.values())


def _may_be_alike(one: _Cut, other: _Cut) -> bool:
    return one.origin == other.origin or None in (one.origin, other.origin)


def _difference(one: _Cut, other: _Cut) -> str:
    both = f"{str(one).capitalize()} and {other}"
    if one.origin and other.origin and one.origin.selection != other.origin.selection:
        changed = sorted({name for name, _ in set(one.origin.selection) ^ set(other.origin.selection)})
        return (
            f"{both} were counted with different {', '.join(map(spell, changed))}, so they do not add up to "
            "one corpus. Count all shards with the same options."
        )
    return (
        f"{both} were cut from different corpora, or from one that changed in between, so documents can be "
        "missing or counted twice. Count all shards from the same files, in the same order."
    )
