"""A trainer's settings and plain BPE, trained on most repositories and measured on the others."""

import copy
from collections.abc import Iterator
from typing import Any

from tokenizers import Tokenizer

from hf_sabpe._errors import CorpusError, ExhaustedError
from hf_sabpe._progress import report_progress
from hf_sabpe.analysis._comparing import audited, compare
from hf_sabpe.analysis._comparison import (
    Comparison,
    best_among,
    counts_rare,
    rare_of,
    standing_of,
    superword_cautions,
)
from hf_sabpe.analysis._criteria import (
    AT_RISK,
    CLOSE_GAIN,
    PLAIN_OPTIONS,
    Advice,
    Support,
    changing,
    train_quietly,
)
from hf_sabpe.analysis._rare import rare_note, tokens_needed
from hf_sabpe.analysis._reading import CountsBySplit
from hf_sabpe.corpus import Account, Corpus, Part, corpus_of, hold_out, parts_of
from hf_sabpe.counts import count_words
from hf_sabpe.options import PRIORITIES
from hf_sabpe.training import MORE_DATA, SourceAttributedBpeTrainer, counting_options, reserved_tokens
from hf_sabpe.vocabulary import SuperwordSplit, as_pre_tokenizer, read_config

FEWEST_REPOSITORIES = 3  # Two to share a merge, and one to hold out.

_PLAIN, OWN, _WIDESPREAD = "plain BPE", "your settings", "with --widespread"
# The interval from fewer held-out repositories is too narrow to rest advice on.
_FEWEST_FOR_INTERVAL = 5
# Encoding is far slower than counting, so a sample of each part with this much text will do.
_EVALUATION_BYTES, _EVALUATION_DOCUMENTS = 8_000_000, 200
# Nearly all tokenizers put from so few to so many bytes of code in a token.
_TOKEN_BYTES = 2, 6
_TOLERATED_LOSS = 0.05
_CLEARLY_FEWER = 0.8
_LEAST_SPLIT = {"eval_fraction": 1e-9, "split_method": "balanced"}  # It holds out one source.


def by_kind(account: Account) -> dict[str, dict[str, Account]]:
    """Return the parts that hold text, under "code" and "prose". A corpus without parts is one, with
    no name.
    """
    kinds: dict[str, dict[str, Account]] = {}
    for name, part in (account.parts or {"": account}).items():
        if part.documents:
            kinds.setdefault("prose" if part.prose else "code", {})[name] = part
    return kinds


def sources_in(parts: dict[str, Account]) -> int:
    return sum(part.repositories for part in parts.values())


def noun_for(part: Account) -> str:
    return "documents" if part.document_sources and not part.named_repositories else "repositories"


def for_a_trial(trainer: SourceAttributedBpeTrainer) -> SourceAttributedBpeTrainer:
    """Return a copy that shows nothing, starts nothing else, and may end with fewer tokens."""
    trainer = copy.copy(trainer)
    trainer.callbacks, trainer.show_progress = [], False
    trainer.on_exhausted = "fill" if trainer.on_exhausted == "fill" else "warn"
    return trainer


def enough_of(size: float, documents: float) -> float | None:
    """Return the `fraction` of a held-out side that a trial measures on."""
    share = max(_EVALUATION_BYTES / max(size, 1), _EVALUATION_DOCUMENTS / max(documents, 1))
    return share if share < 1 else None


class Trial:
    """`trainer` has been trained on all of `corpus`, starting from `blank`."""

    def __init__(
        self,
        trainer: SourceAttributedBpeTrainer,
        blank: Tokenizer,
        corpus: Corpus,
        split: dict[str, Any],
        model_tokens: int,
    ) -> None:
        self._trainer, self._blank = trainer, copy.deepcopy(blank)
        if present := SuperwordSplit.of(read_config(blank)):  # Plain BPE needs words.
            self._blank.pre_tokenizer = as_pre_tokenizer(present.words)
            self._trainer = copy.copy(trainer)
            self._trainer.superword_split = trainer.superword_split or present.kind
        self._model_tokens = model_tokens
        self._style = trainer.show_progress and trainer.progress_format
        # A number of superwords may be more than the corpus gave, and than fit the size that it reached.
        is_number = not isinstance(trainer.superwords, bool)
        self._sizes: dict[str, int] = {"superwords": trainer.history.superwords} if is_number else {}
        parts = [part for part in parts_of(corpus) if _part(trainer.account, part.name).documents]
        self._parts = {part.name: _as_selected(part) for part in parts}
        self._whole = {name: _part(trainer.account, name) for name in self._parts}
        # A part of one source is all trained on.
        splits = {name: split for name, part in self._whole.items() if part.repositories > 1}
        self._count(splits)
        if uneven := [name for name in splits if self._is_uneven(name)]:
            splits |= dict.fromkeys(uneven, _LEAST_SPLIT)
            self._count(splits)
        self._held_out = Corpus(*map(self._sampled, splits))
        self._measured = list(splits)

    def run(self, size: int, *, shrink: bool) -> Comparison | None:
        """Run it.

        With `shrink`, no larger than the training side supports: it has less data than the result had.
        """
        with report_progress("trial", 2, self._style, passing=True) as advance:
            self._sizes["vocab_size"] = size
            try:
                own, support = self._train()
                if shrink and support.too_large and support.smaller:
                    self._sizes |= support.smaller
                    own, support = self._train()
            except (CorpusError, ExhaustedError):
                return None
            advance(1)
            tokenizers = {_PLAIN: self._train(vocab_size=support.size, **PLAIN_OPTIONS)[0], OWN: own}
            advance(2)
        return self._compare(tokenizers)

    def on_loss(self, comparison: Comparison) -> Advice | None:
        """Return, after a clear loss, the one change that `compare` would choose instead."""
        if not self._clear_loss(comparison):
            return None
        thresholds = (name for name in ("min_languages", "min_repos") if getattr(self._trainer, name) > 1)
        options: dict[str, Any] = dict.fromkeys(thresholds, 1)
        if PRIORITIES[self._trainer.priority]["languages"] and self._counts.account.languages > 1:
            options["priority"] = "F*logR"
        if self._trainer.widespread:
            options["widespread"] = False
        tried = {name: self._train(**{name: value})[0] for name, value in options.items()}
        found = self._compare(comparison.candidates | tried) if tried else comparison
        loss = comparison.gain(OWN)
        problem = f"The gain over plain BPE is {loss:+.2%}"
        better = [name for name in tried if found.gain(name) >= loss / 2]  # Less would cure nothing.
        # Against a clear loss, fewer rare tokens are no reason to keep the settings.
        if (best := best_among(found, better if better and counts_rare(found) else [OWN, *better])) != OWN:
            return changing(best, options[best], problem, f"With this change it was {found.gain(best):+.2%}.")
        grounds = "These repositories share too little of what their text is made of."
        return Advice(MORE_DATA, problem, grounds, {}) if loss <= -_TOLERATED_LOSS else None

    def with_widespread(self, comparison: Comparison) -> Comparison:
        """Add that variant, where there are rare tokens to judge it by."""
        if self._trainer.widespread or not comparison.evaluations[OWN].rare_tokens:
            return comparison
        try:
            return self._compare(comparison.candidates | {_WIDESPREAD: self._train(widespread=True)[0]})
        except (CorpusError, ExhaustedError):
            return comparison

    def notes(self, comparison: Comparison, size: int) -> Iterator[str]:
        """Yield how the trial was made, and then how to read it."""
        whole, side, own = self._trainer.account, self._counts.account, comparison.evaluations[OWN]
        shares = (
            f"{self._unseen(name):,} of the {part.repositories:,} {noun_for(part)}"
            + (f" of {name!r}" if whole.parts else "")
            for name, part in self._whole.items()
            if name in self._measured
        )
        yield (
            f"A trial held out {' and '.join(shares)} ({1 - side.bytes / whole.bytes:.0%} of the bytes), "
            f"trained on the rest, and measured on {own.bytes / 1e6:,.2f} MB of held-out text."
        )
        for name in self._parts:
            if name not in self._measured:
                yield f"The part {name!r} is not measured, as it has no second repository to hold out."
        if own.vocab_size != size:
            yield f"With less data to train on, the trial has {own.vocab_size:,} tokens."
        if few := self._too_few_held_out():
            yield f"With so few held-out {few}, the gain in bytes per token is only a hint."
        elif self._clear_loss(comparison):
            yield f"Compression is {-comparison.gain(OWN):.2%} worse than under plain BPE."
        elif not standing_of(comparison, OWN).clear_gain:
            yield "The gain in bytes per token is no clear one, as its interval holds zero."
        yield from superword_cautions(comparison, [OWN])
        yield AT_RISK
        yield rare_note(rare_of(comparison))

    def _unseen(self, name: str) -> int:
        return self._whole[name].repositories - _part(self._counts.account, name).repositories

    def _is_uneven(self, name: str) -> bool:
        """Tell whether the split left nothing to measure on, or too little to share a merge."""
        unseen, found = self._unseen(name), self._whole[name].repositories
        return not unseen or found - unseen < min(FEWEST_REPOSITORIES, found) - 1

    def _too_few_held_out(self) -> str | None:
        """Return what there are too few of, if anything."""
        kinds = by_kind(Account(parts=self._whole))
        for kind, parts in kinds.items():
            if sum(map(self._unseen, parts)) < _FEWEST_FOR_INTERVAL:
                return noun_for(next(iter(parts.values()))) + f" of {kind}" * (len(kinds) > 1)
        return None

    def _clear_loss(self, comparison: Comparison) -> bool:
        return not self._too_few_held_out() and standing_of(comparison, OWN).clear_gain < -CLOSE_GAIN

    def _count(self, splits: dict[str, dict[str, Any]]) -> None:
        """Count the training side."""
        self._sides = {name: hold_out(Corpus(self._parts[name]), **split) for name, split in splits.items()}
        self._side = Corpus(*(self._sides.get(name, [part])[0] for name, part in self._parts.items()))
        options: dict[str, Any] = counting_options(self._trainer, self._blank) | {
            "show_progress": self._style == "indicatif"
        }
        self._counts = count_words(self._blank, self._side, **options)

    def _sampled(self, name: str) -> Corpus:
        """Return enough of a part's held-out side."""
        whole, trained = self._whole[name], _part(self._counts.account, name)
        share = enough_of(whole.bytes - trained.bytes, whole.documents - trained.documents)
        needed, held_out = (
            tokens_needed(self._model_tokens),
            self._trainer.account.bytes - self._counts.account.bytes,
        )
        if share and held_out >= _TOKEN_BYTES[0] * needed:  # It may be enough to count rare tokens.
            share = max(share, _TOKEN_BYTES[1] * needed / held_out)
        return self._sides[name][1].replace(fraction=share if share and share < 1 else None)

    def _train(self, **options: Any) -> tuple[Tokenizer, Support]:
        trainer, side = for_a_trial(self._trainer), self._counts.account
        settings = {
            "special_tokens": reserved_tokens(self._trainer, self._blank),
            "required_tokens": (),  # They need not fit a smaller size.
            "pad_to_multiple_of": 0,
            # A threshold that the whole corpus just meets would rule out every pair of the rest.
            "min_repos": min(trainer.min_repos, *map(sources_in, by_kind(side).values())),
            "min_languages": min(trainer.min_languages, side.languages or 1),
        }
        for name, value in (settings | self._sizes | options).items():
            setattr(trainer, name, value)
        return train_quietly(trainer, self._blank, self._counts)

    def _compare(self, tokenizers: dict[str, Any]) -> Comparison:
        comparison = compare(
            tokenizers,
            self._held_out,
            model_tokens=self._model_tokens,
            show_progress=self._style == "indicatif",
        )
        # Counts of words cannot audit a tokenizer that splits by lines.
        counts = CountsBySplit(self._side if self._trainer.superwords else self._counts, show_progress=False)
        return audited(comparison, counts, show_progress=False)


def on_rare_tokens(comparison: Comparison) -> Advice | None:
    """Tell whether `widespread` has clearly fewer rare tokens, and would pass a check itself."""
    if _WIDESPREAD not in comparison.evaluations or not counts_rare(comparison):
        return None
    own, other = (comparison.evaluations[name].rare_tokens or 0 for name in (OWN, _WIDESPREAD))
    standing = standing_of(comparison, _WIDESPREAD)
    if other > _CLEARLY_FEWER * own or not standing.full or standing.clear_gain < -CLOSE_GAIN:
        return None
    problem = f"The trial has {own:,} rare tokens"
    return Advice("add --widespread", problem, f"With this change it had {other:,}.", {"widespread": True})


def _as_selected(part: Part) -> Corpus:
    """Return the part, such that a split cuts what its options chose.

    Each side would else drop its own copies.
    """
    if part.prose or not part.one_pass().surveys:
        return corpus_of(part.replace(name=part.name))
    return Corpus(corpus_of(part.replace(name=None, weight=None)), name=part.name, weight=part.weight)


def _part(account: Account, name: str) -> Account:
    return account.parts.get(name, account)
