"""The hooks that a trainer calls."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal, NamedTuple

if TYPE_CHECKING:
    from tokenizers import Tokenizer

    from hf_sabpe.corpus import Corpus

Phase = Literal["count", "merge"]


class Progress(NamedTuple):
    """How far a training is.

    Attributes:
        phase: `"count"` or `"merge"`.
        done: The documents read so far, or in the second phase the size of the vocabulary.
        total: Where `done` will end, if that is known.
    """

    phase: Phase
    done: int
    total: int | None


class TrainingCallback:
    """A base class for the trainer's `callbacks`. Override any of its methods."""

    def reserved_tokens(self) -> Sequence[str]:
        """Return special tokens that the vocabulary must hold. They follow the trainer's own."""
        return ()

    def on_begin(self, tokenizer: Tokenizer, corpus: Corpus | None) -> None:
        """Called before anything is read. An exception stops the run and leaves the tokenizer as it was.

        Args:
            tokenizer: The tokenizer that is about to be trained.
            corpus: The corpus, or `None` if the trainer was given word counts.
        """

    def on_progress(self, progress: Progress) -> None:
        """Called on the training thread as each phase advances. An exception stops the run.

        Args:
            progress: A `Progress`.
        """

    def on_end(self, tokenizer: Tokenizer, corpus: Corpus | None) -> None:
        """Called with the finished tokenizer, which stays trained even if this raises.

        Args:
            tokenizer: The trained tokenizer.
            corpus: The corpus, or `None` if the trainer was given word counts.
        """
