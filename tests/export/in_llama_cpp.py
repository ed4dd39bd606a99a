"""The real llama.cpp runs what is exported. `make test-llama-cpp` runs this file."""

import json
import os
import re
import socket
import subprocess
import sys
import time
from contextlib import closing, suppress
from http.client import HTTPConnection
from pathlib import Path

import numpy as np
import pytest
import torch
from export.libllama import LlamaCpp, installation, knows
from exported import (
    EOS,
    PIECES,
    by_hand,
    configure,
    export,
    ids_of,
    random_texts,
    sample_texts,
    trained,
    with_split,
)
from safetensors.torch import load_file
from tokenizers import processors
from training import code_rows
from transformers import AutoModelForCausalLM, LlamaConfig, Qwen2Config

from hf_sabpe import load_tokenizer, save_pretrained
from hf_sabpe.export._stops import _STOPS_BY_NAME
from hf_sabpe.pretrain import pretrain_llama
from hf_sabpe.runtimes._llama_cpp import _DEEPSEEK
from hf_sabpe.vocabulary import line_pattern

DOCS = Path(__file__).parents[2] / "docs" / "reference" / "runtimes.md"
# A part of its regex for o200k.
KEEPS_MARKS_IN_WORDS = knows(r"(?=[\p{L}\p{M}])([^a-z])")
PROMPTS = ["def __init__(self", "import os\nimport", "class Error(Exception):\n    ", "# naïve 12345 ,"]


def vocabulary(tokenizer, folder):
    assert export(tokenizer, "gguf", folder / "v.gguf") == 0
    return LlamaCpp(folder / "v.gguf")


def assert_same(runtime, tokenizer, texts):
    ids = list(map(runtime.encode, texts))
    assert ids == ids_of(tokenizer, texts)
    assert list(map(runtime.decode, ids)) == texts


def skip_if_the_export_warns(preset, has_whole_words):
    if preset == "o200k" and has_whole_words and not knows("granite-embed-multi-97m"):
        pytest.skip("this build is too old for whole words under o200k")


@pytest.mark.parametrize(
    ("preset", "options"),
    [
        *((preset, {}) for preset in ("code", "gpt2", "gpt4", "qwen2", "o200k", "starcoder2")),
        *((preset, {"min_token_usage": 3}) for preset in ("code", "gpt4", "o200k")),
        *((preset, {"widespread": True}) for preset in ("code", "gpt2")),
        ("code", {"required_tokens": ("zyzzyva", " getattr", ">>>="), "reserve": 5, "repo_markers": True}),
        *(
            (preset, {"superwords": True, "superword_split": split})
            for preset in ("code", "gpt4")
            for split in ("lines", "bare-lines")
        ),
    ],
    ids=str,
)
def test_ids_and_text_are_the_same(tmp_path, preset, options):
    skip_if_the_export_warns(preset, "min_token_usage" in options)
    tokenizer = trained(preset, **options)
    in_o200k = "ÉЖéж" if KEEPS_MARKS_IN_WORDS else "ÉЖéж\u0301"
    known_to_differ = (
        in_o200k if preset == "o200k" else "²½" if "superwords" in options and preset == "gpt4" else ""
    )
    texts = sample_texts([piece for piece in PIECES if piece not in known_to_differ])
    assert_same(runtime := vocabulary(tokenizer, tmp_path), tokenizer, texts)
    loses_spaces = (
        preset == "gpt4" and "superwords" not in options and not knows("tokenizer.ggml.clean_spaces")
    )
    assert (list(map(runtime.detokenize, ids_of(tokenizer, texts))) != texts) == loses_spaces


@pytest.mark.parametrize(
    ("split", "text"),
    [
        ("o200k", "моёИмя"),
        *([] if KEEPS_MARKS_IN_WORDS else [("o200k", "e\u0301")]),
        ("gpt4", "'ſo"),
        ("gpt2", "a\u1c8a"),
        ("lines", "1000²"),
    ],
)
def test_the_differences_that_the_docs_state(tmp_path, split, text):
    """The text is one token unless it is cut, and every cut shows."""
    spelled = "".join(by_hand([]).encode(text).tokens)
    merges = [f"{spelled[:end]} {spelled[end]}" for end in range(1, len(spelled))]
    tokenizer = by_hand(merges, preset="gpt2" if split == "lines" else split)
    if split == "lines":
        with_split(tokenizer, line_pattern("threes from the right"))
    assert vocabulary(tokenizer, tmp_path).encode(text) != tokenizer.encode(text).ids


@pytest.mark.parametrize("ignore_merges", [False, True])
@pytest.mark.parametrize("preset", ["gpt4", "o200k"])
def test_whole_words_are_looked_up_only_if_the_tokenizer_does(tmp_path, preset, ignore_merges):
    skip_if_the_export_warns(preset, ignore_merges)
    tokenizer = by_hand(["a b"], ["abcd"], preset, ignore_merges=ignore_merges)
    assert_same(vocabulary(tokenizer, tmp_path), tokenizer, ["abcd", "abcde"])


def test_half_digits_are_joined_as_the_export_warns(tmp_path):
    tokenizer = with_split(by_hand(["² Â"]), line_pattern("single", bare=True))
    assert vocabulary(tokenizer, tmp_path).encode("²²") != tokenizer.encode("²²").ids


def test_the_split_of_deepseek(tmp_path):
    tokenizer = with_split(trained(), *_DEEPSEEK)
    assert_same(vocabulary(tokenizer, tmp_path), tokenizer, sample_texts())


def test_added_tokens_and_a_vocabulary_without_merges(tmp_path):
    tokenizer = by_hand([])
    tokenizer.add_special_tokens(["<a>", "<a>>", "<｜b▁c｜>"])
    tokenizer.add_tokens(["<think>", "two words"])
    texts = random_texts(["<a>", ">", "<｜b▁c｜>", "<think>", "two", " words", " "])
    assert_same(vocabulary(tokenizer, tmp_path), tokenizer, texts)


@pytest.mark.parametrize("template", ["<s> $A", f"$A {EOS}", f"<s> $A {EOS}"])
def test_bos_and_eos_are_added_as_the_post_processor_does(tmp_path, template):
    tokenizer = by_hand(["a b"])
    tokenizer.add_special_tokens(["<s>", EOS])
    tokenizer.post_processor = processors.TemplateProcessing(template, None, [("<s>", 257), (EOS, 258)])
    assert vocabulary(tokenizer, tmp_path).encode("abc") == tokenizer.encode("abc").ids


def test_it_stops_at_every_stop_token(tmp_path):
    tokenizer = by_hand([])
    tokenizer.add_special_tokens([*sorted(_STOPS_BY_NAME), "<a>", "<b>", "<no stop>"])
    stops = list(range(256, tokenizer.get_vocab_size() - 1))
    folder = save_pretrained(tokenizer, tmp_path / "chat")
    (folder / "generation_config.json").write_text(json.dumps({"eos_token_id": stops}))
    assert export(folder, "gguf", tmp_path / "v.gguf") == 0
    assert LlamaCpp(tmp_path / "v.gguf").stop_ids() == set(stops)


def assert_same_model(path, folder):
    """Return the greedy texts, which like the logits must be those of transformers."""
    tokenizer, model = (
        load_tokenizer(folder),
        AutoModelForCausalLM.from_pretrained(folder, dtype=torch.float32),
    )
    runtime, texts = LlamaCpp(path, vocab_only=False), []
    for prompt in PROMPTS:
        ids = tokenizer.encode(prompt).ids
        assert runtime.encode(prompt) == ids
        whole = model.generate(torch.tensor([ids]), do_sample=False, max_new_tokens=24)
        logits = np.array(runtime.logits(whole[0].tolist()))
        np.testing.assert_allclose(logits, model(whole).logits[0].detach().numpy(), atol=1e-3)
        texts.append(tokenizer.decode(whole[0, len(ids) :].tolist(), skip_special_tokens=False))
        assert runtime.decode(logits[len(ids) - 1 : -1].argmax(1).tolist()) == texts[-1]
    return texts


def test_a_pretrained_llama_writes_the_same_text(tmp_path):
    folder = tmp_path / "llama"
    pretrain_llama(
        trained(min_token_usage=3),
        code_rows(),
        folder,
        size="tiny",
        steps=200,
        context_length=64,
        tokens_per_step=512,
        eval_bytes=2000,
        undertrained={"verify": False},
    )
    assert export(folder, "gguf", tmp_path / "m.gguf") == 0
    texts = assert_same_model(tmp_path / "m.gguf", folder)
    assert len(set(texts)) > 1  # It has learned to heed the prompt.


def save_random_model(config, folder, dtype=torch.float32, tokenizer=None, **options):
    """The bytes beyond ASCII get no weight, so that the greedy text is UTF-8."""
    torch.manual_seed(0)
    tokenizer, model = tokenizer or trained(), AutoModelForCausalLM.from_config(config)
    with torch.no_grad():
        for name, weights in model.named_parameters():
            if name.endswith("bias"):
                weights.normal_(std=0.2)
        for index, row in enumerate(model.get_output_embeddings().weight):
            row *= bool(text := tokenizer.decode([index])) and text.isascii()
    model.to(dtype).save_pretrained(folder, **options)
    return save_pretrained(tokenizer, folder)


SHAPE = {
    "vocab_size": 1536,
    "hidden_size": 64,
    "intermediate_size": 96,
    "num_hidden_layers": 2,
    "num_attention_heads": 4,
    "initializer_range": 0.2,
    "eos_token_id": 0,
}


def test_a_llama_with_other_settings(tmp_path):
    settings = {"num_key_value_heads": 2, "head_dim": 32, "rope_theta": 500.0, "rms_norm_eps": 0.01}
    config = LlamaConfig(**SHAPE, **settings, attention_bias=True, mlp_bias=True, tie_word_embeddings=False)
    folder = save_random_model(config, tmp_path / "llama", torch.bfloat16, max_shard_size="200KB")
    assert export(folder, "gguf", tmp_path / "m.gguf") == 0
    assert_same_model(tmp_path / "m.gguf", folder)


def test_a_tied_llama_with_a_head_of_its_own(tmp_path):
    folder = save_random_model(LlamaConfig(**SHAPE, tie_word_embeddings=False), tmp_path / "llama")
    assert export(folder, "gguf", tmp_path / "untied.gguf") == 0
    LlamaConfig(**SHAPE, tie_word_embeddings=True).save_pretrained(folder)
    assert export(folder, "gguf", tmp_path / "m.gguf") == 0
    assert (tmp_path / "m.gguf").read_bytes() == (tmp_path / "untied.gguf").read_bytes()
    assert_same_model(tmp_path / "m.gguf", folder)


def ask(server, port, **request):
    """The reply of a llama-server, once it has loaded its model."""
    while server.poll() is None:
        with (
            suppress(ConnectionRefusedError),
            closing(HTTPConnection("127.0.0.1", port, timeout=60)) as connection,
        ):
            connection.request("POST", "/completion", json.dumps(request))
            if (reply := connection.getresponse()).status != 503:
                return json.load(reply)
        time.sleep(0.1)
    raise AssertionError(f"llama-server ended with status {server.returncode}")


def test_the_server_stops_at_a_fourth_token_as_the_warning_says(tmp_path, capsys):
    if not (program := installation()[0].parent / "bin" / "llama-server").exists():
        pytest.skip("this build has no llama-server")
    tokenizer = trained()
    tokenizer.add_special_tokens(["<a>", "<b>", "<c>"])
    folder = save_random_model(LlamaConfig(**SHAPE), tmp_path / "llama", tokenizer=tokenizer)
    configure(folder, "generation_config.json", eos_token_id=[0, 1500, 1501, 1502])
    assert export(folder, "gguf", tmp_path / "m.gguf") == 0
    assert "past '<c>'. Run llama-server with --special" in capsys.readouterr().err
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    words = [program, "-m", tmp_path / "m.gguf", "--special", "--host", "127.0.0.1", "--port", str(port)]
    request = {"prompt": "def", "n_predict": 4, "temperature": 0, "logit_bias": [[1502, 100]]}
    with subprocess.Popen([*words, "--threads", "1", "--ctx-size", "256"]) as server:
        try:
            assert ask(server, port, **request)["content"] == "<c>" * 4
            reply = ask(server, port, **request, stop=["<c>"])
        finally:
            server.kill()
    assert (reply["content"], reply["tokens_predicted"]) == ("", 1)


needs_converter = pytest.mark.skipif(
    "LLAMA_CPP" not in os.environ, reason="set LLAMA_CPP to a checkout, for the converter"
)


def shell(script, folder):
    variables = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    return subprocess.run(["sh", "-c", script], cwd=folder, env=variables, capture_output=True, text=True)


def convert_as_the_docs_say(folder, name="dbrx"):
    (recipe,) = re.findall(r"^(PYTHONPATH.*?)```", DOCS.read_text(encoding="utf-8"), re.S | re.M)
    converted = shell(recipe.replace("dbrx", name), folder)
    assert converted.returncode == 0, converted.stderr
    return folder / "my-model.gguf"


@needs_converter
@pytest.mark.filterwarnings("ignore:Beside the qwen2 config.json")
@pytest.mark.parametrize(("name", "options"), [("dbrx", {}), ("llama-bpe", {"min_token_usage": 3})], ids=str)
def test_the_docs_get_another_model_past_the_converter(tmp_path, name, options):
    tokenizer, config = trained(**options), Qwen2Config(**SHAPE, num_key_value_heads=2)
    folder = save_random_model(config, tmp_path / "my-model", tokenizer=tokenizer)
    refused = shell('python "$LLAMA_CPP/convert_hf_to_gguf.py" my-model', tmp_path)
    assert "BPE pre-tokenizer was not recognized" in refused.stderr
    converted = convert_as_the_docs_say(tmp_path, name)
    assert_same(LlamaCpp(converted), tokenizer, sample_texts())
    assert_same_model(converted, folder)


SCALINGS = {
    "linear": {},
    "llama3": {"low_freq_factor": 1.0, "high_freq_factor": 4.0, "original_max_position_embeddings": 64},
    "yarn": {"original_max_position_embeddings": 512},
}


@needs_converter
@pytest.mark.parametrize("kind", [*SCALINGS, "pickled"])
def test_the_converter_takes_each_llama_that_a_refusal_sends_to_it(tmp_path, capsys, kind):
    scaling = {"rope_type": kind, "factor": 4.0, **SCALINGS[kind]} if kind in SCALINGS else None
    config = LlamaConfig(**SHAPE, rope_scaling=scaling)
    folder = save_random_model(config, tmp_path / "my-model")
    if not scaling:
        torch.save(load_file(folder / "model.safetensors"), folder / "pytorch_model.bin")
        (folder / "model.safetensors").unlink()
    assert export(folder, "gguf", tmp_path / "m.gguf") == 1
    assert "use llama.cpp's converter" in capsys.readouterr().err
    assert_same_model(convert_as_the_docs_say(tmp_path), folder)
