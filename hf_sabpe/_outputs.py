"""The files that a job needs, so that none of its outputs replaces one.

Whatever opens an input says so here, and whatever checks or writes an output asks here. Whichever of the two
comes second raises, so a clash shows before the work. Outside `one_job` nothing is remembered.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple

from hf_sabpe._errors import ConfigError


class _Need(NamedTuple):
    covers: Callable[[Path], bool]
    what: str
    folder: Path | None


@dataclass
class _Job:
    needs: list[_Need] = field(default_factory=list)
    outputs: set[Path] = field(default_factory=set)
    # With whether each is an input.
    folders: set[tuple[Path, bool]] = field(default_factory=set)


_JOB: ContextVar[_Job | None] = ContextVar("hf_sabpe_job", default=None)


@contextmanager
def one_job() -> Iterator[None]:
    """Mark a command, or a function that both reads and writes. One inside another joins the outer."""
    outer = _JOB.set(_JOB.get() or _Job())
    try:
        yield
    finally:
        _JOB.reset(outer)


def protect_input(covers: Callable[[Path], bool], what: str, folder: Path | None = None) -> None:
    """Keep the job's outputs off the files that `covers` accepts. `what` names such a file to the user.

    Files that make up a `folder`, as a tokenizer's do, are replaced only by saving that whole folder anew.
    """
    if job := _JOB.get():
        job.needs.append(need := _Need(covers, what, folder))
        for output in job.outputs:
            _check(output, need)


def protect_file(file: str | os.PathLike[str], what: str) -> None:
    protect_input(lambda output: same_file(output, Path(file)), what)


def protect_folder(folder: Path, patterns: Sequence[str], use: Literal["read from", "saved in"]) -> None:
    """Protect the files of a tokenizer or a model."""

    def covers(output: Path) -> bool:
        files = [file for pattern in patterns for file in folder.glob(pattern)]
        planned = [folder / pattern for pattern in patterns]
        return any(same_file(output, file) for file in files + planned)

    protect_input(covers, f"part of what is being {use} {folder}", folder)


def check_folder_role(folder: Path, *, is_input: bool) -> None:
    """Raise if the job would save a tokenizer or a model over the one that it reads."""
    if job := _JOB.get():
        job.folders.add((folder, is_input))
        if any(same_file(folder, other) and was_input != is_input for other, was_input in job.folders):
            raise ConfigError(
                f"Cannot write to {folder}: the tokenizer or model there is an input, and would be lost. "
                "Choose another folder, or pass --overwrite to change it in place."
            )


def check_replaceable(file: Path, *, with_folder: Path | None = None) -> None:
    """Raise if the job needs `file`, which is an output of its own or is saved `with_folder`."""
    if job := _JOB.get():
        for need in job.needs:
            if not (with_folder and need.folder and same_file(with_folder, need.folder)):
                _check(file, need)
        if with_folder is None:
            job.outputs.add(file)


def same_file(one: Path, other: Path) -> bool:
    """Tell whether two paths, which need not exist yet, lead to one place."""
    try:
        return os.path.samefile(one, other)
    except OSError:
        return os.path.realpath(one) == os.path.realpath(other)


def _check(output: Path, need: _Need) -> None:
    if need.covers(output):
        raise ConfigError(f"Cannot write to {output}: it is {need.what}. Give the output another path.")
