"""Asking the core for merges: words, and then any superwords."""

from __future__ import annotations

import json
from dataclasses import dataclass
from itertools import zip_longest
from typing import TYPE_CHECKING

from hf_sabpe import _core
from hf_sabpe._checks import thread_count
from hf_sabpe._progress import Advance
from hf_sabpe.counts import WordCounts, contents_of, prose_languages
from hf_sabpe.options import PRIORITIES, score
from hf_sabpe.training._blueprint import Blueprint
from hf_sabpe.training._options import TrainerOptions
from hf_sabpe.training._superwords import Superwords
from hf_sabpe.vocabulary import Json, core_model, is_byte_level, preset_of

if TYPE_CHECKING:
    from hf_sabpe._core import Learned


def superword_priority(criteria: TrainerOptions) -> str:
    """Choose it: by default the words' priority without L: what spans words is mostly one
    language's syntax.
    """
    return criteria.superword_priority or criteria.priority.removesuffix("*L")


@dataclass(frozen=True)
class Merging:
    """`rules` are the settings of the core that do not depend on the counts. `required` has words by text."""

    criteria: TrainerOptions
    blueprint: Blueprint
    rules: Json
    required: dict[str, str]
    counts: WordCounts
    advance: Advance

    def words(self, ids: int) -> Learned:
        core, blueprint = contents_of(self.counts).core, self.blueprint
        # llama.cpp looks up no whole word under this split.
        merges_only = preset_of(blueprint.config) == "code"
        return self._learn(core, blueprint.model, blueprint.tokens, vocab_size=ids, merges_only=merges_only)

    def words_then_superwords(self, ids: int, superwords: Superwords) -> tuple[Learned, int]:
        """Learn both. Also return how many of the merges are superwords."""
        criteria, core, model = self.criteria, contents_of(self.counts).core, self.blueprint.model
        split, splitter = superwords.split, self.blueprint.pipeline.splitter()
        lines = core.of_sample(splitter, split.kind == "lines", thread_count(criteria.threads))
        # Inside a longer piece, a word is never looked up.
        both = {"final_split": split.word_cutter, "merges_only": True}
        word_splitter = superwords.word_pipeline(self.blueprint).splitter()

        def is_word(text: str) -> bool:
            return superwords.after_words and len(word_splitter.words(text)) == 1

        # Superwords take occurrences from words, and only in the sample can that be followed.
        first = self._learn(
            core if superwords.after_words else _core.Counts.merge([], 1),
            model,
            self.blueprint.tokens,
            lines if superwords.after_words else None,
            vocab_size=ids - superwords.number,
            required_tokens=[word for text, word in self.required.items() if is_word(text)],
            **both,
        )
        tokens = first["tokens"]
        merges = [
            (tokens[left], tokens[right]) for left, right in zip(first["left"], first["right"], strict=True)
        ]
        # The core's limit is exclusive, as the stock trainer's is.
        limits = (
            criteria.max_token_length,
            criteria.max_superword_bytes and criteria.max_superword_bytes + 1,
        )
        second = self._learn(
            lines,
            model | {"merges": [*model["merges"], *merges]},
            tokens,
            vocab_size=min(ids, len(tokens) + superwords.number),
            priority=PRIORITIES[superword_priority(criteria)],
            max_token_length=min(filter(None, limits), default=None),
            first_learned=first["initial_size"],
            extend=True,
            banned_pattern="|".join(filter(None, (self.rules["banned_pattern"], split.banned))) or None,
            **both,
        )
        return _joined(first, second), len(second["left"])

    def _learn(
        self,
        words: _core.Counts,
        model: Json,
        tokens: list[str],
        judge: _core.Counts | None = None,
        /,
        **stage: object,
    ) -> Learned:
        criteria, scale = self.criteria, contents_of(self.counts).record.scale
        settings = self.rules | {
            "min_frequency": min(criteria.min_frequency * scale, 2**63),
            "min_token_usage": min(criteria.min_token_usage * scale, 2**63),
            "prose_languages": max(prose_languages(self.counts), criteria.min_languages),
            "priority": PRIORITIES[criteria.priority],
            "all_bytes": is_byte_level(self.blueprint.config),
            "widespread": criteria.widespread,
            "scale": scale,
            "required_tokens": list(self.required.values()),
            "fill": criteria.on_exhausted == "fill",
        }
        threads = thread_count(criteria.threads)
        return words.train(
            judge, core_model(model, tokens), json.dumps(settings | stage), threads, self.advance
        )


def _joined(first: Learned, second: Learned) -> Learned:
    both = second.copy()
    for column in first.keys() - {"tokens", "initial_size", "whole_words", "emitted"}:
        both[column] = first[column] + second[column]  # type: ignore[literal-required]
    # The second stage sees only a sample.
    both["emitted"] = list(map(max, zip_longest(first["emitted"], second["emitted"], fillvalue=0)))
    both["initial_size"] = first["initial_size"]
    return both


def worthy_characters(
    options: TrainerOptions, blueprint: Blueprint, counts: WordCounts, learned: Learned
) -> list[str]:
    """Find the characters that save more than the last `learned` merges, whose places they would take.

    Nothing merges with a fallback byte, so an extended tokenizer could else learn no script that it lacks.
    """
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
