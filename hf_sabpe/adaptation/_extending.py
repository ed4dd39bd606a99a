"""Choosing the tokens that a model is to learn."""

import copy
import json
import warnings
from functools import partial
from typing import Any

from tokenizers import Tokenizer

from hf_sabpe._errors import ConfigError, CorpusError, ExhaustedError, ExhaustedWarning, NoSuperwordsError
from hf_sabpe.adaptation._base import Base
from hf_sabpe.adaptation._options import NEW_TOKEN_COUNT, AdaptOptions
from hf_sabpe.corpus import Corpus
from hf_sabpe.hub import loading_fault
from hf_sabpe.training import SourceAttributedBpeTrainer
from hf_sabpe.vocabulary import SuperwordSplit, read_config

# A token that the corpus hardly emits cannot be taught.
_LEAST_USAGE = 3


def extended(base: Base, corpus: Corpus, options: AdaptOptions, *, show_progress: bool) -> Tokenizer:
    """Extend the base's tokenizer, or return it, if nothing is to be added."""
    number = options.add if options.add is not None else 0 if base.is_grown else NEW_TOKEN_COUNT
    if not number:
        if not base.is_grown and options.trained == "rows":
            raise ConfigError(
                "Without new tokens there is no row to train. Add some, or set train='lora' (--train lora)."
            )
        return base.tokenizer
    extend = partial(_extend, base.tokenizer, corpus, number, options, show_progress=show_progress)
    has_superwords = SuperwordSplit.of(read_config(base.tokenizer))
    if options.tokens == "words":
        if has_superwords:
            raise ConfigError(
                "This tokenizer has superwords, so no word can follow. Set tokens='phrases' "
                "(--tokens phrases)."
            )
        return extend(phrases=False)
    try:
        tokenizer = extend(phrases=True)
    except NoSuperwordsError as error:
        if options.tokens:
            raise ConfigError(f"{error.cause} Set tokens='words' (--tokens words).") from error
        return extend(phrases=False)
    if options.tokens or has_superwords or not lost_phrases(tokenizer, base.model):
        return tokenizer
    return extend(phrases=False)


def lost_phrases(tokenizer: Tokenizer, model: Any) -> str | None:
    """Return how `AutoTokenizer` would depart from a tokenizer with superwords, beside this model."""
    if not SuperwordSplit.of(read_config(tokenizer)):
        return None
    return loading_fault(tokenizer, json.loads(model.config.to_json_string()))


def _extend(
    base: Tokenizer, corpus: Corpus, number: int, options: AdaptOptions, *, phrases: bool, show_progress: bool
) -> Tokenizer:
    tokenizer, size = copy.deepcopy(base), base.get_vocab_size()
    trainer = SourceAttributedBpeTrainer(
        size + number,
        show_progress=show_progress,
        priority=options.priority,
        widespread=options.widespread,
        min_token_usage=_LEAST_USAGE,
        superwords=phrases,
        max_memory=options.max_memory,
    )
    try:
        with warnings.catch_warnings():
            # Its remedies are the trainer's options. Ours follow.
            warnings.simplefilter("ignore", ExhaustedWarning)
            trainer.extend(tokenizer, corpus)
    except ExhaustedError as error:
        raise _too_little(0, number, options) from error
    if (added := tokenizer.get_vocab_size() - size) < number:
        raise _too_little(added if trainer.history else 0, number, options)
    return tokenizer


def _too_little(found: int, asked: int, options: AdaptOptions) -> CorpusError:
    fewer = f", or set add={found} (--add {found})" if found else ""
    kind = (
        "are widespread"
        if options.widespread
        else f"its repositories share and use {_LEAST_USAGE} times or more"
    )
    return CorpusError(
        f"There is too little training text for {asked:,} new tokens: it has {found:,} that {kind}. "
        f"Give more repositories{fewer}."
    )
