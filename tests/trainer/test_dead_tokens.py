"""`min_token_usage`, judged by what the stock library emits."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from tokenizers import Tokenizer
from training import code_rows, emitted, model_of, train, train_quietly, word_tokenizer

from hf_sabpe import ExhaustedError, SabpeWarning, SourceAttributedBpeTrainer, count_words, new_tokenizer


def least_usage(tokenizer, trainer, rows):
    usage = emitted(Tokenizer.from_str(tokenizer.to_str()), rows)
    prefix = trainer.continuing_subword_prefix or ""
    learned = [
        merge.left + merge.right.removeprefix(prefix) for merge in trainer.history
    ] + trainer.whole_words
    # With an affix, a merge can spell a token of the alphabet, and that one is not learned.
    learned = [token for token in learned if len(token) > 1 + len(prefix or trainer.end_of_word_suffix or "")]
    return min((usage[tokenizer.token_to_id(token)] for token in learned), default=10**9)


@pytest.mark.parametrize("preset", ["gpt2", "gpt4"])
@pytest.mark.parametrize(("priority", "least"), [("F*logR*L", 3), ("F", 10)])
def test_a_full_vocabulary_without_dead_tokens(preset, priority, least):
    rows = code_rows()
    free, free_trainer = train(rows, new_tokenizer(preset), priority=priority, vocab_size=1500)
    tokenizer, trainer = train(
        rows, new_tokenizer(preset), priority=priority, vocab_size=1500, min_token_usage=least
    )
    assert least_usage(free, free_trainer, rows) < least <= least_usage(tokenizer, trainer, rows)
    assert sorted(tokenizer.get_vocab().values()) == list(range(1500))
    assert emitted(tokenizer, rows).total() < 1.01 * emitted(free, rows).total()
    assert all(tokenizer.decode(tokenizer.encode(text).ids) == text for text, _, _ in rows)
    again, _ = train(
        rows[::-1],
        new_tokenizer(preset),
        priority=priority,
        vocab_size=1500,
        min_token_usage=least,
        threads=3,
    )
    assert again.to_str() == tokenizer.to_str()


def test_a_whole_word_needs_no_intermediates():
    rows = [("retrieve " * 5, "a"), ("retrieve " * 5, "b")]
    tokenizer, trainer = train_quietly(rows, word_tokenizer(), min_token_usage=1)
    assert (trainer.whole_words, len(trainer.history)) == (["retrieve"], 0)
    assert tokenizer.encode("retrieve").tokens == ["retrieve"]


@settings(max_examples=200)
@given(
    documents=st.lists(st.text("aabc# ", max_size=60).map("a".__add__), min_size=1, max_size=5),
    size=st.integers(5, 40),
    least=st.integers(1, 4),
    options=st.sampled_from(
        [
            {},
            {"continuing_subword_prefix": "#"},
            {"end_of_word_suffix": "#"},
            {"limit_alphabet": 2},
            {"max_token_length": 4},
        ]
    ),
)
def test_the_promise_holds_under_any_options(documents, size, least, options):
    options = options | {"vocab_size": size, "min_token_usage": least, "special_tokens": ["<unk>"]}
    tokenizer, trainer = train_quietly(documents, word_tokenizer(unk_token="<unk>"), priority="F", **options)
    assert least_usage(tokenizer, trainer, [(text,) for text in documents]) >= least


def test_it_says_when_the_usage_cannot_be_met():
    with pytest.warns(SabpeWarning, match="min_token_usage=200"):
        tokenizer, trainer = train(code_rows(), min_token_usage=200)
    assert least_usage(tokenizer, trainer, code_rows()) >= 200
    with pytest.raises(ExhaustedError, match="min_token_usage=1000000"):
        train(code_rows(), min_token_usage=10**6)


@pytest.mark.parametrize("ignore_merges", [False, True])
def test_extending_holds_new_tokens_to_it_and_keeps_the_models_options(ignore_merges):
    tokenizer, _ = train(code_rows(), vocab_size=600)
    tokenizer.model.ignore_merges = ignore_merges
    trainer = SourceAttributedBpeTrainer(1500, min_token_usage=3, show_progress=False)
    trainer.extend(tokenizer, code_rows())
    usage = emitted(tokenizer, code_rows())
    assert min(usage[token] for token in range(600, 1500)) >= 3
    assert model_of(tokenizer)["ignore_merges"] == ignore_merges == bool(trainer.whole_words)


@pytest.mark.parametrize("preset", ["gpt2", "gpt4"])
def test_it_leaves_no_token_to_one_repository_where_the_default_leaves_none(preset):
    tokenizer, trainer = train(code_rows(), new_tokenizer(preset), vocab_size=2500, min_token_usage=3)
    assert trainer.whole_words
    assert min(count_words(tokenizer, code_rows()).token_usage(tokenizer).repos[256:]) > 1
