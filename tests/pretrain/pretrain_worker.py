"""A pretraining process for the tests: `pretrain_worker.py FOLDER [STEP_TO_DIE_AT]`."""

import json
import os
import signal
import sys
from pathlib import Path

from transformers import TrainerCallback

from hf_sabpe.pretrain import pretrain_llama


class Watcher(TrainerCallback):
    """Records the sequences that this process trains on, and can kill it."""

    def __init__(self, fatal_step=None):
        self.fatal_step, self.rows = fatal_step, []

    def on_train_begin(self, args, state, control, model, **kwargs):
        model.register_forward_pre_hook(self.record, with_kwargs=True)

    def record(self, model, args, kwargs):
        if model.training:
            self.rows += [row for row in kwargs["labels"].tolist() if min(row) >= 0]

    def on_step_end(self, args, state, control, **kwargs):
        if state.global_step == self.fatal_step:
            os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))


def main(folder, fatal_step=None):
    job = json.loads((folder / "job.json").read_text())
    watcher = Watcher(fatal_step)
    result = pretrain_llama(
        folder / "tokenizer.json", job["texts"], folder / "model", callbacks=[watcher], **job["options"]
    )
    report = {"rows": watcher.rows, "loss": result.held_out_loss}
    (folder / f"rank-{os.environ.get('RANK', 0)}.json").write_text(json.dumps(report))


if __name__ == "__main__":
    main(Path(sys.argv[1]), *map(int, sys.argv[2:]))
