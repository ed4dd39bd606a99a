"""A model while it learns new tokens.

Hooks add the changes of the new rows to what the two tables give. So the tables need no gradient, and no old
row can move. A run has up to two stages:

1. **Rows.** An input row learns to give the hidden states that its old pieces give, some way up the model, as
   in Dobler and others' "Token Distillation". An output row learns to predict the text. The layers above need
   no backward pass. A model that hides its layers or reshapes its logits learns as in the next stage instead.
2. **The model,** if more than rows are trained. All that is trained learns to predict the text.
"""

import copy
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import torch
from torch import Tensor, distributed, nn
from torch.nn.functional import embedding, linear
from torch.nn.utils.rnn import pad_sequence

from hf_sabpe.adaptation._replay import ReplayBuffer, places_among
from hf_sabpe.adaptation._rows import EmbeddingDeltas, Pieces
from hf_sabpe.models import evaluating
from hf_sabpe.pretrain import IGNORED_LABEL, TotalLoss, decoder_layers, next_tokens

_DISTILLED_DEPTH = 0.4
# A few positions have huge states, which would drown the others.
_MOST_ERROR = 4.0
_SAMPLED_ROWS = 20_000


class _FarEnough(Exception):
    """Ends a forward pass whose later layers are not needed."""


class ModelWithNewRows(nn.Module):  # type: ignore[misc]
    """`pieces` takes each new id to the old ids that spell it. `sample` are rows of ids of training text.

    The model's parameters that require a gradient are trained in the second stage.
    """

    def __init__(
        self,
        model: Any,
        pieces: Mapping[int, list[int]],
        sample: Tensor,
        separators: Collection[int],
        *,
        rate: float,
        tied: bool,
    ) -> None:
        super().__init__()
        self.model, self.rows_only = model, bool(pieces)
        self.config = copy.copy(model.config)  # The Trainer switches the cache off in it.
        self.total_loss = TotalLoss()
        self._pieces = {token: own or [token] for token, own in pieces.items()}
        self._separators, self._tied = torch.tensor(list(separators)), tied
        self._trained = {name: weight for name, weight in model.named_parameters() if weight.requires_grad}
        layer = _distilled_layer(model) if _has_plain_logits(model, sample) else None
        # Not the layer itself, which would be a part of this module twice.
        self._hook_layer: Any = None if layer is None else layer.register_forward_hook
        self.register_buffer("ids", torch.tensor(list(pieces), dtype=torch.long, device=model.device))
        self.register_buffer("met", torch.zeros_like(self.ids))
        if pieces:
            inputs, outputs = model.get_input_embeddings(), model.get_output_embeddings()
            with evaluating(model):
                # Some tables scale what they give.
                self._scale = float(inputs(self.ids).float().norm() / inputs.weight[self.ids].float().norm())
            self.inputs = EmbeddingDeltas.of_inputs(self._pieces_in(inputs.weight), rate)
            self.outputs = EmbeddingDeltas.of_outputs(
                self._pieces_in(outputs.weight), _final_states(model, sample), rate
            )
            spellings = pad_sequence(list(map(torch.tensor, self._pieces.values())), True, -1)
            self.register_buffer("spellings", spellings.to(model.device), persistent=False)
            self.memory = ReplayBuffer(outputs.weight.shape[1])

    def forward(self, input_ids: Tensor, labels: Tensor | None = None, **given: Any) -> Any:
        if labels is None:
            with self._changed():
                return self.model(input_ids=input_ids, use_cache=False)
        if self.training and self._pieces:
            self._meet(input_ids)
        for weight in self._trained.values():
            weight.requires_grad_(not self.rows_only)
        # A passage ends where its document does not.
        is_separator = torch.isin(labels, self._separators.to(labels.device))
        targets = next_tokens(labels.masked_fill(is_separator, IGNORED_LABEL))
        if self.rows_only and self._hook_layer:
            loss = self._loss_of_rows(input_ids, targets.flatten(), labels != IGNORED_LABEL)
        else:
            with self._changed():
                logits = self.model(input_ids=input_ids, use_cache=False).logits
            loss = self.total_loss(logits, targets)
        count = given.get("num_items_in_batch")
        return {"loss": loss / (labels.numel() if count is None else count)}

    def changes(self) -> tuple[Tensor, Tensor]:
        """Return those of the input rows and of the output rows."""
        inputs, outputs = self.inputs(), self.outputs()
        return (inputs + outputs,) * 2 if self._tied else (inputs, outputs)

    def never_met(self) -> list[int]:
        return list(self.ids[self.met == 0].tolist())

    def state_dict(self, *args: Any, **options: Any) -> dict[str, Tensor]:
        """Return only what training changes, so that a checkpoint is small."""
        whole = super().state_dict(*args, **options)
        return {name: value for name, value in whole.items() if self._is_saved(name)}

    def load_state_dict(self, state: Mapping[str, Tensor], *_: Any, **__: Any) -> Any:
        outcome = super().load_state_dict(state, strict=False)
        return outcome._replace(missing_keys=list(filter(self._is_saved, outcome.missing_keys)))

    def gradient_checkpointing_enable(self, *args: Any, **options: Any) -> None:
        self.model.gradient_checkpointing_enable(*args, **options)

    def _meet(self, input_ids: Tensor) -> None:
        """Note the tokens that occur.

        The rows cannot tell which tokens training read: a tied one moves at every step.
        """
        self.met.add_(torch.isin(self.ids, input_ids)).clamp_(max=1)
        if distributed.is_available() and distributed.is_initialized():
            distributed.all_reduce(self.met, distributed.ReduceOp.MAX)

    def _is_saved(self, name: str) -> bool:
        return not name.startswith("model.") or name.removeprefix("model.") in self._trained

    def _pieces_in(self, table: Tensor) -> Pieces:
        first, last = ([own[at] for own in self._pieces.values()] for at in (0, -1))
        old = torch.linspace(0, min(self._pieces) - 1, min(*self._pieces, _SAMPLED_ROWS)).long()
        return Pieces(*(table.detach()[ids].float().cpu() for ids in (self.ids, first, last, old)))

    @contextmanager
    def _changed(self) -> Iterator[None]:
        if not self._pieces:
            yield
            return
        inputs, outputs = self.changes()

        def change_logits(_: Any, given: tuple[Tensor], logits: Tensor) -> Tensor:
            return logits.index_add_(-1, self.ids, linear(given[0].float(), outputs).to(logits.dtype))

        with (
            self._changing_inputs(inputs),
            self.model.get_output_embeddings().register_forward_hook(change_logits),
        ):
            yield

    def _changing_inputs(self, changes: Tensor) -> Any:
        def change(_: Any, given: tuple[Tensor], embedded: Tensor) -> Tensor:
            places, is_new = places_among(self.ids, given[0])
            return embedded + (self._scale * embedding(places, changes) * is_new[..., None]).to(
                embedded.dtype
            )

        return self.model.get_input_embeddings().register_forward_hook(change)

    def _loss_of_rows(self, input_ids: Tensor, targets: Tensor, counted: Tensor) -> Tensor:
        (inputs, outputs), head = self.changes(), self.model.get_output_embeddings()
        states: list[Tensor] = []
        with (
            self._changing_inputs(inputs),
            self._hook_layer(lambda *call: _detached(call[2], states)),
            head.register_forward_pre_hook(lambda _, given: states.append(given[0].detach())),
        ):
            logits = self.model(input_ids=input_ids, use_cache=False).logits.detach()
        predicting = self.memory(
            states[1].flatten(0, 1), logits.flatten(0, 1), targets, self.ids, head, outputs
        )
        return predicting + (self._errors(input_ids, states[0]) * counted).sum()

    def _spelled_out(self, input_ids: Tensor) -> tuple[Tensor, Tensor]:
        """Return the rows in old ids, padded with 0, and where each of their tokens ends in those."""
        places, is_new = places_among(self.ids, input_ids)
        pieces = self.spellings[places].masked_fill(~is_new[..., None], -1)
        pieces[..., 0] = torch.where(is_new, pieces[..., 0], input_ids)
        ends = (pieces >= 0).sum(dim=-1).cumsum(dim=1) - 1
        is_filled = torch.arange(int(ends.max()) + 1, device=ends.device) <= ends[:, -1:]
        return torch.zeros_like(is_filled, dtype=torch.long).masked_scatter(
            is_filled, pieces[pieces >= 0]
        ), ends

    def _errors(self, input_ids: Tensor, states: Tensor) -> Tensor:
        """Measure at each position the relative squared distance from the state that the old pieces give."""
        old, ends = self._spelled_out(input_ids)
        old = old[:, : getattr(self.config.get_text_config(), "max_position_embeddings", None)]
        found: list[Tensor] = []

        def stop(*call: Any) -> None:
            _detached(call[2], found)
            raise _FarEnough

        with evaluating(self.model), self._hook_layer(stop), suppress(_FarEnough):
            self.model(input_ids=old, use_cache=False)
        wanted = found[0].take_along_dim(ends.clamp(max=old.shape[1] - 1)[..., None], dim=1).float()
        errors = (states.float() - wanted).square().sum(dim=-1) / wanted.square().sum(dim=-1).clamp(min=1e-12)
        return errors.clamp(max=_MOST_ERROR) * (ends < old.shape[1])


def _distilled_layer(model: Any) -> Any:
    """Return the layer, or `None` if the model keeps no plain list of its layers."""
    layers = decoder_layers(model)
    return layers[max(round(_DISTILLED_DEPTH * len(layers)), 1) - 1] if layers else None


def _detached(output: Any, states: list[Tensor]) -> Any:
    """Return a layer's output without its gradient. Its hidden states, with theirs, go into `states`."""
    if isinstance(output, Tensor):
        states.append(output)
        return output.detach()
    return type(output)([_detached(output[0], states), *output[1:]])


def _final_states(model: Any, sample: Tensor) -> Tensor:
    states: list[Tensor] = []
    head = model.get_output_embeddings()
    with (
        evaluating(model),
        head.register_forward_pre_hook(lambda _, given: states.append(given[0][0].float().cpu())),
    ):
        for row in sample.to(model.device):
            model(input_ids=row[None], use_cache=False)
    return torch.cat(states)


def _has_plain_logits(model: Any, sample: Tensor) -> bool:
    """Tell whether they are what the output layer gives, and not scaled or capped."""
    raw: list[Tensor] = []
    with (
        evaluating(model),
        model.get_output_embeddings().register_forward_hook(lambda *call: raw.append(call[2].clone())),
    ):
        logits = model(input_ids=sample[:1, :2].to(model.device), use_cache=False).logits
    return bool(torch.equal(raw[0].float(), logits.float()))
