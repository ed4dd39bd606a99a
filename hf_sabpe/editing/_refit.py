"""Changing the vocabulary of a model of any architecture, wholly or not at all.

`resize_token_embeddings` knows two tables, and cannot be undone. Here the architecture itself says what
depends on the vocabulary: it is built without weights for the old configuration and for the new one, and
whatever differs between the two is changed in the real model.
"""

import copy
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from typing import Any

import torch
from transformers import PreTrainedModel

from hf_sabpe._errors import ConfigError
from hf_sabpe.editing._logits import LogitCheck
from hf_sabpe.editing._settings import (
    Renumber,
    Setting,
    named_ids,
    renumbered_settings,
    size_settings,
    vocabulary_rows,
)
from hf_sabpe.models import is_plain

_ANY_GROWTH = 8


class Refit:
    """A model whose vocabulary has `rows` entries."""

    def __init__(self, model: Any) -> None:
        # An adapter or a compiled model wraps the real one.
        self._model: Any = next(
            (part for part in model.modules() if isinstance(part, PreTrainedModel)), model
        )
        try:
            inputs = self._model.get_input_embeddings()
            input_rows = getattr(inputs, "num_embeddings", None) or len(inputs.weight)
        except (NotImplementedError, AttributeError) as error:
            raise self._refusal("it has no one table of token embeddings") from error
        self.rows = vocabulary_rows(self._model.config, input_rows)
        self.has_spare_rows: bool = input_rows > self.rows

    def apply(
        self,
        size: int,
        kept: Mapping[int, int],
        new_table: Callable[[torch.Tensor], torch.Tensor],
        renumber: Renumber,
    ) -> None:
        """Give the vocabulary `size` entries, and make sure that the `kept` ids keep their logits.

        `new_table` makes a table of `size` rows from one of `self.rows`, which it leaves unchanged.
        """
        model = self._model
        settings = self._settings(model.config, size, renumber)
        if generation := getattr(model, "generation_config", None):
            settings += renumbered_settings(generation, self.rows, renumber)
        old, new = self._skeleton(self.rows), self._skeleton(size, renumber)
        axes = self._axes(old, new if size != self.rows else self._skeleton(size + _ANY_GROWTH))
        settings += _attribute_changes(model, old, new)
        check = LogitCheck(model, kept, self.rows, avoid=named_ids(model.config, self.rows))
        with ExitStack() as undo:
            self._replace_tensors(axes, _tensors(new), new_table, undo)
            for (holder, name), value in settings:
                undo.callback(holder.__setitem__, name, holder[name])
                holder[name] = value
            if fault := check.fault():
                raise self._refusal(fault)
            undo.pop_all()

    def difference_from(self, other: Any) -> str | None:
        """Return how the logits of `other`, which is to be the same model, differ."""
        named = named_ids(self._model.config, self.rows)
        everything = {token: token for token in range(self.rows)}
        return LogitCheck(self._model, everything, self.rows, avoid=named).fault(other)

    def _settings(self, config: Any, size: int, renumber: Renumber) -> list[tuple[Setting, Any]]:
        sizes = [((at, name), at[name] + size - self.rows) for at, name in size_settings(config, self.rows)]
        return sizes + renumbered_settings(config, self.rows, renumber)

    def _skeleton(self, size: int, renumber: Renumber = lambda _, token: token) -> Any:
        config = copy.deepcopy(self._model.config)
        for (holder, name), value in self._settings(config, size, renumber):
            holder[name] = value
        try:
            with torch.random.fork_rng(devices=[]), torch.device("meta"):
                return type(self._model)(config)
        except Exception as error:  # An architecture may raise anything.
            raise self._refusal(f"it cannot be built with {size:,} tokens ({error})") from error

    def _axes(self, old: Any, resized: Any) -> dict[str, int]:
        """Return the vocabulary's axis in each tensor that has one."""
        real, planned, other = _tensors(self._model), _tensors(old), _tensors(resized)
        axes = {}
        for name, tensor in planned.items():
            changed = [at for at, length in enumerate(tensor.shape) if other[name].shape[at] != length]
            if not changed:
                continue
            if name not in real or real[name].shape != tensor.shape or not is_plain(real[name], tensor.dtype):
                raise ConfigError(
                    f"The model's {name} is quantised, offloaded, sharded, wrapped in an adapter, or not of "
                    "the shape in its configuration. Load the model whole and unquantised, without adapters."
                )
            axes[name] = changed[0]
        head = getattr(self._model.get_output_embeddings(), "weight", None)
        if head is not None and not any(real[name] is head for name in axes):
            raise self._refusal("its input and its output have different vocabularies")
        for name, tensor in real.items():
            if name not in planned and self.rows in tensor.shape:
                raise self._refusal(
                    f"{name} may have a row for each token, but is no part of the architecture"
                )
        return axes

    def _replace_tensors(
        self,
        axes: Mapping[str, int],
        planned: Mapping[str, torch.Tensor],
        new_table: Callable[[torch.Tensor], torch.Tensor],
        undo: ExitStack,
    ) -> None:
        """Swap the values. Each tensor stays the same object, so ties, hooks and `requires_grad` hold."""
        real = _tensors(self._model)
        before = {name: real[name].data for name in axes}
        made: dict[tuple[int, torch.Size], torch.Tensor] = {}
        for name, data in before.items():
            key = (data.data_ptr(), data.shape)
            if key not in made:
                table = data.movedim(axes[name], 0)
                rows = new_table(table[: self.rows])
                rows = torch.cat([rows, table[self.rows :]]) if len(table) > self.rows else rows
                made[key] = rows.movedim(0, axes[name]).contiguous()
            if made[key].shape != planned[name].shape:
                raise self._refusal(f"{name} does not simply have one row for each token")
            undo.callback(_assign, real[name], data, real[name].grad)
            _assign(real[name], made[key], None)

    def _refusal(self, cause: str) -> ConfigError:
        return ConfigError(
            f"Cannot change the vocabulary of this {type(self._model).__name__}: {cause}. The model is as it "
            "was. Use it with its own tokenizer."
        )


def _assign(tensor: torch.Tensor, data: torch.Tensor, grad: torch.Tensor | None) -> None:
    tensor.data = data
    tensor.grad = grad


def _tensors(model: Any) -> dict[str, torch.Tensor]:
    """List the tensors. A tied tensor is there under each of its names."""
    named = [*model.named_parameters(remove_duplicate=False), *model.named_buffers(remove_duplicate=False)]
    return dict(named)


def _attribute_changes(model: Any, old: Any, new: Any) -> Iterator[tuple[Setting, Any]]:
    """Yield the copies that modules took of sizes and ids when they were built, such as `padding_idx`."""
    real, before = dict(_attributes(model)), dict(_attributes(old))
    for place, after in _attributes(new):
        for name, value in after.items():
            # One that is `None` was switched off, or the configuration got its id later.
            if (
                _is_numbers(value)
                and value != before[place].get(name)
                and real.get(place, {}).get(name) is not None
            ):
                yield (real[place], name), value


def _attributes(model: Any) -> Iterator[tuple[str, dict[str, Any]]]:
    for name, module in model.named_modules(remove_duplicate=False):
        yield name, vars(module)
        if hasattr(getattr(module, "config", None), "__dict__"):
            yield f"{name}:config", vars(module.config)


def _is_numbers(value: Any) -> bool:
    return all(map(_is_numbers, value)) if isinstance(value, list | tuple | set) else type(value) is int
