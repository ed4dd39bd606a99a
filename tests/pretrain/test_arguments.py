"""Every `TrainingArguments` option keeps the plan of steps, or is refused before training."""

import json
import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import fields

import pytest
import torch
from hub_server import HubServer
from safetensors.torch import load_file
from transformers import TrainerCallback, TrainingArguments

from hf_sabpe import ConfigError, HubError
from hf_sabpe.pretrain import LlamaPretrainCallback, llama_training_arguments, pretrain_llama
from hf_sabpe.pretrain.text._vocabulary import DocumentEncoder, with_reserved_tokens

KNOWN = {field.name for field in fields(TrainingArguments)}


class Watcher(TrainerCallback):
    """Records each training batch. With `most` rows, memory runs out on more, from step `since` on."""

    def __init__(self, most=None, since=0, stop=None):
        self.most, self.since, self.stop, self.rows, self.dtypes, self.state = (
            most,
            since,
            stop,
            [],
            set(),
            None,
        )

    def on_train_begin(self, args, state, control, model, **_):
        if self.state is None:
            model.register_forward_pre_hook(self.record, with_kwargs=True)
            model.lm_head.register_forward_hook(lambda _, __, logits: self.dtypes.add(logits.dtype))
        self.state = state

    def record(self, model, _, inputs):
        if model.training:
            if self.state.global_step == self.stop:
                raise KeyboardInterrupt
            if self.most and self.state.global_step >= self.since and len(inputs["labels"]) > self.most:
                raise RuntimeError("CUDA out of memory. Tried to allocate 1 GiB")
            self.rows += [row for row in inputs["labels"].tolist() if min(row) >= 0]


@pytest.fixture
def run(tokenizer, texts, quick, tmp_path):
    def run(name, watcher=None, *, resume=False, **training):
        watcher = watcher or Watcher()
        options = quick | {"training": training, "callbacks": [watcher], "resume": resume}
        return pretrain_llama(tokenizer, texts[:60], tmp_path / name, **options), watcher

    return run


def assert_same_weights(*results):
    weights = (load_file(result.folder / "model.safetensors") for result in results)
    torch.testing.assert_close(*weights, atol=2e-4, rtol=0)


REFUSED = [
    ("num_train_epochs", 2),
    ("per_gpu_train_batch_size", 2),
    ("group_by_length", True),
    ("train_sampling_strategy", "sequential"),
    ("resume_from_checkpoint", "checkpoint-2"),
    ("save_only_model", True),
    ("enable_jit_checkpoint", True),
    ("load_best_model_at_end", True),
    ("metric_for_best_model", "accuracy"),
    ("save_strategy", "epoch"),
    ("eval_strategy", "epoch"),
    ("logging_strategy", "epoch"),
    ("fsdp", "full_shard"),
]


@pytest.mark.parametrize(("name", "value"), [option for option in REFUSED if option[0] in KNOWN])
def test_what_cannot_work_is_refused_before_the_tokenizer_is_trained(tmp_path, name, value):
    with pytest.raises(ConfigError, match=f"cannot use {name}="):
        LlamaPretrainCallback(tmp_path, training={name: value})


def test_sharded_weights_are_refused_however_they_are_asked_for(tmp_path, monkeypatch):
    stage_3 = {"zero_optimization": {"stage": 3}}
    (tmp_path / "zero.json").write_text(json.dumps(stage_3))
    for config in (stage_3, json.dumps(stage_3), str(tmp_path / "zero.json")):
        with pytest.raises(ConfigError, match="ZeRO stage 3"):
            LlamaPretrainCallback(tmp_path, training={"deepspeed": config})
    with pytest.raises(ConfigError, match="Cannot read the DeepSpeed"):
        LlamaPretrainCallback(tmp_path, training={"deepspeed": str(tmp_path / "missing.json")})
    monkeypatch.setenv("ACCELERATE_DEEPSPEED_ZERO_STAGE", "3")
    for launcher in ("DEEPSPEED", "FSDP"):
        monkeypatch.setenv(f"ACCELERATE_USE_{launcher}", "true")
        with pytest.raises(ConfigError, match="shards the weights"):
            LlamaPretrainCallback(tmp_path)
        monkeypatch.delenv(f"ACCELERATE_USE_{launcher}")


@pytest.mark.parametrize(
    ("devices", "training", "message"),
    [
        (2, {"auto_find_batch_size": True}, "several processes"),
        (2, {"accelerator_config": {"split_batches": True}}, "split_batches"),
        (3, {"average_tokens_across_devices": False}, "do not divide"),
        (1, {"label_smoothing_factor": 0.1, "per_device_train_batch_size": 3}, "do not divide"),
    ],
)
def test_what_these_devices_cannot_do_is_refused(run, monkeypatch, tmp_path, devices, training, message):
    monkeypatch.setattr(TrainingArguments, "world_size", devices)
    with pytest.raises(ConfigError, match=message):
        run("model", **training)
    assert not (tmp_path / "model").exists()


def test_a_step_of_another_size_is_noticed_before_it_is_taken(run):
    watcher = Watcher()
    with pytest.raises(ConfigError, match="12 sequences, not the 4 planned"):
        run("model", watcher, accelerator_config={"gradient_accumulation_kwargs": {"num_steps": 3}})
    assert not watcher.rows


@pytest.mark.parametrize("since", [0, 1, 3])
def test_finding_a_batch_size_keeps_the_steps_and_the_result(run, since):
    plain, _ = run("plain")
    found, watcher = run("found", Watcher(most=2, since=since), auto_find_batch_size=True, save_steps=2)
    # A step since the latest checkpoint is taken again.
    assert len(watcher.rows) * 32 == found.tokens + since % 2 * 128 == plain.tokens + since % 2 * 128
    assert_same_weights(plain, found)


def test_without_that_option_running_out_of_memory_is_an_error(run):
    with pytest.raises(RuntimeError, match="out of memory"):
        run("model", Watcher(most=1))


@pytest.mark.parametrize(
    "training",
    [
        {"ignore_data_skip": False},
        {"per_device_train_batch_size": 3},
        {"gradient_checkpointing": True, "eval_on_start": True, "include_num_input_tokens_seen": True},
        {"dataloader_num_workers": 1, "dataloader_drop_last": True, "remove_unused_columns": False},
        {"restore_callback_states_from_checkpoint": True},
    ],
    ids=lambda training: next(iter(training)),
)
def test_a_run_resumed_under_other_options_trains_on_the_same_rows(run, training):
    plain, unbroken = run("plain")
    with pytest.raises(KeyboardInterrupt):
        run("resumed", Watcher(stop=2), save_steps=2)
    resumed, watcher = run("resumed", resume=True, **training)
    assert watcher.rows == unbroken.rows[8:]
    assert_same_weights(plain, resumed)


def test_the_best_checkpoint_has_the_fewest_bits(run):
    result, watcher = run("model", metric_for_best_model="bits_per_byte", eval_steps=1, save_steps=1)
    measured = [log["eval_bits_per_byte"] for log in result.log_history if "eval_loss" in log]
    assert watcher.state.best_metric == min(measured) < max(measured)


def test_a_resumed_run_may_not_change_its_loss(run):
    run("model")
    with pytest.raises(ConfigError, match="differs in label_smoothing_factor"):
        run("model", resume=True, label_smoothing_factor=0.1)


def test_a_share_of_warm_up_steps_is_obeyed(tmp_path):
    share = {"warmup_ratio" if "warmup_ratio" in KNOWN else "warmup_steps": 0.5}
    assert llama_training_arguments(tmp_path, "tiny", steps=24, **share).get_warmup_steps(24) == 12


def test_two_gpus_in_one_process_compute_in_bf16(run, monkeypatch):
    def in_a_thread(wrapper, **inputs):
        """As `DataParallel` runs each replica, where the caller's autocast does not reach."""
        with ThreadPoolExecutor(1) as pool:
            return pool.submit(wrapper.module, **inputs).result()

    monkeypatch.setattr(TrainingArguments, "n_gpu", 2)
    monkeypatch.setattr(torch.nn.DataParallel, "forward", in_a_thread)
    assert run("half", bf16=True)[1].dtypes == {torch.bfloat16}
    assert not torch.is_autocast_enabled("cpu")
    # Each smaller batch makes another Trainer for the same model.
    assert run("again", Watcher(most=2), bf16=True, auto_find_batch_size=True)[1].dtypes == {torch.bfloat16}
    assert not torch.is_autocast_enabled("cpu")
    assert run("full")[1].dtypes == {torch.float32}


def test_a_spawned_loader_encodes_as_its_parent(tokenizer):
    encoder = DocumentEncoder(with_reserved_tokens(tokenizer, None))
    copy = pickle.loads(pickle.dumps(encoder))
    (here,), (there,) = (each.encode(['eos = "<|endoftext|>"']) for each in (encoder, copy))
    assert here.tolist() == there.tolist()
    assert encoder.eos_id not in there[1:]


def test_the_hub_is_tried_once_and_before_training(tokenizer, texts, quick, tmp_path):
    with HubServer() as hub:
        public = f"{hub.user}/public"
        hub.add_repo(public, {"a": b"a"})
        for options, message in [
            ({"push_to": "someone-else/llama"}, "403"),
            ({"push_to": public, "token": hub.read_token}, "403"),
            ({"push_to": public, "private": True}, "is public"),
        ]:
            with pytest.raises(HubError, match=message):
                pretrain_llama(tokenizer, texts, tmp_path / "model", **quick, **options)
            assert not (tmp_path / "model").exists()

        hub.requests.clear()
        callback = LlamaPretrainCallback(tmp_path / "model", data=texts, push_to=public, **quick)
        callback.on_begin(tokenizer, None)
        assert sum("/preupload/" in request.path for request in hub.requests) == 1
        assert set(hub.files(public)) - {".gitattributes"} == {"a"}


def test_other_weights_in_the_folder_are_not_left_beside_the_tokenizer(tokenizer, texts, quick, tmp_path):
    (tmp_path / "consolidated.safetensors").write_bytes(b"weights")
    with pytest.raises(ConfigError, match="--overwrite"):
        pretrain_llama(tokenizer, texts, tmp_path, **quick)
    assert pretrain_llama(tokenizer, texts, tmp_path, **quick, overwrite=True).steps == 4
