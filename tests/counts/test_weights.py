"""Parts of a corpus in the counts: weights, and prose."""

import pickle

import oracle
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from training import code_rows, train, train_quietly, word_tokenizer

from hf_sabpe import ConfigError, Corpus, CountsError, WordCounts, count_words, new_tokenizer
from hf_sabpe.counts import _weights

CODE, MORE = code_rows()[:30], code_rows()[30:]
PROSE = [f"Das ist der {number}. Satz, 这是一个句子。 " * (1 + number % 3) for number in range(40)]


def result(data, **options):
    tokenizer, trainer = train(data, vocab_size=700, **options)
    return tokenizer.to_str(), list(trainer.history)


def count(data, **options):
    return count_words(new_tokenizer("gpt2"), data, **options)


@pytest.mark.parametrize(
    "options", [{}, {"min_token_usage": 30}, {"min_frequency": 20}, {"widespread": True}]
)
def test_weight_2_equals_giving_the_part_twice(options):
    assert result(Corpus(CODE, Corpus(MORE, weight=2)), **options) == result(CODE + MORE + MORE, **options)
    prose = Corpus(PROSE, prose=True)
    assert result(Corpus(CODE, prose.replace(weight=2)), **options) == result(
        Corpus(CODE, prose, prose), **options
    )


def test_a_fraction_is_exact():
    assert result(Corpus(CODE, Corpus(MORE * 4, weight=0.25)), min_frequency=20) == result(
        CODE + MORE, min_frequency=20
    )
    tokenizer = train(CODE, vocab_size=400)[0]
    usage = count(Corpus(CODE * 3, weight=1 / 3)).token_usage(tokenizer)
    assert usage == count(CODE).token_usage(tokenizer)


def test_files_shards_and_separate_counts_carry_parts_exactly(tmp_path):
    parts = [Corpus(CODE, weight=1.5), Corpus(PROSE, prose=True, weight=0.4)]
    whole = Corpus(*parts)
    for index in range(3):
        count(whole.replace(shard=(index, 3))).save(tmp_path / f"{index}.counts")
    shards = WordCounts.load(*tmp_path.glob("*.counts"))
    assert {name: part.documents for name, part in shards.account.parts.items()} == {"code": 30, "prose": 40}
    expected = result(whole)
    for counts in (shards, pickle.loads(pickle.dumps(shards)), WordCounts.merge(map(count, parts))):
        assert result(counts) == expected


def test_a_checkpoint_resumes_only_under_the_same_weights(tmp_path):
    def corpus(weight):
        return Corpus(Corpus(CODE, weight=weight), Corpus(PROSE, prose=True, weight=0.5))

    options = {"checkpoint": tmp_path / "partial", "checkpoint_seconds": 0}
    count(corpus(2), **options)
    assert result(count(corpus(2), **options)) == result(corpus(2))
    for other in (3, 0.2):
        with pytest.raises(CountsError, match="made from other"):
            count(corpus(other), **options)


def test_weights_that_the_counts_cannot_hold_are_refused():
    with pytest.raises(ConfigError, match="Round them"):
        count(Corpus(CODE, weight=1e9))


@settings(max_examples=60)
@given(
    code=st.lists(st.text("abc ", max_size=20).map("ab".__add__), min_size=9, max_size=9),
    prose=st.lists(st.text("bcd ", max_size=20).map("cd".__add__), min_size=1, max_size=4, unique=True),
)
def test_prose_counts_as_several_languages(code, prose):
    rows = [(text, f"r{number % 4}", f"l{number}") for number, text in enumerate(code)]
    corpus = Corpus(rows, Corpus(prose, prose=True))
    languages = _weights.prose_languages(count(corpus))
    assert languages > 1
    _, trainer = train_quietly(corpus, word_tokenizer(), vocab_size=20)
    rows += [(text, text, tuple(range(languages))) for text in prose]
    assert list(trainer.history) == oracle.train(word_tokenizer(), rows, 20, "F*logR*L")[1]


def test_labelling_the_languages_of_prose_changes_nothing():
    labelled = [{"text": text, "lang": ["de", "zh"][number % 2]} for number, text in enumerate(PROSE)]
    assert result(Corpus(CODE, Corpus(labelled, prose=True))) == result(
        Corpus(CODE, Corpus(PROSE, prose=True))
    )


def test_a_language_threshold_does_not_shut_prose_out():
    tokenizer, _ = train(Corpus(CODE, Corpus(PROSE, prose=True)), vocab_size=700, min_languages=3)
    assert len(tokenizer.encode(" Satz").ids) == 1
