"""The run that `adapt` makes without options, and what it takes for the same run when it resumes."""

import json
import re
import shutil
import signal
from pathlib import Path

import pytest
from safetensors.torch import load_file, save_file
from training import code_rows
from transformers import TrainerCallback

from hf_sabpe import ConfigError
from hf_sabpe._errors import OutOfMemoryError
from hf_sabpe.adaptation import _planning, adapt


class Stop(TrainerCallback):
    def on_step_begin(self, args, state, control, **kwargs):
        signal.raise_signal(signal.SIGINT)


def stopped(base, **options):
    """What the checkpoint of the first step says of its run."""
    with pytest.raises(KeyboardInterrupt):
        adapt(base, code_rows(), "out", callbacks=[Stop()], **options)
    return json.loads(Path("out/checkpoints/checkpoint-1/resume.json").read_text())["identity"]


def test_without_options_all_weights_learn_256_tokens_and_the_time_is_told_first(base, capsys):
    run = stopped(base, eval_bytes=1000, eval_lines=1)
    assert (run["train"], run["minutes"], run["max_steps"] * run["tokens_per_step"]) == (
        "all",
        None,
        1_433_600,
    )
    assert len(load_file("out/checkpoints/checkpoint-1/model.safetensors")["ids"]) == 256
    told = r"Training all weights on 1,433,600 tokens should take (about \d+ min|a min).*\nJudging"
    assert re.search(told, capsys.readouterr().err)


def test_the_budget_does_not_depend_on_the_size_of_a_step(base, quick):
    result = adapt(
        base, code_rows(), "out", **quick | {"steps": None, "training_tokens": 700}, tokens_per_step=128
    )
    assert (result.steps, result.tokens) == (6, 768)


def test_short_memory_takes_lora_and_a_resumed_run_keeps_to_that(base, quick, monkeypatch):
    def check_memory(source, options, *_):
        if options.trained == "all":
            raise OutOfMemoryError("Too large.")

    with monkeypatch.context() as patch:
        patch.setattr(_planning, "check_memory", check_memory)
        with pytest.raises(OutOfMemoryError):
            adapt(base, code_rows(), "out", train="all", **quick)
        assert stopped(base, **quick)["train"] == "lora"
    assert adapt(base, code_rows(), "out", resume=True, **quick).train == "lora"


def test_a_resumed_run_knows_its_base_by_the_weights(base, quick):
    stopped(shutil.copytree(base, "mine"), **quick)
    weights = load_file("mine/model.safetensors")
    weights["model.norm.weight"][0] += 0.01
    save_file(weights, "mine/model.safetensors", {"format": "pt"})
    with pytest.raises(ConfigError, match="differs in the base's weights"):
        adapt("mine", code_rows(), "out", resume=True, **quick)
    assert adapt(f"{base}/", code_rows(), "out", resume=True, **quick).steps == 4
