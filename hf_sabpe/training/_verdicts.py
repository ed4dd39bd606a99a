"""Whether a corpus can support the settings, and whether the result is what was asked for."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING

from hf_sabpe._errors import CorpusError, ExhaustedError, ExhaustedWarning, SabpeWarning
from hf_sabpe.counts import WordCounts, contents_of
from hf_sabpe.options import PRIORITIES, spell
from hf_sabpe.training._options import TrainerOptions
from hf_sabpe.training._parts import part_faults, remedies_for_few_sources, remedy_for_empty

if TYPE_CHECKING:
    from hf_sabpe._core import Learned


def needs_repos(trainer: TrainerOptions) -> bool:
    by_priority = any(PRIORITIES[name]["repos"] != "One" for name in _priorities(trainer))
    return trainer.widespread or trainer.min_repos > 1 or by_priority


def check_corpus(trainer: TrainerOptions, counts: WordCounts) -> None:
    account = counts.account
    if not counts:
        raise CorpusError(
            f"The corpus is empty: it holds no words to train on. To use it, {remedy_for_empty(account)}. "
            f"An iterator may also have been used up before.\n{account}"
        )
    if trainer.superwords and not contents_of(counts).core.snippets(1):
        raise CorpusError(
            "Superwords are learned from lines of up to 2 KB, and this corpus has none. Give text that "
            "keeps its line ends, or leave superwords off."
        )
    if not account.repositories and (needs_repos(trainer) or not (_is_plain(trainer) or account.languages)):
        raise CorpusError(
            "These settings need source attribution, but the corpus names no repositories. Give (text, repo, "
            "language) triples or a repo column, or use priority='F' with no thresholds, no widespread and "
            "no superword_priority."
        )
    if account.repositories == 1 and (trainer.widespread or PRIORITIES[trainer.priority]["repos"] == "Log"):
        effect = (
            "no word is widespread"
            if trainer.widespread
            else f"priority={trainer.priority!r} scores every pair 0"
        )
        sentences = (
            f"The corpus has only one repository, so {effect}.",
            account.how_repositories_were_named(),
            "If it holds several, set layout (--layout) to 'flat' or 'owner/name', or check repo_column."
            if account.named_repositories and account.documents > 1
            else "",
            f"To go on, {'; or '.join(remedies_for_few_sources(account))};",
            f"or choose priority='F' (--priority F){' without widespread' if trainer.widespread else ''}.",
        )
        raise CorpusError(" ".join(filter(None, sentences)))
    for option, found, kind in (
        ("min_repos", account.repositories, "repositories"),
        ("min_languages", account.languages, "languages"),
    ):
        if (wanted := getattr(trainer, option)) > max(found, 1):
            raise CorpusError(
                f"No pair can meet {option}={wanted}: the corpus's number of {kind} is {found}. Lower "
                f"{spell(option)} to {max(found, 1)}."
            )
    for fault in part_faults(trainer, account):
        warnings.warn(str(fault), SabpeWarning, stacklevel=2)


def check_size(trainer: TrainerOptions, learned: Learned, size: int, superwords: int) -> None:
    """Speak up if the vocabulary's `size`, with that many `superwords` in it, is not `vocab_size`."""
    if size > trainer.vocab_size:
        message = (
            f"The special tokens and the alphabet alone make {size:,} tokens, more than vocab_size="
            f"{trainer.vocab_size:,}, so nothing was merged. Raise {spell('vocab_size')} above {size:,}."
        )
    elif size < trainer.vocab_size:
        limits = _limits(trainer)
        under = f" under {', '.join(limits)}" if limits else ""
        stuck = (
            learned["had_pairs"]
            and len(learned["tokens"]) == learned["initial_size"]
            and not _is_plain(trainer)
        )
        remedies = ["use a larger corpus"]
        if not stuck:
            both = f" and {spell('superwords')} to {superwords:,}" if trainer.superwords else ""
            remedies.append(f"lower {spell('vocab_size')} to {size:,}{both}")
        if limits:
            remedies.append("relax those settings")
        if not (_is_plain(trainer) or trainer.widespread or trainer.on_exhausted == "fill"):
            remedies.append("set on_exhausted='fill' (--on-exhausted fill) to go on by frequency alone")
        remedy = f"{', or '.join(remedies)}.".capitalize()
        if stuck:
            raise ExhaustedError(f"No pair in this corpus is eligible{under}. {remedy}")
        message = (
            f"The eligible merges ran out{under}: the vocabulary has {size:,} tokens, not the "
            f"{trainer.vocab_size:,} asked for. {remedy}"
        )
        if trainer.on_exhausted == "error":
            raise ExhaustedError(message)
    else:
        return
    warnings.warn(message, ExhaustedWarning if size < trainer.vocab_size else SabpeWarning, stacklevel=2)


def _priorities(trainer: TrainerOptions) -> set[str]:
    return {trainer.priority, (trainer.superwords and trainer.superword_priority) or trainer.priority}


def _is_plain(trainer: TrainerOptions) -> bool:
    has_thresholds = trainer.min_repos > 1 or trainer.min_languages > 1
    return _priorities(trainer) == {"F"} and not has_thresholds and not trainer.widespread


def _limits(trainer: TrainerOptions) -> list[str]:
    """Return the settings that can make a pair ineligible."""
    thresholds = ("min_repos", "min_languages", "min_frequency")
    names = [name for name in thresholds if getattr(trainer, name) > 1]
    names += [
        name for name in ("widespread", "min_token_usage", "max_token_length") if getattr(trainer, name)
    ]
    if trainer.superwords:
        names += ["superwords", "superword_sample_bytes"]
    if PRIORITIES[trainer.priority]["repos"] == "Log":
        names.insert(0, "priority")
    return [f"{name}={getattr(trainer, name)!r}" for name in names]
