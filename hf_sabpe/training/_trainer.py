"""The trainer."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from tokenizers import AddedToken, Tokenizer

from hf_sabpe import _checks
from hf_sabpe._callbacks import Phase, Progress
from hf_sabpe._errors import ConfigError, explaining_memory
from hf_sabpe._progress import Advance, report_progress
from hf_sabpe.corpus import TOTALS, Account, Corpus, as_corpus
from hf_sabpe.counts import (
    Budget,
    Counting,
    CountsSize,
    Merges,
    Pipeline,
    WordCounts,
    check_fit,
    check_has_lines,
    contents_of,
    stored_counts,
)
from hf_sabpe.options import score, suggesting_keywords, with_arguments
from hf_sabpe.training import _verdicts as verdicts
from hf_sabpe.training._blueprint import Blueprint
from hf_sabpe.training._history import History, figures_of
from hf_sabpe.training._merging import Merging, superword_priority, worthy_characters
from hf_sabpe.training._options import OPTIONS, TrainerOptions
from hf_sabpe.training._recording import corpus_totals, pipeline_options, recipe_texts
from hf_sabpe.training._required import required_words, seldom_used
from hf_sabpe.training._reserved import record_settings, reserved_tokens
from hf_sabpe.training._superwords import Superwords
from hf_sabpe.vocabulary import (
    AFFIXES,
    Json,
    Provenance,
    attach_provenance,
    provenance_of,
    read_bpe_config,
    unwrapped,
)

if TYPE_CHECKING:
    from hf_sabpe._core import Learned

_COLUMNS = ("text_column", "repo_column", "language_column")
_THRESHOLDS = ("min_frequency", "min_repos", "min_languages", "min_token_usage")
_MERGE_OPTIONS = (*_THRESHOLDS, "max_token_length", "limit_alphabet", "initial_alphabet")


@dataclass(eq=False, repr=False)
class SourceAttributedBpeTrainer(TrainerOptions):
    """Trains BPE on code, weighing a pair's frequency F by the repositories R and languages L that hold it.

    Pass it to `Tokenizer.train_from_iterator`, or call `train`. The arguments up to `max_token_length` are
    those of `tokenizers.trainers.BpeTrainer`. Every argument is also an attribute, checked when it is set.

    Attributes:
        history: The merges of the last training, each with its F, R and L.
        steps: Its merges, plus the pairs that had the best score but fell below a threshold.
        filled: How many of its last merges `on_exhausted="fill"` chose.
        whole_words: The lookup tokens, which `min_token_usage` put in the vocabulary without a merge.
        seldom_used: How often the corpus uses those required tokens, and steps toward them, that it uses
            seldom.
        resplit: After extending with superwords, the share of lines that the new pre-tokenizer alone
            encodes differently.
        account: What it read and left out.

    Args:
    """

    def __post_init__(self) -> None:
        self.history = History()
        self.steps = 0
        self.filled = 0
        self.whole_words: list[str] = []
        self.seldom_used: dict[str, int] = {}
        self.resplit: float | None = None
        self.account = Account()
        self._word_count = 0

    def __setstate__(self, state: dict[str, Any]) -> None:
        # An earlier release's pickle lacks the options that came later.
        vars(self).update(vars(SourceAttributedBpeTrainer()) | state)

    def __repr__(self) -> str:
        defaults, always = SourceAttributedBpeTrainer(), ("vocab_size", "priority")
        shown = (name for name in OPTIONS if name in always or getattr(self, name) != getattr(defaults, name))
        values = self._values(*shown)
        return f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in values.items())})"

    @property
    def documents(self) -> int:
        """How many documents the last training read."""
        return self.account.documents

    @property
    def bytes(self) -> int:
        """How many bytes of text it read."""
        return self.account.bytes

    @property
    def left_out(self) -> dict[str, int]:
        """How many documents it left out, by reason."""
        return self.account.left_out

    def get_word_count(self) -> int:
        """Return the number of distinct words in the last training's corpus."""
        return self._word_count

    def train(self, tokenizer: Tokenizer, data: Any, *, length: int | None = None) -> None:
        """Give `tokenizer` a new vocabulary. If this fails or is interrupted, it stays as it was.

        Args:
            tokenizer: A `tokenizers.Tokenizer` with a BPE model.
            data: A `Corpus` or any one source that it takes; `WordCounts`; or the paths of counts files.
            length: The number of documents, for the progress bar.
        """
        self._run(tokenizer, data, length, extend=False)

    def extend(self, tokenizer: Tokenizer, data: Any, *, length: int | None = None) -> None:
        """Add merges to a trained BPE until it has `vocab_size` tokens. Every old id and merge stays.

        Args:
            tokenizer: The trained `tokenizers.Tokenizer`, which is changed in place.
            data: A `Corpus` or any one source that it takes; `WordCounts`; or the paths of counts files.
            length: The number of documents, for the progress bar.
        """
        self._run(tokenizer, data, length, extend=True)

    def _run(self, tokenizer: Tokenizer, data: Any, length: int | None, *, extend: bool) -> None:
        tokenizer = unwrapped(tokenizer)
        config, reserved = read_bpe_config(tokenizer), reserved_tokens(self, tokenizer, extend=extend)
        blueprint = self._blueprint(config, reserved, extend=extend)
        blank = None if extend else pipeline_options(tokenizer, config, reserved)
        superwords = Superwords.planned(self, blueprint, extend=extend)
        pipeline = superwords.word_pipeline(blueprint) if superwords else blueprint.pipeline
        rules: Json = (
            self._values(*_MERGE_OPTIONS) | blueprint.bans(list(self.banned_tokens)) | {"extend": extend}
        )
        old_split = blueprint.config["pre_tokenizer"]
        blueprint = superwords.applied_to(blueprint) if superwords else blueprint
        required = required_words(
            self.required_tokens, blueprint.pipeline, set(rules["banned_tokens"]), self.max_token_length
        )
        if (source := stored_counts(data)) is not None:
            if superwords:
                check_has_lines(source)
            if not superwords or superwords.after_words:  # The sample is raw text, which fits any split.
                check_fit(source, pipeline, blueprint.config)
        given = as_corpus(data, **self._values(*_COLUMNS)) if source is None else source
        corpus = given if isinstance(given, Corpus) else None
        for callback in self.callbacks or ():
            callback.on_begin(tokenizer, corpus)
        threads = _checks.thread_count(self.threads)
        with explaining_memory():
            budget = Budget(self.max_memory, self._merges(extend=extend), corpus, length, threads=threads)
            counts = self._count(pipeline, given, length, budget) if isinstance(given, Corpus) else given
            verdicts.check_corpus(self, counts)
            budget.check_merging(CountsSize(*contents_of(counts).core.size), counts.account)
            learned, spanning = self._merge(blueprint, rules, required, counts, superwords)
        verdicts.check_size(self, learned, len(learned["tokens"]) - blueprint.unused_ids, spanning)
        resplit = superwords.resplit_share(tokenizer, counts) if superwords and extend else None
        earlier = provenance_of(tokenizer) if extend else None
        blueprint.install(tokenizer, learned, self.pad_to_multiple_of)
        self._keep_results(counts, learned, spanning, resplit)
        provenance = self._provenance(counts, blueprint, superwords, earlier, extend=extend)
        if extend and old_split != blueprint.config["pre_tokenizer"]:  # So that the base can be had back.
            provenance.settings["extended_split"] = old_split
        if self.widespread:  # The history's true frequencies do not tell it, and `explain` needs it.
            provenance.totals["lowest_score"] = float(f"{self._lowest_score(learned, spanning):.4g}")
        if learned["forced"]:
            provenance.totals["forced_tokens"] = [learned["tokens"][token] for token in learned["forced"]]
        provenance.totals.update(corpus_totals(counts, corpus))
        if blank:
            recipe, withheld = recipe_texts(self, blank, reserved, corpus, provenance.totals["digest"])
            provenance = replace(provenance, recipe=recipe, withheld=withheld)
        attach_provenance(tokenizer, provenance)
        record_settings(self, tokenizer)
        self.seldom_used = seldom_used(tokenizer, required, learned, contents_of(counts).record.scale)
        del counts  # A callback may go on for days.
        for callback in self.callbacks or ():
            callback.on_end(tokenizer, corpus)

    def _blueprint(self, config: Json, reserved: list[AddedToken], *, extend: bool) -> Blueprint:
        start = Blueprint.continued if extend else Blueprint.fresh
        blueprint = start(config, reserved, self._values(*AFFIXES))
        if extend and self.vocab_size <= (size := len(blueprint.tokens) - blueprint.unused_ids):
            raise ConfigError(
                f"vocab_size={self.vocab_size:,} leaves no room: the tokenizer already has {size:,} tokens. "
                "Give the size to end with, not the number of tokens to add."
            )
        if extend and self.limit_alphabet is not None:
            raise ConfigError("limit_alphabet cannot apply to a trained tokenizer. Leave it unset to extend.")
        return blueprint

    def _merges(self, *, extend: bool) -> Merges:
        sample = self.superword_sample_bytes if self.superwords else 0
        return Merges(self.vocab_size, self.min_token_usage > 0, extend, sample, self.widespread)

    def _count(self, pipeline: Pipeline, corpus: Corpus, length: int | None, budget: Budget) -> WordCounts:
        sample = self.superword_sample_bytes if self.superwords else None
        limits = self.threads, self.max_word_bytes, sample
        counting = Counting(pipeline, verdicts.needs_repos(self), *limits, max_memory=self.max_memory)
        if length is None and (self.show_progress or self.callbacks):  # The total may take a walk of folders.
            length = corpus.total_documents
        with self._progress("count", length) as advance:
            return counting.run(corpus, advance, budget)

    def _merge(
        self,
        blueprint: Blueprint,
        rules: Json,
        required: dict[str, str],
        counts: WordCounts,
        superwords: Superwords | None,
    ) -> tuple[Learned, int]:
        ids = self.vocab_size + blueprint.unused_ids
        with self._progress("merge", ids) as advance:
            merging = Merging(self, blueprint, rules, required, counts, advance)
            learned, spanning = (
                merging.words_then_superwords(ids, superwords) if superwords else (merging.words(ids), 0)
            )
            if rules["extend"] and (characters := worthy_characters(self, blueprint, counts, learned)):
                learned = replace(merging, rules=rules | {"initial_alphabet": characters}).words(ids)
            advance(len(learned["tokens"]))
        return learned, spanning

    @contextmanager
    def _progress(self, phase: Phase, total: int | None) -> Iterator[Advance]:
        most = 0

        def advance(done: int, round: int = 1) -> None:
            nonlocal most
            most = max(most, done)  # A later round may end with fewer tokens.
            draw(most, round)
            for callback in self.callbacks or ():
                callback.on_progress(Progress(phase, most, total))

        with report_progress(phase, total, self.show_progress and self.progress_format) as draw:
            advance(0)
            yield advance

    def _keep_results(
        self, counts: WordCounts, learned: Learned, superwords: int, resplit: float | None
    ) -> None:
        left, right, self.whole_words = (
            list(map(learned["tokens"].__getitem__, ids))
            for ids in (learned["left"], learned["right"], learned["whole_words"])
        )
        self.history = History(
            [
                left,
                right,
                contents_of(counts).unscaled(learned["frequency"]),
                learned["repos"],
                learned["languages"],
            ],
            superwords,
        )
        self.history.forced = frozenset(at for at, weight in enumerate(learned["weight"]) if not weight)
        self.resplit = resplit
        self.steps = len(self.history) + learned["skips"]
        self.filled = learned["filled"]
        self.account = counts.account
        self._word_count = len(counts)

    def _lowest_score(self, learned: Learned, superwords: int) -> float:
        """Find it among the merges of words, under `widespread`."""
        weights = learned["weight"][: len(learned["weight"]) - superwords]
        merges = zip(weights, learned["repos"], learned["languages"], strict=False)
        return min(filter(None, (score(self.priority, *each, widespread=True) for each in merges)), default=0)

    def _provenance(
        self,
        counts: WordCounts,
        blueprint: Blueprint,
        superwords: Superwords | None,
        earlier: Provenance | None,
        *,
        extend: bool,
    ) -> Provenance:
        settings = self._values("vocab_size", "priority", "on_exhausted", *_MERGE_OPTIONS, *AFFIXES)
        # Also those that came with the tokenizer, or with the counts.
        added = blueprint.pipeline.added_tokens
        settings["special_tokens"] = [token["content"] for token in added if token["special"]]
        if self.widespread:
            settings["widespread"] = True
        if self.banned_tokens:  # Only their number: the reason for a ban may be that the token is a secret.
            settings["banned_tokens"] = len(self.banned_tokens)
        if required := [
            *(earlier.settings.get("required_tokens", ()) if earlier else ()),
            *self.required_tokens,
        ]:
            settings["required_tokens"] = list(dict.fromkeys(required))
        if superwords:
            settings |= self._values("superwords", "max_superword_bytes")
            settings |= {
                "superword_split": superwords.split.kind,
                "superword_priority": superword_priority(self),
                "superword_sample_bytes": contents_of(counts).core.sample_bytes,
            }
        if extend:
            settings["extended_from"] = len(blueprint.config["model"]["vocab"])
        unknown, known = [0] * len(blueprint.model["merges"]), earlier.merges if earlier else {}
        merges = {
            name: known.get(name, unknown) + column for name, column in figures_of(self.history).items()
        }
        digests = contents_of(counts).core.repo_digests(_checks.thread_count(self.threads))
        return Provenance(settings, totals_of(self), digests, merges)

    def _values(self, *names: str) -> dict[str, Any]:
        """Return options by name, with special tokens as their strings."""
        contents = [getattr(token, "content", token) for token in self.special_tokens]
        return {name: contents if name == "special_tokens" else getattr(self, name) for name in names}


SourceAttributedBpeTrainer.__doc__ = with_arguments(
    SourceAttributedBpeTrainer.__doc__, list(OPTIONS.values())
)
SourceAttributedBpeTrainer.__init__ = suggesting_keywords(  # type: ignore[method-assign]
    SourceAttributedBpeTrainer.__init__, SourceAttributedBpeTrainer.__name__
)


def counting_options(trainer: TrainerOptions, tokenizer: Tokenizer) -> dict[str, Any]:
    """Return the keywords with which `count_words` counts for this trainer."""
    names = ("max_word_bytes", "threads", "superword_sample_bytes", "max_memory", "show_progress")
    shaping = {"special_tokens": reserved_tokens(trainer, tokenizer), "superwords": bool(trainer.superwords)}
    return {name: getattr(trainer, name) for name in names} | shaping


def totals_of(trainer: SourceAttributedBpeTrainer) -> dict[str, Any]:
    """Return the figures of its last training, as JSON values that name no repository."""
    history, account = trainer.history, trainer.account
    totals = {name: getattr(account, name) for name in TOTALS}
    if history.superwords:
        totals["superwords"] = history.superwords
    if trainer.resplit is not None:
        totals["resplit"] = round(trainer.resplit, 4)
    return totals | {"merges": len(history), "steps": trainer.steps, "left_out": dict(account.left_out)}
