"""Training many variants from one count of the corpus, and the stock trainers beside them."""

import copy
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from tokenizers import Regex, Tokenizer, decoders, models, pre_tokenizers, trainers

from hf_sabpe._checks import whole_number
from hf_sabpe._errors import ConfigError, CorpusError, ExhaustedError, ExhaustedWarning, SabpeWarning
from hf_sabpe._files import StrPath, free_file_name
from hf_sabpe._progress import report_progress
from hf_sabpe._table import COUNT, Column, Table
from hf_sabpe.analysis._criteria import PLAIN_OPTIONS
from hf_sabpe.analysis._reading import rereadable
from hf_sabpe.corpus import Corpus
from hf_sabpe.counts import WordCounts, count_words, stored_counts
from hf_sabpe.hub import save_pretrained
from hf_sabpe.options import spell
from hf_sabpe.recipes import Recipe
from hf_sabpe.training import OPTIONS, SourceAttributedBpeTrainer, counting_options
from hf_sabpe.vocabulary import new_tokenizer, preset_of, read_config

Settings = Mapping[str, Any]

_FIXED_SWEEPS: dict[str, list[Settings]] = {
    "multilingual": [
        {"priority": "F"},
        {"priority": "F", "min_languages": 4},
        {"priority": "F*L"},
        {"priority": "F*L", "min_languages": 2},
        {"priority": "F*log(R+1)"},
        {"priority": "F*logR"},
        {"priority": "F*log(R+1)", "min_languages": 4},
        {"priority": "F*log(R+1)*L"},
        {"priority": "F*logR*L"},
        {"priority": "F*logR*L", "min_languages": 2},
        # The paper has neither of these.
        {"priority": "F*logR*L", "min_token_usage": 3},
        {"priority": "F*logR*L", "widespread": True},
    ],
    "monolingual": [
        *({"priority": "F", "min_repos": threshold} for threshold in (1, 2, 5, 10, 20)),
        {"priority": "F*log(R+1)"},
        {"priority": "F*logR"},
        {"priority": "F*logR*L", "widespread": True},
    ],
    "superwords": [
        {"priority": priority, "superwords": superwords}
        for superwords in (False, True)
        for priority in ("F", "F*logR*L")
    ],
}
_THRESHOLD_SWEEPS = {"min-languages": (2, 3, 4, 5, 6, 7), "min-repos": (2, 5, 10, 20)}
SWEEPS = (*_FIXED_SWEEPS, *_THRESHOLD_SWEEPS, "sizes")
_VOCAB_SIZE = 32768
BASELINES = ("Unigram", "WordPiece")

# WordPiece turns a longer word into one unknown token, which would pass for excellent compression.
_LONGEST_WORD = 100
# The usual `##` also occurs in code. This character is outside the byte-level alphabet.
_CONTINUES = "…"


class Sweep(NamedTuple):
    """What `train_sweep` trained.

    Attributes:
        tokenizers: The trained tokenizers by name.
        counts: The `WordCounts` behind them, which `audit` and `prune` accept.
    """

    tokenizers: dict[str, Tokenizer]
    counts: WordCounts

    def _repr_html_(self) -> str:
        rows = [(name, tokenizer.get_vocab_size()) for name, tokenizer in self.tokenizers.items()]
        return Table([Column("tokenizer", "Tokenizer"), Column("size", "Size", COUNT)], rows)._repr_html_()

    def save(self, folder: StrPath, *, overwrite: bool = False) -> dict[str, Path]:
        """Save each tokenizer, and return their paths by name.

        Args:
            folder: Each gets a folder of its own under this one.
            overwrite: As for `save_pretrained`.
        """
        paths = variant_folders(folder, self.tokenizers)
        return {
            name: save_pretrained(self.tokenizers[name], path, overwrite=overwrite)
            for name, path in paths.items()
        }


def variant_folders(folder: StrPath, names: Iterable[str]) -> dict[str, Path]:
    paths: dict[str, Path] = {}
    for name in names:
        paths[name] = Path(folder, free_file_name(name, [path.name for path in paths.values()]))
    return paths


def train_sweep(
    data: Any,
    sweep: str | Mapping[str, Settings] = "multilingual",
    *,
    thresholds: Iterable[int] | None = None,
    vocab_size: int | Sequence[int] | None = None,
    recipe: Recipe | StrPath | None = None,
    pretokenizer: str | None = None,
    special_tokens: Sequence[str] = (),
    baselines: bool = False,
    show_progress: bool = True,
) -> Sweep:
    """Count a corpus once, train a tokenizer for each variant of the settings, and return a `Sweep`.

    Plain BPE comes first. A variant that the corpus cannot support is left out with a warning.

    Args:
        data: A corpus that names its repositories, or its counts.
        sweep: `multilingual`, `monolingual`, `superwords`, `min-languages`, `min-repos` or `sizes`; or a
            dict of names to the trainer's keywords.
        thresholds: The values to try for `min-languages` or `min-repos`.
        vocab_size: The size of every variant, by default the recipe's or 32,768. For `sizes`, a list.
        recipe: A `Recipe` or its source, for all that the variants do not vary.
        pretokenizer: A preset. By default `gpt4`, or that with which `data` was counted.
        special_tokens: As for the trainer.
        baselines: Add the stock Unigram and WordPiece, which each read the text again.
        show_progress: Whether to show a progress bar.
    """
    size: Settings = {"vocab_size": _VOCAB_SIZE} if recipe is None else {}
    whole = recipe if isinstance(recipe, Recipe) else Recipe(recipe, **size)
    base, variants = whole.trainer(), _variants(sweep, thresholds, vocab_size)
    shared: dict[str, Any] = {name: getattr(base, name) for name in OPTIONS}
    shared |= {
        "special_tokens": special_tokens or base.special_tokens,
        "show_progress": False,
        "callbacks": None,
    }
    if sweep != "sizes":
        shared |= {"vocab_size": [*_sizes(vocab_size), base.vocab_size][0]}
        shared |= PLAIN_OPTIONS if isinstance(sweep, str) else {}
    elif baselines:
        raise ConfigError(f"The baselines have one size. Drop {spell('baselines')}, or give one size.")
    planned = {name: SourceAttributedBpeTrainer(**shared | dict(own)) for name, own in variants.items()}
    if (stored := stored_counts(data)) is None and recipe is not None and not isinstance(data, Corpus):
        data = whole.corpus(data)
    corpus = rereadable(data, "The Unigram and WordPiece baselines read") if baselines else None
    blank = new_tokenizer(pretokenizer) if pretokenizer else whole.new_tokenizer(stored)
    sampling = [trainer for trainer in planned.values() if trainer.superwords]
    if len({trainer.superword_sample_bytes for trainer in sampling}) > 1:
        raise ConfigError("A sweep counts once, so give all its variants the same superword_sample_bytes.")
    counting = counting_options(next(iter(sampling or planned.values())), blank)
    source = stored if stored is not None else corpus or data
    counts = count_words(blank, source, **{**counting, "show_progress": show_progress})
    tokenizers = {}
    concerned: dict[str, list[str]] = {}  # A fault of the corpus is told once, and not for each variant.
    total = len(planned) + (len(BASELINES) if baselines else 0)
    with report_progress("sweep", total, show_progress, passing=True) as advance:
        for done, (name, trainer) in enumerate(planned.items(), 1):
            try:
                tokenizers[name], notices = _train_variant(trainer, blank, counts)
            except (CorpusError, ExhaustedError) as error:
                warnings.warn(f"{name} is left out: {error}", SabpeWarning, stacklevel=2)
            else:
                for notice in notices:
                    concerned.setdefault(notice, []).append(name)
            advance(done)
        for notice, names in concerned.items():
            warnings.warn(f"{'; '.join(names)}: {notice}", SabpeWarning, stacklevel=2)
        if corpus is not None:
            for done, name in enumerate(BASELINES, len(planned) + 1):
                texts = (document.text for document in corpus)
                tokenizers[name] = train_baseline(
                    name,
                    texts,
                    pretokenizer=preset_of(read_config(blank)) or "gpt4",
                    vocab_size=shared["vocab_size"],
                    special_tokens=[token.content for token in counting["special_tokens"]],
                )
                advance(done)
    if not tokenizers:
        raise CorpusError("The corpus supports no variant of the sweep. Lower the thresholds, or add data.")
    return Sweep(tokenizers, counts)


def sweep_names(sweep: str, thresholds: Iterable[int] | None, sizes: Any, *, baselines: bool) -> list[str]:
    return [*_variants(sweep, thresholds, sizes), *(BASELINES if baselines else ())]


def _train_variant(
    trainer: SourceAttributedBpeTrainer, blank: Tokenizer, counts: WordCounts
) -> tuple[Tokenizer, list[str]]:
    """Train one. Also return its warnings, which do not say which variant they are about."""
    tokenizer = copy.deepcopy(blank)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SabpeWarning)
        # The trainer would advise options that a sweep does not take.
        warnings.simplefilter("ignore", ExhaustedWarning)
        trainer.train(tokenizer, counts)
    notices = [str(warning.message) for warning in caught]
    if (size := tokenizer.get_vocab_size()) < trainer.vocab_size:
        notices.append(
            f"The eligible merges ran out at {size:,} tokens. Lower {spell('vocab_size')}, or use a larger "
            "corpus."
        )
    return tokenizer, notices


def _variants(
    sweep: str | Mapping[str, Settings], thresholds: Iterable[int] | None, vocab_size: Any
) -> Mapping[str, Settings]:
    if (len(sizes := _sizes(vocab_size)) > 1) != (sweep == "sizes"):
        raise ConfigError(
            f"The sweep 'sizes' takes several values of {spell('vocab_size')}, and any other takes one. "
            "Compare the variants at one size first, and then the sizes of the one that you choose."
        )
    if isinstance(sweep, str) and sweep in _THRESHOLD_SWEEPS:
        values = (1, *(_THRESHOLD_SWEEPS[sweep] if thresholds is None else thresholds))
        return _named([{"priority": "F", sweep.replace("-", "_"): value} for value in values])
    if thresholds is not None:
        raise ConfigError(f"Thresholds belong to the sweeps {' and '.join(_THRESHOLD_SWEEPS)}. Choose one.")
    if sweep == "sizes":
        return {f"size {size:,}": {"vocab_size": size} for size in sizes}
    if isinstance(sweep, Mapping) and sweep:
        return sweep
    if not isinstance(sweep, str) or sweep not in _FIXED_SWEEPS:
        raise ConfigError(f"Unknown sweep {sweep!r}. Choose one of: {', '.join(SWEEPS)}.")
    return _named(_FIXED_SWEEPS[sweep])


def _sizes(given: Any) -> list[int]:
    listed = () if given is None else given if isinstance(given, Iterable) else [given]
    return sorted({whole_number(spell("vocab_size"), size, 1) for size in listed})


def _named(variants: list[Settings]) -> dict[str, Settings]:
    labels = {"min_repos": "skip R<", "min_languages": "skip L<", "min_token_usage": "usage>="}
    named = {}
    for settings in variants:
        limits = [f"{label}{settings[key]}" for key, label in labels.items() if settings.get(key, 1) != 1]
        score = "widespread" if settings.get("widespread") else settings["priority"]
        name = ", ".join([score, *limits, *["superwords"] * settings.get("superwords", False)])
        named["BPE" if name == "F" else name] = settings
    return named


def train_baseline(
    kind: str, texts: Iterable[str], *, pretokenizer: str, vocab_size: int, special_tokens: Sequence[str]
) -> Tokenizer:
    """Train one of `BASELINES` on a byte-level preset's words, so that it loses no text."""
    tokenizer = new_tokenizer(pretokenizer)
    alphabet = sorted(pre_tokenizers.ByteLevel.alphabet())
    options = {"vocab_size": vocab_size, "initial_alphabet": alphabet, "show_progress": False}
    if kind == "Unigram":
        tokenizer.model = models.Unigram()
        trainer = trainers.UnigramTrainer(special_tokens=list(special_tokens), **options)
        tokenizer.train_from_iterator(texts, trainer)
        return tokenizer

    chunks = pre_tokenizers.Split(Regex(f".{{1,{_LONGEST_WORD}}}"), "isolated")
    tokenizer.pre_tokenizer = pre_tokenizers.Sequence([tokenizer.pre_tokenizer, chunks])
    # The trainer adds a byte's continuing form only if it saw one. Declaring them all as special forces them
    # into the model, and a scratch tokenizer keeps them from being matched in text.
    scratch = Tokenizer(models.WordPiece(max_input_chars_per_word=_LONGEST_WORD))
    scratch.pre_tokenizer = tokenizer.pre_tokenizer
    reserved = [*special_tokens, *(_CONTINUES + char for char in alphabet)]
    trainer = trainers.WordPieceTrainer(
        special_tokens=reserved, continuing_subword_prefix=_CONTINUES, **options
    )
    scratch.train_from_iterator(texts, trainer)
    tokenizer.decoder = decoders.Sequence([decoders.Replace(_CONTINUES, ""), decoders.ByteLevel()])
    tokenizer.model = scratch.model
    tokenizer.add_special_tokens(list(special_tokens))
    return tokenizer
