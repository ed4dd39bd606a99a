"""What a run would choose on a GPU of some size."""

from types import SimpleNamespace

import pytest
import torch

from hf_sabpe.adaptation._options import AdaptOptions
from hf_sabpe.adaptation._planning import _sequences_per_step
from hf_sabpe.models import Footprint
from hf_sabpe.pretrain import _devices, pass_tokens
from hf_sabpe.pretrain._clock import Clock
from hf_sabpe.pretrain._compiling import Compiler
from hf_sabpe.pretrain._plan import llama_footprint, sized_config

CUDA = torch.device("cuda")


@pytest.fixture
def card(monkeypatch):
    return lambda gigabytes: monkeypatch.setattr(_devices, "gpu_memory", lambda _: gigabytes * 1e9)


@pytest.mark.parametrize(
    ("gigabytes", "vocab_size", "sequences"),
    [(8, 32768, 2), (24, 32768, 8), (85, 32768, 32), (85, 131072, 16)],
)
def test_a_pass_follows_the_card_and_the_vocabulary(card, gigabytes, vocab_size, sequences):
    card(gigabytes)
    assert (
        pass_tokens(CUDA, llama_footprint(sized_config("paper", {"vocab_size": vocab_size})))
        == 2048 * sequences
    )


def test_the_footprint_covers_what_a_layer_keeps_for_the_backward_pass():
    from transformers import LlamaModel

    config = sized_config("paper", {"vocab_size": 8, "num_hidden_layers": 2, "use_cache": False})
    model, kept = LlamaModel(config), []
    for tokens in (64, 128):
        storages = {}
        note = lambda tensor, found=storages: found.setdefault(tensor.untyped_storage().data_ptr(), tensor)  # noqa: E731
        with torch.autocast("cpu"), torch.autograd.graph.saved_tensors_hooks(note, lambda tensor: tensor):
            model(torch.zeros(1, tokens, dtype=torch.long))
        kept.append(sum(tensor.untyped_storage().nbytes() for tensor in storages.values()))
    assert 0.7 < (kept[1] - kept[0]) / 64 / llama_footprint(config).per_token <= 1


@pytest.mark.parametrize(
    ("options", "begun_with", "sequences"),
    [
        ({}, None, 4),
        ({"training_tokens": 20_000_000}, None, 13),
        ({"training_tokens": 10**9}, None, 16),
        ({"minutes": 5}, None, 16),
        ({"minutes": 5}, 4096, 4),
        ({"minutes": 5, "context_length": 768}, 5 * 768, 4),
    ],
)
def test_adapting_fills_the_card_as_far_as_its_budget_allows(card, options, begun_with, sequences):
    card(85)
    run = SimpleNamespace(
        plan=SimpleNamespace(arguments=SimpleNamespace(device=CUDA, world_size=1)),
        checkpoint=begun_with and SimpleNamespace(identity={"tokens_per_step": begun_with}),
    )
    assert (
        _sequences_per_step(AdaptOptions(**options), run, Footprint(2 * 10**9, 3 * 10**6), 1024) == sequences
    )


@pytest.mark.parametrize(
    ("steps", "minutes", "compiles"), [(100, None, False), (1000, None, True), (1000, 1, False)]
)
def test_the_compiler_waits_until_the_rest_of_the_run_is_long(monkeypatch, steps, minutes, compiles):
    now = iter(range(10**6))
    monkeypatch.setattr("hf_sabpe.pretrain._clock.time", SimpleNamespace(monotonic=lambda: next(now) / 2))
    monkeypatch.setattr(torch, "compile", lambda *_, **__: lambda _: "compiled")
    clock, layer, seen = Clock(minutes), torch.nn.Identity(), []
    arguments = SimpleNamespace(device=torch.device("cpu"), world_size=1)
    with (compiler := Compiler(clock, wanted=None)).applied_to([layer]):
        for step in range(5):
            state = SimpleNamespace(global_step=step, max_steps=steps)
            for callback in (compiler, clock):
                callback.on_step_begin(arguments, state, None)
            seen.append(layer("plain"))
            clock.on_step_end(arguments, state, None)
    assert seen == ["plain"] * 3 + ["compiled" if compiles else "plain"] * 2 and layer("plain") == "plain"
