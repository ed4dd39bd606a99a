"""What the commands say, and refuse, before something is lost or misread."""

import errno
import sys
from pathlib import Path

import pytest
from analysis_data import command_runner, documents, write_jsonl

from hf_sabpe import SourceAttributedBpeTrainer
from hf_sabpe.cli import main
from hf_sabpe.vocabulary import categorize

TRAIN = "train code.jsonl --vocab-size 300"
SWEEP = "compare --train code.jsonl --eval code.jsonl --eval-fraction 0.4"
SWEEP += " --sweep min-repos --vocab-size 300 --thresholds 2"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_jsonl(tmp_path / "code.jsonl", documents())
    return command_runner(capsys)


@pytest.mark.parametrize(
    ("line", "folder"),
    [
        (f"{TRAIN} -o model", "model"),
        (f"{TRAIN} -o model --check", "model"),
        ("extend base code.jsonl --vocab-size 320 -o model", "model"),
        (f"{SWEEP} -o all", "all/f-skip-r-2"),
        ("demo -o all", "all/tokenizer"),
    ],
)
def test_a_models_folder_is_written_only_when_told_to(run, line, folder):
    run(f"{TRAIN} -o base")
    Path(folder).mkdir(parents=True)
    Path(folder, "model.safetensors").write_text("weights")
    assert "--overwrite" in run(line, status=1).err
    assert [path.name for path in Path(folder.partition("/")[0]).rglob("*.*")] == ["model.safetensors"]
    if not line.startswith("demo"):
        run(f"{line} --overwrite")
        assert Path(folder, "tokenizer.json").exists()


@pytest.mark.parametrize(
    ("tokens", "warned"),
    [
        *(
            (given, True)
            for given in ("'<eos>,<pad>'", "'<eos> <pad>'", "<eos>, <pad>", "[CLS],[SEP]", "EOS,PAD")
        ),
        ("\"['<eos>', '<pad>']\"", True),
        ("<eos> <pad> '<a,b>' '<|end of text|>' ,", False),
    ],
)
def test_a_list_given_as_one_special_token(run, tokens, warned):
    assert ("as one token" in run(f"{TRAIN} -o out --special-tokens {tokens}").err) == warned


def test_saving_without_an_eos_is_noted(run):
    assert "no EOS" in run(f"{TRAIN} -o out").err
    assert "no EOS" in run(f"{SWEEP} -o all").err
    assert "no EOS" not in run(f"{TRAIN} -o out --special-tokens <|endoftext|>").err


@pytest.mark.parametrize("error", [MemoryError(), OSError(errno.ENOMEM, "Cannot allocate memory")])
def test_running_out_of_memory_ends_in_advice(run, monkeypatch, error):
    def fail(*_):
        raise error

    monkeypatch.setattr(SourceAttributedBpeTrainer, "train", fail)
    message = run(f"{TRAIN} -o out", status=1).err
    assert "Out of memory" in message
    assert "--fraction" in message


def test_a_terminal_gets_messages_in_whole_words(run, monkeypatch):
    logged = run(f"{TRAIN} -o out --special-tokens <a>,<b>").err
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    shown = run(f"{TRAIN} -o out --special-tokens <a>,<b> --no-show-progress").err
    assert max(map(len, shown.splitlines())) <= 80 < max(map(len, logged.splitlines()))
    assert shown.split() == logged.split()


def test_the_help_of_train_has_an_example_and_its_terms(capsys):
    with pytest.raises(SystemExit):
        main(["train", "--help"])
    shown = capsys.readouterr().out
    assert all(
        words in shown for words in ("hf-sabpe train repos/", "frequency F", "repositories R", "languages L")
    )


def test_operators_in_angle_brackets_are_no_special_tokens():
    assert {categorize(token) for token in (b"<$>", b" <*>", b"<|>", b"<=>", b"<_>")} == {"punctuation"}
    assert categorize(b"<a && b>") == "other"
