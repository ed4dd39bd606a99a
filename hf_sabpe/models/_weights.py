"""Loading a model, and reading its weights wherever they are kept."""

import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import torch
import transformers

from hf_sabpe._checks import require_extra
from hf_sabpe._errors import ConfigError, SabpeError, SabpeWarning
from hf_sabpe.hub import protect_saved


def load_model(
    source: str,
    revision: str | None = None,
    token: str | None = None,
    *,
    device: str | None = None,
    as_saved: bool = False,
    before_loading: Callable[[Any, Any], None] = lambda *_: None,
    **options: Any,
) -> Any:
    """Load a causal language model, or with `as_saved` the class that was saved, in its stored precision.

    It is on the CPU unless `device` is given. No code from the source is run. `before_loading` is shown the
    class and the configuration, and `options` are for `from_pretrained`.
    """
    require_extra()
    where = {"revision": revision, "token": token, "trust_remote_code": False}
    kind, config = "model" if as_saved else "causal language model", None
    if os.path.isdir(source):
        protect_saved(source)
    if as_saved:  # With peft installed, transformers would load the adapter's base.
        _refuse_adapter(source, revision, token)
    try:
        config = transformers.AutoConfig.from_pretrained(source, **where)
        saved = getattr(transformers, config.architectures[0], None) if config.architectures else None
        is_model = isinstance(saved, type) and issubclass(saved, transformers.PreTrainedModel)
        loader: Any = saved if as_saved and is_model else transformers.AutoModelForCausalLM
        before_loading(loader, config)
        model, loading = loader.from_pretrained(
            source, dtype="auto", device_map=device, output_loading_info=True, **where, **options
        )
    except SabpeError:
        raise
    except Exception as error:  # Each quantisation back end raises its own.
        _refuse_adapter(source, revision, token)
        place = source if os.path.exists(source) else f"{source}, which is no local path"
        remedy = "Give a folder or Hub id that transformers loads without custom code."
        if quantisation := getattr(config, "quantization_config", None):
            method = quantisation.get("quant_method", "bitsandbytes")
            remedy = f"It is quantised with {method}: install what that needs, or give the unquantised model."
        cause = str(error).strip().partition("\n")[0].rstrip(".")
        raise ConfigError(f"Cannot load a {kind} from {place}: {cause}. {remedy}") from error
    if missing := sorted(loading["missing_keys"]):
        raise ConfigError(
            f"{source} has no weights for {missing[0]}, so they would be random. Give a complete {kind}."
        )
    if as_saved and (unused := sorted(loading["unexpected_keys"])):
        message = (
            f"{type(model).__name__} has no place for {len(unused):,} of the tensors in {source}, such as "
            f"{unused[0]}. They will not be saved with it."
        )
        warnings.warn(message, SabpeWarning, stacklevel=2)
    return model


def without_weights(loader: Any, config: Any) -> Any:
    """Return the model's shapes alone, from what `before_loading` is shown."""
    with torch.device("meta"):
        return loader.from_config(config) if hasattr(loader, "from_config") else loader(config)


def _refuse_adapter(source: str, revision: str | None, token: str | None) -> None:
    try:
        found = transformers.utils.find_adapter_config_file(source, revision=revision, token=token)
    except (OSError, ValueError):  # Loading meets the same obstacle, and explains it better.
        return
    if found:
        raise ConfigError(
            f"{source} holds an adapter, not a whole model. Merge it into its base with "
            f"peft.AutoPeftModelForCausalLM.from_pretrained({source!r}).merge_and_unload(), save the result "
            "beside its tokenizer, and give that folder."
        )


def check_device(device: Any) -> None:
    """Fail before a long load. `auto` spreads a model over the GPUs and the CPU."""
    try:
        if device is not None and device != "auto":
            torch.zeros(1, device=device).item()
    except Exception as error:  # The class depends on the back end that is missing.
        cause = str(error).partition("\n")[0].partition(". ")[0]
        raise ConfigError(
            f"Cannot use the device {device!r}: {cause}. Give cpu, auto, or a GPU such as cuda:0."
        ) from error


@contextmanager
def placed(model: Any, device: Any) -> Iterator[None]:
    """Have a loaded model on `device` for a while."""
    if device is None or device == "auto":
        yield
        return
    homes = {parameter.device for parameter in model.parameters()}
    if homes == {torch.zeros(0, device=device).device}:
        yield
        return
    if len(homes) > 1 or torch.device("meta") in homes or getattr(model, "is_quantized", False):
        raise ConfigError(
            "A model that is quantised, offloaded or spread out cannot be moved. Leave out device."
        )
    try:
        model.to(device)
        yield
    finally:
        model.to(homes.pop())


def input_device(model: Any) -> torch.device:
    """Return where to put ids. The hooks of an offloaded model move them on from the CPU."""
    return torch.device("cpu" if model.device.type == "meta" else model.device)


def is_plain(tensor: Any, like: torch.dtype = torch.float32) -> bool:
    """Tell whether the values are all here, as ordinary numbers of the same kind as `like`."""
    if type(tensor) not in (torch.Tensor, torch.nn.Parameter) or tensor.is_meta:
        return False
    return not like.is_floating_point or bool(tensor.is_floating_point() and tensor.element_size() > 1)


def embedding_table(layer: Any) -> torch.Tensor:
    """Return the weight of an input or output layer, fetched if it is offloaded."""
    weight: Any = getattr(layer, "weight", None)
    if getattr(weight, "is_meta", False) and hasattr(layer, "_hf_hook"):
        from accelerate.utils import align_module_device

        # Transformers 4 leaves a tied output layer out of the index of what is on disk.
        with suppress(KeyError), align_module_device(layer, "cpu"):
            weight = layer.weight
    if not is_plain(weight) or weight.dim() != 2:
        raise ConfigError(
            "The model's embeddings are sharded, quantised or not loaded, so they cannot be read here. "
            "Run `hf-sabpe undertrained` on the folder of a model whose embeddings are unquantised."
        )
    return torch.as_tensor(weight).detach()


@contextmanager
def evaluating(model: Any) -> Iterator[None]:
    """Switch off dropout and gradients, then leave each module in the mode it had."""
    modes = [(module, module.training) for module in model.modules()]
    model.eval()
    try:
        with torch.no_grad():
            yield
    finally:
        for module, training in modes:
            module.training = training
