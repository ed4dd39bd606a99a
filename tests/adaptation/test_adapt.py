"""Adapting, against the stock `Auto` classes."""

import json
import math
import os
import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest
import torch
import transformers
from analysis_data import command_runner, write_jsonl
from safetensors.torch import load_file
from training import code_rows, texts
from transformers import AutoModelForCausalLM, AutoTokenizer, TrainerCallback

from hf_sabpe import ConfigError, load_tokenizer, save_pretrained
from hf_sabpe.adaptation import adapt
from hf_sabpe.adaptation._judging import Line, lines_to_continue, stutters

TABLES = ("model.embed_tokens.weight", "lm_head.weight")
ONE_TEXT = [
    ("import os\n\n\nclass Reader:\n    def read(self):\n        return self.path\n", "other", "Python")
]
LAYERS = {"hidden_size": 16, "intermediate_size": 16, "num_hidden_layers": 2, "num_attention_heads": 2}
FAMILIES = {
    "untied": ("Llama", LAYERS | {"tie_word_embeddings": False}),
    "positions and dropout": ("GPT2", {"n_embd": 16, "n_layer": 2, "n_head": 2, "n_positions": 64}),
    "a bias and padding": ("Phi", LAYERS | {"vocab_size": 768}),
    "scaled and capped": ("Gemma2", LAYERS | {"num_key_value_heads": 1, "head_dim": 8}),
}


def weights(folder):
    return AutoModelForCausalLM.from_pretrained(folder, dtype="auto").state_dict()


def changed(folder, base):
    """The names of the tensors in which an old weight differs."""
    old, new = weights(base), weights(folder)
    assert old.keys() == new.keys() and all(old[name].dtype == new[name].dtype for name in old)
    size = load_tokenizer(base).get_vocab_size()
    return {name for name in old if not torch.equal(old[name][:size], new[name][: min(size, len(old[name]))])}


def stock_bits_per_byte(folder, text):
    tokenizer, model = AutoTokenizer.from_pretrained(folder), AutoModelForCausalLM.from_pretrained(folder)
    ids = torch.tensor([[tokenizer.eos_token_id, *tokenizer(text).input_ids]])
    return model(ids, labels=ids).loss.item() * (ids.shape[1] - 1) / math.log(2) / len(text.encode())


def another_model(base, family, dtype=torch.float32):
    kind, settings = FAMILIES[family]
    size = load_tokenizer(base).get_vocab_size()
    config = getattr(transformers, f"{kind}Config")(**{"vocab_size": size, "eos_token_id": 700} | settings)
    torch.manual_seed(0)
    AutoModelForCausalLM.from_config(config).to(dtype).save_pretrained("other")
    return save_pretrained(base, "other")


def test_rows_learn_and_no_old_weight_moves(base, quick):
    quick |= {"train": "rows"}
    untrained = adapt(
        base, code_rows(), "start", **quick | {"training": {"learning_rate": 1e-12, "bf16": False}}
    )
    result = adapt(base, code_rows(), "out", **quick | {"steps": 40})
    assert result.adapted.bits_per_byte < untrained.adapted.bits_per_byte - 0.02
    assert result.base == untrained.base and result.adapted.bytes_per_token > result.base.bytes_per_token
    assert not changed("out", base) and len(weights("out")[TABLES[0]]) == len(weights(base)[TABLES[0]]) + 30
    assert result.untied and "no longer tied" in " ".join(str(result).split())
    assert not torch.equal(*map(weights("out").get, TABLES))
    assert (result.steps, result.tokens, result.held_out_repositories) == (40, 40 * 4 * 64, 1)


def test_the_figures_are_those_of_the_stock_classes(base, quick):
    result, [(text, *_)] = adapt(base, code_rows(), "out", eval_data=ONE_TEXT, **quick), ONE_TEXT
    [line] = lines_to_continue([text], [load_tokenizer(base), load_tokenizer("out")], 1)
    continuations = []
    for folder, figures in ((base, result.base), ("out", result.adapted)):
        tokenizer = AutoTokenizer.from_pretrained(folder)
        assert figures.bits_per_byte == pytest.approx(stock_bits_per_byte(folder, text), rel=1e-4)
        assert figures.bytes_per_token == len(text) / len(tokenizer(text).input_ids)
        ids = torch.tensor([[tokenizer.eos_token_id, *tokenizer(line.prompt).input_ids]])
        output = AutoModelForCausalLM.from_pretrained(folder).generate(
            ids, max_new_tokens=32, do_sample=False
        )
        continuations.append(tokenizer.decode(output[0, ids.shape[1] :]).split("\n")[0].rstrip())
    assert [result._base.continuations[0], result._adapted.continuations[0]] == continuations


def test_the_folder_is_a_plain_model_with_its_settings_and_a_card(base, quick):
    shutil.copytree(base, "mine")
    Path("mine/generation_config.json").write_text(
        json.dumps({"eos_token_id": 700, "repetition_penalty": 1.3})
    )
    result = adapt(
        Path("mine").absolute(), code_rows(), "out", **quick | {"train": "lora", "undertrained": {}}
    )
    script = (
        "import sys; sys.modules.update(hf_sabpe=None, peft=None)\nimport transformers as t\n"
        "model = t.AutoModelForCausalLM.from_pretrained('out')\n"
        "tokenizer = t.AutoTokenizer.from_pretrained('out')\n"
        "print(model.generation_config.repetition_penalty, model.config.use_cache, tokenizer.chat_template)"
    )
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    assert printed == "1.3 True {{ messages[0].content }}:\n"
    card, record = Path("out/README.md").read_text(encoding="utf-8"), Path("out/adaptation.json").read_text()
    assert result.verdict in card and f"| Bits per byte | {result.base.bits_per_byte:.3f} |" in card
    assert os.getcwd() not in card + record
    assert json.loads(record)["version"] == 1 and json.loads(record)["adapted"] == result.adapted._asdict()
    assert {token.id for token in result.undertrained.candidates} <= set(range(704, 734))
    assert len(result.undertrained.candidates) > 25 and Path("out/undertrained.json").exists()


def test_tokens_that_training_never_met_are_named(base, quick):
    result = adapt(base, code_rows(), "out", **quick | {"steps": 1, "tokens_per_step": 64})
    rows, tokenizer = weights("out")[TABLES[0]], load_tokenizer("out")
    assert 10 < len(result.untrained) < 30 and len(rows) == 734
    assert all(tokenizer.decode([index]).encode() == text for index, text in result.untrained.items())
    assert f"{len(result.untrained)} of the new tokens are still untrained" in " ".join(str(result).split())
    assert not adapt(base, code_rows(), "more", **quick | {"steps": 100}).untrained


@pytest.mark.parametrize("keep_tied", [False, True])
def test_a_token_is_met_if_a_step_read_it(base, quick, keep_tied):
    read = set()

    class Reading(TrainerCallback):
        def on_train_begin(self, args, state, control, model, **kwargs):
            def note(module, _, given):
                read.update(given["input_ids"].flatten().tolist() if module.training else ())

            model.register_forward_pre_hook(note, with_kwargs=True)

    options = {"steps": 2, "tokens_per_step": 64, "keep_tied": keep_tied, "callbacks": [Reading()]}
    result, new = adapt(base, code_rows(), "out", **quick | options), set(range(704, 734))
    assert set(result.untrained) == new - read and 0 < result.never_met == len(new - read) < 30


@pytest.mark.parametrize("train", ["lora", "all"])
def test_more_than_rows(base, quick, train):
    adapt(base, code_rows(), "out", train=train, **quick)
    moved = changed("out", base)
    assert "model.layers.1.mlp.up_proj.weight" in moved
    assert (set(TABLES) <= moved) == ("model.norm.weight" in moved) == (train == "all")


def test_the_control_gets_no_token(base, quick):
    result = adapt(base, code_rows(), "out", **quick | {"train": "lora", "add": 0})
    assert result.adapted.bits_per_byte != result.base.bits_per_byte and not result.untied
    assert load_tokenizer("out").get_vocab() == load_tokenizer(base).get_vocab()
    change = result.adapted.bits_per_byte / result.base.bits_per_byte - 1
    assert result.verdict.startswith("This is a control") and f"{change:+.1%}" in result.verdict
    for text in (" ".join(str(result).split()), Path("out/README.md").read_text(encoding="utf-8")):
        assert result.verdict in text and "--add" not in text and "every new token" not in text


def test_tied_embeddings_can_stay_so(base, quick):
    result = adapt(base, code_rows(), "out", train="rows", keep_tied=True, eval_data=ONE_TEXT, **quick)
    assert not result.untied and "lm_head.weight" not in load_file("out/model.safetensors")
    assert result.log_history and not changed("out", base)
    assert result.adapted.bits_per_byte == pytest.approx(stock_bits_per_byte("out", ONE_TEXT[0][0]), rel=1e-4)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("train", ["rows", "lora"])
def test_what_is_saved_is_what_was_trained(base, quick, family, train):
    other, options = (
        another_model(base, family),
        {"eval_data": ONE_TEXT, "train": train, "context_length": 64},
    )
    result = adapt(
        other, code_rows(), "out", **quick | options | {"training": {"bf16": False, "eval_steps": 4}}
    )
    [while_training] = [log["eval_bits_per_byte"] for log in result.log_history if "eval_loss" in log]
    saved = stock_bits_per_byte("out", ONE_TEXT[0][0])
    assert result.adapted.bits_per_byte == pytest.approx(saved, rel=1e-4)
    stayed_tied = AutoModelForCausalLM.from_pretrained("out").config.tie_word_embeddings
    assert saved <= while_training + 1e-4 if stayed_tied else saved == pytest.approx(while_training, rel=1e-4)
    assert bool(changed("out", other)) == (train == "lora")


@pytest.mark.parametrize(
    ("dtype", "bf16"), [(torch.bfloat16, True), (torch.bfloat16, False), (torch.float16, True)]
)
def test_half_precision_comes_back_bit_for_bit(base, quick, dtype, bf16):
    other = another_model(base, "untied", dtype)
    adapt(
        other, code_rows(), "out", **quick | {"training": {"bf16": bf16}, "context_length": 32}, train="rows"
    )
    assert not changed("out", other)


def test_gradient_checkpointing_changes_nothing(base, quick):
    for folder, more in (("plain", {}), ("saving", {"gradient_checkpointing": True})):
        adapt(base, code_rows(), folder, **quick | {"train": "lora", "training": {"bf16": False, **more}})
    torch.testing.assert_close(weights("plain"), weights("saving"))


@pytest.mark.filterwarnings("ignore:.*flatters the result")
@pytest.mark.parametrize("flags", ["", "--superwords", "--superwords --superword-split lines"])
def test_a_model_that_extend_has_grown_is_judged_against_its_base(base, quick, capsys, flags):
    code = write_jsonl(Path("code.jsonl"), code_rows())
    command_runner(capsys)(f"extend {base} {code} --add 20 --model {base} -o grown {flags}")
    result = adapt(
        "grown", code_rows(), "out", **quick | {"add": None, "eval_data": ONE_TEXT, "train": "rows"}
    )
    assert result.new_tokens == 20 and load_tokenizer("out").to_str() == load_tokenizer("grown").to_str()
    assert result.base.bits_per_byte == pytest.approx(stock_bits_per_byte(base, ONE_TEXT[0][0]), rel=1e-4)
    assert not changed("out", base)


def test_an_adapted_model_is_the_base_of_the_next_run(base, quick):
    first = adapt(base, code_rows(), "out", **quick)
    with pytest.warns(UserWarning, match="not carried over.*: checkpoints/"):
        second = adapt("out", code_rows(), "next", **quick | {"add": 5})
    assert second.new_tokens == 5 and second.base[:2] == pytest.approx(first.adapted[:2])


class Interrupting(TrainerCallback):
    def on_step_begin(self, args, state, control, **kwargs):
        if state.global_step == 2:
            signal.raise_signal(signal.SIGINT)


@pytest.mark.parametrize("train", ["rows", "lora", "all"])
def test_ctrl_c_keeps_a_checkpoint_from_which_the_run_ends_as_an_unbroken_one(base, quick, capsys, train):
    options = quick | {"steps": 8, "train": train}
    with pytest.raises(KeyboardInterrupt):
        adapt(base, code_rows(), "out", callbacks=[Interrupting()], **options)
    assert "--resume" in capsys.readouterr().err and os.listdir("out") == ["checkpoints"]
    assert os.listdir("out/checkpoints") == ["checkpoint-3"]
    with pytest.raises(ConfigError, match="this run differs in tokenizer"):
        adapt(base, code_rows(), "out", resume=True, **options | {"add": 20})
    resumed = adapt(base, code_rows(), "out", resume=True, **options)
    assert resumed.untrained == adapt(base, code_rows(), "unbroken", **options).untrained
    torch.testing.assert_close(weights("out"), weights("unbroken"))


def test_the_clock_ends_a_run_and_sets_its_schedule(base, quick, monkeypatch):
    ticks = iter(range(0, 10**6, 6))  # Each step takes six seconds.
    monkeypatch.setattr(
        "hf_sabpe.pretrain._clock.time", type("Clock", (), {"monotonic": lambda: next(ticks)})
    )
    options = quick | {"steps": None, "minutes": 1, "training": {"bf16": False, "logging_steps": 1}}
    with pytest.raises(KeyboardInterrupt):
        adapt(base, code_rows(), "out", callbacks=[Interrupting()], **options)
    result = adapt(base, code_rows(), "out", resume=True, **options)
    rates = [log["learning_rate"] for log in result.log_history if "learning_rate" in log]
    assert (result.steps, result.minutes) == (10, 1) and rates[0] == rates[4] > 2 * rates[-1] > 0
    again = adapt(base, code_rows(), "out", resume=True, **options)
    assert again.summary() == result.summary()


@pytest.mark.skipif(sys.platform != "linux", reason="names Linux's loopback interface")
def test_the_command_in_two_processes(base):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    torchrun = [sys.executable, "-m", "torch.distributed.run", "--nproc-per-node=2", "--rdzv-backend=static"]
    torchrun += ["--master-addr=127.0.0.1", "--local-addr=127.0.0.1", f"--master-port={port}"]
    code = write_jsonl(Path("code.jsonl"), code_rows())
    command = f"-m hf_sabpe adapt {base} {code} -o out --add 30 --train lora"
    command += " --steps 8 --minutes 10 --eval-bytes 3000 --eval-lines 4 --json"
    environment = os.environ | {"GLOO_SOCKET_IFNAME": "lo", "CUDA_VISIBLE_DEVICES": ""}
    run = subprocess.run([*torchrun, *command.split()], env=environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert json.loads(run.stdout)["steps"] == 8 and changed("out", base)


@pytest.mark.parametrize(
    ("opening", "true", "continued", "expected"),
    [
        ("    self", ".path = path", ".self.path = path", True),
        ("return", " a + b", " the the sum", True),
        ("return", " a + b", " a - b", False),
        ("x", " = [0, 0, 0]", " = [1, 1, 1]  # --------", False),
        ("name", " = name_name", " = name_name", False),
    ],
)
def test_what_a_stutter_is(opening, true, continued, expected):
    assert stutters(Line(f"abc abc abc\n{opening}", true), continued) == expected


def test_lines_are_cut_where_both_tokenizers_cut(base, quick):
    adapt(base, code_rows(), "out", **quick | {"steps": 1})
    tokenizers, passages = (
        [load_tokenizer(base), load_tokenizer("out")],
        [t[:1500] for t in texts(code_rows())],
    )
    lines = lines_to_continue(passages, tokenizers, 100)
    assert len(set(lines)) == 100
    for line in lines:
        assert any(line.prompt + line.rest in passage for passage in passages)
        for tokenizer in tokenizers:
            prompt = tokenizer.encode(line.prompt).ids
            assert tokenizer.encode(line.prompt + line.rest).ids[: len(prompt)] == prompt


def test_the_record_is_written_as_its_first_version_was_and_marks_a_model_as_trained(base, quick):
    def shape(value):
        if isinstance(value, dict):
            return {name: shape(each) for name, each in value.items() if name != "categories"}
        return None

    stored = Path(__file__).parents[1] / "released/version1/adaptation.json"
    first = adapt(base, code_rows(), "first", **quick)
    written, old = (json.loads(file.read_text()) for file in (Path("first/adaptation.json"), stored))
    assert shape(written) == shape(old) and written["version"] == old["version"]
    shutil.copy(stored, "first")
    second = adapt("first", code_rows(), "second", **quick)
    assert second.new_tokens == 30 and second.base.bytes_per_token == first.adapted.bytes_per_token


@pytest.mark.parametrize("tokens", ["words", "phrases"])
def test_widespread_adds_no_name_that_a_second_repository_only_mentions(base, quick, tokens):
    rows = [*code_rows(), ("Zq\n" * 3000, "asyncio", "language0"), ("Zq\n", "email", "language1")]
    options = quick | {
        "steps": 1,
        "tokens": tokens,
        "eval_data": [("import os\n" * 50, "other", "language0")],
    }
    for widespread in (False, True):
        folder = adapt(base, rows, f"out-{widespread}", widespread=widespread, **options).folder
        assert ("Zq" in load_tokenizer(folder).get_vocab()) != widespread
