"""The account of one pass over a corpus."""

from dataclasses import dataclass, field

from hf_sabpe._text import visible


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

    def __str__(self) -> str:
        lines = [
            f"Read {_counted(self.documents, 'document')} ({_counted(self.bytes, 'byte')}) from "
            f"{_counted(self.repositories, 'repository', 'repositories')} in "
            f"{_counted(self.languages, 'language')}."
        ]
        if self.columns:
            chosen = "; ".join(f"{role} from {name}" for role, name in self.columns.items())
            lines.append(f"Took {chosen}.")
        lines.append(f"Left out: {_by_reason(self.left_out) or 'nothing'}.")
        if self.converted:
            lines.append(f"Converted: {_by_reason(self.converted)}.")
        return "\n".join(map(visible, lines))


def _counted(count: int, one: str, many: str = "") -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def _by_reason(counts: dict[str, int]) -> str:
    ranked = sorted(counts.items(), key=lambda entry: (-entry[1], entry[0]))
    return ", ".join(f"{reason} ({count:,})" for reason, count in ranked)
