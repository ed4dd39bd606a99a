"""The fast path against the plain one. It runs on the CPU here, and on CUDA under `make test-gpu`."""

import math
import os
import signal

import pytest
import torch
from transformers import AutoModelForCausalLM, TrainerCallback

from hf_sabpe import SourceAttributedBpeTrainer, new_tokenizer
from hf_sabpe.adaptation import adapt
from hf_sabpe.pretrain import LlamaPretrainCallback, _compiling, pretrain_llama
from hf_sabpe.undertrained import find_undertrained

DEVICE = os.environ.get("TEST_DEVICE", "cpu")
ON_CUDA = DEVICE == "cuda"
# In bf16, fused kernels round at other places.
TOLERANCE = 1e-2 if ON_CUDA else 1e-4
ON_DEVICE = {"logging_steps": 1} | ({} if ON_CUDA else {"use_cpu": True, "bf16": False})
PLAIN = ON_DEVICE | {"torch_compile": False, "optim": "adamw_torch"}
FAST = ON_DEVICE | {"torch_compile": True}


@pytest.fixture(autouse=True)
def on_the_device():
    assert torch.cuda.is_available() or not ON_CUDA, "These tests need a CUDA device."


@pytest.fixture
def compiled(monkeypatch):
    """The kinds of module that ran compiled."""
    ran, real = set(), torch.compile

    def noting(function, **options):
        program = real(function, **options)

        def run(*given, **named):
            result = program(*given, **named)
            ran.add(type(function.__self__).__name__)
            return result

        return run

    monkeypatch.setattr(torch, "compile", noting)
    return ran


@pytest.fixture
def run(tokenizer, documents, quick, tmp_path):
    def pretrain(name, training, **more):
        options = quick | {"steps": 12, "training": training} | more
        return pretrain_llama(tokenizer, documents, tmp_path / name, **options)

    return pretrain


def losses(result):
    return [log["loss"] for log in result.log_history if "loss" in log]


class Interrupting(TrainerCallback):
    def on_step_end(self, args, state, control, **kwargs):
        if state.global_step == 5:
            signal.raise_signal(signal.SIGINT)


def test_the_fast_path_has_the_plain_paths_losses_and_resumes_its_checkpoint(run, compiled):
    plain = run("plain", PLAIN)
    assert not compiled
    fast = run("fast", FAST)
    assert compiled == {"LlamaDecoderLayer", "_HeadLoss"}
    assert losses(fast) == pytest.approx(losses(plain), rel=TOLERANCE) and losses(fast)[-1] < losses(fast)[0]
    assert fast.bits_per_byte == pytest.approx(plain.bits_per_byte, rel=TOLERANCE)
    with pytest.raises(KeyboardInterrupt):
        run("resumed", PLAIN, callbacks=[Interrupting()])
    resumed = run("resumed", FAST | {"optim": "adamw_torch_fused"}, resume=True)
    assert losses(resumed) == pytest.approx(losses(plain), rel=TOLERANCE)
    saved, loading = AutoModelForCausalLM.from_pretrained(fast.folder, output_loading_info=True)
    assert not any(loading.values()) and saved.num_parameters() == fast.parameters


def test_a_short_run_waits_for_no_compiler_and_a_long_one_on_cuda_gets_it(run, compiled, monkeypatch):
    short = run("short", ON_DEVICE)
    assert not compiled
    monkeypatch.setattr(_compiling, "_WORTH_SECONDS", 0)
    assert losses(run("long", ON_DEVICE)) == pytest.approx(losses(short), rel=TOLERANCE)
    assert bool(compiled) == ON_CUDA


def test_a_machine_that_cannot_compile_still_trains(run, monkeypatch, capsys):
    def without_a_compiler(graph, inputs):
        raise OSError("no C compiler")

    real = torch.compile
    monkeypatch.setattr(
        torch, "compile", lambda function, **more: real(function, backend=without_a_compiler, **more)
    )
    assert losses(run("failed", FAST)) == pytest.approx(losses(run("plain", PLAIN)), rel=TOLERANCE)
    assert capsys.readouterr().err.count("torch.compile failed") == 1


def test_progress_has_the_rate_and_the_time_left(run, capsys):
    last = [log for log in run("shown", ON_DEVICE | {"disable_tqdm": False}).log_history if "loss" in log][-1]
    assert last["tokens_per_second"] > 0 and last["minutes_left"] == 0
    assert "tokens/s" in capsys.readouterr().err


def test_the_callback_and_verification(documents, quick, tmp_path):
    callback = LlamaPretrainCallback(tmp_path, **quick | {"training": ON_DEVICE, "undertrained": {}})
    SourceAttributedBpeTrainer(500, callbacks=[callback], show_progress=False).train(
        new_tokenizer(), documents
    )
    assert math.isfinite(callback.result.bits_per_byte)
    here, on_cpu = (
        [token.probability for token in find_undertrained(tmp_path, fraction=1, **options).candidates]
        for options in ({"device": DEVICE}, {"device": "cpu", "batch_size": 7})
    )
    assert sorted(here) == pytest.approx(sorted(on_cpu), rel=TOLERANCE) and len(here) > 200


@pytest.mark.parametrize("train", ["all", "lora"] if ON_CUDA else ["all"])
def test_adapting_on_the_fast_path_has_the_plain_paths_losses(run, documents, compiled, tmp_path, train):
    base = run("base", PLAIN, steps=40).folder
    options = {
        "add": 20,
        "steps": 8,
        "tokens_per_step": 128,
        "eval_bytes": 3000,
        "eval_lines": 4,
        "train": train,
    }
    plain, fast = (
        adapt(base, documents, tmp_path / name, training=training, show_progress=False, **options)
        for name, training in (("plain", PLAIN), ("fast", FAST))
    )
    assert compiled == {"LlamaDecoderLayer", "TotalLoss"}
    assert losses(fast) == pytest.approx(losses(plain), rel=TOLERANCE)
    assert fast.adapted.bits_per_byte == pytest.approx(plain.adapted.bits_per_byte, rel=TOLERANCE)
