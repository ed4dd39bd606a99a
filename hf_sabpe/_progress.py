"""Every progress bar. They are drawn from Python, so that notebooks show them too."""

import json
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Protocol

PROGRESS_FORMATS = ("indicatif", "json", "silent")
_STAGES = {
    "count": ("Count words", " documents"),
    "merge": ("Compute merges", " tokens"),
    "encode": ("Encoding", " documents"),
    "sweep": ("Training", " variants"),
    "audit": ("Auditing", " tokenizers"),
    "trial": ("Trial", " tokenizers"),
    "adapt": ("Training", "%"),
    "verify": ("Verifying", " tokens"),
}


class Advance(Protocol):
    """Takes how much is done, and the round of a stage that goes over its work more than once."""

    def __call__(self, done: int, round: int = 1) -> None: ...


def is_watched() -> bool:
    """Tell a terminal or a notebook from a log, which no bar is drawn into."""
    return sys.stderr.isatty() or type(sys.stderr).__module__.startswith("ipykernel")


@contextmanager
def report_progress(
    stage: str, total: int | None, style: str | bool, *, passing: bool = False, note: Callable[[], str] = str
) -> Iterator[Advance]:
    """Yield a function that takes how much is done. `style` is one of `PROGRESS_FORMATS`, or a switch.

    What is shown never falls. A `passing` bar is drawn only where it can be erased afterwards. A bar ends
    with the latest `note`.
    """
    label, unit = _STAGES[stage]
    if style in ("indicatif", True):
        with _bar(label, unit, total, passing, note) as advance:
            yield advance
    elif style == "json":
        yield _json_lines(label, total)
    else:
        yield lambda done, round=1: None


@contextmanager
def _bar(
    label: str, unit: str, total: int | None, passing: bool, note: Callable[[], str]
) -> Iterator[Advance]:
    with warnings.catch_warnings():
        # In a notebook without widgets it draws text, which is no cause for alarm.
        warnings.filterwarnings("ignore", "IProgress not found")
        from tqdm.auto import tqdm

    def advance(done: int, round: int = 1) -> None:
        if bar.disable:
            return
        if round > 1 and (named := f"{label}, round {round}") != bar.desc:
            bar.set_description_str(named)
        bar.set_postfix_str(note(), refresh=False)
        bar.update(max(done - bar.n, 0))

    def show_above_bar(*details: Any, **named: Any) -> None:
        with tqdm.external_write_mode(sys.stderr):
            show_warning(*details, **named)

    looks: dict[str, Any] = {"desc": label, "unit": unit, "dynamic_ncols": True}
    is_shown = sys.stderr.isatty() if passing else is_watched()
    with tqdm(total=total, leave=not passing, disable=not is_shown, **looks) as bar:
        show_warning, warnings.showwarning = warnings.showwarning, show_above_bar
        try:
            yield advance
        finally:
            if warnings.showwarning is show_above_bar:  # An abandoned generator can end out of turn.
                warnings.showwarning = show_warning


def _json_lines(label: str, total: int | None) -> Advance:
    most = 0

    def advance(done: int, round: int = 1) -> None:
        nonlocal most
        most = max(most, done)
        line = {"stage": label, "current": most, "total": total} | ({"round": round} if round > 1 else {})
        print(json.dumps(line), file=sys.stderr)

    return advance
