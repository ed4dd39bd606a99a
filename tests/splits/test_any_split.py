"""Splits that are no preset, against the installed `tokenizers`."""

from itertools import groupby

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from other_splits import BEYOND_AUTOMATA, OTHER_SPLITS, tokenizer_with
from tokenizers import Regex, Tokenizer, models, normalizers, pre_tokenizers, trainers
from training import assert_same_words, code_rows, splitter_of, texts, train

from hf_sabpe import new_tokenizer

SPLITS = OTHER_SPLITS | BEYOND_AUTOMATA
BEHAVIORS = ("isolated", "removed", "contiguous", "merged_with_previous", "merged_with_next")
PIECES = [
    *" \n\r\t'_/;.-aZ07",
    "  ",
    "'s",
    "'LL",
    "foo",
    "HTTPServer",
    "12345",
    *"éÉß中かʰǅ²ſﬆ▁😀\u0301\xa0\x85\0",
]
TEXTS = st.lists(st.sampled_from(PIECES), max_size=60).map("".join)


@pytest.mark.parametrize("name", SPLITS)
def test_published_splits_need_no_backtracking(name):
    slow = set(splitter_of(tokenizer_with(SPLITS[name])).engines) - {"characters", "automaton"}
    assert slow == (set() if name in OTHER_SPLITS else {"regex"})


@pytest.mark.parametrize("name", SPLITS)
def test_real_code(name):
    assert_same_words(tokenizer_with(SPLITS[name]), texts(code_rows())[::2])


@pytest.mark.parametrize("name", SPLITS)
@settings(max_examples=15)
@given(documents=st.lists(TEXTS, min_size=8, max_size=8))
def test_random_text(name, documents):
    assert_same_words(tokenizer_with(SPLITS[name]), documents)


@pytest.mark.parametrize("name", OTHER_SPLITS)
def test_code_points_of_every_page(name):
    # `benchmarks/exactness/reference.py` tries them all.
    points = [
        chr(point) for point in (*range(0x800), *range(0x800, 0x110000, 61)) if not 0xD800 <= point < 0xE000
    ]
    blocks = (points[start : start + 500] for start in range(0, len(points), 500))
    documents = ("".join(f"a{c}A{c}1 {c}!'{c}\n" for c in block) for block in blocks)
    assert_same_words(tokenizer_with(SPLITS[name]), documents)


STEPS = st.one_of(
    st.builds(
        pre_tokenizers.Split,
        st.sampled_from(
            ["a", ".", "  ", "", *map(Regex, [r"\s+", r"\d{2}", r"\b", r"[a-z]*", r"^ +", r"o$"])]
        ),
        st.sampled_from(BEHAVIORS),
        st.booleans(),
    ),
    st.builds(pre_tokenizers.Digits, st.booleans()),
    st.builds(pre_tokenizers.Punctuation, st.sampled_from(BEHAVIORS)),
    st.builds(pre_tokenizers.ByteLevel, add_prefix_space=st.booleans(), use_regex=st.booleans()),
    st.builds(
        pre_tokenizers.Metaspace,
        st.sampled_from("▁ _."),
        st.sampled_from(["always", "first", "never"]),
        st.booleans(),
    ),
    st.builds(pre_tokenizers.CharDelimiterSplit, st.sampled_from(" .-\n\0中")),
    st.builds(pre_tokenizers.WhitespaceSplit),
    st.builds(pre_tokenizers.Whitespace),
    st.builds(pre_tokenizers.BertPreTokenizer),
    st.builds(pre_tokenizers.FixedLength, st.just(3)),  # It is left to the library.
)


@settings(max_examples=500)
@given(steps=st.lists(STEPS, min_size=1, max_size=4), text=TEXTS)
def test_any_sequence_of_steps(steps, text):
    tokenizer = new_tokenizer()
    tokenizer.pre_tokenizer = pre_tokenizers.Sequence(steps)
    assert_same_words(tokenizer, [text])


@pytest.mark.parametrize(
    "normalizer",
    [None, normalizers.NFKC(), normalizers.Strip(), normalizers.Prepend("a-"), normalizers.Nmt()],
)
@pytest.mark.parametrize("before", [[], [pre_tokenizers.Punctuation()], [pre_tokenizers.WhitespaceSplit()]])
def test_only_the_start_of_a_document_gets_the_first_mark(normalizer, before):
    documents = ["a b", " a-b", "<s>a", "a<s>b c", "\x01a", "½-a", "-a <s> b"]
    alphabet = sorted({*"".join(documents), *"▁1⁄2"})
    tokenizer = Tokenizer(models.BPE({character: index for index, character in enumerate(alphabet)}, []))
    tokenizer.add_special_tokens(["<s>"])
    tokenizer.normalizer = normalizer
    first = pre_tokenizers.Metaspace(prepend_scheme="first")
    tokenizer.pre_tokenizer = pre_tokenizers.Sequence([*before, first])
    for text in documents:
        encoded = tokenizer.encode(text)
        by_word = groupby(zip(encoded.word_ids, encoded.tokens, strict=True), lambda pair: pair[0])
        words = ["".join(token for _, token in tokens) for _, tokens in by_word]
        assert splitter_of(tokenizer).words(text) == [word for word in words if word != "<s>"]


@pytest.mark.parametrize(
    ("pattern", "text", "engine"),
    [
        (r"\d{1,3}+", "1234567", "automaton"),  # It repeats the group, where other engines read "possessive".
        (r"a{2}?b", "b ab aab", "regex"),  # Optional, where other engines read "lazy".
        (r"\s++$", "a \n b  ", "automaton"),
        (r"[ab]++b|a", "aab", "regex"),
        (r"(?i:ss)", "ß SS", "regex"),
        (r"(?i:'s|k)", "'ſ \u212a", "automaton"),
        (r"\w+", "a²‿\u200c\u0301", "automaton"),
        (r"\h+", "cafe g", "regex"),
        (r"\(?!", "(! !", "automaton"),
        (r"[(?=]+", "(?=:", "automaton"),
        (r"(?:a|ab)(?:c|bcd)", "abcd", "automaton"),
        (r"(?:a+b|a+)a", "aaba aaa", "automaton"),
    ],
)
def test_where_regex_engines_differ(pattern, text, engine):
    tokenizer = tokenizer_with([pattern])
    assert splitter_of(tokenizer).engines == [engine]
    assert_same_words(tokenizer, [text])


def test_more_kinds_of_character_than_an_automaton_can_tell_apart():
    # Nine classes, one for each bit of a code point, make 512 kinds.
    points = range(0x4E00, 0x5000)
    classes = ("".join(chr(point) for point in points if point >> bit & 1) for bit in range(9))
    tokenizer = tokenizer_with(
        ["|".join(f"[{members}]{{{bit % 3 + 1}}}" for bit, members in enumerate(classes))]
    )
    assert splitter_of(tokenizer).engines == ["automaton"]
    assert_same_words(tokenizer, ["plain", "".join(map(chr, points)), "plain 丁七"])


@pytest.mark.parametrize("name", ["nanochat", "deepseek-coder", "falcon"])
def test_plain_bpe_equals_the_stock_trainer(name):
    expected, alphabet = tokenizer_with(SPLITS[name]), pre_tokenizers.ByteLevel.alphabet()
    trainer = trainers.BpeTrainer(vocab_size=1000, initial_alphabet=alphabet, show_progress=False)
    expected.train_from_iterator(texts(code_rows()), trainer)
    assert train(code_rows(), tokenizer_with(SPLITS[name]), priority="F")[0].to_str() == expected.to_str()
