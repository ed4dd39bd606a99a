import json
import shlex
from pathlib import Path

import pytest
from analysis_data import documents, held_out, indicator_table, texts, train, write_jsonl
from tokenizers import Tokenizer

from hf_sabpe import count_words
from hf_sabpe.cli import main
from hf_sabpe.hub import save_pretrained


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command in a folder with `train.jsonl`, `eval.jsonl` and the tokenizers `bpe` and `sa`."""
    monkeypatch.chdir(tmp_path)
    write_jsonl(tmp_path / "train.jsonl", documents())
    write_jsonl(tmp_path / "eval.jsonl", held_out())
    save_pretrained(train()[0], "bpe")
    save_pretrained(train(priority="F*logR*L")[0], "sa")

    def run(line, status=0):
        capsys.readouterr()
        code = main(shlex.split(line))
        output = capsys.readouterr()
        assert code == status, output.err
        return output

    return run


def load(folder):
    return Tokenizer.from_file(f"{folder}/tokenizer.json")


def test_evaluate(run):
    figures = json.loads(run("evaluate bpe eval.jsonl --json").out)
    assert {"compression", "coverage", "mean_token_length", "three_digit_numbers", "gini"} < figures.keys()
    ids = [i for encoding in load("bpe").encode_batch(texts(held_out())) for i in encoding.ids]
    assert figures["compression"] == len("".join(texts(held_out())).encode()) / len(ids)
    assert figures["coverage"] == len(set(ids))
    assert figures["languages"].keys() == {document.language for document in held_out()}
    assert f"{figures['compression']:.3f}" in run("evaluate bpe eval.jsonl --report out/page.html").out
    assert f"bpe packs {figures['compression']:.3f} bytes" in Path("out/page.html").read_text(
        encoding="utf-8"
    )
    assert "warning: 10 of the evaluation repositories" in run("evaluate bpe train.jsonl").err


def test_compare_given_tokenizers_with_an_export(run):
    indicator_table(load("bpe"), {load("bpe").id_to_token(600): 0.1}).save("table.json")
    output = run(
        "compare bpe sa --names old new --eval eval.jsonl --train train.jsonl --undertrained old table.json "
        "--json --export out --plot-format svg --table-format json"
    )
    result = json.loads(output.out)
    difference = len(load("bpe").get_vocab().keys() ^ load("sa").get_vocab().keys())
    assert (result["baseline"], result["vocabulary_difference"]["old"]["new"]) == ("old", difference)
    assert len(json.loads(Path("out/dropped.json").read_text())) == difference / 2
    assert {"merge-history.svg", "indicators-old.svg", "pruning-old-undertrained.json"} < {
        path.name for path in Path("out").iterdir()
    }


def test_a_sweep_from_counts_saves_its_tokenizers(run):
    count_words(load("bpe"), documents()).save("train.counts")
    output = run(
        "compare --train train.counts --eval eval.jsonl --sweep min-languages --thresholds 4 "
        "--vocab-size 700 --special-tokens <|endoftext|> -o swept"
    )
    assert "F, skip L<4" in output.out
    assert load("swept/bpe").to_str() == load("bpe").to_str()
    assert load("swept/f-skip-l-4").get_vocab() != load("bpe").get_vocab()


def test_one_source_can_be_split_by_repository(run):
    options = "--eval-fraction 0.4 --sweep min-repos --thresholds 2 --vocab-size 400 --json"
    output = run(f"compare --train train.jsonl --eval train.jsonl {options}")
    result = json.loads(output.out)
    assert 0 < result["repositories"] < 10
    assert result["tokenizers"]["BPE"]["trained_repositories"] == []


def test_audit_then_prune_what_it_finds(run):
    found = json.loads(run("audit bpe train.jsonl --json").out)
    sole = found["reasons"]["one-repository"]
    assert sum(found["repositories"].values()) == sole > 0
    assert f"{found['at_risk']} of 699 tokens are at risk" in run("audit bpe train.jsonl").out
    line = "prune bpe -o cut --at-risk one-repository --train train.jsonl --eval eval.jsonl --report r.html"
    result = json.loads(run(f"{line} --json").out)
    assert load("cut").get_vocab_size() == result["vocab_size"] == 700 - sole
    assert result["curve"]["removed"][-1] == sole
    assert f"Pruning {sole} tokens of bpe" in Path("r.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("evaluate missing.json eval.jsonl", "No tokenizer at"),
        ("evaluate bpe missing.jsonl", "missing.jsonl"),
        ("evaluate bpe eval.jsonl --report sa", "it is a folder"),
        ("compare --eval eval.jsonl", "--train SOURCE for a sweep"),
        ("compare bpe bpe --eval eval.jsonl", "given twice"),
        ("compare bpe sa --names one --eval eval.jsonl", "2 different names"),
        ("compare bpe sa --eval eval.jsonl --vocab-size 500", "Add --sweep"),
        ("compare bpe sa --eval eval.jsonl --focus sa", "Add --report"),
        ("compare bpe sa --eval missing.jsonl --focus bpe --report r.html", "is the baseline"),
        ("prune bpe -o out", "Say what to prune"),
        ("compare --train train.jsonl --eval eval.jsonl --focus best --report out", "No tokenizer is named"),
        ("audit bpe train.jsonl --undertrained bpe/tokenizer.json --report out", "not a table"),
        ("prune bpe -o out --vocab-size 10", "at least 257"),
        ("prune bpe -o out --at-risk", "--train SOURCE goes with"),
        ("prune bpe -o out --vocab-size 400 --order undertrained", "--undertrained MODEL goes with"),
        ("prune bpe -o out --vocab-size 400 --report r.html", "Add --eval"),
        ("demo -o eval.jsonl", "Cannot write"),
    ],
)
def test_mistakes_get_a_message_and_write_nothing(run, line, message):
    output = run(line, status=1)
    assert message in output.err
    assert not output.out
    assert not Path("out").exists()


def test_given_tokenizers_are_audited_and_chosen_from_without_a_report(run):
    found = json.loads(run("compare bpe sa --eval eval.jsonl --train train.jsonl --json").out)
    assert found["verdict"] and found["tokenizers"]["bpe"]["at_risk"] > found["tokenizers"]["sa"]["at_risk"]


@pytest.mark.parametrize("names", ["other sa", "sa other"])
def test_counts_that_do_not_fit_one_tokenizer_cost_only_its_audit(run, names):
    save_pretrained(train(preset="code")[0], "other")
    run("count train.jsonl --like sa -o sa.counts")
    output = run(f"compare {names} --eval eval.jsonl --train sa.counts --report r.html --json")
    at_risk = {name: each["at_risk"] for name, each in json.loads(output.out)["tokenizers"].items()}
    assert at_risk["other"] is None and at_risk["sa"] >= 0 and "other gets no count" in output.err
    assert Path("r.html").stat().st_size


@pytest.mark.parametrize(
    "command",
    [
        "compare {0}/bpe ./clients/acme/bpe/tokenizer.json {0}/sa --focus {0}/sa --eval eval.jsonl",
        "evaluate {0}/bpe eval.jsonl",
        "audit clients/acme/bpe train.jsonl",
        "prune {0}/bpe --vocab-size 600 -o out --eval eval.jsonl",
    ],
    ids=lambda command: command.split()[0],
)
def test_a_report_names_a_tokenizer_without_its_path(run, tmp_path, command):
    for name in ("bpe", "sa"):
        save_pretrained(name, f"clients/acme/{name}")
    run(f"{command.format(tmp_path / 'clients/acme')} --report r.html --export files --plot-format svg")
    written = [Path("r.html"), *Path("files").iterdir()]
    text = "".join(file.name + file.read_text(encoding="utf-8") for file in written)
    assert "bpe" in text and "clients" not in text and str(tmp_path) not in text
    assert ("bpe 2" in text) == command.startswith("compare")
