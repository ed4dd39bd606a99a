"""What an adaptation adds to the training loop: its recipe, its stages, and a schedule by the clock."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import torch
from transformers import PrinterCallback, TrainerCallback

from hf_sabpe._progress import Advance, report_progress
from hf_sabpe.adaptation._options import AdaptOptions
from hf_sabpe.pretrain import PackedTrainer, Schedule, has_accelerator, has_bf16

# Those of the model's own weights. The rows have rates of their own, in proportion.
LEARNING_RATES = {"rows": 1e-3, "lora": 5e-4, "all": 5e-5}
# Of a run that trains more than rows, the share in which only they learn.
_FIRST_STAGE = 0.25
# In place of the number of steps, if the clock ends the run.
_ENDLESS = 10**8
LEAST_SEQUENCES = 4
_CONTEXTS = {"cpu": 256, "gpu": 1024}


def recipe(options: AdaptOptions, positions: int | None) -> tuple[AdaptOptions, Schedule]:
    """Return the options with adapting's own training arguments, for a model that reads so
    many `positions`.
    """
    training = options.training
    on_cpu = training.get("use_cpu", not has_accelerator())
    steps = training.get("max_steps", _ENDLESS if options.steps is None else options.steps)
    defaults: dict[str, Any] = {
        "bf16": not training.get("fp16") and has_bf16(cpu=on_cpu),
        "optim": "adamw_torch_fused" if on_cpu or torch.cuda.is_available() else "adamw_torch",
        "weight_decay": 0.0,
        "max_grad_norm": 0.0,  # The rows' gradients are in other units than the model's.
        "adam_beta2": 0.99,
        "warmup_steps": 0,
        "lr_scheduler_type": "warmup_stable_decay",
        "save_steps": 200,
        "disable_tqdm": True,
        "ddp_find_unused_parameters": True,
        "ddp_broadcast_buffers": False,
    }
    if training.get("gradient_checkpointing"):
        # The default of transformers 4 would leave the states that a hook sees without a gradient.
        defaults["gradient_checkpointing_kwargs"] = {"use_reentrant": False}
    if "lr_scheduler_type" not in training and isinstance(steps, int):
        defaults["lr_scheduler_kwargs"] = {"num_decay_steps": steps // 2, "decay_type": "linear"}
    context = _CONTEXTS["cpu" if on_cpu else "gpu"]
    schedule = Schedule(
        min(context, positions or context), _ENDLESS, LEAST_SEQUENCES, LEARNING_RATES[options.trained]
    )
    return replace(options, training=defaults | dict(training)), schedule


class AdaptTrainer(PackedTrainer):
    def __init__(self, *given: Any, trains_model: bool, show_progress: bool, **arguments: Any) -> None:
        super().__init__(*given, **arguments)
        self._trains_model, self._show_progress = trains_model, show_progress
        self.remove_callback(PrinterCallback)

    def train(self, *given: Any, **options: Any) -> Any:
        with report_progress("adapt", 100, self._show_progress, note=self.rate) as advance:
            self.add_callback(_Stages(self._progress, self._trains_model, advance))
            return super().train(*given, **options)

    def create_scheduler(self, *given: Any, **options: Any) -> Any:
        scheduler = super().create_scheduler(*given, **options)
        if hasattr(scheduler, "lr_lambdas"):
            scheduler.lr_lambdas = [self._by_progress(factor) for factor in scheduler.lr_lambdas]
        return scheduler

    def _by_progress(self, factor: Callable[[float], float]) -> Callable[[int], float]:
        return lambda step: factor(self._progress(step) * self.args.max_steps)

    def _progress(self, step: int) -> float:
        return self.clock.progress(step, self.args.max_steps)


class _Stages(TrainerCallback):  # type: ignore[misc]
    def __init__(self, progress: Callable[[int], float], trains_model: bool, advance: Advance) -> None:
        self._progress, self._trains_model, self._advance = progress, trains_model, advance

    def on_step_begin(self, args: Any, state: Any, control: Any, model: Any, **kwargs: Any) -> None:
        if self._trains_model and self._progress(state.global_step) >= _FIRST_STAGE:
            model.rows_only = False

    def on_step_end(self, args: Any, state: Any, control: Any, **kwargs: Any) -> None:
        self._advance(round(100 * self._progress(state.global_step)))
