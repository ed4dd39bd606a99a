import json

import pytest
from analysis_data import handmade, merge_parents, stock, unreachable_ids
from hypothesis import given
from hypothesis import strategies as st
from tokenizers import Tokenizer, models, pre_tokenizers

from hf_sabpe.vocabulary import Vocabulary, token_bytes
from hf_sabpe.vocabulary._categories import categorize, name_parts

EXAMPLES = {
    "special": ["<s>", "<|unused_token_1|>"],
    "number": ["0123", "-5", " +17"],
    "punctuation": ["();", " ==>", "«»", "-----a", "__"],
    "name": ["getName", " Hello", "max_size", "MAX_SIZE", "_x1"],
    "all caps": ["OOLEAN", " HTTP", "ÉTÉ"],
    "other Latin": ["trieve", " café"],
    "non-Latin": ["中文", " привет", "a😀"],
    "other": ["\n\n", "a1", "----a", ".foo"],
}


@pytest.mark.parametrize("category", EXAMPLES)
def test_categories_follow_the_papers_rules(category):
    assert {categorize(text.encode()) for text in EXAMPLES[category]} == {category}


def test_partial_utf8_is_other():
    assert categorize("中".encode()[:2]) == "other"


@pytest.mark.parametrize(
    ("token", "expected"),
    [
        (b"getHTTPStatus", ("CamelCase", 3)),
        (b" XMLParser", ("CamelCase", 2)),
        (b".toURL", ("CamelCase", 2)),
        (b"_HandRankName", ("CamelCase", 3)),
        (b"__max_line_size__", ("snake_case", 3)),
        (b" MAX_SIZE", ("snake_case", 2)),
        *((single, None) for single in (b"Hello", b"HTTP", b"UTF8X", b"_self", b"__", b"a B", b"\xe4")),
    ],
)
def test_name_parts(token, expected):
    assert name_parts(token) == expected


@pytest.mark.parametrize("flavour", ["byte-level", "fallback"])
def test_token_bytes_spell_the_text(flavour):
    tokenizer = stock(flavour=flavour)
    tokens = token_bytes(tokenizer)

    @given(st.text(st.characters(codec="utf-8", exclude_characters="▁")))
    def check(text):
        text += " café <s>\n"
        assert b"".join(tokens[i] for i in tokenizer.encode(text).ids) == text.encode()

    check()


def test_token_bytes_drop_affixes_and_metaspace():
    assert token_bytes(Tokenizer(models.WordPiece({"ab": 0, "##cd": 1}))) == [b"ab", b"cd"]
    unigram = Tokenizer(models.Unigram([("▁a", -1.0), ("b", -2.0)]))
    unigram.pre_tokenizer = pre_tokenizers.Metaspace()
    assert token_bytes(unigram) == [b" a", b"b"]


def test_of_several_merges_the_one_that_fires_gives_the_parents():
    tokenizer = handmade(["b c", "a b", "ab c", "a bc"])
    halves = merge_parents(tokenizer)[tokenizer.token_to_id("abc")]
    assert [tokenizer.id_to_token(half) for half in halves] == ["a", "bc"]


def test_unreachable_tokens():
    # `b c` always fires first, so `ab c` never does.
    tokenizer = handmade(["b c", "a b", "ab c"], extra=["xyz"])
    tokenizer.add_tokens(["added"])
    assert {tokenizer.id_to_token(i) for i in unreachable_ids(tokenizer)} == {"abc", "xyz"}
    assert not unreachable_ids(handmade(["b c", "a b", "ab c"], extra=["xyz"], ignore_merges=True))
    assert not unreachable_ids(handmade(["a b", "ab c"], dropout=1.0))


@pytest.mark.parametrize("merges", [[], [', "', "m e", '," merges":[', "] }}"]])
def test_a_view_holds_all_of_the_json_whatever_the_tokens_spell(merges):
    tokenizer = handmade(merges, extra=['merges":[', "merges", "}}"])
    tokenizer.add_tokens([',"merges":[]}}'])
    view = Vocabulary(tokenizer)
    assert "merges" not in view.options
    assert view.spec == json.loads(tokenizer.to_str())
