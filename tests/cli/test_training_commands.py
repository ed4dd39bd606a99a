"""`hf-sabpe train`, `count` and `extend`."""

import json
import os
import subprocess
import sys
import time

import pytest
from training import code_rows, train

from hf_sabpe import load_tokenizer, new_tokenizer
from hf_sabpe.cli import _COMMANDS, main
from hf_sabpe.counts._word_counts import read_counts


@pytest.fixture(autouse=True)
def corpus(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for part in range(4):
        rows = (dict(zip(("text", "repo", "lang"), row, strict=True)) for row in code_rows()[part::4])
        (tmp_path / f"part{part}.jsonl").write_text("\n".join(map(json.dumps, rows)))


def run(line):
    return main(line.split())


def test_train_equals_the_python_api(capsys, tmp_path):
    flags = "--vocab-size 900 --priority F*L --min-repos 2 --special-tokens <s> </s> --pretokenizer o200k"
    assert run(f"train part*.jsonl -o out {flags} --history history.csv --json") == 0
    options = {"vocab_size": 900, "priority": "F*L", "min_repos": 2, "special_tokens": ["<s>", "</s>"]}
    expected, trainer = train(code_rows(), new_tokenizer("o200k"), **options)
    assert load_tokenizer("out").to_str() == expected.to_str()
    out, err = capsys.readouterr()
    assert (json.loads(out)["steps"], json.loads(out)["repositories"]) == (trainer.steps, 10)
    assert "10 repositories" in err
    assert len((tmp_path / "history.csv").read_text(encoding="utf-8").splitlines()) == 1 + len(
        trainer.history
    )
    assert run("train part*.jsonl -o again --like out --vocab-size 900 --priority F*L --min-repos 2") == 0
    assert load_tokenizer("again").to_str() == expected.to_str()


def test_shards_give_the_same_file_as_one_pass(capsys, tmp_path):
    split = "--pretokenizer gpt2 --special-tokens <s>"
    assert run(f"train part*.jsonl -o whole --vocab-size 900 {split}") == 0
    for shard in range(6):
        assert run(f"count part*.jsonl -o {shard}.counts --shard {shard}/6 {split}") == 0
    shards = " ".join(f"{shard}.counts" for shard in range(6))
    assert run(f"count {shards} -o all.counts") == 0
    for sources in (shards, "all.counts", "[0-5].counts"):
        assert run(f"train {sources} -o merged --vocab-size 900") == 0
        for name in ("tokenizer.json", "sabpe_training.json"):
            assert (tmp_path / "merged" / name).read_bytes() == (tmp_path / "whole" / name).read_bytes()
    assert "warning" not in capsys.readouterr().err

    assert run("train all.counts 1.counts -o out") == 1
    assert "same shard 1/6 is given twice" in capsys.readouterr().err
    assert run("evaluate merged all.counts") == 1
    assert "all.counts is a counts file" in capsys.readouterr().err
    assert run("train all.counts -o out --languages Go") == 1
    assert "--languages cannot apply to counts" in capsys.readouterr().err
    assert run("train 0.counts 1.counts 3.counts -o out --vocab-size 300") == 1
    assert "lack shard 2/6, 4/6, 5/6" in capsys.readouterr().err
    assert run(f"count part*.jsonl -o half.counts --shard 0/2 {split}") == 0
    assert run("train 0.counts half.counts -o out --vocab-size 300") == 1
    assert "they overlap" in capsys.readouterr().err


def test_a_killed_count_resumes(capsys, tmp_path):
    count = f"count {'part0.jsonl part1.jsonl ' * 100} --pretokenizer gpt2 -o"
    checkpoint = tmp_path / "resumed.counts.partial"
    command = [sys.executable, "-m", "hf_sabpe", *f"{count} resumed.counts --checkpoint-seconds 0".split()]
    with subprocess.Popen(command) as child:
        while child.poll() is None and not checkpoint.exists():
            time.sleep(0.005)
        child.kill()
    assert read_counts(checkpoint)._record.parts[0].documents > 0
    assert not (tmp_path / "resumed.counts").exists()
    assert run(f"{count} resumed.counts") == run(f"{count} whole.counts") == 0
    assert "Resuming" in capsys.readouterr().err
    assert (tmp_path / "resumed.counts").read_bytes() == (tmp_path / "whole.counts").read_bytes()
    assert not checkpoint.exists()


def test_extend():
    assert run("train part*.jsonl -o small --vocab-size 500") == 0
    assert run("extend small part*.jsonl -o large --vocab-size 900") == 0
    assert load_tokenizer("large").to_str() == train(code_rows(), new_tokenizer(), vocab_size=900)[0].to_str()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("train missing.parquet -o out", "missing.parquet"),
        ("train missing.parquet -o part0.jsonl/out", "Cannot write to part0.jsonl"),
        ("count missing.parquet -o .", "it is a folder"),
        ("train part0.jsonl -o out --history h.txt", "h.txt"),
        ("train part0.jsonl -o out --vocab-size 0", "vocab_size"),
        ("train part0.jsonl -o out --on-exhausted error", "ran out"),
        ("extend nowhere.json part0.jsonl -o out", "No tokenizer"),
    ],
)
def test_errors_are_one_message_and_write_nothing(capsys, tmp_path, line, message):
    assert run(line) == 1
    out, err = capsys.readouterr()
    assert not out
    assert err.startswith("hf-sabpe: error:")
    assert message in err
    assert len(list(tmp_path.iterdir())) == 4


@pytest.mark.parametrize("command", _COMMANDS)
def test_every_command_has_help(capsys, command):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    assert capsys.readouterr().out.startswith(f"usage: hf-sabpe {command}")


def test_output_survives_a_narrow_encoding():
    command = [sys.executable, "-m", "hf_sabpe", "train", "part0.jsonl", "--vocab-size", "300", "-o", "変"]
    done = subprocess.run(
        command, env=os.environ | {"PYTHONIOENCODING": "ascii"}, capture_output=True, check=True
    )
    assert rb"to \u5909" in done.stdout
