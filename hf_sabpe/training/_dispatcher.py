"""Lets the stock ways of training take our trainer.

`Tokenizer` cannot be subclassed and accepts only its built-in trainers, but its methods can be replaced.
"""

import functools
import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from tokenizers import Tokenizer, implementations, trainers

from hf_sabpe._errors import ConfigError, CorpusError, SabpeWarning
from hf_sabpe._files import StrPath
from hf_sabpe.corpus import Corpus, data_suffix
from hf_sabpe.counts import stored_counts
from hf_sabpe.training._trainer import SourceAttributedBpeTrainer
from hf_sabpe.training._verdicts import needs_repos

_CLASSES = (
    Tokenizer,
    implementations.ByteLevelBPETokenizer,
    implementations.CharBPETokenizer,
    implementations.SentencePieceBPETokenizer,
)


def install_dispatcher() -> None:
    """Send calls with our trainer to it, and every other call untouched to the original. Idempotent."""
    for owner in _CLASSES:
        _divert(owner, "train_from_iterator", _train_from_iterator)
        _divert(owner, "train", _train_from_files)
    # transformers hands `train_new_from_iterator`'s keywords to this class, which ignores unknown ones.
    trainers.BpeTrainer.__init__ = _refuse_our_trainer


def _divert(owner: type, name: str, ours: Callable[..., None]) -> None:
    current = getattr(owner, name)
    original = getattr(current, "_sabpe_original", current)

    @functools.wraps(original)
    def method(self: Any, /, *args: Any, **kwargs: Any) -> Any:
        trainer = args[1] if len(args) > 1 else kwargs.get("trainer")
        return (ours if isinstance(trainer, SourceAttributedBpeTrainer) else original)(self, *args, **kwargs)

    vars(method)["_sabpe_original"] = original
    setattr(owner, name, method)


def _refuse_our_trainer(self: Any, *args: Any, **kwargs: Any) -> None:
    if isinstance(kwargs.get("trainer"), SourceAttributedBpeTrainer):
        raise ConfigError(
            "train_new_from_iterator ignores trainer=, and would train plain BPE. Write new = "
            "hf_sabpe.tokenizer_like(old), then new.train_from_iterator(data, trainer), and "
            "hf_sabpe.to_transformers(new)."
        )


def _train_from_iterator(
    tokenizer: Tokenizer, iterator: Any, trainer: SourceAttributedBpeTrainer, length: int | None = None
) -> None:
    trainer.train(tokenizer, iterator, length=length)


def _train_from_files(
    tokenizer: Tokenizer, files: StrPath | Sequence[StrPath], trainer: SourceAttributedBpeTrainer
) -> None:
    """Train on files.

    Data files and folders are a corpus. Other files are read by the line, as by the stock method.
    """
    paths = list(map(Path, [files] if isinstance(files, str | os.PathLike) else files))
    if (counts := stored_counts(paths)) is not None:
        trainer.train(tokenizer, counts)
        return
    texts = [path for path in paths if path.is_file() and not data_suffix(path)]
    if texts and needs_repos(trainer):
        message = (
            "Text files name no repository, so each counts as one. Give the folder of repositories instead."
        )
        warnings.warn(message, SabpeWarning, stacklevel=3)
    others = sorted(set(paths) - set(texts))
    trainer.train(tokenizer, Corpus(*others, *([_lines(texts)] if texts else [])))


def _lines(paths: list[Path]) -> Iterator[tuple[str, str]]:
    for path in paths:
        try:
            with path.open("rb") as file:
                for number, line in enumerate(file, 1):
                    try:
                        yield line.decode(), str(path)
                    except UnicodeDecodeError:
                        raise CorpusError(f"{path}, line {number} is not UTF-8. Convert the file.") from None
        except OSError as error:
            raise CorpusError(f"Cannot read {path}: {error.strerror}. Check its rights.") from error
