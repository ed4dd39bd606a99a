"""The paper's two tables, and what happens to them when a run is scaled."""

import math

import pytest
import torch
from tokenizers import Tokenizer, models
from transformers import LlamaForCausalLM, Trainer, TrainingArguments

from hf_sabpe import ConfigError, new_tokenizer
from hf_sabpe.pretrain import llama_config, llama_training_arguments


def test_model_table():
    config = llama_config(Tokenizer(models.BPE({f"t{index}": index for index in range(32768)}, [])))
    table = {
        "hidden_size": 768,
        "intermediate_size": 2048,
        "num_hidden_layers": 12,
        "num_attention_heads": 12,
        "num_key_value_heads": 4,
        "max_position_embeddings": 2048,
        "vocab_size": 32768,
        "hidden_act": "silu",
        "initializer_range": 0.02,
        "tie_word_embeddings": True,
        "rms_norm_eps": 1e-5,
    }
    assert {name: getattr(config, name) for name in table} == table
    with torch.device("meta"):
        model = LlamaForCausalLM(config)
    assert sum(parameter.numel() for parameter in model.parameters()) == 100_682_496
    assert (getattr(config, "rope_parameters", None) or vars(config))["rope_theta"] == 10_000


def optimiser_and_rate(tokenizer, arguments):
    """The optimiser that a stock Trainer builds, and its learning rate as a function of the step."""
    trainer = Trainer(LlamaForCausalLM(llama_config(tokenizer, "tiny")), arguments)
    trainer.create_optimizer_and_scheduler(arguments.max_steps)
    schedule = trainer.lr_scheduler
    return trainer.optimizer, lambda step: schedule.base_lrs[0] * schedule.lr_lambdas[0](step)


def test_training_table(tokenizer, tmp_path):
    arguments = llama_training_arguments(tmp_path)
    optimiser, rate = optimiser_and_rate(tokenizer, arguments)
    group = optimiser.param_groups[0]
    assert type(optimiser) is torch.optim.AdamW
    assert (group["weight_decay"], group["betas"], group["eps"]) == (0.01, (0.9, 0.95), 1e-8)
    assert (arguments.max_grad_norm, arguments.max_steps) == (1.0, 60_000)
    expected = {0: 0, 1000: 6e-5, 5000: 3e-4, 16_000: 3e-4 - 2.97e-4 / 5, 32_500: 1.515e-4, 60_000: 3e-6}
    assert {step: rate(step) for step in expected} == pytest.approx(expected)
    assert arguments.train_batch_size * arguments.gradient_accumulation_steps * 2048 == 262_144
    assert arguments.report_to == []


def test_a_short_run_scales_the_warm_up_and_keeps_the_end_rate(tokenizer, tmp_path):
    _, rate = optimiser_and_rate(tokenizer, llama_training_arguments(tmp_path, steps=600, learning_rate=1e-2))
    assert [rate(25), rate(50), rate(600)] == pytest.approx([5e-3, 1e-2, 1e-4])
    assert llama_training_arguments(tmp_path, steps=120_000).warmup_steps == 5000


@pytest.mark.parametrize("devices", [1, 2, 3, 8, 64])
def test_a_step_is_spread_over_the_devices(devices, tmp_path, monkeypatch):
    monkeypatch.setattr(TrainingArguments, "world_size", devices)
    arguments = llama_training_arguments(tmp_path)
    assert arguments.train_batch_size * arguments.gradient_accumulation_steps == math.ceil(128 / devices)


def test_the_papers_own_split(tmp_path, monkeypatch):
    monkeypatch.setattr(TrainingArguments, "world_size", 2)
    assert llama_training_arguments(tmp_path, per_device_train_batch_size=16).gradient_accumulation_steps == 4


def test_overrides(tokenizer, tmp_path):
    config = llama_config(tokenizer, "small", num_hidden_layers=1, tie_word_embeddings=False, vocab_size=512)
    assert (config.hidden_size, config.num_hidden_layers, config.vocab_size) == (128, 1, 512)
    assert (config.tie_word_embeddings, config.eos_token_id, config.bos_token_id) == (False, 0, None)
    arguments = llama_training_arguments(tmp_path, lr_scheduler_type="cosine", warmup_steps=7, max_steps=9)
    _, rate = optimiser_and_rate(tokenizer, arguments)
    assert [rate(7), rate(9)] == pytest.approx([3e-4, 0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"size": "huge"}, "size must be one of.*tiny"),
        ({"hiden_size": 64}, "Did you mean 'hidden_size'"),
        ({"hidden_size": 0}, "hidden_size must be"),
        ({"num_key_value_heads": 5}, "multiple of num_key_value_heads"),
        ({"vocab_size": 10}, "at least 400"),
    ],
)
def test_bad_model_settings(tokenizer, options, message):
    with pytest.raises(ConfigError, match=message):
        llama_config(tokenizer, **options)


def test_an_untrained_tokenizer_is_refused():
    with pytest.raises(ConfigError, match="Train it first"):
        llama_config(new_tokenizer())
