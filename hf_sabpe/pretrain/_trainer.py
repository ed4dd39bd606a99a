"""The `transformers.Trainer` of a run, and its held-out text."""

import math
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch.nn.functional import pad
from transformers import ProgressCallback, Trainer, TrainerCallback, TrainerState

from hf_sabpe._errors import ConfigError
from hf_sabpe.models import evaluating
from hf_sabpe.pretrain._clock import Clock
from hf_sabpe.pretrain._loss import total_loss
from hf_sabpe.pretrain._packing import IGNORED_LABEL
from hf_sabpe.pretrain._plan import TrainingPlan
from hf_sabpe.pretrain.text import DocumentEncoder, byte_length


class HeldOut:
    """Texts packed as in training, with each of their tokens, and no separator, a target exactly once."""

    def __init__(self, texts: list[str], encoder: DocumentEncoder, context: int) -> None:
        documents = encoder.encode(texts)
        ids = torch.from_numpy(np.concatenate(documents)).long()
        is_separator = np.concatenate([np.arange(len(row)) < len(encoder.separator) for row in documents])
        labels = ids.masked_fill(torch.from_numpy(is_separator), IGNORED_LABEL)
        missing = (0, -(len(ids) - 1) % context)
        self.inputs = pad(ids[:-1], missing, value=encoder.eos_id).view(-1, context)
        self.targets = pad(labels[1:], missing, value=IGNORED_LABEL).view(-1, context)
        self.tokens = int((~is_separator).sum())
        self.bytes = sum(map(byte_length, texts))

    def __len__(self) -> int:
        return len(self.inputs)

    def nats(self, model: Any, device: torch.device, rows: int, share: slice = slice(None)) -> float:
        """Return the model's total loss on a `share` of the batches, each of so many `rows`."""
        nats = 0.0
        with evaluating(model):
            for inputs, targets in list(zip(self.inputs.split(rows), self.targets.split(rows), strict=True))[
                share
            ]:
                logits = model(input_ids=inputs.to(device), use_cache=False).logits
                nats += total_loss(logits, targets.to(device)).item()
        return nats

    def bits_per_byte(self, nats: float) -> float:
        return nats / math.log(2) / self.bytes


class PackedTrainer(Trainer):  # type: ignore[misc]
    """Its `eval_dataset` is a `HeldOut`. The stock loop averages over batches, which gives no exact total."""

    def __init__(
        self,
        add_metrics: Callable[[dict[str, float]], object],
        plan: TrainingPlan,
        clock: Clock,
        **arguments: Any,
    ) -> None:
        super().__init__(**arguments)
        self._add_metrics, self._rows_per_step, self.clock = add_metrics, plan.rows_per_step, clock
        self._tokens_per_step = plan.sequences_per_step * plan.context
        for bar in self.callback_handler.callbacks[:]:
            if isinstance(bar, ProgressCallback):
                self.add_callback(_RateInBar(bar, self.rate))
        self._latest: tuple[int, dict[str, float]] | None = None
        if self.args.n_gpu > 1 and (self.args.bf16 or self.args.fp16):
            _autocast_forward(
                self.model, self.args.device.type, torch.bfloat16 if self.args.bf16 else torch.float16
            )

    def rate(self) -> str:
        return f"{self._tokens_per_step / self.clock.pace:,.0f} tokens/s" if self.clock.pace else ""

    def restore(self, checkpoint: Path) -> None:
        """Take over a run that has ended. To resume it, the Trainer would take one step too many."""
        self._load_from_checkpoint(str(checkpoint))
        self.state = TrainerState.load_from_json(str(checkpoint / "trainer_state.json"))

    def get_train_dataloader(self) -> Any:
        # On resuming, transformers 4 takes the checkpoint's batch size, which need not be this plan's.
        self._train_batch_size = self.args.train_batch_size
        return super().get_train_dataloader()

    def get_batch_samples(self, *args: Any, **kwargs: Any) -> Any:
        """Return a step's batches. The check holds whatever options the Trainer gains."""
        batches, labels = super().get_batch_samples(*args, **kwargs)
        rows = sum(len(batch["input_ids"]) for batch in batches) * self.args.world_size
        if rows != self._rows_per_step:
            raise ConfigError(
                f"These training arguments give a step {rows} sequences, not the {self._rows_per_step} "
                "planned. Shape it with tokens_per_step and the batch size only."
            )
        return batches, labels

    def log(self, logs: dict[str, float], *args: Any, **kwargs: Any) -> None:
        self._add_metrics(logs)
        if "loss" in logs and (pace := self.clock.pace):
            left = self.clock.seconds_left(self.state.global_step, self.state.max_steps) or 0
            logs |= {
                "tokens_per_second": round(self._tokens_per_step / pace),
                "minutes_left": round(left / 60, 1),
            }
        super().log(logs, *args, **kwargs)

    def evaluate(self, *_: Any, **__: Any) -> dict[str, float]:
        if self._latest is None or self._latest[0] != self.state.global_step:
            if callable(use_average := getattr(self.optimizer, "eval", None)):  # A schedule-free optimiser.
                use_average()
            nats = self._held_out_nats()
            metrics = {
                "eval_loss": nats / self.eval_dataset.tokens,
                "eval_bits_per_byte": self.eval_dataset.bits_per_byte(nats),
            }
            self._latest = self.state.global_step, metrics
            self.log(dict(metrics))
        metrics = dict(self._latest[1])
        self.control: Any = self.callback_handler.on_evaluate(self.args, self.state, self.control, metrics)
        return metrics

    def _held_out_nats(self) -> float:
        device, rows = self.args.device, self.args.per_device_eval_batch_size
        share = slice(self.args.process_index, None, self.args.world_size)
        nats = self.eval_dataset.nats(self.model, device, rows, share)
        return float(self.accelerator.reduce(torch.tensor(nats, device=device), "sum"))


class _RateInBar(TrainerCallback):  # type: ignore[misc]
    """The Trainer's bar has the time left, but counts steps."""

    def __init__(self, bar: ProgressCallback, rate: Callable[[], str]) -> None:
        self._bar, self._rate = bar, rate

    def on_step_end(self, args: Any, state: Any, control: Any, **kwargs: Any) -> None:
        if self._bar.training_bar is not None:
            self._bar.training_bar.set_postfix_str(self._rate(), refresh=False)


def _autocast_forward(model: Any, device_type: str, dtype: torch.dtype) -> None:
    """Wrap the forward pass in autocast.

    The Trainer leaves autocast off under `DataParallel`, whose threads would not inherit its dtype.
    """
    running = threading.local()

    def enter(*_: Any) -> None:
        running.autocast = torch.autocast(device_type, dtype)
        running.autocast.__enter__()

    model.register_forward_pre_hook(enter)
    # Each Trainer of a model adds a pair of hooks, and the last one in must be the first one out.
    model.register_forward_hook(
        lambda *_: running.autocast.__exit__(None, None, None) or None, always_call=True, prepend=True
    )
