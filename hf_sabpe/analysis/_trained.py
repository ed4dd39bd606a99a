"""What a sweep's trainings have shown of their counts, so that a comparison need not work it out again."""

import hashlib
from weakref import WeakKeyDictionary

from tokenizers import Tokenizer

from hf_sabpe.counts import WordCounts
from hf_sabpe.training import SourceAttributedBpeTrainer
from hf_sabpe.vocabulary import BYTE_CHARACTERS, Vocabulary, config_text, is_byte_level

# By a digest of all that they made, so that a tokenizer that has since been changed has no trainer.
_TRAINERS: WeakKeyDictionary[WordCounts, dict[bytes, SourceAttributedBpeTrainer]] = WeakKeyDictionary()


def remember(trainer: SourceAttributedBpeTrainer, tokenizer: Tokenizer, counts: WordCounts) -> None:
    _TRAINERS.setdefault(counts, {})[_digest(config_text(tokenizer))] = trainer


def trainer_of(view: Vocabulary, counts: WordCounts) -> SourceAttributedBpeTrainer | None:
    """The one that made this very tokenizer from these very counts."""
    return _TRAINERS[counts].get(_digest(view.json)) if counts in _TRAINERS else None


def risks_in_training(view: Vocabulary, counts: WordCounts) -> set[int] | None:
    """The tokens that an audit would find at risk, if the encoder is sure to do just what training did."""
    trainer = trainer_of(view, counts)
    if (
        trainer is None
        or trainer.superwords
        or view.model["ignore_merges"]
        or not (counts.repositories and is_byte_level(view.spec))
        or len(view.judged) != len(BYTE_CHARACTERS) + len(trainer.history)
    ):
        return None
    merges = [trainer.history._columns[name] for name in ("left", "right", "repos")] + [trainer._made]
    taken = dict.fromkeys(view.ids, 0)
    for left, right, _, made in zip(*merges, strict=True):
        taken[left] += made
        taken[right] += made
    risky = {
        view.ids[left + right]
        for left, right, repos, made in zip(*merges, strict=True)
        if repos == 1 or made == taken[left + right]
    }
    return risky | {token for token in view.hidden & view.judged if len(view.tokens[token]) > 1}


def _digest(text: str) -> bytes:
    return hashlib.blake2b(text.encode()).digest()
