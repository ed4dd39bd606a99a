"""Each remedy that the search for under-trained tokens names is applied, and the problem goes."""

import json
import math
import re
from pathlib import Path

import pytest
import torch
from tokenizers import Tokenizer, models
from transformers import AutoModel, AutoModelForCausalLM, LlamaForCausalLM, Trainer, TrainingArguments

from hf_sabpe import ConfigError, load_tokenizer, save_pretrained, to_transformers
from hf_sabpe._errors import OutOfMemoryError
from hf_sabpe.analysis import UndertrainedTable
from hf_sabpe.cli import main
from hf_sabpe.models import load_model
from hf_sabpe.pretrain import llama_config
from hf_sabpe.undertrained import UndertrainedTokenCallback, find_undertrained, indicator_scatter, merge_tree


def words(size=100):
    """A tokenizer with neither reserved names nor bytes."""
    return Tokenizer(models.WordLevel({f"w{index}": index for index in range(size)}, unk_token="w0"))


def llama(tokenizer, **settings):
    return LlamaForCausalLM(llama_config(tokenizer, "tiny", num_hidden_layers=1, **settings))


@pytest.fixture(scope="module")
def stored(tokenizer_json, tmp_path_factory):
    """A folder of models."""
    home, tokenizer = tmp_path_factory.mktemp("models"), Tokenizer.from_str(tokenizer_json)

    def save(name, model, tokenizer=tokenizer):
        model.save_pretrained(home / name)
        save_pretrained(tokenizer, home / name)

    save("tied", llama(tokenizer))
    save("words", llama(words(), tie_word_embeddings=False), words())
    save("headless", llama(tokenizer, tie_word_embeddings=False).model)
    (diverged := llama(tokenizer)).lm_head.weight.data[9] = math.nan
    save("diverged", diverged)
    (blank := llama(words(), tie_word_embeddings=False)).lm_head.weight.data[9] = 0
    save("blank", blank, words())
    for name, files in {
        "custom": {"config.json": {"model_type": "own", "auto_map": {"AutoConfig": "own.Config"}}},
        "quantised": {
            "config.json": {"model_type": "llama", "quantization_config": {"quant_method": "gptq"}}
        },
        "adapter": {"adapter_config.json": {"base_model_name_or_path": str(home / "gone")}},
    }.items():
        save_pretrained(tokenizer, home / name)
        for file, content in files.items():
            (home / name / file).write_text(json.dumps(content))
    return home


@pytest.fixture(autouse=True)
def among_the_models(stored, monkeypatch):
    monkeypatch.chdir(stored)


BY_NORM = {"indicator": "input_norm"}
WHOLE = {"model": "tied"}
# Arguments that are refused, the remedy, and the changes that follow it.
ARGUMENTS = [
    (BY_NORM, "Use cosine or euclidean", {"indicator": "cosine"}),
    (BY_NORM, "Use cosine or euclidean", {"indicator": "euclidean"}),
    ({"model": "words"}, "with reference_tokens", {"reference_tokens": ["w9"]}),
    ({"model": "words"}, "or rank by indicator input_norm", BY_NORM),
    # No indicator would help here, so none is offered.
    ({"model": "blank", "reference_tokens": [9]}, "(--reference-tokens).", {"reference_tokens": [8]}),
    ({"reference_tokens": [" "]}, "Give a token as the vocabulary spells it", {"reference_tokens": ["Ġ"]}),
    ({"reference_tokens": [400]}, "or an id below 400", {"reference_tokens": [399]}),
    ({"prompts": ["say"]}, "Add {token}", {"prompts": ["say{token}"]}),
    ({"prompts": "{token}="}, "must be a list", {"prompts": ["{token}="]}),
    ({"prompts": ["{token}" + "!\n" * 128]}, "Give shorter prompts", {"prompts": ["{token}" + "!\n" * 9]}),
    ({"device": "abacus"}, "Give cpu, auto", {"device": "cpu"}),
    ({"device": "abacus"}, "Give cpu, auto", {"device": "auto"}),
    ({"tokenizer": words(500)}, "Use the tokenizer that the model was trained with", {"tokenizer": "tied"}),
    ({"tokenizer": words(1), "reference_tokens": [0]}, "Give a trained tokenizer", {"tokenizer": "tied"}),
    ({"model": "diverged"}, "Use an earlier checkpoint", WHOLE),
    ({"model": "headless"}, "Give a complete causal language model", WHOLE),
    ({"model": "custom"}, "Give a folder or Hub id that transformers loads without custom code", WHOLE),
    ({"model": "quantised"}, "or give the unquantised model", WHOLE),
    ({"model": "adapter"}, "save the result beside its tokenizer, and give that folder", WHOLE),
]


@pytest.mark.parametrize(("wrong", "remedy", "change"), ARGUMENTS, ids=[row[1] for row in ARGUMENTS])
def test_changing_an_argument(wrong, remedy, change):
    arguments = WHOLE | {"max_candidates": 1, "verify": "prompts" in wrong} | wrong
    with pytest.raises(ConfigError, match=re.escape(remedy)):
        find_undertrained(**arguments)
    assert len(find_undertrained(**arguments | change).candidates) == 1


def test_passing_the_tokenizer(tokenizer):
    with pytest.raises(ConfigError, match="pass its tokenizer too"):
        find_undertrained(model := llama(tokenizer), verify=False)
    assert find_undertrained(model, tokenizer, verify=False).candidates


def test_loading_it_as_a_causal_model():
    with pytest.raises(ConfigError, match="as AutoModelForCausalLM loads it"):
        find_undertrained(AutoModel.from_pretrained("tied"), verify=False)
    assert find_undertrained(AutoModelForCausalLM.from_pretrained("tied"), verify=False).candidates


def test_the_command_reads_embeddings_that_are_not_at_hand():
    model = AutoModelForCausalLM.from_pretrained("tied").to(torch.device("meta"))
    with pytest.raises(ConfigError, match="Run `hf-sabpe undertrained` on the folder"):
        find_undertrained(model, verify=False)
    assert main(["undertrained", model.name_or_path, "--no-verify"]) == 0


@pytest.mark.parametrize("given_to", ["callback", "Trainer"])
def test_giving_a_callback_the_tokenizer(tokenizer, tmp_path, given_to):
    def train(callback, **options):
        arguments = TrainingArguments(tmp_path, max_steps=1, use_cpu=True, report_to="none")
        rows = [{"input_ids": [5, 6], "labels": [5, 6]}]
        Trainer(llama(tokenizer), arguments, train_dataset=rows, callbacks=[callback], **options).train()
        return callback.table

    with pytest.raises(ConfigError, match="Pass it to the callback, or to the Trainer as processing_class"):
        train(UndertrainedTokenCallback(verify=False))
    if given_to == "callback":
        assert train(UndertrainedTokenCallback(tokenizer, verify=False)).candidates
    else:
        wrapper = to_transformers(tokenizer, pad_token="<|endoftext|>")
        assert train(UndertrainedTokenCallback(verify=False), processing_class=wrapper).candidates


def test_ids_and_a_tokenizer_that_can_be_drawn(train_tokenizer):
    table, tokenizer = find_undertrained("tied", verify=False), load_tokenizer("tied")
    for draw, wrong, remedy, right in [
        (lambda index: indicator_scatter(table, [index]), 400, "Give token ids below 400", 399),
        (lambda index: merge_tree(tokenizer, index, table), 400, "the last is 399", 399),
        (
            lambda whose: merge_tree(whose, 399, table),
            train_tokenizer(401),
            "Use the tokenizer that",
            tokenizer,
        ),
    ]:
        with pytest.raises(ConfigError, match=remedy):
            draw(wrong)
        assert draw(right).axes


def test_a_folder_for_trees(tmp_path, capsys):
    command = ["undertrained", "tied", "--no-verify", "--tree", "399", "--plot-format", "svg"]
    assert main(command) == 1
    assert "Add --plots DIR" in capsys.readouterr().err
    assert main([*command, "--plots", str(tmp_path)]) == 0
    assert (tmp_path / "merge-tree-399.svg").is_file()


def test_the_command_that_writes_a_table(stored, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("table.json").write_text("{}")
    with pytest.raises(ConfigError, match="Write one with") as caught:
        UndertrainedTable.load("table.json")
    command = re.search("`hf-sabpe (.*)`", str(caught.value))[1].split()
    assert main([str(stored / "tied") if word == "MODEL" else word for word in command]) == 0
    with pytest.raises(ConfigError, match="Check the path"):
        UndertrainedTable.load("tabel.json")
    assert UndertrainedTable.load("table.json").candidates


def test_a_model_can_be_refused_for_its_size_before_its_weights_are_read(stored, tmp_path):
    """So `--max-memory` stops `extend --model`."""

    def refuse(loader, config):
        raise OutOfMemoryError(f"{loader.__name__} of {config.vocab_size} rows")

    (tmp_path / "config.json").write_bytes((stored / "tied/config.json").read_bytes())
    (tmp_path / "model.safetensors").write_bytes(b"reading these would fail")
    with pytest.raises(OutOfMemoryError, match=r"^LlamaForCausalLM of 400 rows$"):
        load_model(str(tmp_path), as_saved=True, before_loading=refuse)
