"""Training a tokenizer, and finding out whether to use it or what to change."""

import copy
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

from tokenizers import Tokenizer

from hf_sabpe._errors import ConfigError
from hf_sabpe._table import Shown, Table
from hf_sabpe.analysis._comparison import Comparison, counts_rare, deciding_table, parts_table, rare_of
from hf_sabpe.analysis._criteria import (
    RARE_BELOW,
    Advice,
    Support,
    faulty_part,
    suggested_fix,
    support_of,
    training_problem,
)
from hf_sabpe.analysis._rare import MODEL_TOKENS, rare_picture, token_budget
from hf_sabpe.analysis._trial import (
    FEWEST_REPOSITORIES,
    OWN,
    Trial,
    by_kind,
    noun_for,
    on_rare_tokens,
    sources_in,
)
from hf_sabpe.corpus import Account, as_corpus
from hf_sabpe.counts import stored_counts
from hf_sabpe.training import MORE_DATA, SourceAttributedBpeTrainer, remedies_for_few_sources


@dataclass(frozen=True, eq=False)
class Check(Shown):
    """What `train_and_check` found.

    Attributes:
        verdict: `"use this"`, or the one change to make.
        passed: Whether the verdict is `"use this"`.
        reason: The grounds for the verdict.
        change: The trainer's keywords to set, if the change is to the trainer.
        comparison: The trial's `Comparison`, if the corpus allowed a trial.
    """

    verdict: str
    reason: str
    change: dict[str, Any]
    comparison: Comparison | None = field(repr=False)
    _notes: list[str] = field(repr=False)

    @property
    def passed(self) -> bool:
        return self.verdict == "use this"

    def to_dict(self) -> dict[str, Any]:
        """Return the verdict and the trial's figures, as JSON values."""
        found = {name: getattr(self, name) for name in ("verdict", "passed", "reason", "change")}
        figures = None
        if self.comparison:  # Its own verdict knows nothing of the tokenizer that was trained on everything.
            figures = {k: v for k, v in self.comparison.to_dict().items() if k not in ("choice", "verdict")}
        return found | {"notes": self._notes, "comparison": figures}

    def _blocks(self) -> list[str | Table]:
        tables = [deciding_table(self.comparison), parts_table(self.comparison)] if self.comparison else []
        return [
            *self._notes[:1],
            *tables,
            " ".join(self._notes[1:]),
            *(rare_picture(rare_of(self.comparison)) if self.comparison else []),
            self.reason,
            f"Verdict: {self.verdict}.",
        ]


def train_and_check(
    trainer: SourceAttributedBpeTrainer,
    tokenizer: Tokenizer,
    data: Any,
    *,
    eval_fraction: float = 0.2,
    split_method: str = "balanced",
    model_tokens: int | str = MODEL_TOKENS,
    on_trained: Callable[[], object] = lambda: None,
) -> Check:
    """Train a tokenizer on all the data, and return a `Check` that says whether to use it.

    For that, a trial holds some repositories out, and trains the same settings and plain BPE on the rest. The
    trial changes neither `trainer` nor `tokenizer`, and calls no callback.

    Args:
        trainer: A `SourceAttributedBpeTrainer`.
        tokenizer: The `Tokenizer` to train.
        data: A corpus that can be read more than once.
        eval_fraction: The share that the trial holds out.
        split_method: As for `Corpus`.
        model_tokens: As for `evaluate`.
        on_trained: Called before the trial, so that you can save the tokenizer first.
    """
    columns = {name: getattr(trainer, name) for name in ("text_column", "repo_column", "language_column")}
    corpus = as_corpus(data, **columns) if stored_counts(data) is None else None
    if corpus is None or not corpus.reiterable:
        raise ConfigError(
            "A check holds repositories out and reads their text, which counts files and one-pass iterators "
            "do not allow. Give the corpus itself as files, a dataset or a list, or train without --check."
        )
    split: dict[str, Any] = {"eval_fraction": eval_fraction, "split_method": split_method}
    corpus.replace(**split)  # Refuses a bad value before the work.
    budget = token_budget(model_tokens)
    if eval_fraction == 1:
        raise ConfigError(
            "eval_fraction (--eval-fraction) of 1 leaves a check nothing to train on. Lower it."
        )
    blank = copy.deepcopy(tokenizer)
    trainer.train(tokenizer, corpus)
    on_trained()

    support = support_of(trainer, tokenizer)
    if obstacle := _too_few_sources(trainer.account):
        return _concluded(faulty_part(trainer, trainer.account) or obstacle)
    advice = training_problem(trainer, support)
    if advice and not support.merges:
        return _concluded(advice)
    trial = Trial(trainer, blank, corpus, split, budget)
    if (comparison := trial.run(support.size, shrink=advice is None)) is None:
        notes = ["There is no trial: without the held-out repositories, no pair meets these settings."]
        problem = "The corpus is too small to show how the tokenizer does on unseen code"
        return _concluded(advice or Advice(MORE_DATA, problem, "", {}), None, notes)
    if not (advice := advice or trial.on_loss(comparison)):
        comparison = trial.with_widespread(comparison)
        advice = on_rare_tokens(comparison) or _approval(support, comparison)
    return _concluded(advice, comparison, trial.notes(comparison, support.size))


def _too_few_sources(account: Account) -> Advice | None:
    """Return what rules a trial out.

    Code and prose are judged apart: many documents do not stand in for code.
    """
    for kind, parts in by_kind(account).items():
        lone = {name: part.bytes for name, part in parts.items() if part.repositories < 2}
        largest = max(lone or parts, key=lambda name: parts[name].bytes)
        remedies = remedies_for_few_sources(account, largest)
        if (found := sources_in(parts)) < FEWEST_REPOSITORIES:
            noun = noun_for(parts[largest])
            problem = f"A check needs {FEWEST_REPOSITORIES} {noun}, two to train on and one to hold out"
            grounds = f"The {kind if account.parts else 'corpus'} names {found or 'none'}."
            if not parts[largest].document_sources and parts[largest].documents > found:
                grounds += " If it holds more, set --layout or --repo-column."
            return suggested_fix(problem, grounds, remedies)
        if sum(lone.values()) > sum(part.bytes for part in parts.values()) / 2:
            problem = f"Most of the {kind} is in parts of one repository ({', '.join(lone)})"
            return suggested_fix(problem, "No trial can hold any of those out.", remedies)
    return None


def _approval(support: Support, comparison: Comparison) -> Advice:
    sound = 1 - (support.one_repository + support.rare) / support.merges
    finding = (
        f"The vocabulary is full at {support.size:,} tokens, and {sound:.1%} of its merges occur at least "
        f"{RARE_BELOW} times and in more than one repository"
    )
    if not counts_rare(comparison):
        return Advice("use this", finding, "", {})
    plain, rare = (comparison.evaluations[name].rare_tokens for name in (comparison.baseline, OWN))
    return Advice(
        "use this", f"The trial has {rare:,} rare tokens, and plain BPE has {plain:,}", f"{finding}.", {}
    )


def _concluded(advice: Advice, comparison: Comparison | None = None, notes: Iterable[str] = ()) -> Check:
    return Check(advice.verdict, advice.reason, advice.change, comparison, list(notes))
