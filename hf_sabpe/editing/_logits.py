"""Whether a model still gives the same logits once its vocabulary has changed."""

from collections.abc import Collection, Mapping
from typing import Any

import torch

from hf_sabpe._errors import ConfigError
from hf_sabpe.models import evaluating, input_device

_TEXTS, _LENGTH = 4, 8
# A product of matrices of another shape rounds differently.
_ROUNDINGS, _LEAST_TOLERANCE = 2, 1e-4


class LogitCheck:
    """Runs the model now, and again in `fault`, on tokens from all over the vocabulary.

    `kept` takes old ids to new ones. Those of `avoid` may stand for an image, and so are not put in.
    """

    def __init__(self, model: Any, kept: Mapping[int, int], rows: int, *, avoid: Collection[int]) -> None:
        self._model, self._kept, self._runs_inner_model = model, kept, False
        usable = sorted(kept.keys() - avoid or kept)
        count = _TEXTS * _LENGTH
        self._ids = [usable[(len(usable) - 1) * place // (count - 1)] for place in range(count)]
        try:
            self._before = self._first_run()
        except Exception as error:  # An architecture may raise anything.
            raise ConfigError(
                f"This {type(model).__name__} does not run on token ids alone ({error}), so a change of its "
                "vocabulary cannot be checked. Give its language model."
            ) from error
        if self._before.isnan().any():
            raise ConfigError(
                "The model's logits are NaN, so a change cannot be checked. Use another checkpoint."
            )
        self._scores_tokens = (
            self._model.get_output_embeddings() is not None and self._before.shape[-1] >= rows
        )

    def fault(self, other: Any = None) -> str | None:
        """Return what has changed that should not have: in the model, or in an `other` that is to
        equal it.
        """
        if other is not None:
            self._model = other.language_model if self._runs_inner_model else other
        try:
            before, after = self._before, self._run([self._kept[token] for token in self._ids])
        except Exception as error:
            return f"it would no longer run ({error})"
        if self._scores_tokens:
            before, after = before[..., list(self._kept)], after[..., list(self._kept.values())]
        if before.shape != after.shape:
            return "its output would change shape"
        precision = max(_LEAST_TOLERANCE, _ROUNDINGS * torch.finfo(self._model.dtype).eps)
        # The median, since some models mask tokens with a huge negative logit.
        slack = precision * float(before.abs().median())
        if torch.allclose(after, before, rtol=precision, atol=slack):
            return None
        moved = (after - before).abs().nan_to_num().max()
        return f"the logits of the tokens that stay would move by {moved:.3g}"

    def _first_run(self) -> torch.Tensor:
        try:
            return self._run(self._ids)
        except (TypeError, ValueError):  # Some multimodal models insist on an image.
            if not hasattr(self._model, "language_model"):
                raise
        self._model, self._runs_inner_model = self._model.language_model, True
        return self._run(self._ids)

    def _run(self, ids: list[int]) -> torch.Tensor:
        model = self._model
        tokens = torch.tensor(ids, device=input_device(model)).view(_LENGTH, _TEXTS).T.contiguous()
        inputs: dict[str, Any] = {"input_ids": tokens}
        if model.config.is_encoder_decoder:
            inputs["decoder_input_ids"] = tokens
            if model.main_input_name != "input_ids":  # The encoder takes sound or images.
                width = model.get_encoder().config.hidden_size
                heard = torch.ones(_TEXTS, 1, width, dtype=model.dtype, device=tokens.device)
                inputs = {"decoder_input_ids": tokens, "encoder_outputs": (heard,)}
        # A few architectures draw random numbers even in evaluation.
        with evaluating(model), torch.random.fork_rng(devices=[]):
            return torch.as_tensor(model(**inputs)[0]).float()
