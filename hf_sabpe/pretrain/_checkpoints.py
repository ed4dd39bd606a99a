"""Knowing which checkpoints are whole, and that a resumed run is the same run."""

import json
from pathlib import Path
from typing import Any, NamedTuple

from transformers import TrainerCallback

from hf_sabpe._errors import ConfigError
from hf_sabpe._files import write_text
from hf_sabpe.pretrain._clock import Clock
from hf_sabpe.pretrain._packing import PackedSequences

CHECKPOINTS = "checkpoints"

# Written last, so a checkpoint without it was cut short.
_MARKER = "resume.json"
_VERSION = 2
# What version 1 did not record.
_FIRST_IDENTITY = {"copy_practice": 0, "formatted": True}


class Checkpoint(NamedTuple):
    folder: Path
    step: int
    identity: dict[str, Any]
    group_sizes: list[int]
    seconds: float
    # The version of the run's first checkpoint. In version 1, defaults chose other data.
    began_in: int

    def check_same_run(self, identity: dict[str, Any]) -> None:
        now = json.loads(json.dumps(identity))
        if changed := [name for name, value in now.items() if self.identity.get(name, value) != value]:
            raise ConfigError(
                f"Cannot resume from {self.folder}: this run differs in {', '.join(changed)}. "
                "Repeat the first run's data and options, or choose another output folder."
            )


class CheckpointMarker(TrainerCallback):  # type: ignore[misc]
    def __init__(
        self, identity: dict[str, Any], sequences: PackedSequences, clock: Clock, resumed: Checkpoint | None
    ) -> None:
        self._identity, self._sequences, self._clock = identity, sequences, clock
        self._began_in = resumed.began_in if resumed else _VERSION

    def on_save(self, args: Any, state: Any, control: Any, **kwargs: Any) -> None:
        if args.should_save:
            marker = {
                "version": _VERSION,
                "began_in": self._began_in,
                "step": state.global_step,
                "identity": self._identity,
                "group_sizes": self._sequences.group_sizes,
                "seconds": self._clock.seconds,
            }
            write_text(Path(args.output_dir, f"checkpoint-{state.global_step}", _MARKER), json.dumps(marker))


def checkpoint_to_resume(folder: Path, *, resume: bool) -> Checkpoint | None:
    """Return the latest whole checkpoint, if any.

    An earlier run in `folder` is never silently overwritten.
    """
    found = [_read(marker) for marker in folder.glob(f"{CHECKPOINTS}/checkpoint-*/{_MARKER}")]
    if found and not resume:
        raise ConfigError(
            f"{folder} holds the checkpoints of an earlier run. "
            "Continue it with resume=True (--resume), or choose another output folder."
        )
    if not found and (folder / "config.json").exists():
        raise ConfigError(f"{folder} already holds a model. Remove it, or choose another output folder.")
    return max(found, key=lambda checkpoint: checkpoint.step, default=None)


def unfused(optimiser: str) -> str:
    """Return its name on any device. A fused one does the same sums."""
    return optimiser.removesuffix("_fused")


def _read(marker: Path) -> Checkpoint:
    try:
        content = json.loads(marker.read_bytes())
        if content["version"] <= _VERSION:
            step, identity, sizes = (
                content["step"],
                _FIRST_IDENTITY | content["identity"],
                content["group_sizes"],
            )
            if "optim" in identity:
                identity["optim"] = unfused(identity["optim"])
            seconds, began_in = content.get("seconds", 0.0), content.get("began_in", 1)
            return Checkpoint(marker.parent, step, identity, sizes, seconds, began_in)
    except (ValueError, TypeError, KeyError, AttributeError) as error:
        raise ConfigError(f"{marker} is damaged. Remove its folder to resume from an earlier one.") from error
    raise ConfigError(f"{marker} was written by a newer hf_sabpe. Upgrade to resume this run.")
