"""Every progress bar. They are drawn from Python, so that notebooks show them too."""

import json
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

PROGRESS_FORMATS = ("indicatif", "json", "silent")
_STAGES = {
    "count": ("Count words", " documents"),
    "merge": ("Compute merges", " tokens"),
    "encode": ("Encoding", " documents"),
    "sweep": ("Training", " variants"),
    "verify": ("Verifying", " tokens"),
}


@contextmanager
def report_progress(
    stage: str, total: int | None, style: str | bool, *, passing: bool = False
) -> Iterator[Callable[[int], object]]:
    """Yield a function that takes how much is done. `style` is one of `PROGRESS_FORMATS`, or a switch.

    A `passing` bar is drawn only where it can be erased afterwards.
    """
    label, unit = _STAGES[stage]
    if style in ("indicatif", True):
        from tqdm.auto import tqdm  # Importing it probes for a notebook, and may warn.

        with tqdm(
            desc=label, total=total, unit=unit, leave=not passing, disable=None if passing else False
        ) as bar:
            yield lambda done: bar.disable or bar.update(done - bar.n)
    elif style == "json":
        yield lambda done: print(
            json.dumps({"stage": label, "current": done, "total": total}), file=sys.stderr
        )
    else:
        yield lambda done: None
