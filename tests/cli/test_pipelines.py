"""What a command prints and returns where no one is watching."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from analysis_data import command_runner, documents, write_jsonl
from training import code_rows, train

from hf_sabpe.cli import _COMMANDS, _parser

TRAIN = "train code.jsonl -o out --vocab-size 300"
SHORT = "train code.jsonl -o out --vocab-size 30000"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_jsonl(tmp_path / "code.jsonl", documents())
    return command_runner(capsys)


def in_a_log(line, **environment):
    command = [sys.executable, "-m", "hf_sabpe", *line.split()]
    inherited = {name: value for name, value in os.environ.items() if name != "HF_HUB_DISABLE_PROGRESS_BARS"}
    return subprocess.run(command, capture_output=True, env=inherited | environment, check=False)


@pytest.mark.parametrize("command", _COMMANDS)
def test_every_command_takes_both_flags(command):
    assert {"--strict", "--quiet"} <= _parser(command)._actions[-1].choices[
        command
    ]._option_string_actions.keys()


def test_a_warning_fails_a_strict_job_once_its_work_is_saved(run):
    run(f"{TRAIN} --strict")
    run(SHORT)
    printed = run(f"{SHORT} -o strict --strict --quiet", status=3)
    assert printed.out == "" and "ran out" in printed.err and printed.err.startswith("hf-sabpe: error")
    assert Path("strict/tokenizer.json").read_bytes() == Path("out/tokenizer.json").read_bytes()
    assert in_a_log(f"{SHORT} --strict", PYTHONWARNINGS="ignore").returncode == 3


def test_a_failed_check_fails_a_strict_job(run):
    write_jsonl(Path("code.jsonl"), documents(repositories=2))
    printed = run(f"{TRAIN} --check --json")
    assert "warning" not in printed.err
    assert json.loads(printed.out)["check"]["verdict"] in run(f"{TRAIN} --check --strict", status=3).err


def test_quiet_prints_only_errors_and_json(run):
    assert tuple(run(f"{SHORT} --quiet")) == ("", "")
    printed = run(f"{TRAIN} --quiet --json")
    assert (json.loads(printed.out)["vocab_size"], printed.err) == (300, "")
    assert "nowhere.jsonl" in run("train nowhere.jsonl -o out --quiet", status=1).err


def test_json_progress_shares_its_stream_with_json_alone(run):
    lines = list(map(json.loads, run(f"{SHORT} --progress-format json").err.splitlines()))
    assert {next(iter(line)) for line in lines} == {"stage", "warning", "note", "message"}
    error = run("train nowhere.jsonl -o out --progress-format json", status=1).err
    assert "nowhere.jsonl" in json.loads(error)["error"]


def test_no_bar_is_drawn_into_a_log(run, capsys):
    train(code_rows(), show_progress=True)
    assert capsys.readouterr().err == ""
    assert "\r" not in run(f"{TRAIN} --show-progress --eos-token </s>").err
    done = in_a_log("pretrain out code.jsonl -o model --size tiny --steps 2")
    assert done.returncode == 0 and b"\r" not in done.stderr + done.stdout
