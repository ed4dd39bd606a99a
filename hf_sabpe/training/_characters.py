"""The characters that a tokenizer with byte fallback gains when it is extended.

Nothing merges with a fallback byte, so without them it could learn no word of a script that it lacks.
"""

from __future__ import annotations

import json
from typing import TYPE_CHECKING

from hf_sabpe import _core
from hf_sabpe._checks import thread_count
from hf_sabpe.counts import WordCounts, contents_of, prose_languages
from hf_sabpe.options import score
from hf_sabpe.training._blueprint import Blueprint
from hf_sabpe.training._options import TrainerOptions
from hf_sabpe.vocabulary import is_byte_level

if TYPE_CHECKING:
    from hf_sabpe._core import Learned


def worthy_characters(
    options: TrainerOptions, blueprint: Blueprint, counts: WordCounts, learned: Learned
) -> list[str]:
    """Those that save more tokens than the last of the `learned` merges, whose places they would take."""
    if not blueprint.model["byte_fallback"] or is_byte_level(blueprint.config) or options.initial_alphabet:
        return []
    contents, threads = contents_of(counts), thread_count(options.threads)
    known = {*blueprint.tokens, *options.banned_tokens}
    if not (lacking := [char for char in contents.core.characters(threads) if char not in known]):
        return []
    first = len(blueprint.tokens)
    vocabulary = blueprint.model["vocab"] | {char: first + at for at, char in enumerate(lacking)}
    trial = json.dumps(blueprint.config | {"model": blueprint.model | {"vocab": vocabulary}})
    usage = contents.core.usage(trial, [], max(prose_languages(counts), options.min_languages), threads)
    least = max(options.min_frequency, options.min_token_usage, options.widespread * _core.WIDESPREAD_USAGE)
    least *= contents.record.scale
    scores = {
        char: score(options.priority, frequency * (len(char.encode()) - 1), repos, languages)
        for char, frequency, repos, languages in zip(
            lacking, *(each[first:] for each in usage[:3]), strict=True
        )
        if frequency >= least and repos >= options.min_repos and languages >= options.min_languages
    }
    merges = zip(learned["frequency"], learned["repos"], learned["languages"], strict=True)
    free = options.vocab_size + blueprint.unused_ids - len(learned["tokens"])
    rivals = [0.0] * min(free, len(scores)) + sorted(score(options.priority, *figures) for figures in merges)
    best_first = sorted(scores, key=lambda char: -scores[char])
    return [char for char, rival in zip(best_first, rivals, strict=False) if scores[char] > rival]
