"""The benchmark's one command, on a toy corpus."""

import csv
import importlib
import sys
from pathlib import Path

import pytest
from analysis_data import documents, held_out, texts, train

from hf_sabpe import Corpus


@pytest.mark.filterwarnings("ignore::hf_sabpe.SabpeWarning")  # Some thresholds are too high for it.
def test_paper_tables(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2])
    Corpus(documents()).to_parquet(tmp_path / "train.parquet")
    Corpus(held_out()).to_parquet(tmp_path / "eval.parquet")
    monkeypatch.setattr(sys, "argv", ["", str(tmp_path), "-o", str(tmp_path / "out"), "--vocab-size", "1100"])
    importlib.import_module("benchmarks.paper.tables").main()

    names = {path.stem for path in (tmp_path / "out").glob("*.csv")}
    assert names == {
        "multilingual",
        "difference",
        "java",
        "java-small",
        "python",
        "python-small",
        "gini",
        "pickybpe",
    }
    with (tmp_path / "out" / "multilingual.csv").open(newline="") as file:
        rows = {row["tokenizer"]: row for row in csv.DictReader(file)}
    plain, _ = train(1100, special_tokens=["<a>", "<b>", "<c>", "<d>"])
    tokens = sum(map(len, plain.encode_batch(texts(held_out()))))
    assert rows["BPE"]["compression"] == f"{len(''.join(texts(held_out())).encode()) / tokens:.3f} (3.623)"
    assert list(rows)[10:] == ["F*logR*L, usage>=3", "widespread", "Unigram", "WordPiece"]
