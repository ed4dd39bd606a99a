"""Where superwords may reach: lines, bare lines and phrases."""

import copy
import json
import re
import warnings
from functools import cache
from pathlib import Path

import oracle
import pytest
from analysis_data import command_runner, handmade, write_jsonl
from hypothesis import given, settings
from hypothesis import strategies as st
from other_splits import OTHER_SPLITS, tokenizer_with
from tokenizers import Regex, Tokenizer, pre_tokenizers
from training import assert_same_words, code_rows, emitted, splitter_of, texts, train, train_quietly

from hf_sabpe import (
    ConfigError,
    SabpeWarning,
    SourceAttributedBpeTrainer,
    WordCounts,
    count_words,
    load_tokenizer,
    new_tokenizer,
    save_pretrained,
    to_tiktoken,
    tokenizer_like,
)
from hf_sabpe.runtimes._llama_cpp import _SEED_CODER
from hf_sabpe.vocabulary import PRESETS, SUPERWORD_SPLITS, SuperwordSplit, read_config

PIECES = [*" \n\n\r\t(){=;./_abZ07", "  ", "\r\n", "if", "'s", "12345", *"é中²😀\x85\xa0\0"]
pieced = st.lists(st.sampled_from(PIECES), max_size=40).map("".join)
each_kind = pytest.mark.parametrize("kind", SUPERWORD_SPLITS)
ODD_TEXTS = ["x = 1234567 , y . z \r\n\r\n\t\ta;\n// b\n \n", "  naïve ²³ 変数(  a\t b 1"]


def blank(base):
    return new_tokenizer(base) if base in PRESETS else tokenizer_with(OTHER_SPLITS[base])


@cache
def trained(preset, kind=None, **options):
    options = {"vocab_size": 1200, "superwords": True, "superword_split": kind} | options
    return train(code_rows(), blank(preset), **options)[0]


@cache
def with_split(base, kind):
    tokenizer = blank(base)
    config = read_config(tokenizer)
    split = SuperwordSplit.after(config["pre_tokenizer"], kind, trained=True).split
    return Tokenizer.from_str(json.dumps(config | {"pre_tokenizer": split}))


def cuts(tokenizer, text):
    return [span for _, span in tokenizer.pre_tokenizer.pre_tokenize_str(text)]


def extended(base, kind, data=None, number=100, **options):
    tokenizer, size = copy.deepcopy(base), base.get_vocab_size() + number
    options = {"superwords": True, "superword_split": kind, "show_progress": False} | options
    trainer = SourceAttributedBpeTrainer(size, **options)
    trainer.extend(tokenizer, data or code_rows())
    return tokenizer, trainer


def token_texts(tokenizer, start=256):
    return [tokenizer.decode([index]) for index in range(start, tokenizer.get_vocab_size())]


@settings(max_examples=100)
@given(
    rows=st.lists(st.tuples(pieced, st.sampled_from("pqrs"), st.just("go")), max_size=10),
    preset=st.sampled_from(["gpt2", "gpt4", "code"]),
    number=st.integers(1, 25),
)
def test_superwords_on_bare_lines_equal_the_oracle(rows, preset, number):
    # The oracle does not know that no token may join a digit to half a character.
    rows = [(text.replace("²", "2"), *labels) for text, *labels in rows]
    rows += [("if (a) {\n", "p", "go"), ("if (a) b\n", "q", "go")]
    options = {"vocab_size": 260 + number, "superwords": number, "superword_split": "bare-lines"}
    tokenizer, trainer = train_quietly(rows, new_tokenizer(preset), **options)
    first, vocabulary, pieces = oracle.before_superwords(tokenizer, trainer.history, rows)
    assert list(trainer.history[len(first) :]) == oracle.superwords(
        pieces, vocabulary, number, "F*logR", 24, 1
    )


@pytest.mark.parametrize("preset", PRESETS)
def test_only_code_has_bare_lines_by_default(preset):
    default = "bare-lines" if preset == "code" else "lines"
    assert trained(preset).to_str() == trained(preset, default).to_str()


def test_seed_coders_own_spelling_is_scanned_as_code_but_keeps_the_lines_that_it_had():
    tokenizer = new_tokenizer()
    split = pre_tokenizers.Split(Regex(_SEED_CODER[0]), "isolated")
    tokenizer.pre_tokenizer = pre_tokenizers.Sequence([split, tokenizer.pre_tokenizer[1]])
    assert splitter_of(tokenizer).scanner == "code"
    for text in [*ODD_TEXTS, *texts(code_rows())[:5]]:
        assert cuts(tokenizer, text) == cuts(new_tokenizer("code"), text)
    assert SuperwordSplit.of(read_config(train(code_rows(), tokenizer, superwords=True)[0])).kind == "lines"


@pytest.mark.parametrize(
    "options",
    [{"superwords": False}, {}, {"kind": "phrases"}, {"preset": "gpt4", "kind": "bare-lines"}],
    ids=str,
)
@given(before=pieced, after=pieced, line_break=st.sampled_from(["\n", "\r\n"]))
def test_a_prompt_that_ends_with_a_lines_text_is_safe(options, before, after, line_break):
    tokenizer = trained(**{"preset": "code"} | options)
    prompt, text = before.rstrip(), before.rstrip() + line_break + after
    ids, whole = tokenizer.encode(prompt).ids, tokenizer.encode(text).ids
    assert whole[: len(ids)] == ids and tokenizer.decode(whole) == text


@pytest.mark.parametrize("base", [*PRESETS, "tekken", "deepseek-v3"])
@given(text=pieced)
def test_phrases_are_runs_of_words_that_leave_white_space_and_numbers_alone(base, text):
    words, phrases = cuts(blank(base), text), cuts(with_split(base, "phrases"), text)
    assert {end for _, end in phrases} <= {end for _, end in words}
    for start, end in set(phrases) - set(words):
        assert not re.search(r"[\r\n]|\S\s\s|\s$", text[start:end])
    assert_same_words(with_split(base, "phrases"), [text])


@pytest.mark.parametrize(
    ("base", "expected"),
    [
        ("gpt2", "if a.b == (c):|\n   | return x +| 12|;|\n"),
        ("starcoder2", "if a.b == (c):|\n   | return x +| |1|2|;|\n"),
        ("gpt4", "if a.b == (|c|):\n|   | return x +| |12|;\n"),
        ("code", "if a.b == (|c):|\n|   | return x +| |1|2|;|\n"),
    ],
)
def test_how_phrases_cut_a_line(base, expected):
    text = expected.replace("|", "")
    assert "|".join(text[start:end] for start, end in cuts(with_split(base, "phrases"), text)) == expected


@pytest.mark.parametrize("base", ["gpt2", "gpt4", "code"])
@given(text=pieced)
def test_the_core_cuts_bare_lines_as_the_library_does(base, text):
    assert_same_words(with_split(base, "bare-lines"), [text])


@pytest.mark.parametrize("base", ["gpt2", "gpt4"])
def test_a_line_of_a_megabyte_is_one_phrase(base):
    assert len(splitter_of(with_split(base, "phrases")).words("ab cd.ef " * 100_000 + "g")) == 1


@pytest.mark.parametrize("preset", PRESETS)
def test_phrases_keep_a_trained_tokenizers_white_space(preset):
    base = trained(preset, superwords=False)
    with warnings.catch_warnings():
        warnings.simplefilter("error", SabpeWarning)
        tokenizer, trainer = extended(base, "phrases")
    assert trainer.resplit < 0.02 and base.get_vocab().items() < tokenizer.get_vocab().items()
    assert not any(re.search(r"[\r\n]|^\s+$", text) for text in token_texts(tokenizer, 1200))
    before, after = emitted(base, code_rows()), emitted(tokenizer, code_rows())
    layout = [index for index, text in enumerate(token_texts(base, 0)) if re.search(r"\n|^\s{2,}$", text)]
    assert [before[index] for index in layout] == [after[index] for index in layout]
    assert after.total() < 0.98 * before.total()


@pytest.mark.parametrize("kind", [None, "bare-lines"])
def test_extending_adds_phrases_unless_the_base_has_another_kind(tmp_path, capsys, kind):
    run, code = command_runner(capsys), write_jsonl(tmp_path / "code.jsonl", code_rows())
    base = train(code_rows(), new_tokenizer("starcoder2"), superwords=bool(kind), superword_split=kind)[0]
    source = save_pretrained(base, tmp_path / "base")
    assert "warning" not in run(f"extend {source} {code} --add 50 --superwords -o {tmp_path / 'out'}").err
    settings = load_tokenizer(tmp_path / "out").sabpe_record["training"]["settings"]
    assert settings["superword_split"] == (kind or "phrases")


@each_kind
@pytest.mark.parametrize("preset", ["code", "gpt2", "o200k"])
def test_min_token_usage_holds_in_the_corpus_and_not_only_in_its_sample(preset, kind):
    """The sample cuts these documents where the split by words does not."""
    rows = [*code_rows(), *((f"{'a;' * 1023}\n\t\t\t\t\tb;\n//c\n" * 40, f"r{n}", "c") for n in range(4))]
    options = {"superwords": 150, "superword_split": kind, "min_token_usage": 3}
    tokenizer, trainer = train(rows, new_tokenizer(preset), **options)
    usage = emitted(tokenizer, rows)
    assert min(usage[index] for index in range(256, 1000)) >= 3 and not trainer.whole_words


@pytest.mark.parametrize("kind", ["bare-lines", "phrases"])
def test_shards_in_files_give_the_same_bytes(kind, tmp_path):
    paths = [tmp_path / f"{shard}.counts" for shard in range(3)]
    for shard, path in enumerate(paths):
        count_words(new_tokenizer("code"), code_rows()[shard::3], superwords=True).save(path)
    counts = WordCounts.load(*paths)
    options = {"vocab_size": 1200, "superwords": True, "superword_split": kind}
    assert train(counts, counts.new_tokenizer(), **options)[0].to_str() == trained("code", kind).to_str()


@pytest.mark.parametrize("kind", ["bare-lines", "phrases"])
def test_a_released_sample_serves_the_new_splits(kind):
    counts = Path(__file__).parents[1] / "released/possessive/lines.counts"
    _, trainer = extended(handmade([]), kind, counts, number=2)
    assert trainer.history.superwords == 2


@each_kind
@pytest.mark.parametrize("preset", ["code", "gpt2", "starcoder2", "o200k"])
def test_tiktoken_and_transformers_give_the_same_ids(preset, kind, tmp_path):
    from transformers import AutoTokenizer

    tokenizer, samples = trained(preset, kind), [*ODD_TEXTS, *texts(code_rows())[:6]]
    expected = [tokenizer.encode(text).ids for text in samples]
    assert list(map(to_tiktoken(tokenizer).encode, samples)) == expected
    assert AutoTokenizer.from_pretrained(save_pretrained(tokenizer, tmp_path))(samples).input_ids == expected


@each_kind
@pytest.mark.parametrize("preset", ["code", "starcoder2"])
def test_a_tokenizer_keeps_its_split_when_it_is_extended_or_trained_anew(preset, kind):
    base = trained(preset, kind)
    assert extended(base, None)[0].to_str() == trained(preset, kind, vocab_size=1300, superwords=400).to_str()
    again = train(code_rows(), tokenizer_like(base), vocab_size=1200, superwords=True)[0]
    assert read_config(again)["pre_tokenizer"] == read_config(base)["pre_tokenizer"]


def test_another_split_is_refused_when_extending_and_taken_when_training_anew():
    base = trained("code", "phrases")
    with pytest.raises(ConfigError, match=r"with superword_split='phrases'.*Leave superword_split"):
        extended(base, "lines")
    options = {"vocab_size": 1200, "superwords": True, "superword_split": "bare-lines"}
    assert train(code_rows(), tokenizer_like(base), **options)[0].to_str() == trained("code").to_str()


def test_a_split_without_superwords_is_refused():
    with pytest.raises(ConfigError, match=r"Set superwords=True \(--superwords\) too"):
        train(code_rows(), superword_split="phrases")
    with pytest.raises(ConfigError, match="must be one of 'lines', 'bare-lines', 'phrases'"):
        SourceAttributedBpeTrainer(superword_split="words")


def test_words_that_no_one_regex_makes_get_bare_lines_in_place_of_phrases():
    with pytest.raises(ConfigError, match="Set superword_split='bare-lines'"):
        trained("deepseek-coder", "phrases")
    assert trained("deepseek-coder", "bare-lines").get_vocab_size() == 1200


def test_code_under_min_token_usage_needs_no_whole_words():
    tokenizer, trainer = train(code_rows(), new_tokenizer("code"), min_token_usage=3)
    usage = emitted(tokenizer, code_rows())
    assert min(usage[index] for index in range(256, 1000)) >= 3
    assert not trainer.whole_words and not tokenizer.model.ignore_merges
