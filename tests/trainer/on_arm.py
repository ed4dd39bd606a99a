"""The core's build for ARM, under emulation, against its build for this machine. Run by `make test-arm`."""

import json
import os
import shlex
import subprocess
import sysconfig
from pathlib import Path

import pytest
from training import train

from hf_sabpe import new_tokenizer
from hf_sabpe.options import PRIORITIES
from hf_sabpe.vocabulary import PRESETS

PROJECT = Path(__file__).parents[2]
SIZE = 6000


@pytest.fixture(scope="module")
def rows():
    """Real text in pieces, so that there are thousands of repositories. The pages are not all ASCII."""
    files = [
        *sorted(Path(sysconfig.get_path("stdlib")).glob("[a-m]*.py")),
        *sorted(PROJECT.glob("rust/src/**/*.rs")),
        *sorted(PROJECT.glob("docs/**/*.md")),
        *sorted(PROJECT.glob("tests/corpus/*.py")),
    ]
    texts = {path: path.read_text(encoding="utf-8") for path in files}
    assert not "".join(texts.values()).isascii()
    return [
        (text[start : start + 1000], f"{number}-{start}", path.suffix[1:])
        for number, (path, text) in enumerate(texts.items())
        for start in range(0, len(text), 1000)
    ]


def lines_of(variable, files):
    command = [*shlex.split(os.environ[variable]), *files]
    return subprocess.run(command, check=True, capture_output=True, encoding="utf-8").stdout.splitlines()


@pytest.mark.parametrize(("preset", "usage"), [*((preset, 0) for preset in PRESETS), ("gpt4", 3)])
def test_counts_and_merges_are_those_of_this_machine(rows, tmp_path, preset, usage):
    settings = {"vocab_size": SIZE, "priority": PRIORITIES["F*logR*L"], "all_bytes": True}
    contents = [
        new_tokenizer(preset).to_str(),
        *map(json.dumps, (rows, settings | {"min_token_usage": usage})),
    ]
    files = [tmp_path / f"{number}.json" for number in range(3)]
    for path, content in zip(files, contents, strict=True):
        path.write_text(content, encoding="utf-8")

    (unit, *emulated), (_, *native) = (lines_of(name, files) for name in ("ARM_MERGES", "NATIVE_MERGES"))
    assert unit.startswith("Neon")
    assert emulated == native
    # That is what the package learns, whose merges the other tests check against the oracle and BpeTrainer.
    history = train(rows, new_tokenizer(preset), vocab_size=SIZE, min_token_usage=usage)[1].history
    assert emulated[1:] == [" ".join(map(str, merge)) for merge in history]
    assert len(history) > SIZE / 2
