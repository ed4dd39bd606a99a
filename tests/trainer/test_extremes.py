"""Inputs on which other trainers are reported to fail."""

import random
import signal
import string
import subprocess
import sys

import pyarrow as pa
import pytest
from tokenizers import Tokenizer, models
from training import code_rows, train, train_quietly

from hf_sabpe import SabpeWarning, new_tokenizer
from hf_sabpe.vocabulary._presets import PRESETS


def test_a_pair_count_above_32_bits():
    spaces = 1 << 20
    batch = pa.record_batch({"text": [" " * spaces] * 2, "repo": ["a", "b"]})
    _, trainer = train(pa.Table.from_batches([batch] * 2050), vocab_size=258)
    assert trainer.history[0] == ("Ġ", "Ġ", 4100 * (spaces - 1), 2, 1)
    assert trainer.history[0].frequency > 2**32


def test_one_word_of_a_million_letters():
    word = "".join(random.Random(0).choices(string.ascii_lowercase, k=10**6))
    tokenizer, trainer = train([(word, "a"), (word, "b")], vocab_size=32768)
    assert tokenizer.get_vocab_size() == 32768
    first = trainer.history[0]
    assert first.frequency == 2 * sum(word.startswith(first.left + first.right, at) for at in range(10**6))


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("char", [" ", "\n", "A", "="])
def test_a_run_of_a_million_equal_characters(preset, char):
    _, trainer = train([(char * 10**6, "a"), (char * 10**6, "b")], new_tokenizer(preset), vocab_size=266)
    assert [merge.frequency for merge in trainer.history] == [
        2 * (10**6 // 2**step - 1) for step in range(10)
    ]


def test_no_pre_tokenizer_gets_a_warning():
    with pytest.warns(SabpeWarning, match="no pre-tokenizer.*memory"):
        train(code_rows(), Tokenizer(models.BPE()))


def test_nul_and_lone_surrogates():
    tokenizer, _ = train_quietly([("a\0\0b \ud800", "a"), ("a\0\0b \ud800", "b")])
    assert tokenizer.encode("\0\0").tokens == ["ĀĀ"]


# No job here could finish within the time that the test waits.
ENDLESS = """
import itertools, random, signal, sys
from tokenizers import Regex, pre_tokenizers
import hf_sabpe

signal.signal(signal.SIGINT, signal.default_int_handler)
job = sys.argv[1]
tokenizer, options = hf_sabpe.new_tokenizer("gpt2"), {}
if job == "reading":
    data = itertools.cycle([("some words " * 1000, "a"), ("more words", "b")])
elif job == "one slow document":
    tokenizer.pre_tokenizer = pre_tokenizers.Split(Regex(r"\\w(?=.*[^\\w])"), "isolated")
    data = [("a" * 2_000_000, "a"), ("b", "b")]
else:
    # This prefix makes merges yield known tokens, and each of those has the pairs indexed anew.
    word = "".join(random.Random(0).choices("#abcdefgh", k=1_000_000))
    data = [(" ".join([word, *("#" + word[at : at + 9] for at in range(0, 900_000, 9))]), "a")]
    tokenizer.pre_tokenizer = pre_tokenizers.WhitespaceSplit()
    options = {"continuing_subword_prefix": "#", "min_token_usage": 1, "vocab_size": 10**6}

class Announce(hf_sabpe.TrainingCallback):
    done = False
    def on_progress(self, progress):
        if progress.done and progress.phase == ("merge" if job == "merging" else "count") and not self.done:
            self.done = True
            print("working", flush=True)

options.update(priority="F", show_progress=False, callbacks=[Announce()])
trainer = hf_sabpe.SourceAttributedBpeTrainer(**options)
try:
    tokenizer.train_from_iterator(data, trainer=trainer)
except KeyboardInterrupt:
    print("interrupted", tokenizer.get_vocab_size())
"""


@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT")
@pytest.mark.parametrize("job", ["reading", "one slow document", "merging"])
def test_ctrl_c_does_not_wait_for_the_end(job):
    with subprocess.Popen([sys.executable, "-c", ENDLESS, job], stdout=subprocess.PIPE, text=True) as child:
        try:
            assert child.stdout.readline() == "working\n"
            with pytest.raises(subprocess.TimeoutExpired):
                child.wait(0.3)
            child.send_signal(signal.SIGINT)
            assert child.communicate(timeout=20)[0] == "interrupted 0\n"
            assert child.returncode == 0
        finally:
            child.kill()


def test_the_largest_size_gives_what_any_unreachable_one_does():
    tokenizer, _ = train_quietly(code_rows(), vocab_size=2**30, priority="F", min_token_usage=2)
    assert (
        tokenizer.get_vocab()
        == train_quietly(code_rows(), vocab_size=60_000, priority="F", min_token_usage=2)[0].get_vocab()
    )
