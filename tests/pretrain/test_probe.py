"""The size that is meant to be verified on a CPU, and what makes its steps quick."""

import copy
import json
import string

import pytest
import torch
from transformers import AutoModelForCausalLM, LlamaForCausalLM, TrainerCallback

from hf_sabpe import ConfigError, save_pretrained
from hf_sabpe.cli import main
from hf_sabpe.pretrain import _plan, llama_config, llama_training_arguments, pretrain_llama
from hf_sabpe.pretrain._loss import use_chunked_loss


class Rows(TrainerCallback):
    def on_train_begin(self, args, state, control, model, **kwargs):
        self.rows = []
        model.get_input_embeddings().register_forward_pre_hook(
            lambda module, given: self.rows.extend(given[0].tolist() if module.training else [])
        )


@pytest.mark.parametrize(
    ("options", "share"),
    [
        ({"size": "paper"}, 0),
        ({"size": "tiny"}, 0),
        ({"size": "probe"}, 0.3),
        ({"size": "probe", "copy_practice": 0}, 0),
        ({"size": "tiny", "copy_practice": 0.6}, 0.6),
    ],
)
def test_only_the_probe_practises_copying_unasked(tokenizer, texts, quick, tmp_path, options, share):
    shape = {"hidden_size": 24, "intermediate_size": 8, "num_hidden_layers": 1}
    options = quick | {"context_length": 64, "tokens_per_step": 4096, "config": shape} | options
    pretrain_llama(tokenizer, texts, tmp_path, callbacks=[seen := Rows()], **options)
    repeating = [any(row[length:] == row[:-length] for length in range(2, 20)) for row in seen.rows]
    assert sum(repeating) / len(repeating) == pytest.approx(share, abs=0.08)


def test_the_probes_first_steps_draw_on_the_whole_of_a_small_corpus(tokenizer, quick, tmp_path):
    files = [letter * 60_000 for letter in string.ascii_letters[:20]]
    options = quick | {"size": "probe", "context_length": 64, "tokens_per_step": 4096, "eval_data": ["x y"]}
    pretrain_llama(tokenizer, files, tmp_path, callbacks=[seen := Rows()], **options)
    assert {tokenizer.decode(row[-1:])[:1] for row in seen.rows} >= {text[0] for text in files}


@pytest.mark.parametrize("share", [-0.1, 1, 30, True, "0.3", float("nan")])
def test_a_bad_share_is_refused_before_anything_is_written(tokenizer, texts, tmp_path, share):
    with pytest.raises(ConfigError, match=r"copy_practice .* such as 0.3"):
        pretrain_llama(tokenizer, texts, tmp_path / "model", copy_practice=share)
    assert not (tmp_path / "model").exists()


@pytest.mark.parametrize("has_bf16", [False, True])
def test_only_the_probe_takes_a_processors_bf16(has_bf16, monkeypatch, tmp_path):
    monkeypatch.setattr(_plan, "has_bf16", lambda cpu: has_bf16)
    assert not llama_training_arguments(tmp_path, "small", use_cpu=True).bf16
    assert not llama_training_arguments(tmp_path, "probe", use_cpu=True, bf16=False).bf16
    arguments = llama_training_arguments(tmp_path, "probe", use_cpu=True)
    assert (arguments.bf16, arguments.gradient_accumulation_steps) == (has_bf16, 1)


@pytest.mark.parametrize("more", [{}, {"num_items_in_batch": 333}])
def test_the_loss_and_its_gradients_are_the_stock_models(tokenizer, more):
    torch.manual_seed(0)
    stock = LlamaForCausalLM(llama_config(tokenizer, "probe"))
    use_chunked_loss(ours := copy.deepcopy(stock))
    ids = torch.randint(400, (3, 50))
    labels = ids.index_fill(0, torch.tensor([1]), -100)
    losses = [model(input_ids=ids, labels=labels, **more)["loss"] for model in (stock, ours)]
    sum(losses).backward()
    torch.testing.assert_close(*losses)
    torch.testing.assert_close(*([weight.grad for weight in model.parameters()] for model in (stock, ours)))
    assert torch.equal(ours(ids).logits, stock(ids).logits)


def test_the_command_saves_a_stock_model(tokenizer, texts, tmp_path, capsys):
    (data := tmp_path / "texts.jsonl").write_text(
        "".join(json.dumps({"text": text}) + "\n" for text in texts)
    )
    command = ["pretrain", save_pretrained(tokenizer, tmp_path / "tokenizer"), data, "-o", tmp_path / "model"]
    assert main([*map(str, command), "--size=probe", "--steps=2", "--copy-practice=0.5", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["tokens"] == 2 * 1024
    assert type(AutoModelForCausalLM.from_pretrained(tmp_path / "model")) is LlamaForCausalLM
    assert main([*map(str, command), "--size=probe", "--steps=2", "--resume"]) == 1
    assert "differs in copy_practice" in capsys.readouterr().err
