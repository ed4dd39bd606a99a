"""Readying a model's weights for training, and putting what was learned into them."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch
from torch import Tensor, nn

from hf_sabpe.adaptation._options import AdaptOptions


def working_dtype(stored: torch.dtype | None, train: str, *, bf16: bool) -> torch.dtype:
    """Choose a precision.

    Weights that are trained need float32. The others must come back from it bit for bit.
    """
    return torch.bfloat16 if bf16 and stored == torch.bfloat16 and train != "all" else torch.float32


@contextmanager
def at_work(model: Any, dtype: torch.dtype, device: torch.device) -> Iterator[None]:
    """Put the model on its device. Afterwards each weight is on the CPU, in the precision that it had."""
    stored = [(weight, weight.dtype) for weight in model.parameters() if weight.is_floating_point()]
    for weight, own in stored:
        weight.data = weight.data.to(torch.promote_types(own, dtype))
    model.to(device)
    try:
        yield
    finally:
        model.to("cpu")
        for weight, own in stored:
            weight.data = weight.data.to(own)


@contextmanager
def trainable(model: Any, options: AdaptOptions) -> Iterator[None]:
    """Freeze all else. Only what is to be trained requires a gradient. Adapters are merged at the end."""
    model.requires_grad_(options.trained == "all")
    for module in model.modules():
        if isinstance(module, nn.Dropout):  # The states that are imitated must not be noisy.
            module.p = 0.0
    if options.trained != "lora":
        yield
        return
    from peft import LoraConfig, get_peft_model

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "fan_in_fan_out")  # peft sees to it.
        rank = options.lora_rank
        adapted = get_peft_model(model, LoraConfig(r=rank, lora_alpha=2 * rank, target_modules="all-linear"))
    yield
    adapted.merge_and_unload()


def is_tied(model: Any) -> bool:
    return model.get_output_embeddings().weight is model.get_input_embeddings().weight


def changed_rows(layer: Any, ids: Tensor, changes: Tensor) -> Tensor:
    return (layer.weight.detach()[ids.to(layer.weight.device)].float() + changes.detach()).cpu()


def set_rows(layer: Any, ids: Tensor, rows: Tensor) -> None:
    layer.weight.data[ids.to(layer.weight.device)] = rows.to(layer.weight)


def set_tied(model: Any, *, tied: bool) -> None:
    inputs = model.get_input_embeddings().weight
    model.get_output_embeddings().weight = inputs if tied else nn.Parameter(inputs.detach().clone())
    for config in (model.config, model.config.get_text_config()):
        config.tie_word_embeddings = tied


@contextmanager
def without_outputs(model: Any, ids: list[int]) -> Iterator[None]:
    """Have a grown model predict as it did before it got these ids."""

    def hide(_: Any, __: Any, logits: Tensor) -> Tensor:
        return logits.index_fill(-1, torch.tensor(ids, dtype=torch.long, device=logits.device), -torch.inf)

    with model.get_output_embeddings().register_forward_hook(hide):
        yield
