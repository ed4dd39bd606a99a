"""Encoding a corpus once with any number of tokenizers."""

import time
import warnings
from collections import Counter, defaultdict
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from hf_sabpe._errors import ConfigError, SabpeWarning
from hf_sabpe.analysis._candidate import Candidate, as_candidate, encoder_of, learned_ids, vocabulary_of
from hf_sabpe.analysis._evaluation import Evaluation, LanguageFigures
from hf_sabpe.analysis._prompts import PromptSample
from hf_sabpe.analysis._rare import MODEL_TOKENS, RareTokens, token_budget
from hf_sabpe.analysis._reading import document_batches, labels_of, warn_of_overlap
from hf_sabpe.analysis._statistics import BySource
from hf_sabpe.corpus import Integers, as_corpus, parts_of, text_offsets
from hf_sabpe.encoding import BatchEncoder
from hf_sabpe.vocabulary import provenance_of

# "code" or "prose", and the repository.
_Source = tuple[str, str | None]


class _Group(NamedTuple):
    """The documents that are tallied together."""

    part: str
    language: str | None
    # Whether none of the tokenizers is known to have been trained on their repository.
    is_new: bool


class Measurements(NamedTuple):
    evaluations: dict[str, Evaluation]
    by_source: BySource
    lines: str


def evaluate(
    tokenizer: Any, data: Any, *, model_tokens: int | str = MODEL_TOKENS, show_progress: bool = True
) -> Evaluation:
    """Measure a tokenizer in one pass over a corpus, and return an `Evaluation`.

    Truncation, padding and dropout are ignored, and no BOS or EOS is added.

    Args:
        tokenizer: A `Candidate`, or anything that one wraps.
        data: The held-out text: a `Corpus`, or any one source that it takes.
        model_tokens: How many tokens a model would train on, such as `"15B"`. It decides which are rare.
        show_progress: Whether to show a progress bar.
    """
    name, budget = "the tokenizer", token_budget(model_tokens)
    measured = measure({name: as_candidate(tokenizer)}, data, budget, show_progress=show_progress)
    return measured.evaluations[name]


def measure(
    candidates: Mapping[str, Candidate], data: Any, model_tokens: int, *, show_progress: bool
) -> Measurements:
    tallies = {name: _Tally(candidate) for name, candidate in candidates.items()}
    group_bytes: Counter[_Group] = Counter()
    source_bytes: Counter[_Source] = Counter()
    corpus = as_corpus(data)
    kinds = {part.name: "prose" if part.prose else "code" for part in parts_of(corpus)}
    documents, ends = 0, PromptSample()
    has_prompts = any(candidate.tokenizer is not None for candidate in candidates.values())
    records = [tally.provenance for tally in tallies.values() if tally.provenance]
    is_new = cache(lambda repo: repo is None or not any(record.trained_on(repo) for record in records))
    with ThreadPoolExecutor(1) as helper:
        for part, batch in document_batches(corpus, show_progress=show_progress):
            sampling = helper.submit(ends.add, batch.text) if has_prompts else None
            repos, sizes = labels_of(batch.repo, batch), np.diff(text_offsets(batch.text)).tolist()
            labels = zip(labels_of(batch.language, batch), repos, strict=True)
            groups = [_Group(part, language, is_new(repo)) for language, repo in labels]
            sources = [(kinds[part], repo) for repo in repos]
            for group, source, size in zip(groups, sources, sizes, strict=True):
                group_bytes[group] += size
                source_bytes[source] += size
            for tally in tallies.values():
                tally.add(batch.text, documents, groups, sources)
            documents += len(groups)
            if sampling:
                sampling.result()

    evaluations = {
        name: tally.result(name, documents, group_bytes, ends, model_tokens)
        for name, tally in tallies.items()
    }
    warn_of_overlap(sorted({repo for found in evaluations.values() for repo in found.trained_repositories}))
    by_source = {
        source: [size, *(tally.source_tokens[source] for tally in tallies.values())]
        for source, size in source_bytes.items()
    }
    return Measurements(evaluations, by_source, ends.lines())


class _Tally:
    """One tokenizer's running counts. They grow with the vocabulary, not with the corpus."""

    def __init__(self, candidate: Candidate) -> None:
        self._candidate = candidate
        self.provenance = provenance_of(candidate.tokenizer) if candidate.tokenizer is not None else None
        self._seconds = 0.0
        self._by_group: dict[_Group, NDArray[np.int64]] = defaultdict(lambda: np.zeros(0, np.int64))
        self.source_tokens: Counter[_Source] = Counter()

    @cached_property
    def _encode(self) -> BatchEncoder:
        return encoder_of(self._candidate)

    def add(self, texts: pa.Array, position: int, groups: list[_Group], sources: list[_Source]) -> None:
        encode, start = self._encode, time.perf_counter()
        encoded = encode(texts, position)
        self._seconds += time.perf_counter() - start
        emitted = defaultdict[_Group, list[Integers]](list)
        for group, source, ids in zip(groups, sources, encoded.by_text(), strict=True):
            emitted[group].append(ids)
            self.source_tokens[source] += len(ids)
        for group, lists in emitted.items():
            counts = np.bincount(np.concatenate(lists, dtype=np.intp))
            self._by_group[group] = _sum([self._by_group[group], counts])

    def result(
        self, name: str, documents: int, group_bytes: Counter[_Group], ends: PromptSample, model_tokens: int
    ) -> Evaluation:
        candidate, view = self._candidate, vocabulary_of(self._candidate)
        counts = _sum([np.zeros(candidate.vocab_size or 0, np.int64), *self._by_group.values()])
        if not counts.any():
            raise ConfigError(f"No token came out of {name}. Check that its alphabet fits this corpus.")
        unknown = 0 if candidate.unknown_id is None else int(counts[candidate.unknown_id :][:1].sum())
        if unknown:
            message = f"{unknown:,} tokens of {name} are unknown ones, which flatters its compression."
            warnings.warn(message, SabpeWarning, stacklevel=4)
        parts = self._figures("part", group_bytes)
        repos = {repo for _, repo in self.source_tokens if repo is not None}
        # Any other encoder is handed the documents only.
        known = candidate.tokenizer is not None
        return Evaluation(
            documents=documents,
            bytes=group_bytes.total(),
            unknown_tokens=unknown,
            encoding_seconds=self._seconds,
            vocab_size=candidate.vocab_size,
            languages=dict(sorted(self._figures("language", group_bytes).items())),
            token_counts=counts,
            trained_repositories=sorted(filter(self.provenance.trained_on, repos)) if self.provenance else [],
            _vocabulary=view or candidate.tokens,
            parts=parts if len(parts) > 1 else {},
            superwords=(view and len(view.superwords)) or None,
            rare=self._rare(group_bytes, model_tokens),
            **(ends.safe_shares(self._encode) if known else {}),
        )

    def _rare(self, group_bytes: Counter[_Group], model_tokens: int) -> RareTokens | None:
        if (learned := learned_ids(self._candidate)) is None:
            return None
        groups = [group for group in self._by_group if group.is_new]
        counts = _sum(
            [np.zeros(max(learned, default=0) + 1, np.int64), *map(self._by_group.__getitem__, groups)]
        )
        size = sum(group_bytes[group] for group in groups)
        return RareTokens(model_tokens, int(counts.sum()), size, np.sort(counts[learned]))

    def _figures(self, label: str, group_bytes: Counter[_Group]) -> dict[str, LanguageFigures]:
        """Return the figures for each value of one `label` of the groups."""
        members = defaultdict[str, list[_Group]](list)
        for group in self._by_group:
            if (value := getattr(group, label)) is not None:
                members[value].append(group)
        figures = {}
        for value, groups in members.items():
            used = _sum([self._by_group[group] for group in groups])
            size, tokens = sum(group_bytes[group] for group in groups), int(used.sum())
            if tokens:
                figures[value] = LanguageFigures(size / tokens, int(np.count_nonzero(used)), size, tokens)
        return figures


def _sum(arrays: list[NDArray[np.int64]]) -> NDArray[np.int64]:
    total = np.zeros(max(map(len, arrays)), np.int64)
    for array in arrays:
        total[: len(array)] += array
    return total
