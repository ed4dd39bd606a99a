"""The hooks that a trainer calls."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal, NamedTuple

if TYPE_CHECKING:
    from tokenizers import Tokenizer

    from hf_sabpe.corpus import Corpus

Phase = Literal["count", "merge"]


class Progress(NamedTuple):
    """How far a phase is: documents read in `count`, vocabulary size in `merge`."""

    phase: Phase
    done: int
    total: int | None


class TrainingCallback:
    """Base class for `SourceAttributedBpeTrainer(callbacks=[...])`. Every hook is optional.

    `corpus` is `None` when the trainer was given word counts, which hold no documents.
    """

    def reserved_tokens(self) -> Sequence[str]:
        """Special tokens that the vocabulary must hold. They follow the trainer's own."""
        return ()

    def on_begin(self, tokenizer: Tokenizer, corpus: Corpus | None) -> None:
        """Called before anything is read. An exception stops the run and leaves the tokenizer as it was."""

    def on_progress(self, progress: Progress) -> None:
        """Called on the training thread as each phase advances. An exception stops the run."""

    def on_end(self, tokenizer: Tokenizer, corpus: Corpus | None) -> None:
        """Called with the finished tokenizer, which stays trained even if this raises."""
