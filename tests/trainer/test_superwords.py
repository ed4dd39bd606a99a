"""Tokens that span words, against the oracle and the stock library."""

import copy
import json
import random
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import oracle
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from tokenizers import Regex, Tokenizer, models, normalizers, pre_tokenizers
from training import code_rows, emitted, model_of, splitter_of, texts, train, train_quietly

from hf_sabpe import (
    ConfigError,
    CorpusError,
    CountsError,
    ExhaustedError,
    SabpeWarning,
    SourceAttributedBpeTrainer,
    new_tokenizer,
    save_pretrained,
    to_tiktoken,
)
from hf_sabpe.analysis import audit
from hf_sabpe.corpus import Corpus
from hf_sabpe.counts import WordCounts, count_words
from hf_sabpe.counts._pipeline import Pipeline
from hf_sabpe.vocabulary import PRESETS, line_pattern, line_split, read_config
from hf_sabpe.vocabulary._lines import _RULES

PIECES = [*" \n\n\r\t(){=;ab07", "  ", "\r\n", "if", "12345", *"é中²😀\x85\0"]
pieced = st.lists(st.sampled_from(PIECES), max_size=40).map("".join)
# A released tokenizer, whose split has a possessive repeat, and its counts of these rows.
POSSESSIVE = Path(__file__).parents[1] / "released" / "possessive"
POSSESSIVE_ROWS = [(f"if (a) {{\n  x = {n}234567;\n}}\n", f"r{n % 3}", "C") for n in range(6)]


def trained(data, preset="gpt4", **options):
    return train(data, new_tokenizer(preset), **{"vocab_size": 1200, "superwords": True} | options)


@pytest.fixture(scope="module")
def default():
    return trained(code_rows())


def learned_tokens(tokenizer):
    return [left + right for left, right in model_of(tokenizer)["merges"]]


@settings(max_examples=120)
@given(
    rows=st.lists(st.tuples(pieced, st.sampled_from("pqrs"), st.sampled_from(["go", "lua"])), max_size=10),
    priority=st.sampled_from(list(oracle.SCORES)),
    preset=st.sampled_from(["gpt2", "gpt4", "qwen2"]),
    words=st.integers(1, 8),
    number=st.integers(1, 25),
    longest=st.sampled_from([3, 6, 24]),
    min_repos=st.integers(1, 2),
)
def test_the_second_stage_equals_the_oracle(rows, priority, preset, words, number, longest, min_repos):
    # The oracle does not know that no token may join a digit to half a character.
    rows = [(text.replace("²", "2"), *labels) for text, *labels in rows]
    rows += [("if (a) {\n", "p", "go"), ("if (a) b\n", "q", "lua")]
    options = {"superword_priority": priority, "max_superword_bytes": longest, "min_repos": min_repos}
    size = 256 + words + number
    tokenizer, trainer = train_quietly(
        rows, new_tokenizer(preset), vocab_size=size, superwords=number, **options
    )

    first, vocabulary, pieces = oracle.before_superwords(tokenizer, trainer.history, rows)
    expected = oracle.superwords(pieces, vocabulary, number, priority, longest, min_repos)
    assert list(trainer.history[len(first) :]) == expected


@pytest.mark.parametrize("preset", ["gpt4", "code"])
def test_the_widespread_second_stage_equals_the_oracle(preset):
    rows = [(text[:400].encode("ascii", "ignore").decode(), *labels) for text, *labels in code_rows()]
    tokenizer, trainer = trained(rows, preset, vocab_size=400, superwords=40, widespread=True)
    first, vocabulary, pieces = oracle.before_superwords(tokenizer, trainer.history, rows)
    expected = oracle.superwords(pieces, vocabulary, 40, "F*logR", 24, 1, widespread=True)
    assert list(trainer.history[len(first) :]) == expected and len(expected) == 40


def test_a_quarter_are_superwords_and_compress_better(default):
    tokenizer, trainer = default
    assert (tokenizer.get_vocab_size(), trainer.history.superwords) == (1200, 300)
    assert min(merge.repos for merge in trainer.history) >= 2
    without, _ = trained(code_rows(), superwords=False)
    assert emitted(tokenizer, code_rows()).total() < emitted(without, code_rows()).total()
    split = without.pre_tokenizer.pre_tokenize_str
    spans = [len(split(tokenizer.decode([index]))) > 1 for index in range(256, 1200)]
    assert not any(spans[:-300]) and sum(spans) > 100


@pytest.mark.parametrize("preset", PRESETS)
def test_every_token_is_reachable_short_and_within_a_line(preset):
    numbers = [(f"x = {n}{n}{n};\r\n\r\n  y {n}\n\n\n", f"r{n % 4}", "c") for n in range(300)]
    tokenizer, _ = trained(
        [*code_rows(), *numbers], preset, superwords=400, superword_split="lines", max_superword_bytes=9
    )
    tokens = learned_tokens(tokenizer)
    assert max(map(len, tokens[-400:])) == 9
    for token in tokens:
        text = tokenizer.decode([tokenizer.token_to_id(token)])
        assert not re.search(r"\n.|\r[^\n]", text, re.DOTALL)
        assert "\ufffd" in text or tokenizer.encode(text).tokens == [token]


@given(before=pieced, after=pieced)
def test_text_survives_and_a_prompt_that_ends_a_line_is_safe(default, before, after):
    tokenizer = Tokenizer.from_str(default[0].to_str())
    whole, prompt = (tokenizer.encode(text).ids for text in (f"{before}\n{after}", f"{before}\n"))
    assert tokenizer.decode(whole) == f"{before}\n{after}"
    assert whole[: len(prompt)] == prompt


@pytest.mark.parametrize("rule", _RULES)
@given(text=pieced)
def test_the_core_splits_lines_as_the_library_does(rule, text):
    config = read_config(new_tokenizer()) | {"pre_tokenizer": line_split(rule)}
    pieces = Tokenizer.from_str(json.dumps(config)).pre_tokenizer.pre_tokenize_str(text)
    assert Pipeline.of(config).splitter().words(text) == [piece for piece, _ in pieces]
    assert sum(end - start for _, (start, end) in pieces) == len(text)


def possessive():
    return Tokenizer.from_file(str(POSSESSIVE / "tokenizer.json"))


def trained_like_possessive():
    return trained(POSSESSIVE_ROWS, vocab_size=267, superwords=5, special_tokens=["<|endoftext|>"])[0]


@given(text=st.lists(st.sampled_from([*PIECES, "٣", "1", "123", "9" * 20]), max_size=40).map("".join))
def test_both_spellings_of_the_split_cut_alike(default, text):
    assert default[0].pre_tokenizer.pre_tokenize_str(text) == possessive().pre_tokenizer.pre_tokenize_str(
        text
    )


def test_only_the_spelling_differs_from_what_the_release_trained():
    new = trained_like_possessive()
    assert possessive().to_str().replace("*+", "*") == new.to_str() != possessive().to_str()
    assert splitter_of(possessive()).scanner == splitter_of(new).scanner is not None


def test_the_old_spelling_is_exported_and_extended_as_a_split_by_lines(tmp_path):
    old, text = possessive(), POSSESSIVE_ROWS[1][0]
    card = (save_pretrained(old, tmp_path) / "README.md").read_text(encoding="utf-8")
    assert "## Superwords" in card and "`superbpe`" in card
    assert to_tiktoken(old).encode(text) == old.encode(text).ids
    assert audit(old, POSSESSIVE / "lines.counts")
    with pytest.raises(ConfigError, match="splits by lines"):
        SourceAttributedBpeTrainer(269).extend(old, POSSESSIVE_ROWS)
    new, trainer = (
        trained_like_possessive(),
        SourceAttributedBpeTrainer(269, superwords=True, show_progress=False),
    )
    trainer.extend(old, POSSESSIVE / "lines.counts")
    trainer.extend(new, POSSESSIVE_ROWS)
    assert old.to_str() == new.to_str()


@pytest.mark.parametrize("rule", _RULES)
def test_a_long_number_is_cut_in_linear_time(rule):
    """Looking ahead from every group would take hours. The limit is no measurement, but ends such a run."""
    script = "import sys, tokenizers as t; t.pre_tokenizers.Split(t.Regex(sys.argv[1]), 'isolated')"
    command = [sys.executable, "-c", f"{script}.pre_tokenize_str('7' * 1_000_000)", line_pattern(rule)]
    assert subprocess.run(command, timeout=300).returncode == 0


@pytest.mark.parametrize("sample_bytes", [60_000, 16 << 20])
def test_one_pass_order_threads_and_shards_give_the_same_bytes(sample_bytes, tmp_path):
    rows, options = code_rows(), {"superword_sample_bytes": sample_bytes, "superwords": 100}
    expected = trained(rows, threads=1, **options)[0].to_str()
    shuffled = random.Random(3).sample(rows, len(rows))
    assert trained((row for row in shuffled), threads=3, **options)[0].to_str() == expected

    paths = [tmp_path / f"{shard}.counts" for shard in range(3)]
    for shard, path in enumerate(paths):
        part = shuffled[shard::3]
        count_words(new_tokenizer("gpt4"), part, superwords=True, superword_sample_bytes=sample_bytes).save(
            path
        )
    assert trained(paths, **options)[0].to_str() == expected


def test_a_resumed_count_keeps_its_sample(default, tmp_path):
    def batches():
        return (code_rows()[start : start + 5] for start in range(0, len(code_rows()), 5))

    options = {"superwords": True, "checkpoint": tmp_path / "partial", "checkpoint_seconds": 0}
    count_words(new_tokenizer("gpt4"), batches(), **options)
    with pytest.raises(CountsError, match="other settings for superwords"):
        count_words(new_tokenizer("gpt4"), batches(), **options | {"superwords": False})
    counts = count_words(new_tokenizer("gpt4"), batches(), **options)
    assert trained(counts)[0].to_str() == default[0].to_str()


def test_the_sample_is_bounded_and_favours_many_repositories():
    def file(repo, number):
        return (f"{repo} {number} of some length\n" * 60, repo, "c")

    rows = [*(file("giant", n) for n in range(500)), *(file(f"small{n}", 0) for n in range(15))]
    counts = count_words(new_tokenizer(), rows, superwords=True, superword_sample_bytes=20 * 2048)
    sample = counts._core.snippets(1000)
    assert sum(map(len, sample)) <= 20 * 2048
    assert Counter(text[:5] for text in sample) == {"small": 15, "giant": 5}


def test_weight_2_equals_the_part_twice():
    code, more = code_rows()[::2], code_rows()[1::2]
    weighted, twice = Corpus(Corpus(code), Corpus(more, weight=2)), [*code, *more, *more]
    assert trained(weighted)[0].to_str() == trained(twice)[0].to_str()


def test_counts_of_words_say_that_they_have_no_superwords():
    old = WordCounts.load(Path(__file__).parents[1] / "counts" / "version1.counts")
    with pytest.raises(CountsError, match=r"version1\.counts.*no superwords to offer"):
        train(old, old.new_tokenizer(), superwords=True)
    with_lines = count_words(new_tokenizer("gpt4"), code_rows()[::2], superwords=True)
    mixed = WordCounts.merge([with_lines, count_words(new_tokenizer("gpt4"), code_rows()[1::2])])
    with pytest.raises(CountsError, match="each of its shards"):
        trained(mixed)


def test_min_token_usage_leaves_no_dead_token(default):
    def dead(tokenizer):
        usage = emitted(tokenizer, code_rows())
        return [index for index in range(256, tokenizer.get_vocab_size()) if usage[index] < 3]

    tokenizer, trainer = trained(code_rows(), min_token_usage=3)
    assert dead(default[0]) and not dead(tokenizer)
    assert tokenizer.get_vocab_size() == 1200 and trainer.history.superwords > 250


def test_running_out_of_superwords():
    rows = [("if (a) {\n", "p", "c"), ("if (a) b;\n", "q", "c"), ("one two three\n", "r", "c")]
    options = {"vocab_size": 267, "superwords": 10}
    with pytest.warns(SabpeWarning, match="ran out.*superwords=10"):
        assert trained(rows, **options)[0].get_vocab_size() < 267
    tokenizer = new_tokenizer("gpt4")
    with pytest.raises(ExhaustedError):
        train(rows, tokenizer, on_exhausted="error", **options)
    assert tokenizer.to_str() == new_tokenizer("gpt4").to_str()
    assert train_quietly(rows, tokenizer, on_exhausted="fill", **options)[0].get_vocab_size() == 267


@pytest.mark.parametrize("preset", ["gpt2", "gpt4", "qwen2"])
def test_extending_keeps_ids_and_digits(preset):
    base, _ = trained(code_rows(), preset, superwords=False, special_tokens=["<s>"])
    tokenizer = copy.deepcopy(base)
    trainer = SourceAttributedBpeTrainer(1300, superwords=True, superword_split="lines", show_progress=False)
    trainer.extend(tokenizer, iter(code_rows()))
    assert trainer.history.superwords == len(trainer.history) == 100
    assert base.get_vocab().items() < tokenizer.get_vocab().items()
    assert 0 < trainer.resplit < 1
    pieces = [each.pre_tokenizer.pre_tokenize_str("a 1234567") for each in (base, tokenizer)]
    assert len({tuple(piece for piece, _ in each if piece[-1].isdigit()) for each in pieces}) == 1
    assert emitted(tokenizer, code_rows()).total() < 0.97 * emitted(base, code_rows()).total()
    assert all(tokenizer.decode(tokenizer.encode(text).ids) == text for text in texts(code_rows())[:5])


@pytest.mark.parametrize("superwords", [True, 60])
def test_extending_under_min_token_usage_adds_no_dead_token(superwords):
    tokenizer, _ = trained(code_rows(), superwords=False)
    trainer = SourceAttributedBpeTrainer(1300, superwords=superwords, min_token_usage=3, show_progress=False)
    trainer.extend(tokenizer, code_rows())
    usage = emitted(tokenizer, code_rows())
    assert min(usage[index] for index in range(1200, 1300)) >= 3


def test_a_corpus_without_lines_is_refused():
    with pytest.raises(CorpusError, match="lines of up to 2 KB"):
        trained([("if (a) b; " * 300, repo, "c") for repo in "pq"], min_token_usage=3)


def test_only_superwords_follow_superwords(default):
    tokenizer = copy.deepcopy(default[0])
    with pytest.raises(ConfigError, match="splits by lines"):
        SourceAttributedBpeTrainer(1250).extend(tokenizer, code_rows())
    SourceAttributedBpeTrainer(1250, superwords=True, show_progress=False).extend(tokenizer, code_rows())
    assert tokenizer.to_str() == trained(code_rows(), vocab_size=1250, superwords=350)[0].to_str()


def _byte_level_after(step):
    return pre_tokenizers.Sequence([step, pre_tokenizers.ByteLevel(add_prefix_space=False, use_regex=False)])


@pytest.mark.parametrize(
    ("part", "value", "cause"),
    [
        ("pre_tokenizer", pre_tokenizers.Metaspace(), "not byte-level"),
        ("pre_tokenizer", pre_tokenizers.ByteLevel(add_prefix_space=True), "add a space"),
        ("pre_tokenizer", _byte_level_after(pre_tokenizers.Whitespace()), "Whitespace pre-tokenizer"),
        ("pre_tokenizer", _byte_level_after(pre_tokenizers.Split(Regex(r"\d{1,5}"), "isolated")), "digits"),
        ("normalizer", normalizers.Strip(), "Strip normalizer"),
        ("model", models.BPE(end_of_word_suffix="</w>"), "end_of_word_suffix"),
    ],
)
def test_an_unfit_pipeline_is_refused_before_any_data_is_read(part, value, cause):
    tokenizer, rows = new_tokenizer(), iter(code_rows())
    setattr(tokenizer, part, value)
    with pytest.raises(ConfigError, match=f"cannot have superwords: .*{cause}"):
        train(rows, tokenizer, superwords=True)
    assert next(rows) == code_rows()[0]


@pytest.mark.parametrize("value", [-1, 0.25, "yes", 1000])
def test_a_bad_number_is_refused(value):
    with pytest.raises(ConfigError, match="superwords"):
        train(code_rows(), superwords=value)


def test_the_history_marks_superwords(default, tmp_path):
    history = default[1].history
    for suffix in ("json", "parquet"):
        history.save(tmp_path / f"history.{suffix}")
    saved = json.loads((tmp_path / "history.json").read_text(encoding="utf-8"))
    assert (
        saved["version"] == 2 and saved["merges"] == pq.read_table(tmp_path / "history.parquet").to_pylist()
    )
    assert [merge["superword"] for merge in saved["merges"]] == [False] * 644 + [True] * 300


@pytest.mark.parametrize("preset", ["gpt4", "gpt2"])
def test_a_saved_tokenizer_gives_the_same_ids_in_transformers(preset, tmp_path):
    from transformers import AutoTokenizer

    tokenizer, _ = trained(code_rows(), preset, special_tokens=["<|endoftext|>"])
    loaded = AutoTokenizer.from_pretrained(save_pretrained(tokenizer, tmp_path))
    for text in [*texts(code_rows())[:8], "x = 1234567 , y . z\r\n"]:
        ids = loaded(text)["input_ids"]
        assert (ids, loaded.decode(ids)) == (tokenizer.encode(text).ids, text)
