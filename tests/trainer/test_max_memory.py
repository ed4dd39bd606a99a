"""A job that cannot fit stops early, and says what would fit."""

import random
import re
import subprocess
import sys
from itertools import islice

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from training import code_rows, train

from hf_sabpe import (
    ConfigError,
    Corpus,
    SabpeError,
    SourceAttributedBpeTrainer,
    _memory,
    count_words,
    new_tokenizer,
)
from hf_sabpe.counts import _budget

MB = 10**6
LETTERS = bytes(97 + byte % 26 if byte > 24 else 32 for byte in range(256))
COMMAND = """
import sys
from hf_sabpe.cli import main
status = main(sys.argv[1:])
print(status, next(line for line in open("/proc/self/status") if "VmHWM" in line).split()[1])
"""


def new_words(documents, size=10_000):
    """Text in which hardly a word repeats."""
    draw = random.Random(0)
    return [(draw.randbytes(size).translate(LETTERS).decode(), f"r{n // 50}", "Go") for n in range(documents)]


@pytest.fixture
def holding_nothing(monkeypatch):
    """What this process holds depends on the tests before."""
    monkeypatch.setattr(_budget, "memory_in_use", lambda: 0)


@pytest.mark.skipif(sys.platform != "linux", reason="reads the process's peak")
def test_each_piece_of_advice_fits_the_limit(tmp_path):
    columns = dict(zip(("text", "repo", "lang"), zip(*new_words(5000), strict=True), strict=True))
    pq.write_table(pa.table(columns), tmp_path / "code.parquet", row_group_size=200)

    def run(*flags):
        arguments = [
            "train",
            "code.parquet",
            "-o",
            "out",
            "--vocab-size=400",
            "--threads=2",
            "--max-memory=420MB",
        ]
        done = subprocess.run(
            [sys.executable, "-c", COMMAND, *arguments, *flags], cwd=tmp_path, capture_output=True, text=True
        )
        status, kilobytes = map(int, done.stdout.split()[-2:])
        assert kilobytes * 1024 < 420 * MB
        return status, done.stderr

    status, message = run()
    assert status == 1 and "max_memory allows 420 MB" in message and not (tmp_path / "out").exists()
    assert int(re.search(r"Its first ([\d,]+) documents", message)[1].replace(",", "")) < 4500
    advice = re.findall(r"(--fraction|--max-files-per-repo) ([\d.]+)", message)
    assert len(advice) == 2 and float(advice[0][1]) > 0.1
    assert [run(*flags)[0] for flags in advice] == [0, 0]


@pytest.mark.usefixtures("holding_nothing")
def test_an_endless_stream_is_stopped_and_the_tokenizer_stays_as_it_was():
    def endless():
        draw = random.Random(1)
        while True:
            yield draw.randbytes(10_000).translate(LETTERS).decode(), f"r{draw.randrange(9)}", "Go"

    tokenizer = new_tokenizer()
    with pytest.raises(MemoryError, match=r"A sample of [\d,]+ documents should fit.*--fraction") as caught:
        train(endless(), tokenizer, max_memory="300MB")
    assert isinstance(caught.value, SabpeError) and tokenizer.get_vocab_size() == 0
    sample = int(re.search(r"A sample of ([\d,]+)", str(caught.value))[1].replace(",", ""))
    train(islice(endless(), sample), tokenizer, vocab_size=260, max_memory="300MB")


@pytest.mark.usefixtures("holding_nothing")
def test_the_checkpoint_is_kept_and_resumed(tmp_path):
    rows, checkpoint = new_words(2500), tmp_path / "partial"
    options = {"checkpoint": checkpoint, "checkpoint_seconds": 0}
    with pytest.raises(MemoryError, match=r"checkpoint .*partial is kept"):
        count_words(new_tokenizer(), rows, max_memory=200 * MB, **options)
    assert checkpoint.exists()
    resumed = count_words(new_tokenizer(), rows, checkpoint=checkpoint)
    assert len(resumed) == len(count_words(new_tokenizer(), rows))


@pytest.mark.usefixtures("holding_nothing")
def test_stored_counts_are_refused_before_merging_and_options_count():
    counts = count_words(new_tokenizer("gpt2"), rows := new_words(600))
    assert train(counts, vocab_size=260, max_memory="140MB")[0].get_vocab_size() == 260
    with pytest.raises(MemoryError, match=r"Its 600 documents.*Count less with --fraction") as caught:
        train(counts, vocab_size=260, max_memory="140MB", min_token_usage=3)
    fraction = float(re.search(r"--fraction ([\d.]+)", str(caught.value))[1])
    fewer = count_words(new_tokenizer("gpt2"), Corpus(rows, fraction=fraction))
    train(fewer, vocab_size=260, max_memory="140MB", min_token_usage=3)


@pytest.mark.usefixtures("holding_nothing")
def test_advice_allows_for_a_fraction_that_is_set():
    table = pa.table(dict(zip(("text", "repo", "lang"), zip(*new_words(5000), strict=True), strict=True)))
    with pytest.raises(MemoryError) as caught:
        train(Corpus(table, fraction=0.7), max_memory="300MB")
    fraction = float(re.search(r"--fraction ([\d.]+)", str(caught.value))[1])
    assert (
        train(Corpus(table, fraction=fraction), vocab_size=260, max_memory="300MB")[0].get_vocab_size() == 260
    )


def test_the_default_is_the_systems_limit(monkeypatch):
    monkeypatch.setattr(_memory, "allowed_memory", lambda: (2 * MB, "this machine"))
    with pytest.raises(MemoryError, match=r"this machine allows 2 MB\. No sample is sure to fit"):
        train(code_rows())
    assert train(code_rows(), max_memory="1TB")[0].get_vocab_size() == 1000


@pytest.mark.parametrize(
    ("given", "size"), [("8GB", 8 * 10**9), ("1.5 g", 15 * 10**8), ("512MiB", 512 << 20), (2e9, 2 * 10**9)]
)
def test_sizes(given, size):
    assert SourceAttributedBpeTrainer(max_memory=given).max_memory == size


@pytest.mark.parametrize("given", [8, "8", "lots", "-1GB", "8 Gb/s", True, float("nan"), [8e9]])
def test_what_is_no_size(given):
    with pytest.raises(ConfigError, match=r"max_memory.* must be a size such as '8GB'"):
        SourceAttributedBpeTrainer(max_memory=given)
