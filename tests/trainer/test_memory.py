"""Running out of memory is an error like any other."""

import errno
import subprocess
import sys

import pytest

from hf_sabpe import SabpeError, SourceAttributedBpeTrainer, count_words, new_tokenizer

SCRIPT = """
import random, resource, sys
import pyarrow as pa
from hf_sabpe import *

random.seed(0)
letters = bytes(97 + byte % 26 if byte > 24 else 32 for byte in range(256))
texts = [random.randbytes(10_000).translate(letters).decode() for _ in range(1000)]
table = pa.table({"text": texts, "repo": [str(number % 9) for number in range(1000)]})
tokenizer, trainer = new_tokenizer(), SourceAttributedBpeTrainer(300, show_progress=False, threads=2)
trainer.train(new_tokenizer(), table[:9])
data = count_words(tokenizer, table) if sys.argv[1] == "merge" else table
in_use = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (in_use + (int(sys.argv[2]) << 20), resource.RLIM_INFINITY))
try:
    trainer.train(tokenizer, data)
except SabpeError as error:
    print(isinstance(error, MemoryError), tokenizer.get_vocab_size(), error)
resource.setrlimit(resource.RLIMIT_AS, (resource.RLIM_INFINITY,) * 2)
trainer.train(tokenizer, table[:9])
print(tokenizer.get_vocab_size())
"""


@pytest.mark.skipif(sys.platform != "linux", reason="limits the address space")
@pytest.mark.parametrize(("phase", "megabytes"), [("count", 12), ("count", 45), ("merge", 8), ("merge", 60)])
def test_it_names_the_remedy_and_the_process_goes_on(phase, megabytes, monkeypatch):
    monkeypatch.setenv("MALLOC_ARENA_MAX", "1")  # Each further arena holds address space in reserve.
    command = [sys.executable, "-c", SCRIPT, phase, str(megabytes)]
    run = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert run.returncode == 0, run.stderr
    error, size = run.stdout.splitlines()
    # Which allocation fails first, the core's or Python's, varies from run to run.
    assert error.startswith(("True 0 Memory ran out", "True 0 Out of memory")) and "--fraction" in error
    assert size == "300"


@pytest.mark.parametrize("refusal", [MemoryError(), OSError(errno.ENOMEM, "Cannot allocate memory")])
@pytest.mark.parametrize("job", ["count", "train", "train from counts"])
def test_an_allocation_of_pythons_that_fails_gets_the_remedy_too(job, refusal, monkeypatch):
    def refuse():
        raise refusal

    tokenizer, rows = new_tokenizer(), [("a b", "one", "C"), ("a b", "two", "C")]
    data = count_words(tokenizer, rows) if job == "train from counts" else rows
    run = count_words if job == "count" else SourceAttributedBpeTrainer(257, show_progress=False).train
    monkeypatch.setattr("psutil.Process", refuse)
    with pytest.raises(SabpeError, match=r"Out of memory.*--fraction") as caught:
        run(tokenizer, data)
    assert isinstance(caught.value, MemoryError) and tokenizer.get_vocab_size() == 0
