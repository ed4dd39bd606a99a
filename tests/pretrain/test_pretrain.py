"""Whole runs of `pretrain_llama` and `hf-sabpe pretrain`."""

import json
import math
import shlex

import pytest
import torch
from hub_server import HubServer
from transformers import AutoModelForCausalLM, AutoTokenizer, TrainerCallback

from hf_sabpe import ConfigError, Corpus, CorpusError, HubError
from hf_sabpe.cli import main
from hf_sabpe.pretrain import pretrain_llama
from hf_sabpe.undertrained import find_undertrained


def test_bits_per_byte_equals_the_models_own_loss_over_the_bytes(tokenizer, texts, quick, tmp_path):
    text = "naïve = '日本語'\n" + texts[3][:200]
    result = pretrain_llama(tokenizer, texts, tmp_path, **quick, eval_data=[text])
    model = AutoModelForCausalLM.from_pretrained(tmp_path)
    ids = [0, *tokenizer.encode(text).ids]
    windows = [torch.tensor([ids[start : start + 33]]) for start in range(0, len(ids) - 1, 32)]
    nats = sum(model(window, labels=window).loss.item() * (window.numel() - 1) for window in windows)
    assert len(windows) > 2
    assert result.bits_per_byte == pytest.approx(nats / math.log(2) / len(text.encode()), rel=1e-5)
    assert result.held_out_loss == pytest.approx(nats / (len(ids) - 1), rel=1e-5)


def test_a_copy_of_the_tokenizer_gets_the_tokens_it_lacks(train_tokenizer, texts, quick, tmp_path):
    tokenizer = train_tokenizer(special_tokens=["</s>"])
    result = pretrain_llama(tokenizer, texts, tmp_path, **quick)
    saved = AutoTokenizer.from_pretrained(tmp_path)
    assert (tokenizer.get_vocab_size(), len(saved), saved.eos_token) == (400, 403, "</s>")
    assert result.undertrained.reference_ids == [400, 401, 402]
    assert saved(texts[0])["input_ids"] == tokenizer.encode(texts[0]).ids


def test_the_tokenizer_survives_a_failed_run(tokenizer, texts, quick, tmp_path):
    class Failure(TrainerCallback):
        def on_step_end(self, *args, **kwargs):
            raise MemoryError

    with pytest.raises(MemoryError):
        pretrain_llama(tokenizer, texts, tmp_path, **quick, callbacks=[Failure()])
    assert AutoTokenizer.from_pretrained(tmp_path).get_vocab() == tokenizer.get_vocab()
    assert pretrain_llama(tokenizer, texts, tmp_path, **quick).steps == 4


def test_an_earlier_run_is_neither_overwritten_nor_mixed_with_another(
    tokenizer, train_tokenizer, texts, quick, tmp_path
):
    first = pretrain_llama(tokenizer, texts, tmp_path, **quick)
    files = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    with pytest.raises(ConfigError, match="--resume"):
        pretrain_llama(tokenizer, texts, tmp_path, **quick)
    for changed, arguments, options in [
        ("tokenizer", (train_tokenizer(401), texts), {}),
        ("data", (tokenizer, texts[1:]), {}),
        ("learning_rate", (tokenizer, texts), {"training": {"learning_rate": 0.1}}),
        ("copy_practice", (tokenizer, texts), {"copy_practice": 0.3}),
    ]:
        with pytest.raises(ConfigError, match=f"differs in {changed}"):
            pretrain_llama(*arguments, tmp_path, **quick, **options, resume=True)
    assert {path: path.read_bytes() for path in files} == files

    again = pretrain_llama(tokenizer, texts, tmp_path, **quick, resume=True)
    assert (again.steps, again.held_out_loss) == (4, first.held_out_loss)

    marker = tmp_path / "checkpoints/checkpoint-4/resume.json"
    marker.write_text('{"version": 3}')
    with pytest.raises(ConfigError, match="newer hf_sabpe"):
        pretrain_llama(tokenizer, texts, tmp_path, **quick, resume=True)
    marker.unlink()
    with pytest.raises(ConfigError, match="already holds a model"):
        pretrain_llama(tokenizer, texts, tmp_path, **quick, resume=True)


def test_push_sends_model_and_tokenizer_and_can_be_repeated(tokenizer, texts, quick, tmp_path):
    (tmp_path / "notes.txt").write_text("private")
    with HubServer() as hub:
        with pytest.raises(HubError, match="token"):
            pretrain_llama(tokenizer, texts, tmp_path, **quick, push_to="llama", token="wrong")
        assert not (tmp_path / "checkpoints").exists()

        hub.fail_next(403, path="/commit/")
        with pytest.raises(HubError, match="The model is saved"):
            pretrain_llama(tokenizer, texts, tmp_path, **quick, push_to="llama")
        result = pretrain_llama(tokenizer, texts, tmp_path, **quick, push_to="llama", resume=True)

        repo_id = result.commit_url.removeprefix(f"{hub.url}/").partition("/commit")[0]
        files = hub.files(repo_id)
        assert not any("checkpoint" in name or "notes" in name for name in files)
        assert repo_id in files["README.md"].decode()
        assert files["model.safetensors"] == (tmp_path / "model.safetensors").read_bytes()
        assert AutoTokenizer.from_pretrained(repo_id).get_vocab() == tokenizer.get_vocab()
        assert AutoModelForCausalLM.from_pretrained(repo_id).num_parameters() == result.parameters
        assert find_undertrained(repo_id, verify=False) == result.undertrained


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"step": 3}, "Did you mean 'steps'"),
        ({"steps": 0}, "steps.* must be"),
        ({"context_length": 1}, "context_length.* must be"),
        ({"tokens_per_step": 100}, "multiple of the context length"),
        ({"training": {"learning_rat": 1}}, "Did you mean 'learning_rate'"),
        ({"training": {"learning_rate": "fast"}}, "learning_rate must be"),
        ({"training": {"weight_decay": "some"}}, "weight_decay"),
        ({"training": {"optim": "guess"}}, "training arguments are invalid"),
        ({"training": {"per_device_train_batch_size": 1, "gradient_accumulation_steps": 2}}, "too small"),
        ({"training": {"dataloader_num_workers": 4}}, "0 or 1"),
        ({"config": {"max_position_embeddings": 8}}, "below context_length"),
        ({"undertrained": {"indicator": "input_norm"}}, "untied"),
        ({"push_to": "a/b/c"}, "not a Hub repository id"),
    ],
)
def test_bad_options_stop_the_run_before_it_writes(tokenizer, texts, quick, tmp_path, options, message):
    with pytest.raises(ConfigError, match=message):
        pretrain_llama(tokenizer, texts, tmp_path / "model", **quick | options)
    assert not (tmp_path / "model").exists()


@pytest.mark.parametrize(
    ("data", "message"),
    [(iter(["a", "b"]), "cannot be read twice"), ([""], "no documents"), (["a", "a"], "too small")],
)
def test_unusable_data(tokenizer, quick, tmp_path, data, message):
    with pytest.raises(CorpusError, match=message):
        pretrain_llama(tokenizer, data, tmp_path, **quick)


def test_command(tokenizer, texts, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tokenizer.save("tokenizer.json")
    for name, part in (("train", texts[1:]), ("eval", texts[:1])):
        (tmp_path / f"{name}.jsonl").write_text("".join(json.dumps({"body": text}) + "\n" for text in part))
    command = shlex.split(
        "pretrain tokenizer.json train.jsonl -o model --text-column body --eval-data eval.jsonl --size tiny "
        "--steps 3 --config tie_word_embeddings=False --training lr_scheduler_type=cosine "
        "--undertrained verify=false"
    )
    assert main([*command, "--json"]) == 0
    figures = json.loads(capsys.readouterr().out)
    assert (figures["tokens"], figures["held_out_bytes"]) == (3 * 1024, len(texts[0].encode()))
    assert json.loads((tmp_path / "model/config.json").read_text())["tie_word_embeddings"] is False
    assert main(command) == 1
    assert "--resume" in capsys.readouterr().err
    assert main([*command, "--resume"]) == 0
    assert f"{figures['bits_per_byte']:.4f} bits per byte" in capsys.readouterr().out


def test_command_holds_out_the_other_side_of_a_split(tokenizer, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tokenizer.save("tokenizer.json")
    rows = [{"text": f"x = {index**index}", "repo": f"owner/{index}"} for index in range(20)]
    (tmp_path / "code.jsonl").write_text("".join(json.dumps(row) + "\n" for row in rows))
    command = "pretrain tokenizer.json code.jsonl -o model --eval-data code.jsonl --eval-fraction 0.3"
    assert main(shlex.split(f"{command} --size tiny --steps 1 --undertrained verify=false --json")) == 0
    held_out = Corpus("code.jsonl", eval_fraction=0.3, part="eval")
    assert json.loads(capsys.readouterr().out)["held_out_bytes"] == sum(len(row.text) for row in held_out)
