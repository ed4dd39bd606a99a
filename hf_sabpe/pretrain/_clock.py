"""Ending a run when its time is up or at a signal, with a checkpoint, and in all processes at one step."""

import math
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch
from transformers import TrainerCallback

from hf_sabpe._signals import handling
from hf_sabpe._text import print_message


class Clock(TrainerCallback):  # type: ignore[misc]
    """`seconds` is the time spent in steps, by earlier runs too. Evaluating and saving do not count."""

    def __init__(self, minutes: float | None, seconds: float = 0.0) -> None:
        self.seconds = seconds
        # The signal that stopped the run, or 0.
        self.stopped_by = 0
        self._limit = 60 * minutes if minutes else math.inf
        self._received, self._step_began = 0, 0.0

    def progress(self, step: int, steps: int) -> float:
        """The share of the run that is done, by whichever of its limits is nearer."""
        return min(1.0, max(step / steps, self.seconds / self._limit))

    @contextmanager
    def catching_signals(self) -> Iterator[None]:
        """Let SIGTERM and the first Ctrl-C wait for the end of the step."""
        with handling(signal.SIGINT, self._ask_to_stop), handling(signal.SIGTERM, self._ask_to_stop):
            yield
        self.stopped_by = self.stopped_by or self._received  # It may have come after the last step.

    def on_step_begin(self, args: Any, state: Any, control: Any, **kwargs: Any) -> None:
        self._step_began = time.monotonic()

    def on_step_end(self, args: Any, state: Any, control: Any, **kwargs: Any) -> None:
        facts = torch.tensor([time.monotonic() - self._step_began, self._received], device=args.device)
        if args.world_size > 1:
            torch.distributed.all_reduce(facts, torch.distributed.ReduceOp.MAX)
        self.seconds += float(facts[0])
        self.stopped_by = int(facts[1])
        if self.stopped_by or self.seconds >= self._limit:
            control.should_save = control.should_training_stop = True
            control.should_evaluate = control.should_evaluate and not self.stopped_by

    def _ask_to_stop(self, number: int, _: Any) -> None:
        self._received, note = number, "Stopping after this step, with a checkpoint."
        # Only a person means a second signal. A launcher repeats SIGTERM.
        if number == signal.SIGINT:
            signal.signal(signal.SIGINT, signal.default_int_handler)
            note += " Another Ctrl-C stops at once."
        print_message("note", note)
