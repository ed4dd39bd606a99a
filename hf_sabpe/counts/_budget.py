"""Telling from the counts so far that a job will not fit its memory, and how much of the corpus would.

The factors are measured ones. `benchmarks/speed/scale.py` sets them against real peaks.
"""

import math
from typing import NamedTuple

from hf_sabpe._errors import OutOfMemoryError
from hf_sabpe._memory import Allowance, memory_in_use, spell_size
from hf_sabpe.corpus import Account, Corpus, options_of

_MARGIN = 1.1
# What reading one batch can take, and what reading leaves behind.
_READER_BYTES = 40e6
# What batches and two threads' tables can take while any corpus is counted.
_COUNTING_BYTES = 220e6
_FEW_THREADS = 2
# The tables and batches of each further thread. Beyond so many, they shrink as they multiply.
_THREAD_BYTES, _MOST_THREADS = 22e6, 20
# The libraries' own pages. A user counts them in, where the system would drop them.
_PROGRAM_BYTES = 65e6
# A random share of the documents has at most about that share, to this power, of the distinct words.
_SAMPLE_GROWTH = 0.6
# Even documents that are far apart bring only this many times the words that neighbours do.
_MOST_NOVELTY = 5


class CountsSize(NamedTuple):
    """Distinct words, the bytes of their text, and the bytes that their sources are packed into.

    Then the repositories, and the bytes that the names of all labels take.
    """

    words: int = 0
    text: int = 0
    sources: int = 0
    repositories: int = 0
    labels: int = 0

    @property
    def stored(self) -> int:
        return 16 * self.words + self.text + self.sources + self.labels


class Merges(NamedTuple):
    """What the memory of merging depends on, beside the counts."""

    vocab_size: int
    repeated: bool  # As under `min_token_usage`.
    extends: bool
    sample_bytes: int
    widespread: bool = False

    def need(self, size: CountsSize, corpus_bytes: int) -> float:
        cells = (size.text + size.words) * (0.5 if self.extends else 1)
        # Among few repositories, rare words share the record of their sources. Among many, each has its own.
        sources = size.sources / 2 + 50 * min(size.words, 4 * size.repositories)
        lines = 4 * min(self.sample_bytes, corpus_bytes)
        cell_bytes = 8 + 4 * self.repeated + 1.5 * self.widespread
        return max(cell_bytes * cells + sources, lines) + 500 * min(self.vocab_size, cells / 4)


class Budget:
    """The memory of one job, on top of what the process holds now. Without `merges` the job only counts.

    `corpus` is `None` for stored counts. `total` is its number of documents, if the user has told it.
    """

    def __init__(
        self,
        max_memory: int | str | None,
        merges: Merges | None,
        corpus: Corpus | None,
        total: int | None = None,
        *,
        threads: int = _FEW_THREADS,
    ) -> None:
        self._allowance = Allowance.of(max_memory)
        self._limit = self._allowance.limit
        self._merges, self._corpus, self._total = merges, corpus, total
        self._spare_threads = max(min(threads, _MOST_THREADS) - _FEW_THREADS, 0) if corpus else 0
        self._program = _PROGRAM_BYTES if self._allowance.counts_mapped_files else 0
        self._before = self._in_use()

    def check_counting(self, size: CountsSize, corpus_bytes: int, checkpoint: object) -> None:
        # Adding counts up and writing their file take two more copies.
        growing = size.stored + (self._merges.need(size, corpus_bytes) if self._merges else 2 * size.stored)
        reader = min(_READER_BYTES, 8 * corpus_bytes)
        at_the_end = self._before + _MARGIN * (reader + growing)
        by_the_next_check = self._in_use() + reader + size.stored / 4
        if self._corpus and (need := max(at_the_end, by_the_next_check)) > self._limit:
            refusal = self._refusal(need, _MARGIN * growing, self._corpus.account, finished=False)
            kept = f" The checkpoint {checkpoint} is kept: with more memory, this count goes on from it."
            raise OutOfMemoryError(refusal + kept * bool(checkpoint))

    def check_merging(self, size: CountsSize, read: Account) -> None:
        """Refuse if merging cannot fit. The counts are finished, and in memory."""
        merging = self._merging(size, read)
        if (need := self._in_use() + merging) > self._limit:
            raise OutOfMemoryError(self._refusal(need, size.stored + merging, read, finished=True))

    def _merging(self, size: CountsSize, read: Account) -> float:
        return _MARGIN * self._merges.need(size, read.bytes) if self._merges else 0

    def _in_use(self) -> float:
        return self._program + memory_in_use()

    def _refusal(self, need: float, growing: float, read: Account, *, finished: bool) -> str:
        """Word the refusal. `growing` is the part of the `need` that follows the corpus."""
        # What the threads beyond the first few can have taken so far.
        spare = min(self._spare_threads * _THREAD_BYTES, max(self._in_use() - self._before, 0))
        remedy = self._remedy(need - spare, growing, read, finished=finished)
        if self._spare_threads:
            fewer = f"Count on {_FEW_THREADS} threads (threads={_FEW_THREADS}, --threads {_FEW_THREADS})"
            remedy = f"{fewer}, since each has tables of its own" + (f". {remedy}" if remedy else "")
        return (
            f"The job cannot fit in memory. {'Its' if finished else 'Its first'} {read.documents:,} "
            f"documents need about {spell_size(need)}, and {self._allowance}. "
            f"{remedy}, or {self._allowance.more}."
        )

    def _remedy(self, need: float, growing: float, read: Account, *, finished: bool) -> str:
        if need <= self._limit:
            return ""
        least = max(need - growing, self._before + _COUNTING_BYTES if self._corpus else 0)
        share = 1 - (need - self._limit) / max(growing, 1) if least < self._limit else 0
        return self._sampling_advice(share, read, finished=finished) or (
            f"No sample is sure to fit in less than {spell_size(least)}. Hold less else in the process"
        )

    def _sampling_advice(self, share: float, read: Account, *, finished: bool) -> str | None:
        """Advise a sample. `share` is how much of the distinct words so far would fit."""
        corpus, fraction = self._corpus, (self._corpus and options_of(self._corpus).fraction) or 1
        if finished or corpus is None:
            total: float | None = read.documents / fraction
        else:
            total = corpus.replace(fraction=None).total_documents or self._total
        seen = min(1, read.documents / (total * fraction)) if total else 0
        # The documents so far were neighbours, which share more words than those of a sample do.
        thinning = max(1 / _MOST_NOVELTY, (share * seen) ** (1 / _SAMPLE_GROWTH - 1))
        if (documents := 0.9 * share * thinning * read.documents) < 1:
            return None
        if not total:
            return (
                f"A sample of {_two_figures(documents):,.0f} documents should fit. Read no more than that, "
                "with --fraction or --max-files-per-repo (in Python, on Corpus)"
            )
        flags = [f"--fraction {_two_figures(documents / total):g}"]
        # The repositories still to come are taken to be like those so far.
        if read.repositories and (files := int(documents * seen / read.repositories)):
            flags.append(f"--max-files-per-repo {files}")
        verb = "Read" if corpus else "Count"
        return f"{verb} less with {' or '.join(flags)} (in Python, on Corpus), which should fit"


def _two_figures(number: float) -> float:
    """Round down to two figures."""
    unit = 10.0 ** (math.floor(math.log10(number)) - 1)
    return math.floor(number / unit) * unit
