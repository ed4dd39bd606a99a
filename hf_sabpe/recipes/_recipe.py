"""The options of a training, and the tokenizer, the trainer and the corpus that they make."""

import json
import warnings
from dataclasses import dataclass
from typing import Any

from tokenizers import Tokenizer

from hf_sabpe import _checks
from hf_sabpe._callbacks import TrainingCallback
from hf_sabpe._errors import ConfigError, SabpeWarning, UnknownOptionError
from hf_sabpe._files import StrPath
from hf_sabpe.corpus import Corpus
from hf_sabpe.counts import WordCounts, count_words, stored_counts
from hf_sabpe.hub import tokenizer_like
from hf_sabpe.recipes._mixing import mixed_corpus
from hf_sabpe.recipes._reading import (
    CORPUS_OPTIONS,
    MIX_OPTIONS,
    PIPELINE_OPTIONS,
    check_complete,
    overridden,
    read_recipe,
)
from hf_sabpe.training import OPTIONS, SourceAttributedBpeTrainer, counting_options
from hf_sabpe.vocabulary import new_tokenizer, provenance_of, record

_KEYWORDS = (*OPTIONS, *CORPUS_OPTIONS, *PIPELINE_OPTIONS, *MIX_OPTIONS)


class Recipe:
    """All the options of a training.

    Args:
        source: `"code"`, `"paper"`, a TOML file, or a folder that holds a saved `recipe.toml`.
        options: They override the recipe's: those of the trainer and of `Corpus`, and `pretokenizer`, `like`,
            `prose`, `prose_weight` and `mix`, as for the flags. `None` restores a default.
    """

    def __init__(self, source: StrPath | None = None, **options: Any) -> None:
        if unknown := [name for name in options if name not in _KEYWORDS]:
            raise UnknownOptionError(
                f"Recipe has no option {unknown[0]!r}. {_checks.suggest(unknown[0], _KEYWORDS)}"
            )
        self._options = overridden({} if source is None else read_recipe(source), options)

    def new_tokenizer(self, data: Any = None) -> Tokenizer:
        """Return the untrained tokenizer.

        Args:
            data: If these are `WordCounts` and the recipe names no pre-tokenizer, theirs is taken.
        """
        options = self._options
        if "like" in options:
            return tokenizer_like(options["like"])
        if "pipeline" in options:
            return _spelled_out(options["pipeline"])
        if "pretokenizer" not in options and isinstance(data, WordCounts):
            return data.new_tokenizer()
        return new_tokenizer(options.get("pretokenizer", "gpt4"))

    def trainer(self) -> SourceAttributedBpeTrainer:
        """Return the trainer. That of a saved recipe warns if it reads other data than the first time."""
        check_complete(self._options, OPTIONS)
        names = (self._options.keys() & OPTIONS.keys()) - CORPUS_OPTIONS.keys()
        trainer = SourceAttributedBpeTrainer(**{name: self._options[name] for name in names})
        if digest := self._options.get("made", {}).get("digest"):
            trainer.callbacks = [*(trainer.callbacks or ()), _SameData(digest)]
        return trainer

    def corpus(self, *sources: Any) -> Corpus:
        """Return a `Corpus` with the recipe's options and parts.

        Args:
            sources: As for `Corpus`.
        """
        return mixed_corpus(sources, self._options)

    def count(self, *sources: Any) -> WordCounts:
        """Count the sources as training by this recipe would, and return the `WordCounts`.

        Args:
            sources: As for `Corpus`.
        """
        tokenizer = self.new_tokenizer()
        return count_words(tokenizer, self.corpus(*sources), **counting_options(self.trainer(), tokenizer))

    def train(self, *sources: Any) -> Tokenizer:
        """Train a new tokenizer, and return it.

        Args:
            sources: As for `Corpus`, or counts.
        """
        counts = stored_counts(list(sources))
        tokenizer = self.new_tokenizer(counts)
        self.trainer().train(tokenizer, self.corpus(*sources) if counts is None else counts)
        return tokenizer


@dataclass
class _SameData(TrainingCallback):
    digest: str

    def on_end(self, tokenizer: Tokenizer, corpus: Corpus | None) -> None:
        if (provenance := provenance_of(tokenizer)) and (found := provenance.totals["digest"]) != self.digest:
            warnings.warn(
                "These are not the sources that the recipe was saved from: what was read has the digest "
                f"{found}, not {self.digest}. So the tokenizer may differ. To make the first one again, give "
                "the same documents, labels and weights. For other data, remove the recipe's table [made].",
                SabpeWarning,
                stacklevel=2,
            )


def _spelled_out(pipeline: str) -> Tokenizer:
    try:
        spelled = json.loads(pipeline)
        tokenizer = Tokenizer.from_str(json.dumps(spelled["tokenizer"]))
        record(tokenizer, "options", dict(spelled["options"]))
        record(tokenizer, "settings", dict(spelled["settings"]))
    except Exception as error:  # `tokenizers` raises nothing narrower.
        raise ConfigError(
            f"The recipe's pipeline is damaged ({error}). Restore it, or give --pretokenizer or --like."
        ) from error
    return tokenizer
