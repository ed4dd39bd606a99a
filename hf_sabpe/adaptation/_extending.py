"""Choosing the tokens that a model is to learn."""

import copy
import warnings

from tokenizers import Tokenizer

from hf_sabpe._errors import ConfigError, CorpusError, ExhaustedError, NoSuperwordsError, SabpeWarning
from hf_sabpe.adaptation._base import Base
from hf_sabpe.adaptation._options import AdaptOptions
from hf_sabpe.corpus import Corpus
from hf_sabpe.training import SourceAttributedBpeTrainer
from hf_sabpe.vocabulary import SuperwordSplit, read_config

_DEFAULT_NUMBER = 1024
# A token that the corpus hardly emits cannot be taught.
_LEAST_USAGE = 3


def extended(base: Base, corpus: Corpus, options: AdaptOptions, *, show_progress: bool) -> Tokenizer:
    """The base's tokenizer itself, if nothing is to be added."""
    is_grown = base.tokenizer is not base.original
    number = options.add if options.add is not None else 0 if is_grown else _DEFAULT_NUMBER
    if not number:
        if not is_grown and options.train == "rows":
            raise ConfigError(
                "Without new tokens there is no row to train. Add some, or set train='lora' (--train lora)."
            )
        return base.tokenizer
    tokenizer, size = copy.deepcopy(base.tokenizer), base.tokenizer.get_vocab_size()
    has_superwords, phrases = SuperwordSplit.of(read_config(tokenizer)), options.tokens == "phrases"
    if has_superwords and not phrases:
        raise ConfigError(
            "This tokenizer has superwords, so no word can follow. Set tokens='phrases' (--tokens phrases)."
        )
    trainer = SourceAttributedBpeTrainer(
        size + number,
        show_progress=show_progress,
        priority=options.priority,
        min_token_usage=_LEAST_USAGE,
        superwords=phrases,
        superword_split="phrases" if phrases and not has_superwords else None,
        max_memory=options.max_memory,
    )
    try:
        with warnings.catch_warnings():
            # Its remedies are the trainer's options. Ours follow.
            warnings.filterwarnings("ignore", "The eligible merges ran out", SabpeWarning)
            trainer.extend(tokenizer, corpus)
    except ExhaustedError as error:
        raise _too_little(0, number) from error
    except NoSuperwordsError as error:
        raise ConfigError(f"{error.cause}. Set tokens='words' (--tokens words).") from error
    if (added := tokenizer.get_vocab_size() - size) < number:
        raise _too_little(added if trainer.history else 0, number)
    return tokenizer


def _too_little(found: int, asked: int) -> CorpusError:
    fewer = f", or set add={found} (--add {found})" if found else ""
    return CorpusError(
        f"There is too little training text for {asked:,} new tokens: it has {found:,} that its "
        f"repositories share and use {_LEAST_USAGE} times or more. Give more repositories{fewer}."
    )
