"""Streaming an evaluation corpus, and checking that it is held out."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from tqdm.auto import tqdm

from hf_sabpe._errors import ConfigError, CorpusError, SabpeWarning
from hf_sabpe.corpus import Corpus, Document, as_corpus
from hf_sabpe.counts._word_counts import stored_counts

# Enough to keep the cores busy, and little enough for Ctrl-C to be answered soon.
_CHUNK_CHARACTERS = 1 << 20


def document_chunks(corpus: Corpus, *, show_progress: bool) -> Iterator[list[Document]]:
    """One pass over the corpus, a megabyte of text at a time."""
    chunk: list[Document] = []
    pending = total = 0
    hidden = None if show_progress else True  # `None` hides the bar unless there is a terminal.
    with tqdm(desc="Encoding", total=corpus.total_documents, unit="doc", disable=hidden, leave=False) as bar:
        for document in corpus:
            chunk.append(document)
            pending += len(document.text)
            total += len(document.text)
            if pending >= _CHUNK_CHARACTERS:
                yield chunk
                bar.update(len(chunk))
                chunk, pending = [], 0
        if not total:
            raise CorpusError(
                "The evaluation corpus holds no text. Check its sources and filters. With few repositories, "
                f"eval_fraction can leave a side empty.\n{corpus.account}"
            )
        if chunk:
            yield chunk


def check_has_text(corpus: Corpus) -> None:
    """Read the start of the corpus, so that a mistake in it shows before a long job and not after."""
    next(document_chunks(corpus, show_progress=False))


def rereadable(data: Any, who_reads: str) -> Corpus:
    corpus = as_corpus(data) if stored_counts(data) is None else None
    if corpus is None or not corpus.reiterable:
        raise ConfigError(
            f"{who_reads} the text again, which word counts and one-pass iterators do not allow. "
            "Give files, a dataset or a list."
        )
    return corpus


def overlap_notice(shared: Sequence[str]) -> str:
    return (
        f"{len(shared)} of the evaluation repositories were also trained on ({some_of(shared)}). "
        "That favours a tokenizer that overfits: evaluate on held-out repositories."
    )


def warn_of_overlap(shared: Sequence[str]) -> None:
    if shared:
        warnings.warn(overlap_notice(shared), SabpeWarning, stacklevel=4)


def some_of(names: Iterable[str]) -> str:
    """The first few names, quoted."""
    quoted = [repr(name) for name in names]
    return ", ".join(quoted[:3] + ["..."] * (len(quoted) > 3))
