"""What `hf-sabpe export` writes and refuses, and what the card says. in_llama_cpp.py runs the GGUF files."""

import errno
import re
import subprocess
import sys

import gguf
import numpy as np
import pytest
from exported import (
    EMBEDDINGS,
    EOS,
    HEAD,
    by_hand,
    configure,
    contents,
    export,
    ids_of,
    sample_texts,
    save_llama,
    small,
    store,
    trained,
    with_split,
)
from hub_server import HubServer
from safetensors.numpy import load_file
from tokenizers import Tokenizer, models, normalizers, pre_tokenizers, processors

from hf_sabpe import save_pretrained
from hf_sabpe.vocabulary import line_pattern

pytestmark = pytest.mark.filterwarnings("default::hf_sabpe.SabpeWarning")

WHOLE_WORD = {"extra": ["abcd"], "ignore_merges": True}


def fields(path):
    return {name.split(".")[-1]: field.contents() for name, field in gguf.GGUFReader(path).fields.items()}


@pytest.fixture
def llama(tmp_path):
    return save_llama(tmp_path / "llama")


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"preset": "code"}, "seed-coder"),
        ({"preset": "gpt4"}, "dbrx"),
        ({"preset": "gpt4", **WHOLE_WORD}, "llama-bpe"),  # The only name that b9222 reads so too.
        ({"preset": "qwen2", "ignore_merges": True}, "qwen2"),  # With no whole word, the switch is idle.
    ],
)
def test_the_gguf_vocabulary_names_its_split(tmp_path, capsys, options, name):
    tokenizer = small(**options)
    tokenizer.add_tokens(["<think>"])
    save_pretrained(tokenizer, tmp_path / "saved", chat_template="{{ messages }}")
    assert export(tmp_path / "saved", "gguf", tmp_path / "v.gguf") == 0
    assert repr(name) in capsys.readouterr().out
    found = fields(tmp_path / "v.gguf")
    assert (found["pre"], found["merges"], found["add_bos_token"]) == (name, ["a b"], False)
    assert found["clean_spaces"] is False
    assert found["tokens"] == list(map(tokenizer.id_to_token, range(tokenizer.get_vocab_size())))
    assert found["token_type"][-3:] == [
        gguf.TokenType[kind] for kind in ("NORMAL", "CONTROL", "USER_DEFINED")
    ]
    assert (found["eos_token_id"], found["chat_template"]) == (tokenizer.token_to_id(EOS), "{{ messages }}")


def test_code_that_only_resembles_a_control_token_is_exported(tmp_path):
    assert export(small(extra=["<|>", "<||>", "[EOS", "<PAD", "<|aĠb|>"]), "gguf", tmp_path / "v.gguf") == 0


def framed():
    tokenizer = small()
    tokenizer.post_processor = processors.TemplateProcessing(f"{EOS} {EOS} $A", special_tokens=[(EOS, 257)])
    return tokenizer


def by_lines(rule, *merges, bare=False, **options):
    return with_split(small(*merges, **options), line_pattern(rule, bare=bare))


def overlapping():
    tokenizer = small()
    tokenizer.add_special_tokens(["<a>", ">long>"])
    return tokenizer


@pytest.mark.parametrize(
    ("format", "tokenizer", "message"),
    [
        ("gguf", small(preset="identifiers"), "no name for its pre-tokenizer"),
        *(
            ("gguf", small(preset=p, **WHOLE_WORD), "min_token_usage")
            for p in ("gpt2", "qwen2", "starcoder2")
        ),
        ("gguf", small("< /", "s >", "</ s>"), "control token (such as '</s>')"),
        ("gguf", by_lines("threes"), "no name for its pre-tokenizer"),
        ("gguf", by_lines("threes from the right", "Ċ Ġ"), "past a line end"),
        ("gguf", by_lines("threes from the right", **WHOLE_WORD), "min_token_usage"),
        ("gguf", by_lines("single", "; Ċ", bare=True), "past a line end"),
        ("gguf", by_lines("single", "1 2", bare=True), "from one digit to the next"),
        ("gguf", framed(), "post-processor"),
        ("gguf", overlapping(), "overlap"),
        ("tiktoken", small(extra=["abcd"]), "no merge reaches"),
        ("merges", small(**WHOLE_WORD), "min_token_usage"),
        ("merges", small("#version s", extra=["#version"]), "header (such as '#version')"),
        ("merges", Tokenizer(models.BPE({"a": 0, "\r": 1, "a\r": 2}, [("a", "\r")])), "white space"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_refusal_says_why_and_writes_nothing(tmp_path, capsys, format, tokenizer, message):
    assert export(tokenizer, format, tmp_path / "out") == 1
    assert message in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["source.json"]


@pytest.mark.parametrize(
    ("format", "tokenizer", "message"),
    [
        ("gguf", by_hand([]), "no EOS"),
        ("gguf", by_lines("single", "² Â", bare=True), "digits beyond ASCII"),
        ("gguf", small(preset="o200k"), "case of ASCII letters"),
        ("gguf", small(preset="o200k", **WHOLE_WORD), "b9222 cannot load"),
        ("merges", small(preset="gpt4"), "most readers assume GPT-2's"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_the_user_must_know_is_a_warning(tmp_path, capsys, format, tokenizer, message):
    assert export(tokenizer, format, tmp_path / "out") == 0
    assert message in capsys.readouterr().err


@pytest.mark.parametrize("preset", ["gpt4", "gpt2"])
def test_what_an_old_build_decodes_differently_is_told_without_a_warning(tmp_path, capsys, preset):
    folder = save_pretrained(small(preset=preset), tmp_path / "saved")
    assert export(folder, "gguf", tmp_path / "v.gguf") == 0
    printed, card = capsys.readouterr(), (folder / "README.md").read_text(encoding="utf-8")
    assert ("llama_detokenize" in printed.out) == ("llama_detokenize" in card) == (preset == "gpt4")
    assert not printed.err


def test_the_stock_reader_gets_the_same_ids_from_the_merges(tmp_path, capsys):
    tokenizer = trained("gpt2")
    tokenizer.add_special_tokens(["<late>"])
    assert export(tokenizer, "merges", tmp_path / "out") == 0
    assert not capsys.readouterr().err
    loaded = Tokenizer(
        models.BPE.from_file(*(str(tmp_path / "out" / n) for n in ("vocab.json", "merges.txt")))
    )
    loaded.pre_tokenizer = pre_tokenizers.ByteLevel(add_prefix_space=False)
    loaded.add_special_tokens(["<late>", EOS])
    texts = [*sample_texts(), "a<late>b"]
    assert ids_of(loaded, texts) == ids_of(tokenizer, texts)


def test_a_llama_folder_gives_the_model_and_its_tokenizer_the_vocabulary(llama, tmp_path):
    assert export(llama, "gguf", tmp_path / "m.gguf") == 0
    assert len(gguf.GGUFReader(tmp_path / "m.gguf").tensors) == 11
    assert fields(tmp_path / "m.gguf")["token_type"][258:] == [gguf.TokenType.UNUSED] * 2
    assert export(llama / "tokenizer.json", "gguf", tmp_path / "v.gguf") == 0
    assert not gguf.GGUFReader(tmp_path / "v.gguf").tensors


@pytest.mark.parametrize("sharded", [False, True])
@pytest.mark.parametrize(
    ("tied", "stored", "exported"),
    [
        (True, {EMBEDDINGS: 1}, {"token_embd": 1}),
        (True, {EMBEDDINGS: 1, HEAD: 1}, {"token_embd": 1}),
        (True, {HEAD: 2}, {"token_embd": 2}),
        (True, {EMBEDDINGS: 1, HEAD: 2}, {"token_embd": 1, "output": 2}),
        (False, {EMBEDDINGS: 1, HEAD: 2}, {"token_embd": 1, "output": 2}),
    ],
    ids=str,
)
def test_the_head_is_the_one_that_transformers_uses(llama, tmp_path, capsys, tied, stored, exported, sharded):
    weights = load_file(llama / "model.safetensors")
    del weights[EMBEDDINGS]
    for name, value in stored.items():
        weights[name] = np.ones((260, 8), np.float16)
        weights[name][-1, -1] = value
    store(llama, weights, sharded)
    configure(llama, tie_word_embeddings=tied)
    assert export(llama, "gguf", tmp_path / "m.gguf") == 0
    tables = [tensor for tensor in gguf.GGUFReader(tmp_path / "m.gguf").tensors if len(tensor.data) == 260]
    assert {table.name.removesuffix(".weight"): table.data[-1, -1] for table in tables} == exported
    assert ("tie_word_embeddings" in capsys.readouterr().err) == (tied and "output" in exported)


@pytest.mark.parametrize("damaged", ["part0.safetensors", "model.safetensors.index.json"])
def test_a_lost_shard_or_a_damaged_index_is_named(llama, tmp_path, capsys, damaged):
    store(llama, load_file(llama / "model.safetensors"), sharded=True)
    (llama / damaged).write_text("{}") if damaged.endswith("json") else (llama / damaged).unlink()
    assert export(llama, "gguf", tmp_path / "m.gguf") == 1
    assert f"Cannot read {llama / damaged}" in capsys.readouterr().err


def stops(path):
    found = fields(path)
    return [found[key] for key in ("eos_token_id", "eot_token_id", "eom_token_id") if key in found]


def chat_folder(folder, model, generation, tokens=(EOS, "<a>", "<b>", "<c>", "<|im_end|>")):
    """The special tokens have the ids from 257."""
    tokenizer = by_hand(["a b"])
    tokenizer.add_special_tokens(list(tokens))
    folder.mkdir()
    tokenizer.save(str(folder / "tokenizer.json"))
    configure(folder, model_type="llama", eos_token_id=model)
    if generation is not None:
        configure(folder, "generation_config.json", eos_token_id=generation)
    return folder


@pytest.mark.parametrize(
    ("model", "generation", "expected", "lost"),
    [
        (None, None, [257], []),
        ([257, 258], None, [257, 258], []),
        (257, [259, 258], [257, 259, 258], []),
        (258, 259, [257, 259, 258], []),
        (2, None, [257, 2], []),  # transformers would stop at this ordinary token.
        (2, 258, [257, 258], []),
        ([-1, 262], [], [257], []),
        (257, [261, 258], [257, 261, 258], []),
        (257, [261, 258, 259], [257, 258, 259], []),  # llama.cpp knows <|im_end|>.
        (260, [258, 261, 259], [257, 258, 259], ["<c>"]),
    ],
    ids=str,
)
def test_every_stop_token_is_written_or_named(tmp_path, capsys, model, generation, expected, lost):
    folder = chat_folder(tmp_path / "chat", model, generation)
    assert export(folder / "tokenizer.json", "gguf", tmp_path / "v.gguf") == 0
    assert stops(tmp_path / "v.gguf") == expected
    assert re.findall("'(<.*?>)'", capsys.readouterr().err) == lost


def test_a_model_gives_an_eos_to_a_tokenizer_that_names_none(tmp_path, capsys):
    folder = chat_folder(tmp_path / "chat", [258, 257], None, ["<a>", "<b>"])
    assert export(folder / "tokenizer.json", "gguf", tmp_path / "v.gguf") == 0
    assert (stops(tmp_path / "v.gguf"), capsys.readouterr().err) == ([258, 257], "")


def test_a_whole_model_may_stop_at_a_spare_row(llama, tmp_path):
    configure(llama, "generation_config.json", eos_token_id=[259, 260])
    assert export(llama, "gguf", tmp_path / "m.gguf") == 0
    assert stops(tmp_path / "m.gguf") == [257, 259]


def test_a_hub_id_gives_the_stop_tokens_and_says_how_to_get_the_weights(tmp_path, capsys):
    folder = chat_folder(tmp_path / "chat", 258, 259)
    with HubServer() as hub:
        hub.add_repo("org/chat", {path.name: data for path, data in contents(folder).items()})
        assert export("org/chat", "gguf", tmp_path / "v.gguf") == 0
    assert stops(tmp_path / "v.gguf") == [257, 259, 258]
    assert "hf download org/chat" in capsys.readouterr().err


def test_another_model_gives_its_vocabulary_and_a_warning(llama, tmp_path, capsys):
    configure(llama, model_type="gpt2")
    assert export(llama, "gguf", tmp_path / "v.gguf") == 0
    assert "only its vocabulary" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"rope_scaling": {"type": "linear"}}, "scales its positions"),
        ({"rope_parameters": {"rope_type": "llama3"}}, "scales its positions"),
        ({"hidden_act": "gelu"}, "'gelu'"),
        ({"vocab_size": 100}, "100 embeddings"),
        ({"hidden_size": None}, "no hidden_size"),
        ({"intermediate_size": 16}, "does not fit"),
        ({"tie_word_embeddings": False}, "lack 'lm_head.weight'"),
        ({"eos_token_id": ["</s>"]}, "config.json is ['</s>']. Make it an id"),
        ({}, "Cannot read"),
    ],
)
def test_a_llama_that_would_differ_is_refused(llama, tmp_path, capsys, settings, message):
    configure(llama, **settings)
    if not settings:
        (llama / "model.safetensors").write_bytes(b"cut short")
    assert export(llama, "gguf", tmp_path / "m.gguf") == 1
    assert message in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == [llama]


@pytest.mark.parametrize(
    ("format", "name"),
    [
        ("gguf", "model.gguf"),
        ("gguf", "model.safetensors"),
        ("tiktoken", "model.safetensors"),
        ("tiktoken", "tokenizer"),  # Its settings would go to tokenizer.json.
        ("merges", "."),
    ],
)
def test_the_files_of_a_model_are_replaced_only_on_request(llama, tmp_path, capsys, format, name):
    assert export(llama, "gguf", llama / "model.gguf") == 0
    other = save_pretrained(small("c d"), tmp_path / "other")
    before = contents(llama)
    assert export(other, format, llama / name) == 1
    assert "--overwrite" in capsys.readouterr().err
    assert contents(llama) == before
    assert export(other, format, llama / name, "--overwrite") == 0
    assert contents(llama) != before


def test_merges_may_join_their_own_model(llama):
    assert export(llama, "merges", llama) == 0
    assert (llama / "merges.txt").read_text() == "#version: 0.2\na b\n"


@pytest.mark.parametrize("format", ["tiktoken", "gguf", "merges"])
def test_an_earlier_export_is_replaced_whole_or_not_at_all(tmp_path, monkeypatch, format):
    def fail(_):
        raise OSError(errno.ENOSPC, "full")

    other = save_pretrained(small("c d"), tmp_path / "other")
    assert export(small(), format, tmp_path / "out") == 0
    before = contents(tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr("os.fsync", fail)
        assert export(other, format, tmp_path / "out") == 1
    assert contents(tmp_path) == before
    assert export(other, format, tmp_path / "out") == 0
    assert contents(tmp_path).keys() == before.keys()
    assert contents(tmp_path) != before


def test_a_missing_extra_is_named(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "gguf", None)
    assert export(small(), "gguf", tmp_path / "v.gguf") == 1
    assert "pip install 'hf_sabpe[gguf]'" in capsys.readouterr().err


def test_the_card_gives_each_verdict(tmp_path):
    def card(tokenizer):
        return (save_pretrained(tokenizer, tmp_path) / "README.md").read_text(encoding="utf-8")

    assert "- tiktoken: exact" in card(small(preset="identifiers"))
    assert "- llama.cpp: not exact, because llama.cpp has no name" in card(small(preset="identifiers"))
    assert "which names the pre-tokenizer `llama-bpe`" in card(small(preset="gpt4", **WHOLE_WORD))
    tokenizer = small()
    tokenizer.normalizer = normalizers.NFC()
    assert card(tokenizer).count("not exact, because it has a normalizer") == 2


def test_saving_and_the_text_formats_need_neither_extra(tmp_path):
    script = """
import sys
sys.modules.update(tiktoken=None, gguf=None)
from hf_sabpe import cli, save_pretrained
save_pretrained("source.json", "saved")
sys.exit(any(cli.main(["export", "saved", "--format", name, "-o", name]) for name in ("tiktoken", "merges")))
"""
    small().save(str(tmp_path / "source.json"))
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    assert (tmp_path / "tiktoken.json").is_file()
