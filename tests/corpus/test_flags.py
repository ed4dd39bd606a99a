"""The reader through the command line."""

import argparse
import json
import re

import pytest
from corpus_samples import DOCUMENTS, TRIPLES, as_csv, trained, write

from hf_sabpe.cli import main
from hf_sabpe.cli._corpus_options import add_corpus_arguments, corpus_from_arguments


@pytest.fixture
def table(tmp_path):
    return str(write(tmp_path / "a.csv", as_csv(header=("body", "project", "lang")).encode("cp1252")))


FLAGS = ["--text-column", "body", "--repo-column", "project", "--encoding", "cp1252"]


def test_flags_reach_the_reader(table):
    parser = argparse.ArgumentParser()
    add_corpus_arguments(parser)
    args = parser.parse_args([*FLAGS, "--languages", "py", "--languages", "js,cpp", "--fraction", "1"])
    assert list(corpus_from_arguments(args, [table])) == DOCUMENTS
    assert len(list(corpus_from_arguments(args, [table], languages="py"))) == 8


def test_train_reads_a_file_and_gives_its_account(table, tmp_path, capsys):
    assert main(["train", table, *FLAGS, "--vocab-size", "280", "-o", str(tmp_path / "out")]) == 0
    assert "24 documents" in capsys.readouterr().err
    model = json.loads((tmp_path / "out" / "tokenizer.json").read_bytes())["model"]
    assert model["merges"][:10] == trained(TRIPLES)[0]["merges"][:10]


def test_bad_input_is_one_message_and_no_output(table, tmp_path, capsys):
    assert main(["train", table, *FLAGS[:4], "-o", str(tmp_path / "out")]) == 1
    assert re.search(r"hf-sabpe: error: .*a\.csv, line 2: .*--encoding", capsys.readouterr().err)
    assert not (tmp_path / "out").exists()
