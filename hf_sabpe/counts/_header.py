"""What counts say about themselves: how they were split, and which documents they hold."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass
from typing import Any

from hf_sabpe._checks import whole_number
from hf_sabpe._errors import CountsError
from hf_sabpe.corpus import Account
from hf_sabpe.counts._pipeline import Pipeline
from hf_sabpe.counts._shards import CountedPass, Origin


@dataclass(frozen=True)
class Record:
    """The metadata of a counts file. A checkpoint is not `finished`.

    So that weights stay exact, every frequency is stored as `scale` times its value.
    """

    pipeline: Pipeline
    account: Account
    parts: list[CountedPass]
    finished: bool = True
    scale: int = 1

    def to_json(self) -> str:
        return json.dumps(asdict(self) | {"account": self.account.to_json()}, sort_keys=True)

    @classmethod
    def from_json(cls, text: str) -> Record:
        try:
            fields = json.loads(text)
            parts = [
                CountedPass(
                    int(part["digest"]),
                    int(part["documents"]),
                    _shard(part["shard"]),
                    _origin(part.get("origin")),
                )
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


def _origin(value: dict[str, Any] | None) -> Origin | None:
    if value is None:
        return None
    return Origin(str(value["listing"]), tuple((str(name), str(mark)) for name, mark in value["selection"]))


def _shard(value: list[int] | None) -> tuple[int, int] | None:
    if value is None:
        return None
    index, total = map(int, value)
    if not 0 <= index < total:
        raise ValueError(f"shard {index}/{total}")
    return index, total
