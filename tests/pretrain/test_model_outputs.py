"""Pretraining and the search replace no input and no pipe, follow a link, and keep a file's mode."""

import json
import os
import stat
from pathlib import Path

import pytest
from exported import contents
from transformers import LlamaForCausalLM, Trainer, TrainingArguments

from hf_sabpe import ConfigError, SourceAttributedBpeTrainer, load_tokenizer, new_tokenizer, save_pretrained
from hf_sabpe.cli import main
from hf_sabpe.pretrain import LlamaPretrainCallback, llama_config, pretrain_llama
from hf_sabpe.undertrained import UndertrainedTokenCallback

PRETRAIN = (
    "pretrain saved a.jsonl -o out --size tiny --steps 1 --context-length 8 --undertrained verify=false"
)
SEARCH = "undertrained saved --no-verify --plot-format svg"
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs links, modes and pipes")


@pytest.fixture(autouse=True)
def inputs(tokenizer, texts, tmp_path, monkeypatch):
    """A corpus, and a model with its tokenizer."""
    monkeypatch.chdir(tmp_path)
    Path("a.jsonl").write_text("".join(json.dumps({"text": text}) + "\n" for text in texts[:20]))
    LlamaForCausalLM(llama_config(tokenizer, "tiny")).save_pretrained("saved")
    save_pretrained(tokenizer, "saved")


def made_room_for(name):
    (path := Path(name)).parent.mkdir(parents=True, exist_ok=True)
    return path


@pytest.mark.parametrize("role", ["data", "eval_data", "callback's data", "tokenizer's corpus"])
@pytest.mark.parametrize(
    "name", ["undertrained.json", "pretraining.json", "tokenizer.json", "checkpoints/checkpoint-0/a.jsonl"]
)
def test_a_corpus_in_the_folder_stops_a_run_before_it_starts(tokenizer, texts, quick, name, role):
    source = Path("a.jsonl").rename(made_room_for(f"out/{name}"))
    before, options = contents(Path()), quick | {"overwrite": True}
    with pytest.raises(ConfigError, match="it is a source of the corpus"):
        if role in ("callback's data", "tokenizer's corpus"):
            data, corpus = (source, texts) if role == "callback's data" else (texts, source)
            callbacks = [LlamaPretrainCallback("out", data=data, **options)]
            SourceAttributedBpeTrainer(300, priority="F", callbacks=callbacks).train(new_tokenizer(), corpus)
        else:
            pretrain_llama(tokenizer, output_dir="out", **{"data": texts, role: source}, **options)
    assert contents(Path()) == before


def test_a_checkpoint_that_holds_the_tokenizer_is_not_rotated_away(quick):
    theirs = Path("saved").rename(made_room_for("out/checkpoints/checkpoint-1"))
    before, options = contents(Path()), quick | {"training": {"save_steps": 2}, "overwrite": True}
    with pytest.raises(ConfigError, match=r"being read from.*Give the output another path"):
        pretrain_llama(theirs, "a.jsonl", "out", **options)
    assert contents(Path()) == before
    assert pretrain_llama(theirs, "a.jsonl", "another", **options).steps == 4


def test_the_tokenizers_own_folder_is_changed_only_on_request(train_tokenizer, quick):
    save_pretrained(train_tokenizer(special_tokens=["</s>"]), "bare")
    with pytest.raises(ConfigError, match=r"is an input.*--overwrite"):
        pretrain_llama("bare", "a.jsonl", "bare", **quick)
    assert load_tokenizer("bare").get_vocab_size() == 400
    pretrain_llama("bare", "a.jsonl", "bare", **quick, overwrite=True)
    assert load_tokenizer("bare").get_vocab_size() == 403


def test_a_run_among_its_sources_can_be_resumed(tokenizer, quick):
    Path("a.jsonl").rename(made_room_for("data/a.jsonl"))
    runs = [pretrain_llama(tokenizer, "data", "data/out", **quick, resume=True) for _ in range(2)]
    assert runs[0].summary() == runs[1].summary()


@posix_only
@pytest.mark.parametrize(
    "flags",
    [
        "-o saved/config.json",
        "-o saved/generation_config.json --tokenizer other.json",
        "-o saved/tokenizer.json",
        "-o other.json --tokenizer other.json",
        "-o link.csv",
        "--plots plots",
    ],
)
def test_the_search_replaces_nothing_that_it_reads(tokenizer, capsys, flags):
    tokenizer.save("other.json")
    for link in ("link.csv", "plots/indicators.svg"):
        made_room_for(link).symlink_to(Path("saved/model.safetensors").absolute())
    before = contents(Path())
    assert main(f"{SEARCH} {flags}".split()) == 1
    assert "Give the output another path" in capsys.readouterr().err
    assert contents(Path()) == before


def test_a_callbacks_table_does_not_replace_its_tokenizer():
    callback = UndertrainedTokenCallback("saved", path="saved/tokenizer.json", verify=False)
    arguments = TrainingArguments("out", max_steps=1, use_cpu=True, report_to="none")
    rows = [{"input_ids": [5, 6], "labels": [5, 6]}]
    trainer = Trainer(
        LlamaForCausalLM.from_pretrained("saved"), arguments, train_dataset=rows, callbacks=[callback]
    )
    with pytest.raises(ConfigError, match="being read from saved"):
        trainer.train()
    assert trainer.state.global_step == 0


OUTPUTS = [
    (PRETRAIN, "out/undertrained.json out/pretraining.json out/generation_config.json"),
    (f"{SEARCH} -o out/t.csv --plots out --tree 399", "out/t.csv out/indicators.svg out/merge-tree-399.svg"),
]


@posix_only
@pytest.mark.parametrize(("command", "names"), OUTPUTS, ids=["pretrain", "undertrained"])
def test_links_are_followed_and_modes_are_kept(command, names):
    Path("disk").mkdir()
    links = {made_room_for(name): Path("disk", Path(name).name).absolute() for name in names.split()}
    for link, target in links.items():
        target.touch(0o600)
        link.symlink_to(target)
    Path("out/checkpoints").symlink_to("../disk")
    assert main(command.split()) == 0
    for link, target in links.items():
        assert link.is_symlink() and target.stat().st_size and stat.S_IMODE(target.stat().st_mode) == 0o600
    assert Path("disk/checkpoint-1/resume.json").exists() == (command == PRETRAIN)


@posix_only
@pytest.mark.parametrize(
    ("command", "name"),
    [
        *((command, name) for command, names in OUTPUTS for name in names.split()),
        *((PRETRAIN, f"out/{name}") for name in ("checkpoints", "model.safetensors", "tokenizer.json")),
    ],
    ids=lambda value: value.split()[0],
)
def test_a_pipe_is_refused(capsys, command, name):
    os.mkfifo(made_room_for(name))
    assert main(command.split()) == 1
    assert f"{Path(name)}: it is a pipe" in capsys.readouterr().err
    assert Path(name).is_fifo()
