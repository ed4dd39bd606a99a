"""The paper's model and training tables, and smaller versions of them."""

import math
from typing import Any, NamedTuple

import torch
from transformers import AutoModelForCausalLM, LlamaConfig, TrainingArguments

from hf_sabpe._checks import check_settings, defaults_of, one_of, whole_number
from hf_sabpe._errors import ConfigError
from hf_sabpe._files import StrPath
from hf_sabpe._progress import is_watched
from hf_sabpe.hub import load_tokenizer, to_transformers
from hf_sabpe.models import Footprint, footprint_of, without_weights
from hf_sabpe.pretrain._devices import has_accelerator, has_bf16, pass_tokens
from hf_sabpe.pretrain._unsupported import METRICS
from hf_sabpe.vocabulary import vocabulary_size


class Schedule(NamedTuple):
    context: int
    steps: int
    sequences_per_step: int
    learning_rate: float
    # Then a CPU takes a step in one pass, and in bf16 if it can. So its weights depend on the processor.
    tuned_for_cpu: bool = False
    eval_steps: int = 1_000
    # Sequences are shuffled in groups of this much text. By default a group has about a thousand.
    group_bytes: int | None = None
    footprint: Footprint | None = None


class ModelSize(NamedTuple):
    hidden: int
    intermediate: int
    layers: int
    heads: int
    key_value_heads: int
    schedule: Schedule
    copy_practice: float = 0.0


# A thousand of its short sequences are some thirty files. It would fit those, and forget the ones before.
_PROBE = Schedule(64, 5_000, 16, 3e-3, tuned_for_cpu=True, eval_steps=10_000, group_bytes=32 * 2**20)
_SIZES = {
    "paper": ModelSize(768, 2048, 12, 12, 4, Schedule(2048, 60_000, 128, 3e-4)),
    "medium": ModelSize(256, 704, 6, 8, 4, Schedule(512, 5_000, 16, 1e-3)),
    "small": ModelSize(128, 352, 4, 4, 2, Schedule(256, 1_000, 16, 3e-3)),
    "tiny": ModelSize(64, 176, 2, 4, 2, Schedule(128, 200, 8, 5e-3)),
    "probe": ModelSize(128, 352, 2, 4, 4, _PROBE, copy_practice=0.3),
}

# The paper warms up for 5,000 of 60,000 steps, and decays from 3e-4 to 3e-6.
_WARMUP_STEPS = 5_000
_WARMUP_SHARE = 5_000 / 60_000
_DECAY_FACTOR = 100
# For each parameter: itself, its gradient, AdamW's two averages, and a copy in bf16.
_PARAMETER_BYTES = 18
# What a token keeps for the backward pass without a compiler: in a layer, for each hidden and each
# intermediate unit. Compiled, it keeps less there, but also each logit.
_HIDDEN_BYTES, _INTERMEDIATE_BYTES, _LOGIT_BYTES = 40, 8, 6
# Their defaults are switches, but they take a word too.
_TEXT_ALLOWED = dict.fromkeys(("include_num_input_tokens_seen", "fsdp"))
_BATCH_SETTINGS = ("per_device_train_batch_size", "gradient_accumulation_steps")


def size_named(size: str) -> ModelSize:
    return _SIZES[one_of("size", size, _SIZES)]


def llama_config(tokenizer: Any, size: str = "paper", **overrides: Any) -> LlamaConfig:
    """Return the paper's Llama configuration for this tokenizer's vocabulary.

    Args:
        tokenizer: Anything that `load_tokenizer` takes.
        size: `paper`; or `medium`, `small`, `tiny` or `probe`, which train on a CPU.
        overrides: Arguments of `transformers.LlamaConfig`.
    """
    tokenizer = load_tokenizer(tokenizer)
    rows = vocabulary_size(tokenizer)
    if not rows:
        raise ConfigError("The tokenizer has no vocabulary. Train it first.")
    whole_number("vocab_size, to hold the tokenizer's ids,", overrides.get("vocab_size", rows), rows)
    roles = to_transformers(tokenizer)
    # No pad_token_id: PyTorch would zero that row, and the token is often EOS too.
    ids = {"bos_token_id": roles.bos_token_id, "eos_token_id": roles.eos_token_id}
    return sized_config(size, {"vocab_size": rows, **ids, **overrides})


def sized_config(size: str, overrides: dict[str, Any]) -> LlamaConfig:
    """Return the configuration without what depends on the tokenizer."""
    shape = size_named(size)
    values: dict[str, Any] = {
        "hidden_size": shape.hidden,
        "intermediate_size": shape.intermediate,
        "num_hidden_layers": shape.layers,
        "num_attention_heads": shape.heads,
        "num_key_value_heads": shape.key_value_heads,
        "max_position_embeddings": shape.schedule.context,
    }
    for name, default in values.items():
        whole_number(name, overrides.get(name, default), 1)
    values |= {
        "hidden_act": "silu",
        "initializer_range": 0.02,
        "tie_word_embeddings": True,
        "rms_norm_eps": 1e-5,
        "rope_theta": 10_000.0,
    }
    if shape.schedule.tuned_for_cpu:  # On such short rows, a CPU's fused attention is the slower one.
        values["attn_implementation"] = "eager"
    # LlamaConfig itself accepts any name, so a misspelt one would silently do nothing.
    known = LlamaConfig().to_dict() | values | dict.fromkeys(("rope_scaling", "attn_implementation"))
    check_settings("model setting", overrides, known)
    values |= overrides
    if values["num_attention_heads"] % values["num_key_value_heads"]:
        raise ConfigError(
            "num_attention_heads must be a multiple of num_key_value_heads. Change one of them."
        )
    try:
        return LlamaConfig(**values)
    except Exception as error:  # Its validators raise classes that differ from version to version.
        raise ConfigError(f"The model settings {overrides} are invalid: {error}") from error


def llama_footprint(config: LlamaConfig) -> Footprint:
    per_layer = _HIDDEN_BYTES + _INTERMEDIATE_BYTES * config.intermediate_size / config.hidden_size
    return footprint_of(
        without_weights(AutoModelForCausalLM, config),
        per_parameter=_PARAMETER_BYTES,
        per_hidden_unit=per_layer * config.num_hidden_layers,
        per_logit=_LOGIT_BYTES,
    )


def llama_training_arguments(
    output_dir: StrPath,
    size: str = "paper",
    *,
    steps: int | None = None,
    tokens_per_step: int | None = None,
    context_length: int | None = None,
    **overrides: Any,
) -> TrainingArguments:
    """Return the paper's `TrainingArguments`, with a step's tokens spread over the devices in use.

    Where the devices do not divide a step's sequences, the batch is rounded up.

    Args:
        output_dir: The Trainer's folder.
        size: `paper`; or `medium`, `small`, `tiny` or `probe`, which train on a CPU.
        steps: How many steps. A shorter run shortens the warm-up in proportion.
        tokens_per_step: The tokens in a step, over all devices.
        context_length: The tokens in a sequence.
        overrides: Arguments of `transformers.TrainingArguments`.
    """
    return plan_training(output_dir, size, steps, tokens_per_step, context_length, overrides).arguments


class TrainingPlan(NamedTuple):
    arguments: TrainingArguments
    context: int
    sequences_per_step: int
    # Rows that the devices take in a step. Those past `sequences_per_step` are fillers without labels.
    rows_per_step: int
    group_bytes: int | None = None

    @property
    def data_seed(self) -> int:
        return int(self.arguments.seed if self.arguments.data_seed is None else self.arguments.data_seed)


def plan_training(
    output_dir: StrPath,
    size: str | Schedule,
    steps: int | None,
    tokens_per_step: int | None,
    context_length: int | None,
    overrides: dict[str, Any],
) -> TrainingPlan:
    shape = size_named(size).schedule if isinstance(size, str) else size
    check_settings("training argument", overrides, defaults_of(TrainingArguments) | _TEXT_ALLOWED)
    steps = overrides.get("max_steps", shape.steps if steps is None else steps)
    context = shape.context if context_length is None else context_length
    whole_number("steps", steps, 1)
    whole_number("context_length", context, 2)
    values = _paper_values(shape, steps, overrides) | overrides | {"output_dir": str(output_dir)}
    probe = _arguments(values)
    devices = probe.world_size * max(1, probe.n_gpu)

    batch, accumulation = (overrides.get(name) for name in _BATCH_SETTINGS)
    for name in _BATCH_SETTINGS:
        whole_number(name, overrides.get(name, 1), 1)
    if tokens_per_step is not None:
        whole_number("tokens_per_step", tokens_per_step, 1)
        if tokens_per_step % context:
            raise ConfigError(
                f"tokens_per_step ({tokens_per_step}) must be a multiple of the context length ({context})."
            )
        sequences = tokens_per_step // context
    elif batch and accumulation:
        sequences = batch * accumulation * devices
    else:
        sequences = max(1, shape.sequences_per_step * shape.context // context)

    share = math.ceil(sequences / devices)
    at_once = max(
        pass_tokens(probe.device, shape.footprint),
        shape.tuned_for_cpu * shape.sequences_per_step * shape.context,
    )
    accumulation = accumulation or math.ceil(share / (batch or max(1, at_once // context)))
    batch = batch or math.ceil(share / accumulation)
    if batch * accumulation < share:
        raise ConfigError(
            f"{' times '.join(_BATCH_SETTINGS)} is too small for {tokens_per_step} tokens a step. "
            "Leave one of the three out."
        )
    values |= dict(zip(_BATCH_SETTINGS, (batch, accumulation), strict=True))
    arguments = _arguments({"per_device_eval_batch_size": batch} | values)
    return TrainingPlan(arguments, context, sequences, batch * accumulation * devices, shape.group_bytes)


def _paper_values(shape: Schedule, steps: int, overrides: dict[str, Any]) -> dict[str, Any]:
    learning_rate = overrides.get("learning_rate", shape.learning_rate)
    if not isinstance(learning_rate, int | float) or not 0 < learning_rate < math.inf:
        raise ConfigError(f"learning_rate must be a positive number, not {learning_rate!r}.")
    use_cpu = overrides.get("use_cpu", overrides.get("no_cuda") or not has_accelerator())
    is_fused = shape.tuned_for_cpu if use_cpu else torch.cuda.is_available()
    values = {
        "max_steps": steps,
        "optim": "adamw_torch_fused" if is_fused else "adamw_torch",
        "learning_rate": learning_rate,
        "weight_decay": 0.01,
        "max_grad_norm": 1.0,
        "adam_beta1": 0.9,
        "adam_beta2": 0.95,
        "adam_epsilon": 1e-8,
        "warmup_steps": min(_WARMUP_STEPS, round(steps * _WARMUP_SHARE)),
        # Without this, processes that torchrun starts on a CPU would each train alone.
        "use_cpu": use_cpu,
        "bf16": (shape.tuned_for_cpu or not use_cpu) and not overrides.get("fp16") and has_bf16(cpu=use_cpu),
        "average_tokens_across_devices": True,
        "ddp_find_unused_parameters": False,
        "dataloader_pin_memory": not use_cpu,
        "logging_steps": max(1, min(100, steps // 10)),
        "save_steps": 500,
        "save_total_limit": 2,
        "report_to": "none",
        "disable_tqdm": not is_watched(),
        "hub_private_repo": True,
    }
    if overrides.get("warmup_ratio"):  # transformers 4 ignores it beside a number of steps.
        values["warmup_steps"] = math.ceil(steps * overrides["warmup_ratio"])
    if overrides.get("metric_for_best_model", "") in METRICS:
        values["greater_is_better"] = False
    if "lr_scheduler_type" not in overrides:
        # The Trainer's "linear" ends at 0. A polynomial of power 1 is the same line, with an end rate.
        values["lr_scheduler_type"] = "polynomial"
        values["lr_scheduler_kwargs"] = {"lr_end": learning_rate / _DECAY_FACTOR, "power": 1.0}
    return values


def _arguments(values: dict[str, Any]) -> TrainingArguments:
    try:
        return TrainingArguments(**values)
    except (ValueError, TypeError, ImportError, OSError) as error:
        raise ConfigError(f"The training arguments are invalid: {error}") from error
