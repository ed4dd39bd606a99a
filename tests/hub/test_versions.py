"""A saved folder under other major versions of the libraries, which `make test` installs side by side."""

import os
import sys
from importlib import metadata
from pathlib import Path

import pytest
from prerequisites import require
from published import TEXTS, ids_of, plain, run_without_sabpe, train
from tokenizers import Tokenizer, decoders, models, normalizers, pre_tokenizers, processors
from training import train_quietly

from hf_sabpe import SourceAttributedBpeTrainer, new_tokenizer
from hf_sabpe.hub import save_pretrained
from hf_sabpe.vocabulary._presets import PRESETS

SIDE_INSTALLS = Path(sys.prefix + "-side")


def environment_with(side_install):
    folder = SIDE_INSTALLS / side_install
    require(folder.is_dir(), f"{folder} is missing: `make test` installs it")
    return os.environ | {"PYTHONPATH": str(folder)}


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """Folders by name, each with the tokenizer that was saved there."""
    tokenizers = {preset: plain(preset=preset) for preset in PRESETS}
    prefixed = tokenizers["prefix space and BOS"] = plain()
    prefixed.pre_tokenizer = pre_tokenizers.ByteLevel(add_prefix_space=True)
    prefixed.post_processor = processors.TemplateProcessing("<s> $A", special_tokens=[("<s>", 1)])
    metaspace = Tokenizer(models.BPE(unk_token="<unk>"))
    metaspace.normalizer = normalizers.NFC()
    metaspace.pre_tokenizer, metaspace.decoder = pre_tokenizers.Metaspace(), decoders.Metaspace()
    tokenizers["metaspace"] = train(metaspace, ["<unk>", "<|endoftext|>"], 320)
    rows = [(text + " return sum" * 9, repo) for text in TEXTS for repo in "ab"]
    options = {"special_tokens": ["<|endoftext|>"], "min_token_usage": 3}
    tokenizers["whole words"], trainer = train_quietly(rows, **options)
    assert "Ġreturn" in trainer.whole_words
    options = {"special_tokens": ["<|endoftext|>"], "vocab_size": 340, "superwords": 40}
    tokenizers["superwords"], _ = train_quietly(rows, new_tokenizer("gpt4"), **options)
    extended = tokenizers["extended past an added token"] = plain(vocab_size=270)
    extended.add_tokens(["naïve"])
    SourceAttributedBpeTrainer(290, show_progress=False).extend(extended, rows)
    return {
        name: (str(save_pretrained(tokenizer, tmp_path_factory.mktemp("saved"))), tokenizer)
        for name, tokenizer in tokenizers.items()
    }


def run_on_each(saved, library, body, env):
    """The library's version, and what `body` returns for each folder."""
    script = (
        f"import {library}\ndef each(folder, texts):\n{body}\n"
        f"result = {library}.__version__, {{n: each(f, given[1]) for n, f in given[0].items()}}"
    )
    return run_without_sabpe(script, [{name: folder for name, (folder, _) in saved.items()}, TEXTS], env)


@pytest.mark.parametrize("version", ["4.57.", metadata.version("transformers")], ids=["4.57", "installed"])
def test_transformers_gives_the_same_ids_text_and_roles(saved, version):
    body = """
    tokenizer = transformers.AutoTokenizer.from_pretrained(folder)
    encoded = tokenizer(texts)
    decoded = [tokenizer.decode(ids) for ids in encoded["input_ids"]]
    return list(encoded), encoded["input_ids"], decoded, len(tokenizer), tokenizer.eos_token
    """
    env = environment_with("transformers-4.57") if version == "4.57." else os.environ
    found, results = run_on_each(saved, "transformers", body, env)

    assert found.startswith(version)
    for name, (_, tokenizer) in saved.items():
        ids = ids_of(tokenizer)
        texts = TEXTS if name in PRESETS else tokenizer.decode_batch(ids, skip_special_tokens=False)
        expected = [["input_ids", "attention_mask"], ids, texts, tokenizer.get_vocab_size(), "<|endoftext|>"]
        assert results[name] == expected, name


@pytest.mark.skipif(sys.version_info < (3, 11), reason="tokenizers 1.0 needs Python 3.11")
def test_tokenizers_1_gives_the_same_ids(saved):
    body = """
    tokenizer = tokenizers.Tokenizer.from_file(folder + "/tokenizer.json").compile()
    return [list(tokenizer.encode(text).ids) for text in texts]
    """
    found, results = run_on_each(saved, "tokenizers", body, environment_with("tokenizers-1.0"))

    assert found.startswith("1.0.")
    assert results == {name: ids_of(tokenizer) for name, (_, tokenizer) in saved.items()}
