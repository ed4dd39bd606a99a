"""`widespread`, judged by what the stock library emits. tests/trainer/test_oracle.py has its exact merges."""

import random
from pathlib import Path

import pytest
from tokenizers import Tokenizer
from training import code_rows, emitted, model_of, texts, train, train_quietly, word_tokenizer

from hf_sabpe import (
    Corpus,
    CorpusError,
    SabpeWarning,
    SourceAttributedBpeTrainer,
    WordCounts,
    count_words,
    load_tokenizer,
    new_tokenizer,
    save_pretrained,
    to_tiktoken,
)
from hf_sabpe.analysis import train_and_check
from hf_sabpe.cli import main
from hf_sabpe.inspection import explain
from hf_sabpe.vocabulary import PRESETS

# One project's name, which a second mentions once.
NAMED = [*code_rows(), ("Zqxjv\n" * 3000, "asyncio", "language0"), ("Zqxjv\n", "email", "language1")]


def widespread(data, tokenizer=None, **options):
    return train(data, tokenizer, widespread=True, **options)


def least_usage(tokenizer, rows, first=256):
    usage = emitted(Tokenizer.from_str(tokenizer.to_str()), rows)
    return min(usage[token] for token in range(first, tokenizer.get_vocab_size()))


@pytest.mark.parametrize("preset", PRESETS)
def test_every_token_is_in_use_and_tiktoken_gives_the_ids(preset):
    tokenizer, _ = widespread(code_rows(), new_tokenizer(preset))
    assert tokenizer.get_vocab_size() == 1000 and not model_of(tokenizer)["ignore_merges"]
    assert least_usage(tokenizer, code_rows()) >= 10 > least_usage(train(code_rows())[0], code_rows())
    encoding = to_tiktoken(tokenizer)
    assert all(encoding.encode(text) == tokenizer.encode(text).ids for text in texts(code_rows()))


def test_a_name_that_a_second_repository_mentions_is_no_token_and_explain_says_why(tmp_path):
    assert train(NAMED)[0].token_to_id("Zqxjv") is not None
    tokenizer, _ = widespread(NAMED)
    assert not any("qx" in token for token in tokenizer.get_vocab())
    saved = load_tokenizer(save_pretrained(tokenizer, tmp_path / "saved"))
    said = " ".join(explain(saved, "Zqxjv", NAMED, show_progress=False).findings)
    assert "caps each word's count" in said and "3,001 occurrences count as 8" in said


def test_explain_tells_a_full_vocabulary_from_the_cap():
    larger, _ = widespread(code_rows(), vocab_size=700)
    smaller, _ = widespread(code_rows(), vocab_size=600)
    words = [larger.decode([token]) for token in range(620, 700)]
    word = next(w for w in words if w[0] == " " and w[1:].isalpha() and len(smaller.encode(w).ids) == 2)
    assert "the vocabulary was full" in explain(smaller, word, code_rows(), show_progress=False).findings[1]


@pytest.mark.parametrize("superwords", [False, True])
@pytest.mark.parametrize("on_exhausted", ["warn", "fill"])
def test_a_word_that_occurs_nine_times_never_becomes_a_token(on_exhausted, superwords):
    rows = [*code_rows(), *(("Zqxjv\n", f"r{n}", f"language{n % 3}") for n in range(9))]
    options = {"vocab_size": 20000, "on_exhausted": on_exhausted, "superwords": superwords}
    assert train_quietly(rows, **options)[0].token_to_id("Zqxjv") is not None
    assert not any("qx" in token for token in train_quietly(rows, widespread=True, **options)[0].get_vocab())


def test_no_weight_makes_a_token_of_a_word_in_two_repositories():
    corpus = Corpus(code_rows(), Corpus([("Zqxjv\n", repo, "go") for repo in "ab"], weight=1000))
    assert not any("qx" in token for token in widespread(corpus)[0].get_vocab())


def test_the_history_has_true_frequencies():
    rows = [("ab " * 500, repo, "go") for repo in "pqr"]
    assert train_quietly(rows, word_tokenizer(), widespread=True)[1].history == [("a", "b", 1500, 3, 1)]


def test_a_large_corpus_asks_for_more_usage():
    def tokens(weight):
        common = Corpus([("x " * 100_000, "big", "go")], weight=weight)
        corpus = Corpus(
            [("ab " * 4, repo, "go") for repo in "pqr"], [("cd " * 9, repo, "go") for repo in "pqr"], common
        )
        return {
            token
            for token in train_quietly(corpus, word_tokenizer(), widespread=True)[0].get_vocab()
            if token[1:]
        }

    assert (tokens(1000), tokens(2000)) == ({"ab", "cd"}, {"cd"})


def test_order_threads_shards_and_stored_counts_give_the_same_bytes(tmp_path):
    rows = code_rows()
    prose = Corpus([f"Das ist der {number}. Satz. " * 3 for number in range(40)], prose=True, weight=9.5)
    expected = widespread(Corpus(rows, prose), threads=1)[0].to_str()
    assert "ĠSatz" in expected
    assert (
        widespread(Corpus(random.Random(0).sample(rows, len(rows)), prose), threads=5)[0].to_str() == expected
    )
    for index in range(3):
        shard = Corpus(rows, prose, shard=(index, 3))
        count_words(new_tokenizer("gpt2"), shard).save(tmp_path / f"{index}.counts")
    assert widespread(WordCounts.load(*sorted(tmp_path.iterdir())))[0].to_str() == expected


@pytest.mark.parametrize(
    "path",
    sorted(Path(__file__).parents[1].glob("released/version*/[ps]*.counts")),
    ids=lambda path: path.parent.name,
)
def test_counts_of_earlier_releases_serve(path):
    counts = WordCounts.load(path, check_shards=False)
    _, trainer = train_quietly(counts, counts.new_tokenizer(), widespread=True)
    assert trainer.history and min(merge.frequency for merge in trainer.history) >= 10


@pytest.mark.parametrize("superwords", [False, True])
def test_min_token_usage_holds_beside_it(superwords):
    tokenizer, trainer = widespread(code_rows(), vocab_size=700, min_token_usage=25, superwords=superwords)
    assert least_usage(tokenizer, code_rows()) >= 25 and not trainer.whole_words


@pytest.mark.parametrize("superwords", [False, True])
def test_extending_keeps_the_old_ids_and_adds_tokens_in_use(superwords):
    tokenizer, _ = train(code_rows(), new_tokenizer("gpt4"), vocab_size=600)
    old = tokenizer.get_vocab()
    trainer = SourceAttributedBpeTrainer(800, widespread=True, superwords=superwords, show_progress=False)
    trainer.extend(tokenizer, NAMED)
    assert old.items() < tokenizer.get_vocab().items() and tokenizer.get_vocab_size() == 800
    assert least_usage(tokenizer, NAMED, first=600) >= 10
    assert not any("qx" in token for token in tokenizer.get_vocab())


def test_the_check_names_a_size_that_fits():
    trainer = SourceAttributedBpeTrainer(8000, widespread=True, show_progress=False)
    with pytest.warns(SabpeWarning, match="widespread=True"):
        check = train_and_check(trainer, tokenizer := new_tokenizer("code"), code_rows())
    assert 0.9 * tokenizer.get_vocab_size() < check.change["vocab_size"] <= tokenizer.get_vocab_size()
    trainer.vocab_size = check.change["vocab_size"]
    assert "vocab_size" not in train_and_check(trainer, new_tokenizer("code"), code_rows()).change


@pytest.mark.parametrize("priority", ["F", "F*logR*L"])
@pytest.mark.parametrize(
    ("rows", "cause"),
    [(["ab ab"], "repositor"), ([("ab ab", "p")], "only one repository, so no word is widespread")],
)
def test_it_needs_repositories(rows, cause, priority):
    with pytest.raises(CorpusError, match=cause):
        widespread(rows, priority=priority)


def test_the_flag_trains_the_same_and_is_on_record(tmp_path):
    count_words(new_tokenizer("gpt2"), code_rows()).save(counts := tmp_path / "code.counts")
    assert (
        main(["train", str(counts), "-o", str(tmp_path / "t"), "--vocab-size", "1000", "--widespread"]) == 0
    )
    assert model_of(load_tokenizer(tmp_path / "t")) == model_of(widespread(code_rows())[0])
    assert '"widespread": true' in (tmp_path / "t" / "sabpe_training.json").read_text()


@pytest.mark.parametrize("superwords", [True, 300])
def test_the_size_that_the_check_names_fits_with_superwords_too(superwords):
    trainer = SourceAttributedBpeTrainer(8000, widespread=True, superwords=superwords, show_progress=False)
    with pytest.warns(SabpeWarning, match="ran out"):
        change = train_and_check(trainer, new_tokenizer("code"), code_rows()).change
    tokenizer, _ = widespread(code_rows(), new_tokenizer("code"), **{"superwords": superwords} | change)
    assert tokenizer.get_vocab_size() == change["vocab_size"]
