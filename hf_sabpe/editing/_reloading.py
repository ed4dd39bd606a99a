"""Loading an edited model as its users will, and comparing it with the original."""

import warnings
from pathlib import Path
from typing import Any

from hf_sabpe._errors import ConfigError, SabpeWarning
from hf_sabpe.editing._refit import Refit
from hf_sabpe.editing._source import ModelSource
from hf_sabpe.hub import PROBES, auto_loaded, quietly
from hf_sabpe.models import load_model


def check_saved(folder: Path, model: Any, source: ModelSource | None) -> None:
    """Raise unless `folder` loads, computes what `model` does, and treats old text as `source` does.

    `Refit` has already compared the logits of `model` with the original's.
    """
    try:
        fault = _model_fault(folder, model) or (source and _text_fault(folder, source))
    except Exception as error:  # A class may raise anything.
        fault = f"it would not load ({str(error).replace(str(folder), 'its folder')})"
    if fault:
        raise ConfigError(f"The edited model is not saved, because {fault}. Use it with its own tokenizer.")


def _model_fault(folder: Path, model: Any) -> str | None:
    if not type(model).__module__.startswith("transformers."):  # Only its own code can load it.
        return None
    attention = getattr(model.config, "_attn_implementation", None) if model.device.type == "cpu" else None
    with quietly():
        reloaded = load_model(str(folder), as_saved=True, attn_implementation=attention)
    # Another device rounds differently.
    return Refit(model).difference_from(reloaded) if model.device.type == "cpu" else None


def _text_fault(folder: Path, source: ModelSource) -> str | None:
    if (old := source.auto_tokenizer) is None:
        return None
    new = auto_loaded("AutoTokenizer", folder)
    for text in PROBES:
        before, after = (each.decode(each(text, verbose=False)["input_ids"]) for each in (old, new))
        # A vocabulary that has gained the missing bytes loses less of a text.
        if before != after and not (text in after and text not in before):
            return f"its tokenizer would turn {text!r} into {after!r}, and the original gives {before!r}"
    before, after = _settings(old), _settings(new)
    if (processor := source.processor) is not None:
        before["processor's chat template"] = getattr(processor, "chat_template", None)
        after["processor's chat template"] = getattr(
            auto_loaded("AutoProcessor", folder), "chat_template", None
        )
    if lost := [name for name, value in before.items() if value and after.get(name) != value]:
        warnings.warn(
            f"The saved tokenizer differs from that of {source.name} in: {', '.join(lost)}. To keep the "
            "model's settings, edit the tokenizer in the model's own folder.",
            SabpeWarning,
            stacklevel=5,
        )
    return None


def _settings(tokenizer: Any) -> dict[str, Any]:
    roles = {role: token for role, token in tokenizer.special_tokens_map.items() if isinstance(token, str)}
    return {**roles, "chat template": tokenizer.chat_template}
