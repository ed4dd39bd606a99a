"""What `extend` says that it gained, against the library's encoding of the held-out repositories."""

import json
from pathlib import Path

import pytest
from analysis_data import command_runner, documents, train, write_jsonl

from hf_sabpe import Corpus, load_tokenizer, save_pretrained

SPLIT = "--eval-fraction 0.2 --split-method balanced"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_jsonl(Path("code.jsonl"), documents())
    save_pretrained(train(300)[0], "base")
    return command_runner(capsys)


def compression(folder):
    texts = [
        row.text for row in Corpus("code.jsonl", eval_fraction=0.2, split_method="balanced", part="eval")
    ]
    tokens = sum(map(len, load_tokenizer(folder).encode_batch(texts)))
    return sum(len(text.encode()) for text in texts) / tokens


def test_the_gain_is_that_on_repositories_which_were_not_learned_from(run):
    split, whole, unchecked = (
        json.loads(run(f"extend base code.jsonl --add 200 --json {flags}").out)["held_out"]
        for flags in (f"-o split {SPLIT}", "-o whole", "-o unchecked --no-check")
    )
    assert (split["before"], split["after"]) == (compression("base"), compression("split"))
    assert whole == split | {"trial": True} and not split["trial"] and unchecked is None
    assert load_tokenizer("whole").to_str() == load_tokenizer("unchecked").to_str()
    assert compression("whole") > whole["after"]
    printed = " ".join(run("extend base code.jsonl --add 200 -o again").out.split())
    assert (
        f"{whole['after']:.3f} bytes, against {whole['before']:.3f} before: {whole['gain']:+.1%}" in printed
    )


def test_what_cannot_be_measured_is_still_extended(run):
    run("count code.jsonl -o code.counts --like base")
    write_jsonl(Path("one.jsonl"), documents("one", 1))
    for source in ("code.counts", "one.jsonl --priority F"):
        assert "The gain was not measured" in run(f"extend base {source} --add 20 -o out").err
        assert load_tokenizer("out").get_vocab_size() == 320
        assert "out" in run("compare base out --eval code.jsonl").out
