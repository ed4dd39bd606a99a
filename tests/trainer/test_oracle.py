"""Every merge, with its F, R and L, against the naive oracle."""

import random

import oracle
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from training import code_rows, train, train_quietly, word_tokenizer

from hf_sabpe import ExhaustedError


def corpora(alphabet):
    words = st.lists(st.text(alphabet, min_size=1, max_size=9), min_size=1, max_size=8).map(" ".join)
    rows = st.lists(
        st.tuples(words, st.sampled_from("pqrst"), st.sampled_from(["go", "lua", "php"])), max_size=10
    )
    # Three repositories and two languages at least, so that every setting is accepted.
    return rows.map(lambda rows: [*rows, ("ab", "p", "go"), ("a", "q", "lua"), ("b", "r", "go")])


def assert_matches_oracle(rows, size, priority, *, fill=False, prefix="", threads=3, **thresholds):
    vocabulary, history, steps = oracle.train(
        word_tokenizer(), rows, size, priority, fill=fill, prefix=prefix, **thresholds
    )
    options = {"on_exhausted": "fill" if fill else "warn", "continuing_subword_prefix": prefix or None}
    try:
        tokenizer, trainer = train_quietly(
            rows,
            word_tokenizer(),
            vocab_size=size,
            priority=priority,
            threads=threads,
            **options,
            **thresholds,
        )
    except ExhaustedError:
        assert not history
        return []
    assert trainer.history == history
    assert trainer.steps == steps
    assert tokenizer.get_vocab() == {token: index for index, token in enumerate(vocabulary)}
    return history


@pytest.mark.parametrize("priority", oracle.SCORES)
@pytest.mark.parametrize(("min_repos", "min_languages"), [(1, 1), (3, 1), (1, 2), (2, 2)])
@settings(max_examples=25)
@given(
    rows=corpora("aabc"),
    size=st.integers(4, 40),
    min_frequency=st.sampled_from([0, 0, 3]),
    fill=st.booleans(),
)
def test_small_corpora(priority, min_repos, min_languages, rows, size, min_frequency, fill):
    thresholds = {"min_repos": min_repos, "min_languages": min_languages, "min_frequency": min_frequency}
    assert_matches_oracle(rows, size, priority, fill=fill, **thresholds)


@settings(max_examples=150)
@given(rows=corpora("##ab"), priority=st.sampled_from(list(oracle.SCORES)))
def test_merges_whose_result_is_already_a_token(rows, priority):
    assert_matches_oracle(rows, 40, priority, prefix="#")


@pytest.mark.parametrize("priority", oracle.SCORES)
def test_100_languages_and_300_repositories(priority):
    draw = random.Random(1)
    words = ["".join(draw.choices("abcde", k=draw.randint(2, 7))) for _ in range(300)]
    weights = [1 / (rank + 1) for rank in range(300)]
    rows = [
        (" ".join(draw.choices(words, weights, k=3)), f"r{n % 300}", f"l{draw.randrange(100)}")
        for n in range(700)
    ]
    history = assert_matches_oracle(rows, 90, priority, min_languages=8)
    assert max(merge[4] for merge in history) > 90


@pytest.mark.parametrize("threads", [1, 2, 3])
@pytest.mark.parametrize("min_repos", [1, 6])
def test_long_batches_and_a_queue_that_runs_out(threads, min_repos):
    # Many letters make pairs that seldom overlap, and far more of them than the queue keeps.
    draw = random.Random(threads)
    letters = [chr(0x4E00 + number) for number in range(40)]
    words = ["".join(draw.choices(letters, range(1, 41), k=draw.randint(2, 9))) for _ in range(150)]
    rows = [(" ".join(draw.choices(words, k=12)), f"r{n % 15}", f"l{n % 4}") for n in range(60)]
    assert len(assert_matches_oracle(rows, 200, "F*logR*L", threads=threads, min_repos=min_repos)) > 80


@pytest.mark.parametrize("languages", [1, 5, 100])
@pytest.mark.parametrize("threads", [1, 3])
def test_thousands_of_repositories_in_any_order(languages, threads):
    # Common words fill their sets, and rare ones have a few blocks. A repository may have several languages.
    draw = random.Random(languages)
    words = ["".join(draw.choices("abcdef", k=draw.randint(2, 6))) for _ in range(400)]
    weights = [1 / (rank + 1) for rank in range(400)]
    rows = [
        (" ".join(draw.choices(words, weights, k=2)), f"r{repo}", f"l{draw.randrange(languages)}")
        for repo in [*range(2500), *draw.choices(range(2500), k=1000)]
    ]
    history = assert_matches_oracle(rows, 100, "F*logR*L", threads=threads)
    assert history[0][3] > 500 and history[-1][3] < 50


# The first id that needs more comes after the opening merges, among them, and before them.
@pytest.mark.parametrize("spare", [65_000, 65_420, 66_000])
def test_ids_beyond_16_bits(spare):
    # Characters that come after all others move the learned ids up, and leave their order as it is.
    rows = [(text.encode("ascii", "ignore").decode(), *labels) for text, *labels in code_rows()]
    small, expected = train(rows, word_tokenizer())
    unused = [chr(0x20000 + number) for number in range(spare)]
    tokenizer, trainer = train(rows, word_tokenizer(), vocab_size=spare + 1000, initial_alphabet=unused)
    assert trainer.history == expected.history
    assert tokenizer.get_vocab_size() == small.get_vocab_size() + len(unused)


def test_real_code():
    rows = [(text[:500], repo, language) for text, repo, language in code_rows()]
    assert len(assert_matches_oracle(rows, 200, "F*logR*L")) > 100


def test_threads_batches_and_order_change_nothing():
    rows = code_rows()
    shuffled = random.Random(2).sample(rows, len(rows))
    expected, reference = train(rows, min_repos=3, threads=1)
    for threads, size in ((1, 1), (2, 7), (5, 1000)):
        batches = (shuffled[start : start + size] for start in range(0, len(rows), size))
        tokenizer, trainer = train(batches, min_repos=3, threads=threads)
        assert tokenizer.to_str() == expected.to_str()
        assert (trainer.history, trainer.steps) == (reference.history, reference.steps)


def repetitive_rows(seed, letters, documents=60, length=12):
    """Words that share their parts, so that many merges would leave a half unused."""
    draw = random.Random(seed)
    parts = ["".join(draw.choices(letters, k=draw.randint(1, 3))) for _ in range(12)]
    words = ["".join(draw.choices(parts, k=draw.randint(1, 3))) for _ in range(60)]
    weights = [1 / (rank + 1) for rank in range(len(words))]
    return [
        (" ".join(draw.choices(words, weights, k=length)), f"r{draw.randrange(documents // 5)}", f"l{n % 3}")
        for n in range(documents)
    ]


@settings(max_examples=80, deadline=None)
@given(
    seed=st.integers(0, 10**6),
    letters=st.sampled_from(["ab", "abcd", "abcdefghij"]),
    priority=st.sampled_from(list(oracle.SCORES)),
    options=st.sampled_from(
        [{}, {}, {"min_repos": 6}, {"min_frequency": 25}, {"min_languages": 3, "min_repos": 8, "fill": True}]
    ),
    threads=st.integers(1, 3),
)
def test_widespread(seed, letters, priority, options, threads):
    rows = repetitive_rows(seed, letters)
    assert assert_matches_oracle(rows, 80, priority, widespread=True, threads=threads, **options)


@settings(max_examples=30, deadline=None)
@given(seed=st.integers(0, 10**6))
def test_widespread_with_merges_whose_result_is_already_a_token(seed):
    assert assert_matches_oracle(repetitive_rows(seed, "##ab"), 60, "F*logR*L", widespread=True, prefix="#")


def test_a_common_widespread_merge_may_leave_a_half_unused():
    def made(times):
        rows = [("abc " * times, f"r{n}", "go") for n in range(30)]
        return [
            left + right for left, right, *_ in assert_matches_oracle(rows, 9, "F*logR*L", widespread=True)
        ]

    assert (made(33), made(34)) == (["ab"], ["ab", "abc"])


def test_widespread_on_real_code():
    rows = [(text[:600], repo, language) for text, repo, language in code_rows()]
    assert len(assert_matches_oracle(rows, 200, "F*logR*L", widespread=True)) > 100
