"""Measuring several tokenizers in one pass."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from hf_sabpe._checks import whole_number
from hf_sabpe._errors import ConfigError
from hf_sabpe.analysis._candidate import Candidate, as_candidate, vocabulary_of
from hf_sabpe.analysis._comparison import Comparison, standing_of
from hf_sabpe.analysis._criteria import (
    corpus_problem,
    count_at_risk,
    was_trained_on,
)
from hf_sabpe.analysis._measure import measure
from hf_sabpe.analysis._rare import MODEL_TOKENS, token_budget
from hf_sabpe.analysis._reading import CountsBySplit
from hf_sabpe.analysis._sizes import (
    HIDDEN_SIZE,
    MOST_HIDDEN_SIZE,
)
from hf_sabpe.analysis._statistics import by_repository, gains_by_kind, intervals


def compare(
    tokenizers: Mapping[str, Any] | Iterable[Any],
    data: Any,
    *,
    train_data: Any = None,
    model_tokens: int | str = MODEL_TOKENS,
    hidden_size: int = HIDDEN_SIZE,
    resamples: int = 2000,
    seed: int = 0,
    show_progress: bool = True,
) -> Comparison:
    """Evaluate several tokenizers in one pass over a corpus, and return a `Comparison`.

    Args:
        tokenizers: A list, or a dict by name, of what `evaluate` takes. The first is the baseline.
        data: The held-out text: a `Corpus`, or any one source that it takes.
        train_data: The training corpus or its counts. With it, each BPE is audited, and there is a verdict
            even if `data` is too small to count rare tokens.
        model_tokens: As for `evaluate`.
        hidden_size: The model's width. It weighs tokenizers that differ only in size.
        resamples: How many times the repositories are drawn anew for the intervals.
        seed: The seed of those draws.
        show_progress: Whether to show a progress bar.
    """
    check_resampling(resamples, seed)
    budget, width = token_budget(model_tokens), whole_number("hidden_size", hidden_size, 1, MOST_HIDDEN_SIZE)
    candidates = named_candidates(tokenizers)
    if not candidates:
        raise ConfigError("There is no tokenizer to compare. Give at least one.")
    counts = None if train_data is None else CountsBySplit(train_data, show_progress=show_progress)
    measured = measure(candidates, data, budget, show_progress=show_progress)
    names, rows = list(candidates), by_repository(measured.by_source, ("code", "prose"))
    compression, gains = intervals(names, rows, resamples, seed)
    comparison = Comparison(
        candidates,
        measured.evaluations,
        list(rows),
        compression,
        gains,
        gains_by_kind=gains_by_kind(names, measured.by_source, gains, resamples, seed),
        hidden_size=width,
        _lines=measured.lines,
    )
    return comparison if counts is None else judged(comparison, counts, show_progress=show_progress)


def judged(comparison: Comparison, counts: CountsBySplit, *, show_progress: bool) -> Comparison:
    """Return the comparison with all that the training data adds to it."""
    comparison = audited(comparison, counts, show_progress=show_progress)
    own = (name for name in comparison.at_risk if standing_of(comparison, name).is_own)
    views = filter(None, (vocabulary_of(comparison.candidates[name]) for name in own))
    return replace(comparison, _problem=corpus_problem(views, counts))


def audited(comparison: Comparison, counts: CountsBySplit, *, show_progress: bool) -> Comparison:
    views = {name: vocabulary_of(candidate) for name, candidate in comparison.candidates.items()}
    auditable = {name: view for name, view in views.items() if view and view.is_bpe}
    at_risk = count_at_risk(auditable, counts, show_progress=show_progress)
    own = {name: was_trained_on(auditable[name], counts.of(auditable[name])) for name in at_risk}
    return replace(comparison, at_risk=at_risk, _own=own)


def check_resampling(resamples: int, seed: int) -> None:
    if not isinstance(resamples, int) or resamples < 100:
        raise ConfigError(f"A 95% interval needs at least 100 resamples, not {resamples!r}.")
    if not isinstance(seed, int) or seed < 0:
        raise ConfigError(f"seed must be a whole number from 0, not {seed!r}.")


def named_candidates(tokenizers: Mapping[str, Any] | Iterable[Any]) -> dict[str, Candidate]:
    if isinstance(tokenizers, Mapping):
        return {str(name): as_candidate(tokenizer) for name, tokenizer in tokenizers.items()}
    if isinstance(tokenizers, str) or not isinstance(tokenizers, Iterable):
        raise ConfigError("Give the tokenizers as a list, or as a dict by name. For one, use `evaluate`.")
    candidates = {}
    for number, tokenizer in enumerate(tokenizers, 1):
        name = os.fspath(tokenizer) if isinstance(tokenizer, str | os.PathLike) else f"tokenizer {number}"
        if name in candidates:
            raise ConfigError(f"{name} is given twice. Give each tokenizer once.")
        candidates[name] = as_candidate(tokenizer)
    return candidates
