"""Bad input gets a clear error and leaves the tokenizer as it was."""

import pyarrow as pa
import pytest
from tokenizers import Regex, Tokenizer, models, pre_tokenizers
from training import code_rows, texts, train

from hf_sabpe import (
    ConfigError,
    CorpusError,
    ExhaustedError,
    SabpeWarning,
    SourceAttributedBpeTrainer,
    new_tokenizer,
)

ROWS = code_rows()[::4]
APART = [("aaa", "one", "Go"), ("bbb", "two", "Lua")]


@pytest.fixture
def tokenizer():
    trained, _ = train(ROWS, vocab_size=300, special_tokens=["<s>"])
    before = trained.to_str()
    yield trained
    assert trained.to_str() == before


@pytest.mark.parametrize(
    ("data", "options", "error", "message"),
    [
        ([], {}, CorpusError, "empty"),
        ([("", "one", "Go")], {}, CorpusError, "empty"),
        ([("<s>", "one", "Go")], {}, CorpusError, "empty"),
        ([*APART, ("ccc", None, "Go")], {}, CorpusError, "(?i)row [23].*repo"),
        (texts(ROWS), {}, CorpusError, "repositor"),
        (texts(ROWS), {"priority": "F*L"}, CorpusError, "attribution"),
        (texts(ROWS), {"priority": "F", "min_repos": 2}, CorpusError, "repositor"),
        ([(text, "one") for text in texts(ROWS)], {}, CorpusError, "only one repository"),
        (ROWS, {"min_repos": 99}, CorpusError, "min_repos=99"),
        (ROWS, {"min_languages": 4, "on_exhausted": "fill"}, CorpusError, "min_languages=4.* is 3"),
        (APART, {}, ExhaustedError, "No pair.*priority"),
        (APART, {"priority": "F", "min_languages": 2}, ExhaustedError, "No pair.*min_languages=2"),
        (ROWS, {"vocab_size": 10**5, "on_exhausted": "error"}, ExhaustedError, "not the 100,000 asked"),
        (
            [*APART, ("x" * 101, "big", "Go")],
            {"max_word_bytes": 100},
            CorpusError,
            'Document 2.*"big".*101 bytes',
        ),
        ([*APART, ("x" * (17 << 20), "big", "Go")], {}, CorpusError, "max_word_bytes"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_corpus_that_cannot_support_the_settings(tokenizer, data, options, error, message):
    with pytest.raises(error, match=message):
        train(data, tokenizer, **options)


def test_bytes_that_are_not_text(tokenizer):
    broken = pa.array([b"fine", b"a\xff"]).view(pa.string())
    with pytest.raises(CorpusError, match="UTF-8"):
        train(pa.table({"text": broken, "repo": ["a", "b"]}), tokenizer)


def test_an_exception_from_the_iterator_passes_as_it_is(tokenizer):
    mine = KeyError("mine")

    def rows():
        yield from ROWS
        raise mine

    with pytest.raises(KeyError) as caught:
        train(rows(), tokenizer)
    assert caught.value is mine


@pytest.mark.parametrize(
    "options",
    [
        {"vocab_size": 0},
        {"vocab_size": 1e4},
        {"vocab_size": True},
        {"vocab_size": 2**40},
        {"priority": "F*R"},
        {"min_repos": 0},
        {"min_frequency": -1},
        {"min_token_usage": "3"},
        {"on_exhausted": "ignore"},
        {"special_tokens": "<s>"},
        {"special_tokens": [""]},
        {"special_tokens": ["\ud800"]},
        {"initial_alphabet": [7]},
        {"max_token_length": 0},
        {"show_progress": "no"},
        {"progress_format": "xml"},
        {"text_column": 3},
        {"callbacks": [print]},
        {"threads": 0},
    ],
    ids=ascii,
)
def test_an_invalid_option_is_named(options):
    ((name, value),) = options.items()
    with pytest.raises(ConfigError, match=name):
        SourceAttributedBpeTrainer(**options)
    with pytest.raises(ConfigError, match=name):
        setattr(SourceAttributedBpeTrainer(), name, value)


def test_an_unknown_option_gets_a_suggestion():
    with pytest.raises(TypeError, match=r"'min_repo'\. Did you mean 'min_repos'"):
        SourceAttributedBpeTrainer(min_repo=2)


def test_a_tokenizer_that_cannot_be_trained():
    with pytest.raises(ConfigError, match="WordPiece, not BPE"):
        train(ROWS, Tokenizer(models.WordPiece()))
    with pytest.raises(ConfigError, match="not str"):
        SourceAttributedBpeTrainer().train("gpt2", ROWS)

    class Lines:
        def pre_tokenize(self, text):
            text.split(lambda _, piece: piece.split("\n", "removed"))

    custom = new_tokenizer()
    custom.pre_tokenizer = pre_tokenizers.PreTokenizer.custom(Lines())
    with pytest.raises(ConfigError, match="custom Python"):
        train(ROWS, custom)
    assert custom.get_vocab_size() == 0


def test_a_regex_that_gives_up_names_the_document(capfd):
    tokenizer = new_tokenizer()
    tokenizer.pre_tokenizer = pre_tokenizers.Split(Regex(r"(a|aa)+\1b|c"), "isolated")
    with pytest.raises(CorpusError, match=r"Document 2.*pre-tokenizer fail"):
        train([*APART, ("a" * 80 + "c", "three", "Go")], tokenizer)
    assert "panicked" not in capfd.readouterr().err


def test_a_vocabulary_of_another_size_is_never_silent():
    with pytest.warns(SabpeWarning, match="ran out under priority.*on_exhausted='fill'"):
        short, _ = train(ROWS, vocab_size=4000)
    full, trainer = train(ROWS, vocab_size=4000, on_exhausted="fill")
    assert full.get_vocab_size() == 4000
    assert trainer.filled == 4000 - short.get_vocab_size() > 0
    with pytest.warns(SabpeWarning, match="ran out"):
        train(APART, on_exhausted="fill")
    with pytest.warns(SabpeWarning, match="alphabet alone make 256"):
        train(ROWS, vocab_size=100)


def test_swapped_labels_get_a_warning():
    with pytest.warns(SabpeWarning, match="named like a language"):
        train([("ab", "Go", "acme/one"), ("ab", "Python", "acme/two")], vocab_size=257)
