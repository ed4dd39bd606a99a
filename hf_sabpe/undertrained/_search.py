"""Finding a causal language model's under-trained tokens."""

import math
import os
from collections.abc import Container, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypedDict

import torch
from tokenizers import Tokenizer
from typing_extensions import Unpack

from hf_sabpe._checks import options_from
from hf_sabpe._errors import ConfigError
from hf_sabpe._text import visible
from hf_sabpe.hub import load_tokenizer
from hf_sabpe.models import check_device, load_model, placed
from hf_sabpe.options import SearchFields, check_fields, takes_fields_of
from hf_sabpe.undertrained._indicators import find_reference, measure_indicators, read_tables
from hf_sabpe.undertrained._table import SINGLE_BYTE, TokenIndicators, UndertrainedTable
from hf_sabpe.undertrained._verification import PROMPTS, check_prompts, controls_pass, repeat_probabilities
from hf_sabpe.vocabulary import Vocabulary, categorize, vocabulary_size

_CONTROLS = 100


@dataclass(frozen=True)
class SearchOptions(SearchFields):
    """The options that `find_undertrained` and `UndertrainedTokenCallback` share."""

    def __post_init__(self) -> None:
        check_fields(self)
        if self.prompts is not None:
            check_prompts(self.prompts)


class SearchKeywords(TypedDict, total=False):
    reference_tokens: Sequence[str | int] | None
    indicator: str
    fraction: float
    verify: bool
    prompts: Sequence[str] | None
    threshold: float
    batch_size: int | None
    max_candidates: int | None


@takes_fields_of(SearchOptions)
def find_undertrained(
    model: Any,
    tokenizer: Any = None,
    *,
    device: Any = None,
    show_progress: bool = True,
    revision: str | None = None,
    token: str | None = None,
    **given: Unpack[SearchKeywords],
) -> UndertrainedTable:
    """Rank a model's tokens by how untrained their embeddings look, and verify the lowest by prompting.

    If the model cannot repeat well-trained tokens either, the verdict is "inconclusive" and nothing is
    verified. Single bytes are no candidates: those that score as low are asked and counted apart.

    Args:
        model: A causal language model, its folder or its Hub id.
        tokenizer: Anything that `load_tokenizer` takes. By default it is the one stored with the model.
        device: `"cpu"`, a GPU such as `"cuda:0"`, or `"auto"` to spread a stored model over the GPUs and the
            CPU. A loaded model is moved back afterwards.
        show_progress: Whether to show a bar with the time left.
        revision: The model's branch, tag or commit on the Hub.
        token: The access token for the Hub.
    """
    options = options_from(SearchOptions, given)
    check_device(device)
    stored = isinstance(model, str | os.PathLike)
    if tokenizer is not None:
        tokenizer = load_tokenizer(tokenizer, token=token)
    elif source := model if stored else getattr(model, "name_or_path", None):
        tokenizer = load_tokenizer(source, revision=revision, token=token)
    else:
        raise ConfigError("This model was not loaded from a folder or the Hub, so pass its tokenizer too.")
    if stored:
        if device is None and options.verify and torch.cuda.is_available():
            device = "auto"
        model, device = load_model(os.fspath(model), revision, token, device=device), None
    search = Search(model, tokenizer, options)
    with placed(model, device):
        return search.table(show_progress=show_progress)


class Search:
    """A model and what is known of its vocabulary. The weights may change between calls."""

    def __init__(self, model: Any, tokenizer: Tokenizer, options: SearchOptions) -> None:
        self._model, self._tokenizer, self._options = model, tokenizer, options
        self._size = vocabulary_size(tokenizer)
        self._view = Vocabulary(tokenizer)
        tables = read_tables(model)
        # Some tokenizers end on added tokens that their model never got, such as Gemma 3's for images.
        rowless = range(len(tables.output), self._size)
        if not all(index in self._view.added for index in rowless):
            raise ConfigError(
                f"The tokenizer has {self._size} tokens and the model only {len(tables.output)} embeddings. "
                "Use the tokenizer that the model was trained with."
            )
        by_norm = options.indicator == "input_norm"
        if by_norm and tables.inputs is None:
            raise ConfigError("input_norm needs a model with untied embeddings. Use cosine or euclidean.")
        self._reference = find_reference(tables, self._view, options.reference_tokens, needed=not by_norm)
        self._excluded = self._exclusions() | dict.fromkeys(rowless, "no embedding")
        self._ordinary = [index for index in range(self._size) if index not in self._excluded]
        if not self._ordinary:
            raise ConfigError("The tokenizer has no ordinary token to examine. Give a trained tokenizer.")
        single = [index for index in self._ordinary if len(self._view.tokens[index]) == 1]
        # No trainer chose them, and they would crowd the candidates. But some tokenizers have nothing else.
        self._bytes = set(single if len(single) < len(self._ordinary) else ())
        self._excluded |= dict.fromkeys(self._bytes, SINGLE_BYTE)
        self._eligible = torch.tensor([index for index in self._ordinary if index not in self._bytes])
        share = math.ceil(options.fraction * len(self._eligible))
        self._candidate_count = min(share, options.max_candidates or share)

    def add_metrics(self, logs: dict[str, float]) -> dict[str, float]:
        """Give a training log each indicator's median and the value that its lowest `fraction` reaches.

        Returns what is new in `logs`.
        """
        added: dict[str, float] = {}
        if {"loss", "train_loss"} & logs.keys() and "undertrained/cosine_median" not in logs:
            for name, values in self._measure().items():
                ranked = values[self._eligible].sort().values
                added[f"undertrained/{name}_cutoff"] = float(ranked[self._candidate_count - 1])
                added[f"undertrained/{name}_median"] = float(ranked[len(ranked) // 2])
        logs |= added
        return added

    def table(
        self, *, show_progress: bool | None = None, among: Container[int] | None = None
    ) -> UndertrainedTable:
        """Build the table.

        If `among` is given, all of those ids are the candidates, up to `max_candidates`.
        """
        indicators = self._measure()
        if not all(values.isfinite().all() for values in indicators.values()):
            raise ConfigError("The model's embeddings hold NaN or infinity. Use an earlier checkpoint.")
        scores = indicators[self._options.indicator].tolist()
        ranked = sorted(self._ordinary, key=scores.__getitem__)
        if among is None:
            suspects, trusted = self._lowest(ranked), ranked
        else:
            suspects = [index for index in ranked if index in among]
            trusted = [index for index in ranked if index not in among]
        most = self._options.max_candidates
        candidates = [index for index in suspects if index not in self._bytes][:most]
        low_bytes = [index for index in suspects if index in self._bytes][:most]
        rows = self._rows({name: values.tolist() for name, values in indicators.items()}, set(candidates))
        table = UndertrainedTable(
            tokens=rows,
            indicator=self._options.indicator,
            reference_ids=self._reference.ids,
            reference_source=self._reference.source,
            threshold=self._options.threshold,
        )
        if not self._options.verify:
            return table
        best_quarter = trusted[len(trusted) * 3 // 4 :]
        spread = best_quarter[:: max(1, len(best_quarter) // _CONTROLS)]
        return self._verified(table, candidates + low_bytes, spread[:_CONTROLS], show_progress)

    def _lowest(self, ranked: list[int]) -> list[int]:
        """Return the candidates, and the single bytes that rank below the first learned token that
        is none.
        """
        places = [at for at, index in enumerate(ranked) if index not in self._bytes]
        return ranked[: [*places, len(ranked)][self._candidate_count]]

    def _verified(
        self, table: UndertrainedTable, suspects: list[int], controls: list[int], show_progress: bool | None
    ) -> UndertrainedTable:
        """Verify the tokens. A token can be among both, as when the whole vocabulary is verified."""
        asked = list(dict.fromkeys(controls + suspects))
        probabilities = repeat_probabilities(
            self._model,
            self._tokenizer,
            asked,
            self._options.prompts or PROMPTS,
            self._options.batch_size,
            show_progress,
        )
        conclusive = controls_pass(probabilities[: len(controls)], table.threshold)
        rows, judged = list(table.tokens), set(suspects if conclusive else ())
        for at, (index, probability) in enumerate(zip(asked, probabilities, strict=True)):
            verified = probability < table.threshold if index in judged else None
            rows[index] = replace(
                rows[index], control=at < len(controls), probability=probability, verified=verified
            )
        return replace(table, tokens=rows, verdict="conclusive" if conclusive else "inconclusive")

    def _measure(self) -> dict[str, torch.Tensor]:
        return measure_indicators(read_tables(self._model), self._reference, self._size)

    def _rows(self, indicators: dict[str, list[float]], candidates: set[int]) -> list[TokenIndicators]:
        return [
            TokenIndicators(
                id=index,
                token=self._tokenizer.id_to_token(index) or "",
                text=visible(content),
                category=categorize(content),
                cosine=indicators["cosine"][index],
                euclidean=indicators["euclidean"][index],
                input_norm=indicators["input_norm"][index] if "input_norm" in indicators else None,
                excluded=self._excluded.get(index),
                candidate=index in candidates,
            )
            for index, content in enumerate(self._view.tokens)
        ]

    def _exclusions(self) -> dict[int, str]:
        """Return why tokens are left out: they are unused by design, or no text can ask for them."""
        added = self._tokenizer.get_added_tokens_decoder()
        gaps = {index for index in range(self._size) if self._tokenizer.id_to_token(index) is None}
        partial = (
            i for i, token in enumerate(self._view.tokens) if token.decode(errors="ignore").encode() != token
        )
        return {
            **dict.fromkeys(self._view.unreachable | gaps, "unreachable"),
            **dict.fromkeys(partial, "partial UTF-8"),
            **{index: "special" for index, token in added.items() if token.special},
            **dict.fromkeys(self._reference.ids, "reference"),
        }
