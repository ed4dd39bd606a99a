"""One pass over a corpus, which can be resumed."""

import os
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from typing import Any

from tokenizers import AddedToken, Tokenizer

from hf_sabpe import _checks, _core
from hf_sabpe._errors import ConfigError, CountsError, SabpeWarning, explaining_memory
from hf_sabpe._files import StrPath, check_writable
from hf_sabpe._memory import memory_size
from hf_sabpe._outputs import one_job
from hf_sabpe._progress import report_progress
from hf_sabpe.corpus import Account, Batch, Corpus, as_corpus
from hf_sabpe.counts._budget import Budget, CountsSize
from hf_sabpe.counts._header import Record
from hf_sabpe.counts._pipeline import Pipeline
from hf_sabpe.counts._shards import CountedPass
from hf_sabpe.counts._weights import Weighted, scale_of, weighted_batches
from hf_sabpe.counts._word_counts import (
    Contents,
    WordCounts,
    checked_whole,
    contents_of,
    read_counts,
    stored_counts,
)
from hf_sabpe.vocabulary import Json, Vocabulary, read_config

# The longest words of real minified files, inlined images and the like, are a few hundred kilobytes.
MAX_WORD_BYTES = 16 << 20
CHECKPOINT_SECONDS = 300.0
# Twice as much compresses under 0.2% better.
SAMPLE_BYTES = 16 << 20
LEAST_SAMPLE_BYTES = 2048


@one_job()
def count_words(
    tokenizer: Tokenizer,
    data: Any,
    *,
    special_tokens: Iterable[str | AddedToken] = (),
    require_repos: bool = True,
    checkpoint: StrPath | None = None,
    checkpoint_seconds: float = CHECKPOINT_SECONDS,
    max_word_bytes: int = MAX_WORD_BYTES,
    threads: int | None = None,
    show_progress: bool = False,
    superwords: bool = False,
    superword_sample_bytes: int = SAMPLE_BYTES,
    max_memory: int | str | None = None,
) -> WordCounts:
    """Read a corpus once, and return its `WordCounts`.

    Args:
        tokenizer: Its normalizer and pre-tokenizer make the words. It need not be trained.
        data: A `Corpus`, or any one source that it takes. Counts pass through, once they are found to fit the
            tokenizer.
        checkpoint: A file in which to keep the counts so far. A count that finds it goes on from there.
            Delete it once you have saved the result.
        checkpoint_seconds: How often that file is written.
        threads: By default `RAYON_NUM_THREADS`, or else all cores.
        max_memory: Stop as soon as it is clear that the count cannot fit in this much, such as `"8GB"`.
        special_tokens: Tokens to cut out of the text first, as the tokenizer's own added tokens are.
        require_repos: Whether a corpus without repository names is an error.
        max_word_bytes: Refuse a corpus that holds a longer word.
        show_progress: Whether to show a progress bar.
        superwords: Also keep the sample of lines that superwords are learned from.
        superword_sample_bytes: The most text in that sample.
    """
    config = read_config(tokenizer)
    pipeline = counting_pipeline(config, special_tokens)
    if (counts := stored_counts(data)) is not None:
        check_fit(counts, pipeline, config)
        if superwords:
            check_has_lines(counts)
        return counts
    corpus = as_corpus(data)
    counting = Counting(
        pipeline,
        require_repos,
        threads,
        max_word_bytes,
        superword_sample_bytes if superwords else None,
        checkpoint,
        checkpoint_seconds,
        max_memory=max_memory,
    )
    with report_progress(
        "count", corpus.total_documents if show_progress else None, show_progress
    ) as advance:
        return counting.run(corpus, advance)


def counts_for(view: Vocabulary, data: Any, **options: Any) -> WordCounts:
    """Count as `count_words` does, but counts pass through without a second reading of a large vocabulary."""
    if not isinstance(data, WordCounts):
        return count_words(view.tokenizer, data, **options)
    check_fit(data, counting_pipeline(view.spec, ()), view.spec)
    checked_whole(data)
    return data


def counting_pipeline(config: Json, special_tokens: Iterable[str | AddedToken]) -> Pipeline:
    pipeline = Pipeline.of(config, _checks.special_tokens("special_tokens", special_tokens))
    return pipeline.cut_by(pipeline.merge_rules(config))


def check_has_lines(counts: WordCounts) -> None:
    if (contents := contents_of(counts)).core.sample_bytes is None:
        raise CountsError(
            f"{contents.title} hold words only, and so have no superwords to offer. Count the "
            "corpus, and each of its shards, again with superwords=True (--superwords)."
        )


def check_fit(counts: WordCounts, pipeline: Pipeline, config: Json) -> None:
    """Make sure that `pipeline`, of the tokenizer `config`, would have made the words that `counts` hold."""
    contents = contents_of(counts)
    counted, name = contents.record.pipeline, contents.title
    counted.check_same_split(pipeline, name, "the tokenizer")
    if pipeline.cuts not in (None, counted.cuts):
        counted.check_cuts(config, name)
    if tokens := counted.cut_differently(pipeline):
        warnings.warn(
            f"The counts and the tokenizer differ in the special tokens {tokens}. That matters only if the "
            "corpus spells them. To be exact, count with the tokenizer's special tokens.",
            SabpeWarning,
            stacklevel=2,
        )


class Counting:
    """How to count."""

    def __init__(
        self,
        pipeline: Pipeline,
        require_repos: bool,
        threads: int | None,
        max_word_bytes: int,
        sample_bytes: int | None,
        checkpoint: StrPath | None = None,
        checkpoint_seconds: float = CHECKPOINT_SECONDS,
        *,
        max_memory: int | str | None = None,
    ) -> None:
        if not checkpoint_seconds >= 0:
            raise ConfigError(f"checkpoint_seconds must be 0 or more, not {checkpoint_seconds!r}.")
        self.pipeline, self.require_repos = pipeline, require_repos
        self.threads = _checks.thread_count(threads)
        self.max_word_bytes = _checks.word_limit("max_word_bytes", max_word_bytes)
        self.sample_bytes = (
            None
            if sample_bytes is None
            else _checks.whole_number("superword_sample_bytes", sample_bytes, LEAST_SAMPLE_BYTES)
        )
        self.checkpoint, self.checkpoint_seconds = checkpoint, checkpoint_seconds
        self.max_memory = memory_size("max_memory", max_memory)

    @explaining_memory()
    def run(
        self, corpus: Corpus, advance: Callable[[int], object], budget: Budget | None = None
    ) -> WordCounts:
        """Give a `budget` for a job that does more than count."""
        budget, read = budget or Budget(self.max_memory, None, corpus, threads=self.threads), 0
        self.pipeline.warn_if_unsplit()
        splitter = self.pipeline.splitter()
        reading = {
            "require_repos": self.require_repos,
            "threads": self.threads,
            "max_memory": self.max_memory,
        }
        scale, batches = scale_of(corpus), weighted_batches(corpus, **reading)
        cores, part = [], CountedPass.starting(corpus)
        if (saved := self._saved(scale)) is not None:
            # Its documents are checked to open this pass, so the result is this corpus's.
            cores, part = [saved.core], replace(saved.record.parts[0], shard=part.shard, origin=part.origin)
            batches = self._after(part, batches, advance)
        while True:
            deadline = time.monotonic() + (self.checkpoint_seconds if self.checkpoint else float("inf"))
            documents, finished = part.documents, True
            counter = _core.Counter(splitter, self.threads, self.max_word_bytes, documents, self.sample_bytes)
            earlier = cores[0].size if cores else CountsSize()
            with closing(counter):
                for batch, times in batches:
                    counter.add(batch, times)
                    documents += len(batch.text)
                    advance(documents)
                    # Words that both parts have count once, so the larger part is all that is sure.
                    size, read = CountsSize(*map(max, counter.size, earlier)), read + batch.text.nbytes
                    budget.check_counting(size, read, cores and self.checkpoint)
                    if time.monotonic() >= deadline:
                        finished = False
                        break
                core, digest = counter.finish()
            cores = [_core.Counts.merge([(cores[0], 1), (core, 1)], self.threads) if cores else core]
            part = replace(part, digest=(part.digest + digest) % 2**64, documents=documents)
            if finished or self.checkpoint is None:
                return WordCounts(cores[0], Record(self.pipeline, corpus.account, [part], scale=scale))
            WordCounts(cores[0], Record(self.pipeline, Account(), [part], False, scale)).save(self.checkpoint)

    def _saved(self, scale: int) -> Contents | None:
        if self.checkpoint is None:
            return None
        check_writable(self.checkpoint, folder=False)
        if not os.path.exists(self.checkpoint):
            return None
        saved = contents_of(read_counts(self.checkpoint))
        if saved.record.finished or len(saved.record.parts) != 1:
            raise CountsError(f"{self.checkpoint} holds finished counts. Give the checkpoint another path.")
        saved.record.pipeline.check_same_split(
            self.pipeline, f"The checkpoint {self.checkpoint}", "this count", "delete the file to start again"
        )
        if saved.record.pipeline.cut_differently(self.pipeline):
            raise self._stale("special tokens")
        if (saved.record.scale, saved.record.pipeline.cuts) != (scale, self.pipeline.cuts):
            raise self._stale("weights, or another tokenizer")
        if saved.core.sample_bytes != self.sample_bytes:
            raise self._stale("settings for superwords")
        return saved

    def _after(
        self, done: CountedPass, batches: Iterator[Weighted], advance: Callable[[int], object]
    ) -> Iterator[Weighted]:
        """Skip the documents that are counted already, and make sure that they are the same ones."""
        skipped, digest, rest = 0, 0, None
        for batch, times in batches:
            wanted = done.documents - skipped
            head, rest = (
                Batch(*(None if column is None else column[side] for column in batch))
                for side in (slice(wanted), slice(wanted, None))
            )
            skipped += len(head.text)
            digest += _core.digest(head) * times
            advance(skipped)
            if skipped == done.documents:
                break
        if rest is None or (skipped, digest % 2**64) != (done.documents, done.digest):
            raise self._stale("documents")
        yield rest, times
        yield from batches

    def _stale(self, what: str) -> CountsError:
        return CountsError(
            f"The checkpoint {self.checkpoint} was made from other {what}. Repeat that count to resume it, "
            "or delete the file to start again."
        )
