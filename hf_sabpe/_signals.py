"""SIGTERM, which Slurm and Kubernetes send, ends a job as Ctrl-C does."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import NoReturn


class Terminated(SystemExit, KeyboardInterrupt):
    """What cleans up after Ctrl-C catches it. Otherwise the process ends with SIGTERM's usual status."""

    def __init__(self, status: int = 128 + signal.SIGTERM) -> None:
        super().__init__(status)


def _terminate(*_: object) -> NoReturn:
    # A launcher passes on the signal that its workers have had already.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    raise Terminated


@contextmanager
def handling(number: signal.Signals, handler: Callable[..., object]) -> Iterator[None]:
    """Give a signal to `handler` for a while, unless the program ignores it or handles it itself."""
    before = signal.getsignal(number)
    is_free = before in (signal.SIG_DFL, signal.default_int_handler, _terminate)
    if not is_free or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(number, handler)
    try:
        yield
    finally:
        signal.signal(number, before)


def unwinding_at_sigterm() -> AbstractContextManager[None]:
    """Raise `Terminated`, where Python would die without running any `finally`."""
    return handling(signal.SIGTERM, _terminate)
