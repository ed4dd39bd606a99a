"""Progress, drawn from Python so that notebooks show it too."""

import json
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager

from hf_sabpe._callbacks import Phase, Progress

Listener = Callable[[Progress], None]

PROGRESS_FORMATS = ("indicatif", "json", "silent")
_LABELS = {"count": ("Count words", " documents"), "merge": ("Compute merges", " tokens")}


@contextmanager
def report_progress(
    phase: Phase, total: int | None, style: str, listeners: Sequence[Listener] = ()
) -> Iterator[Callable[[int], None]]:
    """Yield a function that takes how much of the phase is done. `style` is one of `PROGRESS_FORMATS`."""
    stage, unit = _LABELS[phase]
    with ExitStack() as stack:
        bar = None
        if style == "indicatif":
            from tqdm.auto import tqdm  # Importing it probes for a notebook, and may warn.

            bar = stack.enter_context(tqdm(desc=stage, total=total, unit=unit))

        def advance(done: int) -> None:
            if bar is not None:
                bar.update(done - bar.n)
            elif style == "json":
                print(json.dumps({"stage": stage, "current": done, "total": total}), file=sys.stderr)
            for listener in listeners:
                listener(Progress(phase, done, total))

        advance(0)
        yield advance
