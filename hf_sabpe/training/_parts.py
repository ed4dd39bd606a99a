"""The parts of a corpus that can teach nothing. Beside a sound part, no total would show them."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

from hf_sabpe.corpus import Account
from hf_sabpe.options import PRIORITIES, flag, spell
from hf_sabpe.training._options import TrainerOptions

MORE_DATA = "add more repositories"

# By the reason for which documents were left out.
_REMEDIES = {
    **{
        reason: f"drop {spell(option)}"
        for option, reasons in {
            "languages": ["other language"],
            "fraction": ["not sampled"],
            "exclude": ["excluded"],
            "min_stars": ["too few stars"],
            "min_commits": ["too few commits", "commits unknown"],
            "created_after": ["created too early", "created unknown"],
            "eval_fraction": ["in the eval part", "in the train part"],
        }.items()
        for reason in reasons
    },
    "stars unknown": f"drop {spell('min_stars')} and {spell('top_repos')}",
    "too large": f"raise {spell('max_document_bytes')}",
    "binary": "remove the NUL bytes that mark a file as binary",
}


class PartFault(NamedTuple):
    """Any one of the `remedies` will do, and the first is the best."""

    problem: str
    grounds: str
    remedies: list[str]

    def __str__(self) -> str:
        return f"{self.problem}. {self.grounds} To use it, {', or '.join(self.remedies)}."


def part_faults(criteria: TrainerOptions, account: Account) -> Iterator[PartFault]:
    """Yield each part's fault. A corpus of one part has none: what is wrong with all of it is an error."""
    if len(account.parts) < 2:
        return
    needed = max(criteria.min_repos, 2 if PRIORITIES[criteria.priority]["repos"] == "Log" else 1)
    for name, part in account.parts.items():
        if not part.documents:
            reasons = ", ".join(f"{reason} ({count:,})" for reason, count in part.left_out.items())
            grounds = f"All of it was left out: {reasons}." if reasons else "Its sources hold no text."
            yield PartFault(f"The part {name!r} is empty", grounds, [remedy_for_empty(account, name)])
        # Of added-up shards only a count of one is exact, and 0 means that it is not known.
        elif 0 < (found := part.repositories) < needed and (found == 1 or not part.at_least):
            one, many = (
                ("document", "documents") if not part.named_repositories else ("repository", "repositories")
            )
            remedies = remedies_for_few_sources(account, name)
            remedies += [f"lower {spell('min_repos')} to {found}"] * (found > 1)
            yield PartFault(
                f"The part {name!r} is only {f'one {one}' if found == 1 else f'{found} {many}'}",
                "These settings merge only what more of them share, so its own words get no tokens.",
                remedies,
            )
    code = [part for part in account.parts.values() if not part.prose and part.documents]
    most = max(sum(part.languages for part in code), 1)
    if code and most < criteria.min_languages and not any(part.at_least for part in code):
        yield PartFault(
            f"The code has fewer languages than min_languages={criteria.min_languages}",
            "So its own words get no tokens.",
            [f"lower {spell('min_languages')} to {most}"],
        )


def remedy_for_empty(account: Account, name: str | None = None) -> str:
    """Advise for the part of this `name`. Without one, for the corpus."""
    name = name or next(iter(account.parts), None)
    part = account.parts[name] if name else account
    extensions = ",".join(each[1:] for each in _commonest(part.skipped_extensions)[:3] if each[0] == ".")
    remedies = _REMEDIES | {
        "other extension": extensions and _setting(account, name, "extensions", extensions),
        **dict.fromkeys(
            ("vendored", "generated", "minified"), _setting(account, name, "skip_vendored", False)
        ),
        "notebook": _setting(account, name, "notebooks"),
        **dict.fromkeys(("unknown encoding", "not UTF-8"), _setting(account, name, "encoding", "detect")),
    }
    return next(filter(None, map(remedies.get, _commonest(part.left_out))), "give sources that hold text")


def remedies_for_few_sources(account: Account, name: str | None = None) -> list[str]:
    """Advise for the part of this `name`, or for the corpus. None of them is in force already."""
    name = name or next((name for name, part in account.parts.items() if part.documents), None)
    part = account.parts[name] if name else account
    more = "add more texts" if part.prose else MORE_DATA
    if not part.repositories or (part.named_repositories and part.documents > part.repositories):
        by_document = _setting(account, name, "source_per_document")
        # What tells one repository's names from everyone's is lost that way, so for code it comes second.
        return [by_document, more] if part.prose else [more, by_document]
    if part.prose and not part.named_repositories:
        return [more, "cut its text into several documents"]
    return [more]


def _setting(account: Account, name: str | None, option: str, value: str | Literal[False] = "") -> str:
    """Spell a part's option.

    On the command line a flag reaches the first part alone. Any other takes its own through --mix.
    """
    words, target = f"{flag(option)} {value}".rstrip(), f"{option}={value!r}" if value else option
    if value is False:
        words, target = flag(f"no_{option}"), f"{option}=False"
    if name is None or len(account.parts) < 2:
        return f"set {target} ({words})"
    if name != next(iter(account.parts)):
        words = f"--mix 'SOURCE {'--prose ' * account.parts[name].prose}{words}'"
    return f"set {target} for the part {name!r} ({words})"


def _commonest(counts: dict[str, int]) -> list[str]:
    return sorted(counts, key=lambda key: (-counts[key], key))
