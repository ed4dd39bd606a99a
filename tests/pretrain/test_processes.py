"""Runs that are killed, and runs of several processes."""

import json
import os
import socket
import subprocess
import sys
from pathlib import Path

import pytest
import torch
from safetensors.torch import load_file

from hf_sabpe.pretrain import pretrain_llama

WORKER = str(Path(__file__).with_name("pretrain_worker.py"))


@pytest.fixture
def options(tmp_path, tokenizer, texts, quick):
    # Two devices do not divide five sequences, and the corpus does not fit the shuffle buffer.
    options = quick | {"steps": 12, "tokens_per_step": 5 * 32, "training": {"save_steps": 4}}
    options |= {"shuffle_bytes": 100_000, "shuffle_parts": 2}
    tokenizer.save(str(tmp_path / "tokenizer.json"))
    (tmp_path / "job.json").write_text(json.dumps({"texts": texts, "options": options}))
    return options


def test_a_killed_run_resumes_to_the_same_model(tmp_path, tokenizer, texts, options):
    killed = subprocess.run([sys.executable, WORKER, tmp_path, "10"], capture_output=True, text=True)
    checkpoints = tmp_path / "model/checkpoints"
    assert killed.returncode != 0
    assert {path.name for path in checkpoints.iterdir()} == {"checkpoint-4", "checkpoint-8"}, killed.stderr
    # As if the kill had come while a later checkpoint was being written.
    (checkpoints / "checkpoint-12").mkdir()
    (checkpoints / "checkpoint-12/model.safetensors").write_bytes(b"cut short")

    resumed = pretrain_llama(tokenizer, texts, tmp_path / "model", resume=True, **options)
    unbroken = pretrain_llama(tokenizer, texts, tmp_path / "unbroken", **options)

    assert resumed.held_out_loss == pytest.approx(unbroken.held_out_loss, abs=1e-6)
    losses = [[log["loss"] for log in run.log_history if "loss" in log] for run in (resumed, unbroken)]
    assert len(losses[0]) == 12
    assert losses[0] == pytest.approx(losses[1], abs=1e-5)
    torch.testing.assert_close(*(load_file(run.folder / "model.safetensors") for run in (resumed, unbroken)))


@pytest.mark.skipif(sys.platform != "linux", reason="names Linux's loopback interface")
def test_two_processes_share_the_data_and_learn_what_one_does(tmp_path, tokenizer, texts, options):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    torchrun = [sys.executable, "-m", "torch.distributed.run", "--nproc-per-node=2", "--rdzv-backend=static"]
    torchrun += ["--master-addr=127.0.0.1", "--local-addr=127.0.0.1", f"--master-port={port}"]
    environment = os.environ | {"GLOO_SOCKET_IFNAME": "lo", "CUDA_VISIBLE_DEVICES": ""}
    run = subprocess.run([*torchrun, WORKER, tmp_path], env=environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr

    ranks = [json.loads((tmp_path / f"rank-{rank}.json").read_text()) for rank in (0, 1)]
    first, second = ({tuple(row) for row in rank["rows"]} for rank in ranks)
    assert first and second and not first & second
    assert len(ranks[0]["rows"]) + len(ranks[1]["rows"]) == 12 * 5
    alone = pretrain_llama(tokenizer, texts, tmp_path / "alone", **options)
    assert [rank["loss"] for rank in ranks] == pytest.approx([alone.held_out_loss] * 2, abs=1e-4)
    assert (tmp_path / "model/undertrained.json").is_file()


def test_without_pytorch_the_error_says_what_to_install(tmp_path):
    script = """
import sys
sys.modules["torch"] = None
from hf_sabpe import ConfigError
from hf_sabpe.cli import main
try:
    from hf_sabpe.pretrain import LlamaPretrainCallback
except ConfigError as error:
    print(isinstance(error, ImportError), error)
print(main(["pretrain", "tokenizer.json", "data", "-o", "out"]), main(["undertrained", "model"]))
"""
    run = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    message = "Training or examining a model needs torch. Install the extra: pip install 'hf_sabpe[pretrain]'"
    assert run.stdout.splitlines() == [f"True {message}", "1 1"]
    assert run.stderr.splitlines() == [f"hf-sabpe: error: {message}"] * 2
