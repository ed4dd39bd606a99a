"""What counts say about themselves: how they were split, and which documents they hold."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from itertools import combinations
from math import gcd

from hf_sabpe._checks import whole_number
from hf_sabpe._errors import CountsError
from hf_sabpe.corpus import Account
from hf_sabpe.counts._pipeline import Pipeline


@dataclass(frozen=True)
class Part:
    """One pass over documents. `digest` does not depend on their order."""

    digest: int
    documents: int
    shard: tuple[int, int] | None

    def __str__(self) -> str:
        return "shard {}/{}".format(*self.shard) if self.shard else "corpus"


@dataclass(frozen=True)
class Record:
    """The metadata of a counts file. A checkpoint is not `finished`.

    So that weights stay exact, every frequency is stored as `scale` times its value.
    """

    pipeline: Pipeline
    account: Account
    parts: list[Part]
    finished: bool = True
    scale: int = 1

    def to_json(self) -> str:
        return json.dumps(asdict(self) | {"account": self.account.to_json()}, sort_keys=True)

    @classmethod
    def from_json(cls, text: str) -> Record:
        try:
            fields = json.loads(text)
            parts = [
                Part(int(part["digest"]), int(part["documents"]), _shard(part["shard"]))
                for part in fields["parts"]
            ]
            account, scale = (
                Account.from_json(fields["account"]),
                whole_number("scale", fields.get("scale", 1), 1),
            )
            record = cls(Pipeline(**fields["pipeline"]), account, parts, fields["finished"], scale)
            record.pipeline.new_tokenizer()
        except Exception as error:  # `tokenizers` raises nothing narrower.
            raise CountsError(f"its header is corrupt ({error}). Copy it again, or count again.") from error
        return record

    def missing_shards(self) -> list[str]:
        shards = {part.shard for part in self.parts if part.shard}
        totals = {total for _, total in shards}
        if len(totals) != 1:
            return []
        (total,) = totals
        # The bound keeps a damaged header from asking for an endless list.
        indices = range(min(total, len(shards) + 10))
        return [f"{index}/{total}" for index in indices if (index, total) not in shards]


def check_distinct(records: Sequence[Record], names: Sequence[str]) -> None:
    """Refuse parts that would count a document twice."""
    seen: dict[Part, str] = {}
    for record, name in zip(records, names, strict=True):
        for part in record.parts:
            if part.documents and part in seen:
                raise CountsError(
                    f"The same {part} is given twice, in {seen[part]} and in {name}. Leave one of them out."
                )
            seen[part] = name


def overlapping_shards(record: Record) -> tuple[Part, Part] | None:
    """Two shards that share documents if they come from one corpus, which the counts cannot tell."""
    by_shard = {part.shard: part for part in record.parts if part.shard}
    if len({total for _, total in by_shard}) > 1:
        for (index, total), (other, other_total) in combinations(by_shard, 2):
            if (index - other) % gcd(total, other_total) == 0:
                return by_shard[index, total], by_shard[other, other_total]
    return None


def _shard(value: list[int] | None) -> tuple[int, int] | None:
    if value is None:
        return None
    index, total = map(int, value)
    if not 0 <= index < total:
        raise ValueError(f"shard {index}/{total}")
    return index, total
