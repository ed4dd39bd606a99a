"""Lets the stock `Tokenizer.train_from_iterator` take our trainer.

`Tokenizer` cannot be subclassed and accepts only its built-in trainers, but its method can be replaced.
"""

import functools
from typing import Any

from tokenizers import Tokenizer

from hf_sabpe.training._trainer import SourceAttributedBpeTrainer


def install_dispatcher() -> None:
    """Send calls with our trainer to it, and every other call untouched to the original. Idempotent."""
    current = Tokenizer.train_from_iterator
    original = getattr(current, "_sabpe_original", current)

    @functools.wraps(original)
    def train_from_iterator(self: Tokenizer, /, *args: Any, **kwargs: Any) -> Any:
        trainer = args[1] if len(args) > 1 else kwargs.get("trainer")
        if isinstance(trainer, SourceAttributedBpeTrainer):
            return _train(self, *args, **kwargs)
        return original(self, *args, **kwargs)

    vars(train_from_iterator)["_sabpe_original"] = original
    Tokenizer.train_from_iterator = train_from_iterator


def _train(
    tokenizer: Tokenizer, iterator: Any, trainer: SourceAttributedBpeTrainer, length: int | None = None
) -> None:
    trainer.train(tokenizer, iterator, length=length)
