"""The real tiktoken gives the tokenizer's ids whenever an export is allowed."""

import itertools
import random
import re
import sys
from collections import Counter
from pathlib import Path

import pytest
import tiktoken
from exported import EOS, by_hand, edited, export, ids_of, random_texts, sample_texts, trained, with_split
from tiktoken.load import load_tiktoken_bpe
from tokenizers import AddedToken, Tokenizer, decoders, models, normalizers, pre_tokenizers, processors
from training import model_of, train_quietly

from hf_sabpe import (
    ConfigError,
    SabpeWarning,
    SourceAttributedBpeTrainer,
    new_tokenizer,
    save_pretrained,
    to_tiktoken,
)
from hf_sabpe.editing import prune
from hf_sabpe.vocabulary import PRESETS, token_bytes

DOCS = Path(__file__).parents[2] / "docs" / "runtimes.md"


def assert_same(encoding, tokenizer, texts):
    ids = [encoding.encode(text, allowed_special="all") for text in texts]
    assert ids == ids_of(tokenizer, texts)
    assert list(map(encoding.decode, ids)) == texts


@pytest.mark.parametrize("options", [{}, {"min_token_usage": 3}], ids=str)
@pytest.mark.parametrize("preset", PRESETS)
def test_every_preset_is_exact(preset, options):
    tokenizer = trained(preset, **options)
    encoding = to_tiktoken(tokenizer)
    assert_same(encoding, tokenizer, sample_texts())
    assert encoding.eot_token == tokenizer.token_to_id(EOS)
    assert encoding.n_vocab == tokenizer.get_vocab_size()


@pytest.mark.parametrize("options", [{}, {"min_token_usage": 3}], ids=str)
@pytest.mark.parametrize("preset", ["gpt4", "gpt2", "qwen2"])
def test_superwords_are_exact(preset, options):
    tokenizer = trained(preset, superwords=True, **options)
    assert_same(to_tiktoken(tokenizer), tokenizer, sample_texts())


@pytest.mark.parametrize(
    "splits",
    [
        (),
        (r"\p{L}+",),  # Leaves gaps, which tiktoken alone would drop.
        (r"[a-z]+(?=\()|\d{2}|\s+(?!\S)",),
        (r"'(?i:[sdmt]|ll|ve|re)|[^\r\n\p{L}\p{N}]?+\p{L}+|\p{N}{1,2}| ?[^\s\p{L}\p{N}]++[\r\n]*|\s+",),
        (pre_tokenizers.Digits(individual_digits=False),),
    ],
    ids=str,
)
def test_other_splits_are_exact(splits):
    tokenizer = with_split(trained(), *splits)
    assert_same(to_tiktoken(tokenizer), tokenizer, sample_texts())


@pytest.mark.parametrize("individual", [True, False])
def test_digits_apart_then_words_become_one_regex(individual):
    tokenizer = with_split(trained("gpt2"), pre_tokenizers.Digits(individual), use_regex=True)
    assert_same(to_tiktoken(tokenizer), tokenizer, random_texts([*"a17² \n.", "  "]))


WORDS = ["".join(word) for size in range(1, 8) for word in itertools.product("ab", repeat=size)]


def random_rows(choose):
    words = ["".join(choose.choices("ab", k=choose.randint(2, 9))) for _ in range(choose.randint(4, 25))]
    return [("\n".join(choose.choices(words, k=20)), f"repo{number}", "C") for number in range(4)]


def random_vocabularies(choose):
    """A trained tokenizer, and what extending, pruning and careless editing make of it."""

    def options(size):
        usage = choose.choice([{}, {"min_token_usage": 3}, {"min_token_usage": 6}])
        return {
            "vocab_size": size + choose.randint(3, 20),
            "priority": choose.choice(["F", "F*logR"]),
        } | usage

    tokenizer, _ = train_quietly(random_rows(choose), new_tokenizer("gpt2"), **options(256))
    yield "trained", tokenizer
    tokenizer = edited(tokenizer)
    for _ in range(2):
        size = tokenizer.get_vocab_size()
        SourceAttributedBpeTrainer(show_progress=False, **options(size)).extend(
            tokenizer, random_rows(choose)
        )
        yield "extended", tokenizer
        learned = range(256, tokenizer.get_vocab_size())
        tokenizer = prune(tokenizer, tokens=choose.sample(learned, len(learned) // 2)).tokenizer
        yield "pruned", tokenizer
    merges = model_of(tokenizer)["merges"]
    choose.shuffle(merges)
    yield (
        "edited",
        edited(tokenizer, merges=merges[choose.randrange(2) :], ignore_merges=choose.random() < 0.5),
    )


@pytest.mark.filterwarnings("ignore::hf_sabpe.SabpeWarning")
def test_the_verdict_agrees_with_tiktoken():
    seen = Counter()
    for seed in range(40):
        for kind, tokenizer in random_vocabularies(random.Random(seed)):
            ranks = {token: index for index, token in enumerate(token_bytes(tokenizer))}
            learned = [token.decode() for token in list(ranks)[256:]]
            texts = [*WORDS, *map("".join, itertools.product(["", "c", *learned], learned))]
            unchecked = tiktoken.Encoding("", pat_str=r"\S+|\s", mergeable_ranks=ranks, special_tokens={})
            same = list(map(unchecked.encode_ordinary, texts)) == ids_of(tokenizer, texts)
            try:
                assert_same(to_tiktoken(tokenizer), tokenizer, texts)
                seen[kind, "exact"] += 1
            except ConfigError as error:
                # Only merges out of order may be refused without need: they might never compete.
                assert not same or "order of its merges" in str(error), (seed, kind)
                seen[kind, "harmless" if same else "differs"] += 1
    assert seen["trained", "exact"] == 40
    assert min(seen["extended", "exact"], seen["pruned", "exact"], seen["edited", "differs"]) >= 30
    assert seen["extended", "differs"] and seen["pruned", "differs"]


def test_a_merge_for_every_split_of_a_token_is_exact():
    """Conversions from tiktoken list them all, and leave some tokens to `ignore_merges`."""
    tokenizer = by_hand(["a b", "b c", "ab c", "a bc"], ["cccc"], ignore_merges=True)
    assert_same(to_tiktoken(tokenizer), tokenizer, random_texts([*"abc\n", "cccc"]))


def test_a_merge_that_never_fires_may_be_out_of_order():
    tokenizer = by_hand(["a b", "b c", "ab c", "c c", "a bc"])
    assert_same(to_tiktoken(tokenizer), tokenizer, random_texts("abc\n"))


def changed(**parts):
    tokenizer = by_hand(["a b"])
    for name, part in parts.items():
        setattr(tokenizer, name, part)
    return tokenizer


def with_added(*tokens, special=True):
    tokenizer = by_hand(["a b"])
    (tokenizer.add_special_tokens if special else tokenizer.add_tokens)(list(tokens))
    return tokenizer


def without(token):
    vocab = by_hand([]).get_vocab()
    del vocab[token]
    return by_hand([], vocab=vocab)


@pytest.mark.parametrize(
    ("tokenizer", "message"),
    [
        (new_tokenizer(), "Train it first"),
        (Tokenizer(models.WordLevel({"a": 0}, "a")), "WordLevel, not BPE"),
        (changed(pre_tokenizer=pre_tokenizers.Metaspace()), "not byte-level"),
        (changed(pre_tokenizer=pre_tokenizers.ByteLevel()), "add_prefix_space=False"),
        (changed(normalizer=normalizers.NFC()), r"normalizer \(NFC\)"),
        (changed(decoder=decoders.Sequence([decoders.ByteLevel(), decoders.Strip(left=1)])), "decoder"),
        (by_hand([], dropout=0.1), "dropout"),
        (by_hand([], end_of_word_suffix="</w>"), "end_of_word_suffix"),
        (without("Ą"), "byte 0x04"),
        (with_added("<think>", special=False), "not special .*'<think>'"),
        (with_added(AddedToken("<mask>", lstrip=True)), "lstrip"),
        (with_added("<a>", "<a>>"), "overlap"),
        (with_added(AddedToken("<a>", normalized=True), "a>b"), "overlap"),
        (with_added("ab"), "an ordinary one too"),
        (with_added("é"), "an ordinary one too"),
        (by_hand([], ["abc"]), "no merge reaches.*'abc'.*prune.*--train"),
        (by_hand([], ["変数"], ignore_merges=True), "no merge reaches.*--tokens 256 -o"),
        (by_hand(["a b"], ["abc"], ignore_merges=True), "inside longer words.*'abc'.*min_token_usage"),
        (by_hand(["a b", "b c"], merges=[["b", "c"], ["a", "b"]]), "order of its merges"),
        (with_split(by_hand([]), r"\p{N}", r"\p{L}+"), "not one regex"),
        (with_split(by_hand([]), pre_tokenizers.Punctuation()), "not one regex"),
        *(
            (with_split(by_hand([]), pattern), "read its regex differently")
            for pattern in (
                r"\w+",
                r"\s+$",
                r"\d{1,3}+",
                r"a{2}?",
                "a*",
                "a|",
                "(?=a)",
                "(?i:ss)",
                "[[:alpha:]]",
            )
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_would_differ_is_refused(tokenizer, message):
    with pytest.raises(ConfigError, match=message):
        to_tiktoken(tokenizer)


def test_special_tokens_that_overlap_from_different_starts_are_exact():
    tokenizer = with_added("<a>", ">b>>", "b>")
    assert_same(to_tiktoken(tokenizer), tokenizer, random_texts(["<a", ">", "b>", "<a>"]))


def test_a_post_processor_is_left_to_the_caller():
    tokenizer = with_added("<s>")
    tokenizer.post_processor = processors.TemplateProcessing("<s> $A", special_tokens=[("<s>", 257)])
    with pytest.warns(SabpeWarning, match=r"\[257\] before a text"):
        encoding = to_tiktoken(tokenizer)
    assert [257, *encoding.encode("abc")] == tokenizer.encode("abc").ids


def test_a_folder_becomes_an_encoding_as_the_docs_say(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_pretrained(trained(), "tokenizer")
    (snippet,) = re.findall(r"```python\n([^`]*to_tiktoken[^`]*)```", DOCS.read_text(encoding="utf-8"))
    exec(snippet, names := {})
    assert_same(names["encoding"], trained(), sample_texts())


def test_the_files_load_as_the_docs_say(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TIKTOKEN_CACHE_DIR", str(tmp_path / "cache"))
    (snippet,) = re.findall(r"```python\n(import json.*?)```", DOCS.read_text(encoding="utf-8"), re.DOTALL)
    # The second export must not be hidden by tiktoken's cache of the first.
    for tokenizer in (trained("gpt2"), trained(min_token_usage=3)):
        assert export(tokenizer, "tiktoken", tmp_path / "code.tiktoken") == 0
        exec(snippet, names := {})
        assert_same(names["encoding"], tokenizer, sample_texts())
        assert len(load_tiktoken_bpe("code.tiktoken")) == tokenizer.get_vocab_size() - 1


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "tiktoken", None)
    with pytest.raises(ImportError, match=re.escape("pip install 'hf_sabpe[tiktoken]'")):
        to_tiktoken(by_hand([]))
