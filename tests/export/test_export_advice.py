"""Each remedy that an export names is applied, and the problem goes."""

import json
import re
import shlex
import warnings
from pathlib import Path

import gguf
import numpy as np
import pytest
from exported import (
    EOS,
    HEAD,
    by_hand,
    configure,
    contents,
    ids_of,
    random_texts,
    save_llama,
    small,
    store,
    with_split,
)
from hub_server import HubServer
from huggingface_hub import snapshot_download
from safetensors.numpy import load_file
from tokenizers import AddedToken, Tokenizer, decoders, models, normalizers, pre_tokenizers, processors
from training import code_rows, train_quietly, word_tokenizer

from hf_sabpe import (
    ConfigError,
    SabpeWarning,
    SourceAttributedBpeTrainer,
    new_tokenizer,
    save_pretrained,
)
from hf_sabpe.cli import main
from hf_sabpe.export import export_tokenizer


@pytest.fixture(autouse=True)
def in_a_folder_with_a_corpus(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = (dict(zip(("text", "repo", "language"), row, strict=True)) for row in code_rows()[::8])
    Path("code.jsonl").write_text("".join(json.dumps(row) + "\n" for row in rows))


def told(source, format):
    """The error of an export, or its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SabpeWarning)
        try:
            export_tokenizer(source, "out", format, overwrite=True)
        except ConfigError as error:
            return str(error)
    return " ".join(str(warning.message) for warning in caught if warning.category is SabpeWarning)


def solved(source, format):
    """Whether the export succeeds, with no more to say than it has of a whole preset."""
    return bool(re.fullmatch(r"(llama.cpp (knows the case|groups)|vocab.json and).*|", told(source, format)))


def train(start="gpt4", rows=None, **options):
    start = new_tokenizer(start) if isinstance(start, str) else start
    return train_quietly(
        rows or code_rows()[::8], start, **{"vocab_size": 600, "special_tokens": [EOS]} | options
    )[0]


def having(tokenizer, **parts):
    for name, part in parts.items():
        setattr(tokenizer, name, part)
    return tokenizer


def added(*tokens, special=True):
    tokenizer = small()
    (tokenizer.add_special_tokens if special else tokenizer.add_tokens)(list(tokens))
    return tokenizer


def with_prefix_space(wanted):
    return train(having(new_tokenizer(), pre_tokenizer=pre_tokenizers.ByteLevel(add_prefix_space=wanted)))


TWO_BOS = processors.TemplateProcessing(f"{EOS} {EOS} $A", special_tokens=[(EOS, 257)])


@pytest.mark.parametrize(
    ("format", "tokenizer", "line"),
    [
        ("merges", small(dropout=0.1), "tokenizer.model.dropout = None"),
        ("tiktoken", having(small(), normalizer=normalizers.NFC()), "tokenizer.normalizer = None"),
        ("gguf", having(small(), decoder=decoders.Fuse()), "tokenizer.decoder = decoders.ByteLevel()"),
        ("gguf", having(small(), post_processor=TWO_BOS), "tokenizer.post_processor = None"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_line_of_python(format, tokenizer, line):
    assert f"Set {line}" in told(tokenizer, format)
    exec(line, {"tokenizer": tokenizer, "decoders": decoders})
    assert not told(tokenizer, format)


@pytest.mark.parametrize(
    ("tokenizer", "remedy"),
    [
        (added("<a>", special=False), "Make them special with tokenizer.add_special_tokens"),
        *(
            (added(AddedToken("<a>", **{flag: True})), "Add it without lstrip, rstrip and single_word")
            for flag in ("lstrip", "rstrip", "single_word")
        ),
    ],
    ids=["plain", "lstrip", "rstrip", "single_word"],
)
def test_adding_a_token_again(tokenizer, remedy):
    assert f"(such as '<a>'). {remedy}" in told(tokenizer, "tiktoken")
    tokenizer.add_special_tokens(["<a>"])
    assert not told(tokenizer, "tiktoken")


PRESET = "Train from a preset"
NO_USAGE = "without min_token_usage"
WORDS = {"min_token_usage": 3}
# The format, how the tokenizer is made, what the export then advises, and how it is made instead.
ANOTHER_WAY = {
    "no BPE": ("merges", lambda: Tokenizer(models.WordLevel({"a": 0}, "a")), PRESET, train),
    "no bytes": ("tiktoken", lambda: train(word_tokenizer()), PRESET, train),
    "white space": ("merges", lambda: train(Tokenizer(models.BPE())), PRESET, train),
    "other syntax": ("tiktoken", lambda: train(with_split(new_tokenizer(), r"\w+")), PRESET, train),
    "two regexes": ("tiktoken", lambda: train(with_split(new_tokenizer(), r"\d", "a+")), PRESET, train),
    "prefix space": (
        "gguf",
        lambda: with_prefix_space(True),
        "Train with ByteLevel(add_prefix_space=False)",
        lambda: with_prefix_space(False),
    ),
    "suffix": ("tiktoken", lambda: train(end_of_word_suffix="</w>"), "Train without continuing_", train),
    "ordinary too": ("gguf", lambda: added("ab"), "Add it under another name", lambda: added("<ab>")),
    "overlap": ("tiktoken", lambda: added("<a>", "<a>>"), "under another name", lambda: added("<a>", "<b>>")),
    "merges of words": ("merges", lambda: train(**WORDS), NO_USAGE, train),
    "words, qwen2": ("gguf", lambda: train("qwen2", **WORDS), NO_USAGE, lambda: train("qwen2")),
    "words, ignore_merges": (
        "gguf",
        lambda: small(extra=["abcd"], ignore_merges=True),
        "from a tokenizer without ignore_merges",
        lambda: train("gpt2"),
    ),
    "words and superwords": (
        "gguf",
        lambda: having(train(**WORDS), pre_tokenizer=train(superwords=50).pre_tokenizer),
        "or with the preset gpt4 or o200k and no superwords",
        lambda: train(**WORDS),
    ),
    "old build, gpt4": (
        "gguf",
        lambda: train("o200k", **WORDS),
        "with the preset gpt4",
        lambda: train(**WORDS),
    ),
    "old build, no words": ("gguf", lambda: train("o200k", **WORDS), NO_USAGE, lambda: train("o200k")),
    "superwords, no name": (
        "gguf",
        lambda: train("gpt2", superwords=50),
        "superwords anew from code or gpt4",
        lambda: train(superwords=50),
    ),
    "phrases": (
        "gguf",
        lambda: train("code", superwords=50, superword_split="phrases"),
        "and not as phrases",
        lambda: train("code", superwords=50),
    ),
    "superwords, line end": (
        "gguf",
        lambda: having(train("gpt2"), pre_tokenizer=train(superwords=50).pre_tokenizer),
        "Train it anew with superwords",
        lambda: train(superwords=50),
    ),
    "order": (
        "tiktoken",
        lambda: by_hand(["a b", "b c"], merges=[["b", "c"], ["a", "b"]]),
        "Train it anew: this version numbers tokens in that order, with min_token_usage too",
        lambda: train(**WORDS),
    ),
    "no EOS": (
        "gguf",
        lambda: train(special_tokens=[]),
        f"Train with --eos-token '{EOS}'",
        lambda: train(special_tokens=[], eos_token=EOS),
    ),
}


@pytest.mark.parametrize(("format", "make", "remedy", "remake"), ANOTHER_WAY.values(), ids=ANOTHER_WAY)
def test_making_it_another_way(format, make, remedy, remake):
    assert remedy in told(make(), format)
    assert solved(remake(), format)


def test_each_preset_that_is_offered_has_a_name_in_llama_cpp():
    (offered,) = re.findall(r"Train from the preset (.*?)\. Train", told(train("identifiers"), "gguf"))
    assert [solved(train(preset), "gguf") for preset in re.split(", | or ", offered)] == [True] * 6


def test_whole_words_that_extending_left_in_two_tokens():
    def extended(**options):
        tokenizer = train(**options)
        SourceAttributedBpeTrainer(900, show_progress=False).extend(tokenizer, code_rows()[1::8])
        return tokenizer

    advice = told(extended(**WORDS), "tiktoken")
    assert "Train it anew rather than extend it. Or: Train without min_token_usage" in advice
    assert not told(train(rows=code_rows()[::8] + code_rows()[1::8], vocab_size=900, **WORDS), "tiktoken")
    assert not told(extended(), "tiktoken")


@pytest.mark.parametrize(
    ("format", "lines", "superwords"),
    [("gguf", ["</s>", "[PAD]"], 20), ("merges", ["#version", "#versioned", "#versionedly"], 0)],
)
def test_banning_the_tokens_that_are_named(format, lines, superwords):
    rows = [(line, f"repo{repo}", "C") for line in lines for repo in range(3)] * 3
    advice = told(train(rows=rows, superwords=superwords), format)
    named = shlex.split(re.search(r"Train it anew with banned_tokens \(--banned-tokens (.*)\)", advice)[1])
    assert named == lines[:2]
    assert solved(train(rows=rows, superwords=superwords, banned_tokens=named), format)


@pytest.mark.parametrize(
    "tokenizer",
    [
        small(extra=["abc", "xyz"]),
        small("b c", "a b", "ab c", "abc d"),
        small(extra=["abcd", "変数", "変"], ignore_merges=True),
    ],
    ids=["no merge", "merges that never fire", "whole words"],
)
def test_the_command_that_prunes(tokenizer):
    command = re.search(r"hf-sabpe (prune .*)\.$", told(save_pretrained(tokenizer, "saved"), "tiktoken"))[1]
    assert main(command.replace("TOKENIZER", "saved").replace("CORPUS", "code.jsonl").split()) == 0
    assert not told("pruned", "tiktoken")


def test_extending_adds_a_missing_byte():
    vocab = by_hand([]).get_vocab()
    vocab["Ġa"] = vocab.pop("Ą")
    save_pretrained(by_hand(["Ġ a"], vocab=vocab), "saved")
    assert "Extend it with hf-sabpe extend" in told("saved", "tiktoken")
    assert main(shlex.split("extend saved code.jsonl --add 1 -o extended")) == 0
    assert not told("extended", "tiktoken")


def test_choosing_an_eos():
    save_pretrained(train(special_tokens=["<stop>"]), "saved")
    assert "such as '<stop>', with hf_sabpe.save_pretrained(folder, folder, eos_token=" in told(
        "saved", "gguf"
    )
    save_pretrained("saved", "saved", eos_token="<stop>")
    assert not told("saved", "gguf")


def test_a_reader_of_merges_with_the_pipeline_of_tokenizer_json():
    tokenizer, texts = train(), [*random_texts(), *(row[0] for row in code_rows()[:2])]
    assert "give the reader that of tokenizer.json" in told(tokenizer, "merges")
    reader = Tokenizer(models.BPE.from_file("out/vocab.json", "out/merges.txt"))
    reader.add_special_tokens([EOS])
    reader.pre_tokenizer = pre_tokenizers.ByteLevel(add_prefix_space=False)
    assert ids_of(reader, texts) != ids_of(tokenizer, texts)
    reader.pre_tokenizer = tokenizer.pre_tokenizer
    assert ids_of(reader, texts) == ids_of(tokenizer, texts)


@pytest.mark.parametrize(
    ("settings", "remedy", "mended"),
    [
        ({}, "Set tie_word_embeddings to false", {"tie_word_embeddings": False}),
        ({"tie_word_embeddings": False, "eos_token_id": EOS}, "Make it an id", {"eos_token_id": 257}),
        ({"tie_word_embeddings": False, "eos_token_id": [EOS]}, "or a list of ids", {"eos_token_id": [257]}),
    ],
    ids=["head", "id", "ids"],
)
def test_changing_a_models_configuration(settings, remedy, mended):
    llama = save_llama(Path("llama"))
    store(llama, load_file(llama / "model.safetensors") | {HEAD: np.zeros((260, 8), np.float16)}, False)
    configure(llama, **settings)
    assert remedy in told(llama, "gguf")
    configure(llama, **mended)
    assert not told(llama, "gguf")


@pytest.mark.parametrize(
    ("settings", "weights", "converts"),
    [
        ({"rope_scaling": {"type": "linear"}}, "model.safetensors", True),
        ({"rope_scaling": {"type": "dynamic"}}, "model.safetensors", False),
        ({"rope_scaling": {"type": "linear"}, "hidden_act": "gelu"}, "model.safetensors", False),
        ({"vocab_size": 100}, "model.safetensors", False),
        ({"intermediate_size": 16}, "model.safetensors", False),
        ({}, "pytorch_model.bin", True),
        ({}, "weights.onnx", False),
    ],
    ids=str,
)
def test_the_vocabulary_of_a_model_that_is_refused(settings, weights, converts):
    """in_llama_cpp.py runs the converter wherever it is offered."""
    configure(llama := save_llama(Path("llama")), **settings)
    (llama / "model.safetensors").rename(llama / weights)
    assert "Export its tokenizer.json for the vocabulary alone" in (advice := told(llama, "gguf"))
    assert ("converter" in advice) == converts
    assert not told(llama / "tokenizer.json", "gguf")


@pytest.mark.parametrize("name", ["part0.safetensors", "model.safetensors.index.json"])
def test_restoring_a_file(name):
    llama = save_llama(Path("llama"))
    store(llama, load_file(llama / "model.safetensors"), sharded=True)
    whole = (llama / name).read_bytes()
    (llama / name).write_text("{}")
    assert re.search(f"{name}: .* Restore the file", told(llama, "gguf"))
    (llama / name).write_bytes(whole)
    assert not told(llama, "gguf")


def test_downloading_a_model():
    files = {path.name: data for path, data in contents(save_llama(Path("llama"))).items()}
    with HubServer() as hub:
        hub.add_repo("org/llama", files)
        repo_id, folder = re.search(
            r"`hf download (\S+) --local-dir (\S+)`", told("org/llama", "gguf")
        ).groups()
        snapshot_download(repo_id, local_dir=folder)  # As the command does, which also looks for updates.
    assert not told(folder, "gguf")
    assert gguf.GGUFReader("out").tensors
