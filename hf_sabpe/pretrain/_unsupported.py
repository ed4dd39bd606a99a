"""The `TrainingArguments` under which a run's steps, its resume or its indicators would go wrong."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from transformers import TrainingArguments

from hf_sabpe._checks import defaults_of
from hf_sabpe._errors import ConfigError

METRICS = ("loss", "eval_loss", "bits_per_byte", "eval_bits_per_byte")

_SHARDED = (
    "it shards the weights, and evaluating, saving and the indicators need them whole. "
    "Run plain data parallelism, with torchrun or accelerate launch"
)
_ONE_LENGTH = "the sequences are one stream of equal lengths. Leave it out"
_PER_DEVICE = "the plan of a step does not see it. Use per_device_{}_batch_size"
# Refused at any value but the default. Some exist in only one major version of transformers.
_REASONS = {
    "num_train_epochs": "the data is an endless stream. Give steps instead",
    "per_gpu_train_batch_size": _PER_DEVICE.format("train"),
    "per_gpu_eval_batch_size": _PER_DEVICE.format("eval"),
    "group_by_length": _ONE_LENGTH,
    "train_sampling_strategy": _ONE_LENGTH,
    "past_index": "a Llama takes no memory of earlier batches. Leave it out",
    "resume_from_checkpoint": "the Trainer does not read it. Use resume=True (--resume)",
    "push_to_hub": "the Trainer would replace any model that is there. Use push_to (--push-to)",
    "save_only_model": "a checkpoint without the optimiser cannot be resumed. Leave it out",
    "enable_jit_checkpoint": "its checkpoints lack the place in the data. Lower save_steps instead",
    "load_best_model_at_end": (
        "the figures and a resumed run describe the last step. Set metric_for_best_model alone, which keeps "
        "the best checkpoint"
    ),
    **dict.fromkeys(("fsdp", "parallelism_config", "mp_parameters", "tpu_num_cores"), _SHARDED),
}


def check_requested(training: Mapping[str, Any]) -> None:
    """Check them before `TrainingArguments` sees them: it would start, or fail to import, what is refused
    here.
    """
    defaults = defaults_of(TrainingArguments)
    for name, value in training.items():
        if name in _REASONS and value and value != defaults.get(name):
            raise _refusal(f"{name}={value!r}", _REASONS[name])
        if name in ("eval_strategy", "save_strategy", "logging_strategy") and value == "epoch":
            raise _refusal(f"{name}='epoch'", "the data is an endless stream. Use 'steps'")
    if (metric := training.get("metric_for_best_model")) not in (None, *METRICS):
        raise _refusal(f"metric_for_best_model={metric!r}", "it is not measured. Use loss or bits_per_byte")
    if _launched_with("FSDP") or _launched_with("MEGATRON_LM") or _launched_with("PARALLELISM_CONFIG"):
        raise _refusal("this configuration of accelerate launch", _SHARDED)
    if _zero_stage(training.get("deepspeed")) == "3":
        raise _refusal("DeepSpeed's ZeRO stage 3", _SHARDED)


def check_planned(arguments: TrainingArguments, finds_batch: bool, *, has_fillers: bool) -> None:
    """Check what depends on the devices. A filler is a row without labels, which evens out their shares."""
    if arguments.world_size > 1 and finds_batch:
        reason = "the processes cannot agree to start again. Lower per_device_train_batch_size yourself"
        raise _refusal("auto_find_batch_size in several processes", reason)
    if arguments.world_size > 1 and arguments.accelerator_config.split_batches:
        raise _refusal("split_batches", "it changes the tokens of a step. Leave it out")
    uneven = "the batches do not divide a step, so its loss would be weighed wrongly. Change tokens_per_step"
    if has_fillers and arguments.label_smoothing_factor:
        raise _refusal("label_smoothing_factor", uneven)
    several = arguments.world_size > 1 or arguments.n_gpu > 1
    if has_fillers and several and not arguments.average_tokens_across_devices:
        raise _refusal("average_tokens_across_devices=False", uneven)


def _refusal(what: str, reason: str) -> ConfigError:
    return ConfigError(f"Pretraining cannot use {what}: {reason}.")


def _launched_with(feature: str) -> bool:
    return os.environ.get(f"ACCELERATE_USE_{feature}", "").lower() in ("true", "1")


def _zero_stage(config: Any) -> str | None:
    if not config and _launched_with("DEEPSPEED"):
        config = os.environ.get("ACCELERATE_DEEPSPEED_CONFIG_FILE", "none")
        if config == "none":
            return os.environ.get("ACCELERATE_DEEPSPEED_ZERO_STAGE")
    if not config:
        return None
    try:
        if not isinstance(config, Mapping):
            config = json.loads(config if str(config).startswith("{") else Path(config).read_bytes())
        return str(config.get("zero_optimization", {}).get("stage"))
    except (OSError, ValueError, TypeError, AttributeError) as error:
        raise ConfigError(
            f"Cannot read the DeepSpeed configuration ({error}). Give a dict or JSON file."
        ) from error
