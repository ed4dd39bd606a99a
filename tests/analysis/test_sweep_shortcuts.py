"""A sweep trains side by side, and a comparison takes over what those trainings showed. Neither may show."""

import _thread
import copy
import random
import signal
import threading
import time
import warnings

import pytest
from analysis_data import documents, held_out

from hf_sabpe import SourceAttributedBpeTrainer, TrainingCallback
from hf_sabpe.analysis import audit, compare, train_sweep
from hf_sabpe.counts import WordCounts, count_words
from hf_sabpe.vocabulary import new_tokenizer

OPTIONS = {"pretokenizer": "gpt2", "show_progress": False}

pytestmark = pytest.mark.filterwarnings("ignore::hf_sabpe.SabpeWarning")


@pytest.fixture
def training_threads(monkeypatch):
    """With four cores, the thread on which each training runs."""
    threads, train = [], SourceAttributedBpeTrainer.train

    def noted(self, *arguments):
        threads.append(threading.current_thread())
        train(self, *arguments)

    monkeypatch.setenv("RAYON_NUM_THREADS", "4")
    monkeypatch.setattr(SourceAttributedBpeTrainer, "train", noted)
    return threads


def swept(sweep="monolingual"):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        tokenizers = train_sweep(documents(), sweep, vocab_size=900, **OPTIONS).tokenizers
    return [(name, each.to_str()) for name, each in tokenizers.items()], [str(w.message) for w in caught]


@pytest.mark.parametrize("sweep", ["monolingual", "multilingual", "superwords"])
def test_side_by_side_gives_the_tokenizers_and_warnings_of_one_by_one(training_threads, monkeypatch, sweep):
    together = swept(sweep)
    assert threading.current_thread() not in training_threads
    monkeypatch.setenv("RAYON_NUM_THREADS", "1")
    assert swept(sweep) == together
    assert training_threads[-1] is threading.current_thread()


@pytest.mark.parametrize("own", [{"threads": 2}, {"max_memory": "1TB"}, {"callbacks": [TrainingCallback()]}])
def test_a_variant_with_its_own_threads_memory_or_callbacks_runs_alone(training_threads, own):
    swept({"a": {}, "b": own})
    assert training_threads == [threading.current_thread()] * 2


def test_with_little_memory_they_run_one_by_one(training_threads, monkeypatch):
    counts = count_words(new_tokenizer("gpt2"), documents())
    monkeypatch.setattr("hf_sabpe.counts._budget.memory_in_use", lambda: 0)
    monkeypatch.setattr("hf_sabpe.counts._budget.allowed_memory", lambda: (1_500_000, "this machine"))
    assert len(train_sweep(counts, "min-repos", thresholds=[2], vocab_size=900, **OPTIONS).tokenizers) == 2
    assert training_threads == [threading.current_thread()] * 2


@pytest.mark.parametrize("failure", [KeyboardInterrupt, MemoryError])
def test_an_interrupt_or_a_failure_ends_the_other_trainings(monkeypatch, request, failure):
    # A job in the background starts with the signal ignored.
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, handler))
    started, first = [], threading.Lock()

    def endless(self, *_):
        started.append(threading.current_thread())
        if first.acquire(blocking=False):
            if failure is MemoryError:
                raise MemoryError
            _thread.interrupt_main()
        for _ in range(6000):
            with self._progress("merge", None):
                time.sleep(0.01)
        started.append(None)

    monkeypatch.setenv("RAYON_NUM_THREADS", "2")
    monkeypatch.setattr(SourceAttributedBpeTrainer, "train", endless)
    with pytest.raises(failure):
        swept("multilingual")
    for thread in filter(None, started):
        thread.join()
    assert None not in started
    assert len(started) < 11


def with_runs(seed):
    """Few letters, so that many pairs overlap themselves and many tokens are only steps to others."""
    draw = random.Random(seed)
    words = ["".join(draw.choices("aab=é", k=draw.randint(2, 12))) for _ in range(150)] + ["<a>", "b" * 33]
    return [(" ".join(draw.choices(words, k=25)), f"r{number % 6}", f"l{number % 5}") for number in range(18)]


@pytest.mark.parametrize("seed", range(6))
def test_the_count_at_risk_is_the_audits(seed):
    variants = {
        "BPE": {"priority": "F"},
        "default": {},
        "skips": {"priority": "F", "min_repos": 3, "on_exhausted": "fill"},
        "short": {"max_token_length": 4},
        "usage": {"min_token_usage": 3},
        "affix": {"continuing_subword_prefix": "##"},
        "alphabet": {"initial_alphabet": ["中"]},
        "hiding": {"priority": "F", "special_tokens": ["aa="]},
    }
    special = ["<a>"] * (seed % 2)
    sweep = train_sweep(with_runs(seed), variants, vocab_size=450, special_tokens=special, **OPTIONS)
    found = compare(sweep.tokenizers, with_runs(99), train_data=sweep.counts).at_risk
    assert found == {
        name: len(audit(each, sweep.counts).at_risk()) for name, each in sweep.tokenizers.items()
    }
    assert found["BPE"]


@pytest.mark.parametrize(("size", "too_large"), [(550, False), (1500, True)])
def test_the_sweeps_own_counts_spare_work_and_give_the_same_verdict(
    training_threads, monkeypatch, size, too_large
):
    variants = {"BPE": {"priority": "F"}, "strict": {"min_repos": 4}, "default": {"priority": "F*logR*L"}}
    sweep = train_sweep(documents(), variants, vocab_size=size, special_tokens=["<s>"], **OPTIONS)
    anew = compare(sweep.tokenizers, held_out(), train_data=copy.copy(sweep.counts))
    assert len(training_threads) == 4
    monkeypatch.setattr(WordCounts, "_measure_usage", lambda *_: pytest.fail("audited"))
    spared = compare(sweep.tokenizers, held_out(), train_data=sweep.counts)
    assert len(training_threads) == 4
    assert (spared.at_risk, spared._support, spared.verdict) == (anew.at_risk, anew._support, anew.verdict)
    assert ("too large" in spared.verdict) == too_large


def test_a_tokenizer_that_was_changed_after_the_sweep_is_audited():
    sweep = train_sweep(documents(), {"BPE": {"priority": "F"}}, vocab_size=700, **OPTIONS)
    tokenizer = sweep.tokenizers["BPE"]
    before = compare([tokenizer], held_out(), train_data=sweep.counts).at_risk
    tokenizer.add_tokens(["a"])
    after = compare([tokenizer], held_out(), train_data=sweep.counts).at_risk
    assert after == {"tokenizer 1": len(audit(tokenizer, sweep.counts).at_risk())} != before
