"""With `priority="F"`, the result is the stock `BpeTrainer`'s."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from tokenizers import AddedToken, Regex, Tokenizer, models, trainers
from tokenizers import normalizers as n
from tokenizers import pre_tokenizers as p
from training import code_rows, model_of, texts, train, train_quietly, word_tokenizer

from hf_sabpe import new_tokenizer
from hf_sabpe.vocabulary._presets import PRESETS

BYTES = p.ByteLevel(add_prefix_space=False, use_regex=False)
GPT4 = new_tokenizer("gpt4").pre_tokenizer[0]
PIPELINES = {
    **{preset: (None, new_tokenizer(preset).pre_tokenizer) for preset in PRESETS},
    "prefix space": (None, p.ByteLevel(add_prefix_space=True)),
    "prefix space after a split": (None, p.Sequence([GPT4, p.ByteLevel(use_regex=False)])),
    "digits and prefix space": (None, p.Sequence([p.Digits(True), p.ByteLevel()])),
    "NFD and a scanner": (n.NFD(), new_tokenizer("qwen2").pre_tokenizer),
    "lowercase and a scanner": (n.Lowercase(), p.ByteLevel()),
    "a scanner without bytes": (None, GPT4),
    "own regex": (None, p.Sequence([p.Split(Regex(r"\w+|\s+"), "isolated"), BYTES])),
    "bytes first": (None, p.Sequence([p.ByteLevel(), p.Digits()])),
    "byte normalizer": (n.ByteLevel(), p.Split("Ġ", "merged_with_next")),
    "bert": (n.BertNormalizer(), p.BertPreTokenizer()),
    "metaspace": (n.Sequence([n.NFKC(), n.Strip()]), p.Metaspace(prepend_scheme="first")),
    "whitespace": (n.Replace("self", "this"), p.Whitespace()),
    "nested": (None, p.Sequence([p.Sequence([p.WhitespaceSplit(), p.Punctuation()]), p.UnicodeScripts()])),
}


def assert_same_as_stock(tokenizer, documents, **options):
    stock = Tokenizer.from_str(tokenizer.to_str())
    alphabet = {"initial_alphabet": p.ByteLevel.alphabet()} if "ByteLevel" in stock.to_str() else {}
    stock.train_from_iterator(documents, trainers.BpeTrainer(show_progress=False, **alphabet | options))
    train_quietly(documents, tokenizer, priority="F", **options)
    assert tokenizer.to_str() == stock.to_str()


@pytest.mark.parametrize("name", PIPELINES)
def test_pipelines(name):
    tokenizer = Tokenizer(models.BPE())
    tokenizer.normalizer, tokenizer.pre_tokenizer = PIPELINES[name]
    assert_same_as_stock(tokenizer, texts(code_rows()), vocab_size=1500)
    assert tokenizer.get_vocab_size() == 1500


@pytest.mark.parametrize(
    "options",
    [
        {"min_frequency": 40},
        {"min_frequency": 10**6},
        {"max_token_length": 2},
        {"max_token_length": 3},
        {"max_token_length": 8},
        {"vocab_size": 20},
        {"initial_alphabet": ["ß", "þorn", ""]},
        {"limit_alphabet": 20},
        {"special_tokens": ["<|a|>", AddedToken("<|b|>", lstrip=True), "<|a|>"]},
    ],
    ids=str,
)
def test_arguments(options):
    assert_same_as_stock(word_tokenizer(), texts(code_rows()), **{"vocab_size": 1200} | options)


def test_model_options_stay():
    tokenizer = word_tokenizer(unk_token="<|?|>", fuse_unk=True, ignore_merges=True, dropout=0.25)
    assert_same_as_stock(tokenizer, texts(code_rows()), vocab_size=400, special_tokens=["<|?|>"])


@settings(max_examples=150)
@given(
    documents=st.lists(st.text("aab é\n", max_size=40).map("a".__add__), min_size=1, max_size=6),
    size=st.integers(1, 40),
    longest=st.sampled_from([None, 2, 3, 4, 6]),
    byte_level=st.booleans(),
)
def test_ties_and_runs(documents, size, longest, byte_level):
    tokenizer = new_tokenizer("gpt2") if byte_level else word_tokenizer()
    limit = {"max_token_length": longest} if longest else {}
    assert_same_as_stock(tokenizer, documents, vocab_size=size + 256 * byte_level, **limit)


def test_affixes_match_until_the_first_tie():
    # The stock trainer numbers affixed characters in hash order, and ties follow the numbers.
    options = {"vocab_size": 400, "continuing_subword_prefix": "@@", "end_of_word_suffix": "</w>"}
    stock = word_tokenizer()
    stock.train_from_iterator(texts(code_rows()), trainers.BpeTrainer(show_progress=False, **options))
    ours, trainer = train(code_rows(), word_tokenizer(), priority="F", **options)
    frequencies = [merge.frequency for merge in trainer.history]
    untied = next(at for at, frequency in enumerate(frequencies) if frequency == frequencies[at + 1])
    assert untied > 5
    assert model_of(ours)["merges"][:untied] == model_of(stock)["merges"][:untied]
    assert ours.to_str() == train(code_rows()[::-1], word_tokenizer(), priority="F", **options)[0].to_str()


def test_deliberate_differences():
    assert not train_quietly(code_rows(), max_token_length=1)[1].history
    tokenizer, _ = train(code_rows(), limit_alphabet=10)
    assert set(p.ByteLevel.alphabet()) <= set(tokenizer.get_vocab())
    tied, _ = train_quietly(["d c b a"], word_tokenizer(), priority="F", limit_alphabet=2)
    assert set(tied.get_vocab()) == {"a", "b"}
