"""The real llama.cpp runs what is exported. `make test-llama-cpp` builds it and runs this file."""

import os
import re
import subprocess
import sys
from pathlib import Path

import llama_cpp
import numpy as np
import pytest
import torch
from exported import (
    EOS,
    PIECES,
    by_hand,
    export,
    ids_of,
    random_texts,
    sample_texts,
    trained,
    with_split,
)
from tokenizers import processors
from training import code_rows
from transformers import AutoModelForCausalLM, LlamaConfig, Qwen2Config

from hf_sabpe import load_tokenizer, save_pretrained
from hf_sabpe.hub.runtimes._llama_cpp import _DEEPSEEK
from hf_sabpe.pretrain import pretrain_llama
from hf_sabpe.vocabulary import line_pattern

DOCS = Path(__file__).parents[2] / "docs" / "runtimes.md"
SOURCE = Path(llama_cpp.__file__).parents[1] / "source" / "vendor" / "llama.cpp"
FULL_PRECISION = {"type_k": llama_cpp.GGML_TYPE_F32, "type_v": llama_cpp.GGML_TYPE_F32}
PROMPTS = ["def __init__(self", "import os\nimport", "class Error(Exception):\n    ", "# naïve 12345 ,"]


def vocabulary(tokenizer, folder):
    assert export(tokenizer, "gguf", folder / "v.gguf") == 0
    return llama_cpp.Llama(str(folder / "v.gguf"), vocab_only=True, verbose=False)


def encode(runtime, text):
    """With `add_bos`, llama.cpp adds what the file asks for."""
    return runtime.tokenize(text.encode(), add_bos=True, special=True)


def decode(runtime, ids):
    """Through llama_detokenize, which is where some splits lose spaces."""
    text = bytes(100_000)
    tokens = (llama_cpp.llama_token * len(ids))(*ids)
    size = llama_cpp.llama_detokenize(runtime._model.vocab, tokens, len(ids), text, len(text), False, True)
    return text[:size].decode()


def assert_same(runtime, tokenizer, texts):
    ids = [encode(runtime, text) for text in texts]
    assert ids == ids_of(tokenizer, texts)
    assert [decode(runtime, row) for row in ids] == texts


@pytest.mark.parametrize(
    ("preset", "options"),
    [
        *((preset, {}) for preset in ("gpt2", "gpt4", "qwen2", "o200k", "starcoder2")),
        *((preset, {"min_token_usage": 3}) for preset in ("gpt4", "o200k")),
        ("gpt4", {"superwords": True}),
    ],
    ids=str,
)
def test_ids_and_text_are_the_same(tmp_path, preset, options):
    tokenizer = trained(preset, **options)
    known_to_differ = "ÉЖéж" if preset == "o200k" else "²½" if "superwords" in options else ""
    texts = sample_texts([piece for piece in PIECES if piece not in known_to_differ])
    assert_same(vocabulary(tokenizer, tmp_path), tokenizer, texts)


@pytest.mark.parametrize(
    ("split", "text"),
    [
        ("o200k", "моёИмя"),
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
    assert encode(vocabulary(tokenizer, tmp_path), text) != tokenizer.encode(text).ids


@pytest.mark.parametrize("ignore_merges", [False, True])
@pytest.mark.parametrize("preset", ["gpt4", "o200k"])
def test_whole_words_are_looked_up_only_if_the_tokenizer_does(tmp_path, preset, ignore_merges):
    tokenizer = by_hand(["a b"], ["abcd"], preset, ignore_merges=ignore_merges)
    assert_same(vocabulary(tokenizer, tmp_path), tokenizer, ["abcd", "abcde"])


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
    assert encode(vocabulary(tokenizer, tmp_path), "abc") == tokenizer.encode("abc").ids


def assert_same_model(path, folder):
    """Return the greedy texts, which like the logits must be those of transformers."""
    tokenizer, model = (
        load_tokenizer(folder),
        AutoModelForCausalLM.from_pretrained(folder, dtype=torch.float32),
    )
    runtime = llama_cpp.Llama(
        str(path), n_ctx=64, n_threads=1, n_threads_batch=1, logits_all=True, verbose=False, **FULL_PRECISION
    )
    texts = []
    for prompt in PROMPTS:
        ids = tokenizer.encode(prompt).ids
        runtime.reset()
        runtime.eval(encode(runtime, prompt))
        logits = model(torch.tensor([ids])).logits[0].detach().numpy()
        np.testing.assert_allclose(runtime.scores[: len(ids)], logits, atol=1e-3)
        continued = model.generate(torch.tensor([ids]), do_sample=False, max_new_tokens=24)[0, len(ids) :]
        texts.append(tokenizer.decode(continued.tolist()))
        assert runtime(prompt, max_tokens=24, temperature=0)["choices"][0]["text"] == texts[-1]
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


def save_random_model(config, folder, dtype=torch.float32, **options):
    """The bytes beyond ASCII get no weight, so that the greedy text is UTF-8."""
    torch.manual_seed(0)
    tokenizer, model = trained(), AutoModelForCausalLM.from_config(config)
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


@pytest.mark.filterwarnings("ignore:Beside the qwen2 config.json")
def test_the_docs_get_another_model_past_the_converter(tmp_path):
    def run(script):
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        variables = os.environ | {"PATH": path, "LLAMA_CPP": str(SOURCE)}
        return subprocess.run(
            ["sh", "-c", script], cwd=tmp_path, env=variables, capture_output=True, text=True
        )

    folder = save_random_model(Qwen2Config(**SHAPE, num_key_value_heads=2), tmp_path / "my-model")
    refused = run('python "$LLAMA_CPP/convert_hf_to_gguf.py" my-model')
    assert "BPE pre-tokenizer was not recognized" in refused.stderr
    (recipe,) = re.findall(r"```sh\n(PYTHONPATH.*?)```", DOCS.read_text(encoding="utf-8"), re.DOTALL)
    converted = run(recipe)
    assert converted.returncode == 0, converted.stderr
    runtime = llama_cpp.Llama(str(tmp_path / "my-model.gguf"), vocab_only=True, verbose=False)
    assert_same(runtime, trained(), sample_texts())
    assert_same_model(tmp_path / "my-model.gguf", folder)
