"""The tuned scanners against the installed `tokenizers`."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from tokenizers import Regex, pre_tokenizers
from training import assert_same_words, code_rows, splitter_of, texts

from hf_sabpe import new_tokenizer
from hf_sabpe.vocabulary._presets import _PATTERNS, PRESETS

pytestmark = pytest.mark.parametrize("preset", PRESETS)

PIECES = [*" \n\r\t'_/;aZ07", "  ", "'s", "'LL", "'ve", "foo", "Bar", "12345", *"éÉ中ʰǅ²ſ😀\u0301\xa0\x85\0"]
# `Digits` goes by the tables of the compiler that built it, and these came with Unicode 17.
NEWEST_NUMERALS = {*range(0x11DE0, 0x11DEA), *range(0x16FF4, 0x16FF7)}


def test_each_preset_is_recognised(preset):
    assert splitter_of(new_tokenizer(preset)).scanner == preset


@pytest.mark.parametrize(
    ("behavior", "invert", "tuned"),
    [
        ("removed", True, True),
        ("isolated", True, True),
        ("removed", False, False),
        ("contiguous", False, False),
    ],
)
def test_only_splits_that_isolate_are_recognised(preset, behavior, invert, tuned):
    tokenizer = new_tokenizer()
    tokenizer.pre_tokenizer = pre_tokenizers.Split(Regex(_PATTERNS.get(preset, r"\w+")), behavior, invert)
    assert splitter_of(tokenizer).scanner == (preset if tuned and preset in _PATTERNS else None)
    assert_same_words(tokenizer, texts(code_rows())[:2])


def test_every_code_point(preset):
    # `benchmarks/exactness/reference.py` tries more contexts, on all planes.
    unsettled = NEWEST_NUMERALS if preset == "starcoder2" else ()

    def block(start):
        points = [chr(point) for point in range(start, start + 256) if not 0xD800 <= point < 0xE000]
        points = [point for point in points if ord(point) not in unsettled]
        if start < 0x20000:
            return "".join(f"a{c}A{c}1 {c}!'{c}\n" for c in points)
        # Above plane 1, a character in the wrong class would break a run where the library does not.
        return "a{0} 1{0}".format("".join(points))

    assert_same_words(new_tokenizer(preset), map(block, range(0, 0x110000, 256)))


@settings(max_examples=100)
@given(pieces=st.lists(st.sampled_from(PIECES) | st.text(max_size=3), max_size=150))
def test_random_text(preset, pieces):
    assert_same_words(new_tokenizer(preset), ["".join(pieces)])


def test_real_code(preset):
    assert_same_words(new_tokenizer(preset), texts(code_rows()))
