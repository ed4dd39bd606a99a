"""Settling what the options leave open: what is trained, for how many steps, and how long that will take."""

import math
import time
from dataclasses import replace
from importlib.util import find_spec
from typing import Any

import torch

from hf_sabpe._errors import ConfigError, OutOfMemoryError
from hf_sabpe._files import StrPath
from hf_sabpe.adaptation._base import RECORD_FILE, check_kind, check_memory
from hf_sabpe.adaptation._judging import in_precision
from hf_sabpe.adaptation._options import TRAINED_PARTS, AdaptOptions
from hf_sabpe.adaptation._trainer import recipe
from hf_sabpe.pretrain import Run
from hf_sabpe.undertrained import evaluating

# What a step costs in forward passes over its tokens, on average over the stages.
_STEP_COSTS = {"rows": 2.3, "lora": 3.0, "all": 3.8}
# The defaults under which runs with checkpoints of version 1 began.
FIRST_TOKEN_COUNT, _FIRST_MINUTES = 1024, 20


def planned(
    source: str, output_dir: StrPath, options: AdaptOptions, loader: Any, config: Any
) -> tuple[AdaptOptions, Run]:
    """The options with `train` and `steps` settled, and their run. It needs no weights."""
    check_kind(source, loader, config)
    positions = getattr(config.get_text_config(), "max_position_embeddings", None)
    draft = Run(output_dir, RECORD_FILE, *recipe(options, positions))
    if positions and draft.plan.context > positions:
        raise ConfigError(
            f"{source} reads at most {positions:,} tokens. Lower context_length (--context-length) to that."
        )
    if draft.plan.arguments.n_gpu > 1:
        raise ConfigError(
            "One process cannot adapt on several GPUs. Start one for each with torchrun, or choose one "
            "with CUDA_VISIBLE_DEVICES."
        )
    options = _as_begun(options, draft)
    try:
        check_memory(source, options, draft.plan, loader, config)
    except OutOfMemoryError:
        if options.train or not find_spec("peft"):
            raise
        options = replace(options, train="lora")
        check_memory(source, options, draft.plan, loader, config)
    if options.budget:
        options = replace(options, steps=math.ceil(options.budget / draft.tokens_in(1)), training_tokens=None)
    return options, Run(output_dir, RECORD_FILE, *recipe(options, positions))


def _as_begun(options: AdaptOptions, run: Run) -> AdaptOptions:
    """A resumed run trains what it did, however much memory there is now."""
    if run.checkpoint is None:
        return options
    options = replace(options, train=options.train or run.checkpoint.identity.get("train"))
    if not run.began_in_version_1:
        return options
    minutes = options.minutes or (None if options.has_steps else _FIRST_MINUTES)
    return replace(options, tokens=options.tokens or "phrases", minutes=minutes)


def outlook(model: Any, options: AdaptOptions, run: Run) -> str:
    """How long the rest of the training should take, from the time of a forward pass."""
    plan, arguments, checkpoint = run.plan, run.plan.arguments, run.checkpoint
    ids = torch.zeros(arguments.per_device_train_batch_size, plan.context, dtype=torch.long)
    with evaluating(model), in_precision(plan):
        for _ in range(2):  # The first pass warms up.
            began = time.perf_counter()
            model(input_ids=ids.to(arguments.device), use_cache=False).logits[0, 0, 0].item()
            seconds = time.perf_counter() - began
    seconds *= _STEP_COSTS[options.trained] * arguments.gradient_accumulation_steps
    steps, spent = (checkpoint.step, checkpoint.seconds) if checkpoint else (0, 0.0)
    minutes = min((arguments.max_steps - steps) * seconds, 60 * (options.minutes or math.inf) - spent) / 60
    length = f" on {run.tokens_in(arguments.max_steps):,} tokens" if options.has_steps else ""
    rounded = int(float(f"{minutes:.2g}"))
    duration = f"about {rounded:,} minutes" if rounded > 1 else "a minute or less"
    return (
        f"Training {TRAINED_PARTS[options.trained]}{length} should take {duration}{' more' if steps else ''}."
    )
