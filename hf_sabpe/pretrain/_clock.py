"""Ending a run when its time is up or at a signal, with a checkpoint, and in all processes at one step."""

import math
import signal
import statistics
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch
from transformers import TrainerCallback

from hf_sabpe._signals import handling
from hf_sabpe._text import print_message

# The pace is a median of so many steps, which leaves out a compiler's wait and a checkpoint.
_FEWEST_TIMED, _MOST_TIMED = 3, 21


class Clock(TrainerCallback):  # type: ignore[misc]
    """`seconds` is the time spent in steps, by earlier runs too. Evaluating and saving do not count."""

    def __init__(self, minutes: float | None, seconds: float = 0.0) -> None:
        self.seconds = seconds
        # The signal that stopped the run, or 0.
        self.stopped_by = 0
        self._limit = 60 * minutes if minutes else math.inf
        self._received, self._step_began = 0, 0.0
        self._step_ended, self._paces = time.monotonic(), deque[float](maxlen=_MOST_TIMED)

    def progress(self, step: int, steps: int) -> float:
        """Return the share of the run that is done, by whichever of its limits is nearer."""
        return min(1.0, max(step / steps, self.seconds / self._limit))

    @property
    def pace(self) -> float | None:
        """The seconds from one step's end to the next, with any wait for data. All processes agree on it."""
        return statistics.median(self._paces) if len(self._paces) >= _FEWEST_TIMED else None

    def seconds_left(self, step: int, steps: int) -> float | None:
        return self.pace and max(min(self.pace * (steps - step), self._limit - self.seconds), 0.0)

    @contextmanager
    def catching_signals(self) -> Iterator[None]:
        """Let SIGTERM and the first Ctrl-C wait for the end of the step."""
        with handling(signal.SIGINT, self._ask_to_stop), handling(signal.SIGTERM, self._ask_to_stop):
            yield
        self.stopped_by = self.stopped_by or self._received  # It may have come after the last step.

    def on_step_begin(self, args: Any, state: Any, control: Any, **kwargs: Any) -> None:
        self._step_began = time.monotonic()

    def on_step_end(self, args: Any, state: Any, control: Any, **kwargs: Any) -> None:
        if args.device.type == "cuda":  # Or the clock would stop before the device does.
            torch.cuda.synchronize(args.device)
        before, self._step_ended = self._step_ended, time.monotonic()
        facts = [self._step_ended - self._step_began, self._step_ended - before, self._received]
        if args.world_size > 1:
            shared = torch.tensor(facts, device=args.device)
            torch.distributed.all_reduce(shared, torch.distributed.ReduceOp.MAX)
            facts = shared.tolist()
        self.seconds += facts[0]
        self._paces.append(facts[1])
        self.stopped_by = int(facts[2])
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
