"""A run loses no model: not to another run, not on the Hub, and not to SIGTERM."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from hub_server import HubServer
from published import files_in
from transformers import TrainerCallback

from hf_sabpe import ConfigError, save_pretrained
from hf_sabpe.cli import main
from hf_sabpe.pretrain import pretrain_llama

REPO = "tester/model"
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs SIGTERM")


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


class During(TrainerCallback):
    def __init__(self, act):
        self._act = act

    def on_step_begin(self, args, state, control, **_):
        if state.global_step == 1:
            self._act()


def terminate_twice():
    """As when Slurm signals every process, and torchrun passes its own signal on."""
    for _ in range(2):
        signal.raise_signal(signal.SIGTERM)


@posix_only
def test_sigterm_leaves_a_checkpoint_from_which_the_same_model_comes(tokenizer, texts, quick):
    with pytest.raises(SystemExit) as stop:
        pretrain_llama(tokenizer, texts, "out", callbacks=[During(terminate_twice)], **quick)
    assert stop.value.code == 143 and signal.getsignal(signal.SIGTERM) is signal.SIG_DFL
    assert os.listdir("out/checkpoints") == ["checkpoint-2"] and not Path("out/config.json").exists()
    pretrain_llama(tokenizer, texts, "out", resume=True, **quick)
    pretrain_llama(tokenizer, texts, "unbroken", **quick)
    assert Path("out/model.safetensors").read_bytes() == Path("unbroken/model.safetensors").read_bytes()


@posix_only
def test_a_programs_own_handler_keeps_the_signal(tokenizer, texts, quick):
    heard = []
    signal.signal(signal.SIGTERM, lambda *_: heard.append(1))
    try:
        result = pretrain_llama(tokenizer, texts, "out", callbacks=[During(terminate_twice)], **quick)
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
    assert (len(heard), result.steps) == (2, 4)


@posix_only
def test_sigterm_while_a_command_saves_leaves_no_partial_folder(texts, monkeypatch, capsys):
    Path("a.jsonl").write_text("".join(json.dumps({"text": text}) + "\n" for text in texts[:20]))
    monkeypatch.setattr(os, "fsync", lambda _: terminate_twice())
    assert main(["train", "a.jsonl", "-o", "out", "--priority", "F", "--vocab-size", "300"]) == 143
    assert os.listdir() == ["a.jsonl"] and "terminated" in capsys.readouterr().err


def test_a_second_run_or_a_save_is_refused_while_a_run_holds_the_folder(tokenizer, texts, quick):
    def intrude():
        for options in ({}, {"resume": True}, {"overwrite": True}):
            with pytest.raises(ConfigError, match="Another run is writing to out"):
                pretrain_llama(tokenizer, texts, "out", **quick | options)
        saving = "import hf_sabpe; hf_sabpe.save_pretrained('out', 'out', overwrite=True)"
        errors.append(subprocess.run([sys.executable, "-c", saving], capture_output=True, text=True).stderr)

    errors = []
    assert pretrain_llama(tokenizer, texts, "out", callbacks=[During(intrude)], **quick).steps == 4
    assert "Another run is writing to out" in errors[0] and not Path("out/.sabpe.lock").exists()


def test_a_run_that_was_killed_in_its_first_checkpoint_can_start_again(tokenizer, texts, quick):
    (save_pretrained(tokenizer, "out") / "checkpoints/checkpoint-2").mkdir(parents=True)
    Path("out/checkpoints/checkpoint-2/model.safetensors").touch()
    Path("out/.sabpe.lock").touch()
    assert pretrain_llama(tokenizer, texts, "out", **quick).steps == 4


def test_a_stopped_run_keeps_its_tokenizer(tokenizer, train_tokenizer, texts, quick):
    with pytest.raises(KeyboardInterrupt):
        pretrain_llama(tokenizer, texts, "out", callbacks=[During(lambda: signal.raise_signal(2))], **quick)
    before = files_in(Path("out"))
    with pytest.raises(ConfigError, match=r"weights \(checkpoints/checkpoint-2/"):
        save_pretrained(train_tokenizer(380), "out")
    assert files_in(Path("out")) == before


@pytest.mark.parametrize("lfs_threshold", [1000, 10**8])
def test_a_push_replaces_no_other_model(tokenizer, texts, quick, lfs_threshold):
    other = quick | {"push_to": REPO, "training": {"seed": 2}}
    with HubServer(lfs_threshold=lfs_threshold) as hub:
        pretrain_llama(tokenizer, texts, "first", push_to=REPO, **quick)
        assert hub.repo(REPO).private
        first = dict(hub.files(REPO))
        pretrain_llama(tokenizer, texts, "first", push_to=REPO, resume=True, **quick)
        with pytest.raises(ConfigError, match=r"Nothing was pushed.*model\.safetensors.*--overwrite"):
            pretrain_llama(tokenizer, texts, "second", **other)
        assert hub.files(REPO) == first and not Path("second").exists()
        pretrain_llama(tokenizer, texts, "second", overwrite=True, **other)
        assert hub.files(REPO)["model.safetensors"] == Path("second/model.safetensors").read_bytes()


def test_a_model_that_reaches_the_hub_during_the_run_stays(tokenizer, texts, quick):
    theirs = {"model-00001-of-00001.safetensors": b"theirs"}
    with HubServer() as hub:
        options = quick | {"push_to": REPO, "private": False}
        with pytest.raises(ConfigError, match=r"--overwrite.*saved in out"):
            pretrain_llama(
                tokenizer, texts, "out", callbacks=[During(lambda: hub.add_repo(REPO, theirs))], **options
            )
        assert hub.files(REPO) == theirs and not hub.repo(REPO).private
        pretrain_llama(tokenizer, texts, "out", resume=True, overwrite=True, **options)
        assert [name for name in hub.files(REPO) if "safetensors" in name] == ["model.safetensors"]


def test_the_trainers_own_push_is_refused(tokenizer, texts, quick):
    with pytest.raises(ConfigError, match="Use push_to"):
        pretrain_llama(tokenizer, texts, "out", training={"push_to_hub": True}, **quick)


def test_the_rope_of_a_new_model_is_where_transformers_4_looks(tokenizer, texts, quick):
    pretrain_llama(tokenizer, texts, "out", config={"rope_theta": 5e5}, **quick)
    assert json.loads(Path("out/config.json").read_text())["rope_theta"] == 5e5
