import json

import pytest
from analysis_data import documents, handmade, held_out, texts, train

from hf_sabpe import ConfigError, SabpeWarning
from hf_sabpe.analysis import Candidate, compare, train_sweep
from hf_sabpe.hub import load_tokenizer

OPTIONS = {"vocab_size": 500, "pretokenizer": "gpt2", "special_tokens": ["<|endoftext|>"]}


def test_difference_is_the_size_of_the_symmetric_difference():
    tokenizers = {"a": handmade(["a b", "c d"]), "b": handmade(["a b", "e f", "g h"]), "words": str.split}
    comparison = compare(tokenizers, iter(held_out()))
    assert comparison.to_dict()["vocabulary_difference"] == {"a": {"a": 0, "b": 3}, "b": {"a": 3, "b": 0}}
    assert sorted(comparison.tokens_only_in("b", "a")) == [b"ef", b"gh"]
    assert "words" in str(comparison)
    with pytest.raises(ConfigError, match="need a vocabulary"):
        comparison.tokens_only_in("a", "words")


def test_tokens_are_compared_as_text_whatever_their_spelling():
    spelled = Candidate(list, vocabulary=[bytes([byte]) for byte in range(256)] + [" a"])
    encoder = Candidate(lambda text: list(text.encode()), vocabulary=list(spelled.tokens))
    assert compare([handmade(["Ġ a"]), encoder], ["x"]).vocabulary_difference().rows[0][2:] == (0, 0)


def test_intervals_resample_whole_repositories():
    # Of two repositories a draw holds the first twice, both, or the second twice: gains of 1, 1/3 and 0.
    corpus = [("abab", "halved")] * 20 + [("cdcd", "unchanged")] * 20
    comparison = compare({"bytes": handmade([]), "ab": handmade(["a b"])}, corpus)
    assert comparison.gain("ab") == pytest.approx(1 / 3)
    assert comparison.gain_intervals == {"ab": (0, 1)}
    assert comparison.compression_intervals == {"bytes": (1, 1), "ab": (1, 2)}


def test_intervals_match_the_binomial_distribution():
    # The number k of halved repositories in a draw is binomial(100, 1/2), whose central 95% is 40 to 60.
    corpus = [("ab" if number % 2 else "cd", f"r{number}") for number in range(100)]
    low, high = compare([handmade([]), handmade(["a b"])], corpus, resamples=5000).gain_intervals[
        "tokenizer 2"
    ]
    assert (low, high) == pytest.approx((200 / (200 - 40) - 1, 200 / (200 - 60) - 1), abs=0.005)


def test_intervals_are_paired_seeded_and_free_of_document_order():
    tokenizers = {"small": train(400)[0], "same": train(400)[0], "large": train(700)[0]}
    first = compare(tokenizers, held_out())
    assert first.gain_intervals["same"] == (0, 0)
    assert first.gain_intervals == compare(tokenizers, held_out()[::-1]).gain_intervals
    assert first.gain_intervals != compare(tokenizers, held_out(), seed=1).gain_intervals


def test_without_repositories_there_is_no_interval():
    comparison = compare([handmade([]), handmade(["a b"])], ["ab", "cd"])
    assert json.loads(json.dumps(comparison.to_dict()))["tokenizers"]["tokenizer 2"]["gain_interval"] is None


def test_the_multilingual_sweep_reads_once_and_equals_separate_runs():
    sweep = train_sweep(iter(documents()), **OPTIONS)
    assert len(sweep.tokenizers) == 12
    steps = {
        row["tokenizer"]: row["steps"] for row in compare(sweep.tokenizers, held_out()).summary().records()
    }
    for name, settings in {
        "BPE": {},
        "F, skip L<4": {"min_languages": 4},
        "F*logR*L, skip L<2": {"priority": "F*logR*L", "min_languages": 2},
        "F*logR*L, usage>=3": {"priority": "F*logR*L", "min_token_usage": 3},
    }.items():
        tokenizer, trainer = train(500, **settings)
        assert sweep.tokenizers[name].to_str() == tokenizer.to_str()
        assert steps[name] == trainer.steps
    assert steps["F, skip L<4"] > steps["BPE"] == 500 - 257


def test_variants_that_the_corpus_cannot_support_are_named():
    with pytest.warns(SabpeWarning) as caught:
        sweep = train_sweep(documents(), "monolingual", **OPTIONS | {"vocab_size": 900})
    messages = "\n".join(str(warning.message) for warning in caught)
    assert "F, skip R<20 is left out" in messages
    assert "F, skip R<10: " in messages  # It ran out of merges.
    assert "F, skip R<20" not in sweep.tokenizers
    assert len(sweep.tokenizers) == 7


def test_thresholds_and_lossless_baselines(tmp_path):
    sweep = train_sweep(
        documents(), "min-repos", thresholds=[3], baselines=True, **OPTIONS | {"vocab_size": 600}
    )
    assert list(sweep.tokenizers) == ["BPE", "F, skip R<3", "Unigram", "WordPiece"]
    saved = {name: load_tokenizer(path) for name, path in sweep.save(tmp_path).items()}
    assert [type(each.model).__name__ for each in saved.values()] == ["BPE", "BPE", "Unigram", "WordPiece"]
    unseen = [*texts(held_out()), "ж😀 ### … <|end " + "q" * 300]
    for tokenizer in saved.values():
        assert tokenizer.get_vocab_size() <= 600
        assert [tokenizer.decode(tokenizer.encode(text).ids) for text in unseen] == unseen


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: compare([], ["a"]), "no tokenizer"),
        (lambda: compare("one", ["a"]), "as a list"),
        (lambda: compare([str.split], ["a"], resamples=5), "at least 100"),
        (lambda: train_sweep(documents(), "bilingual"), "Unknown sweep"),
        (lambda: train_sweep(documents(), thresholds=[2]), "Thresholds belong"),
        (lambda: train_sweep(iter(documents()), baselines=True), "one-pass"),
    ],
)
def test_bad_options(call, message):
    with pytest.raises(ConfigError, match=message):
        call()
