"""Documents packed into an endless, resumable stream of sequences of the context length."""

import math
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from itertools import chain, count, islice

import numpy as np
import torch
from torch.utils.data import IterableDataset

from hf_sabpe._errors import CorpusError
from hf_sabpe.pretrain._plan import TrainingPlan
from hf_sabpe.pretrain.text import DocumentEncoder, Documents, Ids, text_groups

IGNORED_LABEL = -100

# Documents are encoded in groups of about a thousand sequences, at four bytes a token. A group's sequences
# are shuffled, so that one long file does not fill step after step.
_GROUP_BYTES_PER_POSITION = 4 * 1024
# The text that may be encoded ahead. It bridges the time in which the next buffer of documents is read.
_BYTES_AHEAD = 256 * 2**20
_SHORTEST_SPAN, _LONGEST_SPAN = 2, 19


class PackedSequences(IterableDataset):  # type: ignore[misc]
    """The rows of each step from `first_step` on. Their content is the same for any number of devices.

    `group_sizes` lists how many sequences each group gave. With those of an earlier run, the groups before
    `first_step` are read but not encoded again. `copy_practice` is the share of rows that repeat a span.
    """

    def __init__(
        self, documents: Documents, encoder: DocumentEncoder, plan: TrainingPlan, copy_practice: float = 0.0
    ) -> None:
        self._copy_practice = copy_practice
        self._documents, self._encoder, self._plan = documents, encoder, plan
        self._group_bytes = plan.group_bytes or plan.context * _GROUP_BYTES_PER_POSITION
        self.first_step = 0
        self.group_sizes: list[int] = []

    def __iter__(self) -> Iterator[dict[str, torch.Tensor]]:
        plan = self._plan
        sequences = self._sequences(skip=self.first_step * plan.sequences_per_step)
        filler = {
            "input_ids": torch.full((plan.context,), self._encoder.eos_id),
            "labels": torch.full((plan.context,), IGNORED_LABEL),
        }
        while True:
            for sequence in islice(sequences, plan.sequences_per_step):
                ids = torch.from_numpy(sequence).long()
                yield {"input_ids": ids, "labels": ids}
            yield from [filler] * (plan.rows_per_step - plan.sequences_per_step)

    def _sequences(self, *, skip: int) -> Iterator[Ids]:
        most = max(_BYTES_AHEAD // self._group_bytes, 1)
        return chain.from_iterable(_made_ahead(self._shuffled_groups(skip), most))

    def _shuffled_groups(self, skip: int) -> Iterator[Ids]:
        for number, texts in enumerate(self._groups()):
            known = number < len(self.group_sizes)
            if known and skip >= self.group_sizes[number]:
                skip -= self.group_sizes[number]
                continue
            sequences = self._pack(texts, number)
            if not known:
                self.group_sizes.append(len(sequences))
            random = np.random.default_rng([self._plan.data_seed, number, len(sequences)])
            yield random.permutation(sequences)[skip:]
            skip = max(0, skip - len(sequences))

    def _groups(self) -> Iterator[list[str]]:
        for pass_number in count():
            groups = text_groups(self._documents.shuffled(pass_number), self._group_bytes)
            if (first := next(groups, None)) is None:
                raise CorpusError(
                    f"The pretraining data gave no documents on pass {pass_number + 1}. "
                    "It must give the same documents each time it is read, and not only held-out ones."
                )
            yield first
            yield from groups

    def _pack(self, texts: list[str], number: int) -> Ids:
        ids, context = self._encoder.joined(texts)[0], self._plan.context
        # The last sequence is filled from the group's start, so no token is lost and groups are independent.
        sequences = np.resize(ids, (math.ceil(len(ids) / context), context))
        rows = round(len(sequences) * self._copy_practice / (1 - self._copy_practice))
        random = np.random.default_rng([self._plan.data_seed, number, len(ids), rows])
        return np.concatenate([sequences, _repeated_spans(ids, rows, context, random)])


def _made_ahead(groups: Iterator[Ids], most: int) -> Iterator[Ids]:
    """Yield the same endless groups, from a thread.

    Its lead grows to `most`, so that a short run wastes little.
    """
    maker, context, waiting = ThreadPoolExecutor(1), copy_context(), deque[Future[Ids]]()
    try:
        for taken in count():
            while len(waiting) <= min(taken, most):
                waiting.append(maker.submit(context.run, groups.__next__))
            yield waiting.popleft().result()
    finally:
        maker.shutdown(wait=False, cancel_futures=True)


def _repeated_spans(ids: Ids, rows: int, context: int, random: np.random.Generator) -> Ids:
    """Return rows that each repeat a span. Every place is as likely, so a token is met by its frequency."""
    longest = max(_SHORTEST_SPAN, min(_LONGEST_SPAN, context // 2))
    lengths = random.integers(_SHORTEST_SPAN, longest, (rows, 1), endpoint=True)
    starts = random.integers(len(ids), size=(rows, 1))
    return ids.take(starts + np.arange(context) % lengths, mode="wrap")
