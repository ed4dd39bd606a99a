import re
from pathlib import Path

import pytest
from analysis_data import documents
from tokenizers import Tokenizer

from hf_sabpe import CorpusError
from hf_sabpe.cli import _demo, main


def test_the_demo_compares_saves_and_ends_with_the_report(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(_demo, "_SAMPLE_BYTES", 3_000_000)
    monkeypatch.setattr(_demo, "_VOCAB_SIZE", 3000)
    assert main(["demo", "-o", str(tmp_path / "out")]) == 0
    output = capsys.readouterr()
    assert "warning" not in output.err  # No held-out package was trained on, and both vocabularies are full.
    plain, attributed = re.search(r"Tokens from one package +(\S+) +(\S+)", output.out).groups()
    assert plain != "0" == attributed
    assert Tokenizer.from_file(str(tmp_path / "out/tokenizer/tokenizer.json")).get_vocab_size() == 3000
    assert "Merge history" in Path(output.out.splitlines()[-1]).read_text(encoding="utf-8")


def test_too_few_packages(tmp_path, monkeypatch):
    monkeypatch.setattr(_demo, "installed_packages", lambda max_bytes: documents(repositories=3))
    with pytest.raises(CorpusError, match="only 3 installed packages"):
        next(_demo.run_demo(tmp_path))
