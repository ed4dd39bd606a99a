"""Settling what the options leave open: what is trained, for how many steps, and how long that will take."""

import math
import time
from dataclasses import replace
from importlib.util import find_spec
from typing import Any

import torch

from hf_sabpe._errors import ConfigError, OutOfMemoryError
from hf_sabpe._files import StrPath
from hf_sabpe.adaptation._base import RECORD_FILE, adaptation_footprint, check_kind, check_memory
from hf_sabpe.adaptation._judging import in_precision
from hf_sabpe.adaptation._options import AdaptOptions
from hf_sabpe.adaptation._trainer import LEAST_SEQUENCES, recipe
from hf_sabpe.models import Footprint, evaluating, without_weights
from hf_sabpe.options import TRAINED_PARTS
from hf_sabpe.pretrain import Run, pass_tokens

# What a step costs in forward passes over its tokens, on average over the stages.
_STEP_COSTS = {"rows": 2.3, "lora": 3.0, "all": 3.8}
# The default run on a CPU has so many.
_ENOUGH_STEPS = 1400
# The defaults under which runs with checkpoints of version 1 began.
FIRST_TOKEN_COUNT, _FIRST_MINUTES = 1024, 20


def planned(
    source: str, output_dir: StrPath, options: AdaptOptions, loader: Any, config: Any
) -> tuple[AdaptOptions, Run]:
    """Return the options with `train` and `steps` settled, and their run. It needs no weights."""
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
    options, skeleton = _as_begun(options, draft), without_weights(loader, config)

    def fitted(options: AdaptOptions) -> tuple[AdaptOptions, Run]:
        footprint = adaptation_footprint(options, draft.plan, skeleton)
        sequences = _sequences_per_step(options, draft, footprint, recipe(options, positions)[1].context)

        def run_for(options: AdaptOptions) -> Run:
            settled, schedule = recipe(options, positions)
            schedule = schedule._replace(sequences_per_step=sequences, footprint=footprint)
            return Run(output_dir, RECORD_FILE, settled, schedule)

        if options.budget:
            steps = math.ceil(options.budget / run_for(options).tokens_in(1))
            options = replace(options, steps=steps, training_tokens=None)
        check_memory(source, options, (run := run_for(options)).plan, skeleton)
        return options, run

    try:
        return fitted(options)
    except OutOfMemoryError:
        if options.train or not find_spec("peft"):
            raise
        return fitted(replace(options, train="lora"))


def _sequences_per_step(options: AdaptOptions, run: Run, footprint: Footprint, context: int) -> int:
    """Count a step's sequences.

    On CUDA they fill the cards, unless the budget would then give too few steps.
    """
    arguments = run.plan.arguments
    if arguments.device.type != "cuda":
        return LEAST_SEQUENCES
    if run.checkpoint:  # It may have begun on another card.
        return math.ceil(int(run.checkpoint.identity["tokens_per_step"]) / context)
    tokens = min(
        pass_tokens(arguments.device, footprint) * arguments.world_size,
        (options.budget or math.inf) / _ENOUGH_STEPS,
    )
    return max(int(tokens // context), LEAST_SEQUENCES)


def _as_begun(options: AdaptOptions, run: Run) -> AdaptOptions:
    """Restore the first run's choice. A resumed run trains what it did, however much memory there is now."""
    if run.checkpoint is None:
        return options
    options = replace(options, train=options.train or run.checkpoint.identity.get("train"))
    if not run.began_in_version_1:
        return options
    minutes = options.minutes or (None if options.has_steps else _FIRST_MINUTES)
    return replace(options, tokens=options.tokens or "phrases", minutes=minutes)


def outlook(model: Any, options: AdaptOptions, run: Run) -> str:
    """Return how long the rest of the training should take, from the time of a forward pass."""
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
