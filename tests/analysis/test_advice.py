"""Each verdict of `train --check` and of `compare` is followed, and its problem is then gone."""

import json
import re
import shlex
from pathlib import Path

import pytest
from analysis_data import command_runner, documents, held_out, train, write_jsonl

from hf_sabpe import Corpus
from hf_sabpe.analysis import (
    compare,
)
from hf_sabpe.report import Report

CODE, UNSEEN = documents(), held_out()
PROSE = [f"It was a cold day in April, and the clocks struck {number}.\n" * 12 for number in range(40)]
SWEEP = "--sweep min-repos --thresholds 2"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    tables = {
        "code": CODE,
        "eval": UNSEEN,
        "two": documents(repositories=2),
        "mono": [(text, "mono", language) for text, _, language in CODE],
        "book": [(text, "book", "en") for text in PROSE],
    }
    for name, rows in tables.items():
        write_jsonl(tmp_path / f"{name}.jsonl", rows)
    Path("prose.jsonl").write_text("".join(json.dumps({"text": text}) + "\n" for text in PROSE))
    return command_runner(capsys)


def check(run, flags):
    output = run(f"train -o out --special-tokens </s> --check --json --vocab-size 330 {flags}")
    return json.loads(output.out)["check"] | {"warned": "warning" in output.err}


def comparison(run, flags):
    line = f"compare --eval eval.jsonl --json --vocab-size 330 --special-tokens </s> {SWEEP} --train {flags}"
    return json.loads(run(line).out)


def flags_in(verdict):
    """The flags that a verdict sets."""
    return " ".join(map(" ".join, re.findall(r"(--[a-z-]+) to ('\S+'|[\d,]*\d)", verdict)))


@pytest.mark.parametrize(
    "flags",
    [
        "--vocab-size 100",
        "--vocab-size 5000",
        "--vocab-size 5000 --prose prose.jsonl",
        "--vocab-size 9000 --superwords",
        "--vocab-size 9000 --superwords --min-frequency 150",
        "--vocab-size 9000 --superwords 20",
        "--vocab-size 9000 --superwords 8000",
        "--vocab-size 9000 --superwords 8000 --min-token-usage 3",
    ],
)
def test_the_sizes_that_a_check_names_pass_it(run, flags):
    first = check(run, f"code.jsonl {flags}")
    assert not first["passed"] and flags_in(first["verdict"])
    second = check(run, f"code.jsonl {flags} {flags_in(first['verdict'])}")
    assert second["passed"] and not second["warned"], (first["verdict"], second["verdict"])


@pytest.mark.parametrize(
    "flags",
    [
        "code.jsonl --vocab-size 100",
        "code.jsonl --vocab-size 5000",
        "code.jsonl --vocab-size 5000 --prose prose.jsonl",
        "code.jsonl --prose book.jsonl",
        "code.jsonl --mix 'mono.jsonl --languages C'",
        "mono.jsonl --prose prose.jsonl",
    ],
)
def test_compare_and_check_give_one_verdict(run, flags):
    checked, compared = check(run, flags), comparison(run, flags)
    problem, _, grounds = checked["reason"].partition(". ")
    assert (compared["choice"], compared["verdict"]) == (None, f"{problem}: {checked['verdict']}. {grounds}")


def test_compare_chooses_at_the_size_that_it_names(run):
    verdict = comparison(run, "code.jsonl --vocab-size 5000")["verdict"]
    assert comparison(run, f"code.jsonl {flags_in(verdict)}")["choice"]


def test_compare_chooses_nothing_from_one_repository(run):
    verdict = comparison(run, "mono.jsonl")["verdict"]
    assert ": add more repositories." in verdict and "(--source-per-document)" in verdict
    assert comparison(run, "mono.jsonl --source-per-document")["choice"]


@pytest.mark.parametrize("sweep", ["multilingual", "monolingual", "superwords"])
def test_the_flags_of_a_choice_train_that_tokenizer(run, sweep):
    line = f"compare --train code.jsonl --eval eval.jsonl --sweep {sweep} --vocab-size 500 -o all --json"
    output = run(line)
    result = json.loads(output.out)
    flags = re.search(r"To train it, give (.*)\.$", result["verdict"])[1]
    run(f"train code.jsonl -o out {flags}")
    folder = re.search(rf"Saved {re.escape(result['choice'])} in (.*)", output.err)[1]
    assert Path("out/tokenizer.json").read_bytes() == Path(folder, "tokenizer.json").read_bytes()


@pytest.mark.parametrize(
    ("flags", "remedy", "mended"),
    [
        ("code.jsonl --vocab-size 550 --priority F", "drop --priority", "code.jsonl --vocab-size 550"),
        ("two.jsonl", "add more repositories", "two.jsonl eval.jsonl"),
        (
            "two.jsonl --prose prose.jsonl",
            "add more repositories",
            "two.jsonl eval.jsonl --prose prose.jsonl",
        ),
        ("mono.jsonl --priority F*L", r"\((--source-per-document)\)", "mono.jsonl --priority F*L {}"),
        (
            "mono.jsonl --prose prose.jsonl",
            r"\((--source-per-document)\)",
            "mono.jsonl --prose prose.jsonl {}",
        ),
        ("prose.jsonl --priority F", r"\((--source-per-document)\)", "prose.jsonl --vocab-size 280 {}"),
        ("code.jsonl --prose book.jsonl", r"\((--mix '.*')\)", "code.jsonl {}"),
        ("code.jsonl --prose book.jsonl --priority F", r"\((--mix '.*')\)", "code.jsonl --priority F {}"),
        (
            "book.jsonl --prose --priority F",
            r"\((--source-per-document)\)",
            "book.jsonl --prose --vocab-size 280 {}",
        ),
    ],
)
def test_the_corpus_that_a_check_asks_for_passes_it(run, flags, remedy, mended):
    first = check(run, flags)
    found = re.search(remedy, f"{first['verdict']} {first['reason']}")
    assert found and not first["passed"], first
    second = check(run, mended.format(*found.groups()).replace("SOURCE", "book.jsonl"))
    assert second["passed"] and not second["warned"], second["reason"]


NOTEBOOK = json.dumps({"cells": [{"cell_type": "code", "source": PROSE[0]}], "metadata": {}, "nbformat": 4})


@pytest.mark.parametrize("first", [True, False], ids=["first part", "later part"])
@pytest.mark.parametrize(
    ("name", "content", "given", "remedy"),
    [
        ("a.xyz", PROSE[0].encode(), "--default-language Go", "--extensions xyz"),
        ("a.ipynb", NOTEBOOK.encode(), "--default-language Go", "--notebooks"),
        (
            "a.py",
            ("# Привет, это обычный текст на русском языке.\n" * 9).encode("cp1251"),
            "--encoding utf-8",
            "--encoding detect",
        ),
        ("a.py", b"x = 1\n", "--exclude *.py", "drop exclude"),
        ("a.py", b"x = 1\n", "--languages Go", "drop languages"),
        ("a.min.js", b"x = 1\n", "", "--no-skip-vendored"),
        ("a.py", b"x = 1\0\n", "", "remove the NUL bytes"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_empty_part_is_filled_as_its_verdict_says(run, first, name, content, given, remedy):
    for repo in "abc":
        Path("more", repo).mkdir(parents=True)
        Path("more", repo, name).write_bytes(content)

    def result(flags):
        part = f"more --layout flat --no-deduplicate {flags}"
        return check(run, f"{part} --mix code.jsonl" if first else f"code.jsonl --mix {shlex.quote(part)}")

    found = result(given)
    assert remedy in found["verdict"] and "is empty" in found["reason"] and found["warned"]
    assert ("--mix" in found["verdict"]) == (remedy.startswith("--") and not first)
    for file in Path("more").glob("*/*"):
        file.write_bytes(content.replace(b"\0", b""))
    assert result(f"{given} {remedy}" if remedy.startswith("--") else "")["passed"]


def test_prose_documents_are_not_counted_as_repositories(run):
    notes = " ".join(check(run, "code.jsonl --prose prose.jsonl")["notes"])
    assert re.search(r"2 of the 10 repositories of 'code' and \d+ of the 40 documents of 'prose'", notes)
    assert "few held-out repositories of code" in notes
    found = compare([train(300)[0], train(400)[0]], Corpus(UNSEEN, Corpus(PROSE, prose=True)))
    assert "resampling 6 repositories and 40 documents" in " ".join(str(found).split())
    assert "With only 6 repositories" in Report(found).verdict


def test_a_check_of_a_tokenizer_that_splits_by_lines(run):
    run("train code.jsonl -o lines --vocab-size 330 --superwords")
    assert check(run, "code.jsonl --like lines --superwords 20")["passed"]


def test_a_split_that_holds_nothing_out_still_gives_a_verdict(run):
    assert check(run, "code.jsonl --eval-fraction 0.001 --split-method hash")["passed"]


def test_a_sweep_tells_of_a_faulty_part_once(run):
    line = "compare --train code.jsonl --prose book.jsonl --eval eval.jsonl --vocab-size 300"
    assert run(f"{line} --sweep min-repos --thresholds 2 3").err.count("'prose' is only one repository") == 1
