"""No special token and no merge may be taken for a byte."""

import warnings

import pytest
from hypothesis import event, given, settings
from hypothesis import strategies as st
from tokenizers import AddedToken, Tokenizer, decoders, models, pre_tokenizers
from training import train_quietly, word_tokenizer

from hf_sabpe import ConfigError, SabpeWarning, SourceAttributedBpeTrainer, count_words, new_tokenizer
from hf_sabpe.vocabulary import PRESETS

BYTES = [f"<0x{byte:02X}>" for byte in range(256)]
PARTS = [
    "<0x41>",
    "<0x4a>",
    "<0x+A>",
    "<0xE5>",
    "<s>",
    "§",
    "大",
    "é",
    "Ġ",
    "ab",
    "a",
    " ",
    "\n",
    "<",
    ">",
    "😀",
]


def fallback(supplied, **options):
    """A byte-fallback tokenizer, and the special tokens to train it with."""
    vocabulary = {token: index for index, token in enumerate(BYTES)} if supplied == "model" else {}
    tokenizer = Tokenizer(models.BPE(vocabulary, [], byte_fallback=True, **options))
    tokenizer.pre_tokenizer = pre_tokenizers.Split(" ", "isolated")
    tokenizer.decoder = decoders.Sequence([decoders.ByteFallback(), decoders.Fuse()])
    if supplied in ("add_tokens", "add_special_tokens"):
        getattr(tokenizer, supplied)(BYTES)
    return tokenizer, BYTES if supplied == "trainer" else []


WAYS = ["model", "trainer", "add_tokens", "add_special_tokens"]
pieces = st.lists(st.sampled_from(PARTS), min_size=1, max_size=3).map("".join)


@settings(max_examples=150)
@given(
    kind=st.sampled_from([*PRESETS, *WAYS, *WAYS]),
    special=st.lists(st.tuples(pieces, st.booleans()), max_size=2),
    words=st.lists(pieces, min_size=1, max_size=12),
    usage=st.sampled_from([0, 1]),
    extend=st.booleans(),
)
def test_text_round_trips_or_training_is_refused(kind, special, words, usage, extend):
    tokenizer, supplied = (new_tokenizer(kind), []) if kind in PRESETS else fallback(kind)
    text = " ".join(words)
    rows = [(f"xy {text}", repo) for repo in "ab"]
    tokens = [AddedToken(content, single_word=alone) for content, alone in special]
    options = {"priority": "F", "min_token_usage": usage, "show_progress": False}
    if extend:
        train_quietly(["xy"], tokenizer, special_tokens=supplied, **options)
    before = tokenizer.to_str()
    trainer = SourceAttributedBpeTrainer(400, special_tokens=[*supplied, *tokens], **options)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SabpeWarning)
            (trainer.extend if extend else trainer.train)(tokenizer, rows)
    except ConfigError as error:
        event("refused")
        assert any(repr(content) in str(error) for content, _ in special)
        assert tokenizer.to_str() == before
        return
    loaded = Tokenizer.from_str(tokenizer.to_str())
    for sample in (text, " ".join(PARTS), "".join(PARTS)):
        encoding = loaded.encode(sample)
        assert loaded.decode(encoding.ids, skip_special_tokens=False) == sample
        if not any(content in sample for content, _ in special if kind in PRESETS or content not in BYTES):
            assert loaded.decode(encoding.ids) == sample


@pytest.mark.parametrize("token", ["§", "<|é|>", "Ġ"])
def test_a_special_token_in_the_byte_alphabet_is_refused_before_reading(token):
    rows = iter([("a", "b")])
    with pytest.raises(ConfigError, match="would corrupt text"):
        train_quietly(rows, special_tokens=[token])
    assert list(rows)


@pytest.mark.parametrize("supplied", WAYS)
def test_byte_tokens_keep_their_ids_however_they_are_supplied(supplied):
    tokenizer, special = fallback(supplied)
    rows = [("reg = <0x41> ;", repo) for repo in "ab"]
    train_quietly(count_words(tokenizer, rows, special_tokens=special), tokenizer, special_tokens=special)
    assert list(map(tokenizer.token_to_id, BYTES)) == list(range(256))
    assert len(tokenizer.encode("<0x41>").ids) == 2
    assert tokenizer.decode(tokenizer.encode("<0x41> 大").ids) == "<0x41> 大"


@pytest.mark.parametrize("usage", [0, 1])
def test_no_word_is_looked_up_among_the_fallback_bytes(usage):
    tokenizer, _ = train_quietly(
        [("retrieve", "a"), ("retrieve", "b")],
        fallback("model", ignore_merges=True)[0],
        min_token_usage=usage,
    )
    assert tokenizer.decode(tokenizer.encode("a <0x41>").ids) == "a <0x41>"


def test_no_merge_makes_a_special_token():
    special = [AddedToken("def", single_word=True)]
    tokenizer, _ = train_quietly(["default defer"], priority="F", special_tokens=special)
    assert tokenizer.decode(tokenizer.encode("defx").ids) == "defx"


@settings(max_examples=150)
@given(word=st.text("ab#", min_size=2, max_size=20), limit=st.integers(3, 6))
def test_each_merge_has_the_frequency_that_the_encoder_finds(word, limit):
    options = {"priority": "F", "max_token_length": limit, "continuing_subword_prefix": "##"}
    for text in (word, "##bb###abba###b"):
        _, trainer = train_quietly([text], word_tokenizer(), **options)
        parts = [text[0], *(f"##{letter}" for letter in text[1:])]
        for left, right, frequency, *_ in trainer.history:
            assert sum(parts[at : at + 2] == [left, right] for at in range(len(parts))) == frequency
            for at in range(len(parts)):
                if parts[at : at + 2] == [left, right]:
                    parts[at : at + 2] = [left + right[2:]]
