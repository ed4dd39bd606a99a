"""Count once, train many."""

import pickle
from pathlib import Path

import pytest
from tokenizers import normalizers
from training import code_rows, emitted, texts, train, train_quietly, word_tokenizer

from hf_sabpe import CountsError, SabpeWarning, WordCounts, count_words, new_tokenizer

ROWS = code_rows()
GPT2 = new_tokenizer("gpt2")


def saved(path, rows=ROWS, tokenizer=GPT2, **options):
    count_words(tokenizer, rows, **options).save(path)
    return path


def test_merged_parts_train_as_one_pass(tmp_path):
    expected, reference = train(ROWS)
    # Every repository spans several files.
    paths = [saved(tmp_path / f"{part}.counts", ROWS[part::5]) for part in range(5)]
    counts = WordCounts.load(*paths)
    for data in (paths, list(map(str, paths))[::-1], counts, pickle.loads(pickle.dumps(counts))):
        tokenizer, trainer = train(data)
        assert tokenizer.to_str() == expected.to_str()
        assert (trainer.history, trainer.account) == (reference.history, reference.account)
    assert counts.repositories == sorted({repo for _, repo, _ in ROWS})
    assert len(counts) == len(
        {word for text in texts(ROWS) for word, _ in GPT2.pre_tokenizer.pre_tokenize_str(text)}
    )


def test_equal_counts_give_equal_files(tmp_path):
    first, second = saved(tmp_path / "a", threads=1), saved(tmp_path / "b", ROWS[::-1], threads=3)
    assert first.read_bytes() == second.read_bytes()


def test_a_file_of_format_1_still_opens():
    counts = WordCounts.load(Path(__file__).with_name("version1.counts"))
    assert (counts.repositories, counts.languages) == (["one", "two"], ["Go", "Lua"])
    tokenizer, trainer = train(counts, counts.new_tokenizer(), vocab_size=259)
    assert trainer.history == [("a", "b", 4, 2, 2), ("Ġ", "ab", 2, 2, 2)]
    assert tokenizer.token_to_id("<s>") == 0


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data: data[:-100], "truncated or corrupt"),
        (lambda data: data[:3], "truncated or corrupt"),
        (lambda data: b"", "truncated or corrupt"),
        (lambda data: data[:5000] + b"?" + data[5001:], "checksum"),
        (lambda data: data[:8] + b"\x63" + data[9:], "version 99.*Upgrade"),
        (lambda data: b"text,repo\n", "not a counts file"),
    ],
)
def test_a_damaged_file_is_named(tmp_path, damage, message):
    path = saved(tmp_path / "my.counts")
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(CountsError, match=f"my.counts.*{message}"):
        train(path)


@pytest.mark.parametrize("metadata", ["", "[]", "{}", '{"parts": [{}]}', "[" * 10**5])
def test_a_damaged_header(tmp_path, metadata):
    (tmp_path / "a").write_bytes(count_words(GPT2, ROWS[:1])._core.to_bytes(metadata, 1))
    with pytest.raises(CountsError, match="header is corrupt"):
        WordCounts.load(tmp_path / "a")


def test_counts_that_do_not_fit_together(tmp_path):
    lowercase = new_tokenizer("gpt2")
    lowercase.normalizer = normalizers.Lowercase()
    first = saved(tmp_path / "first", ROWS[:9])
    for other, message in (
        (saved(tmp_path / "a", ROWS[9:], new_tokenizer("gpt4")), "different pre-tokenizers"),
        (saved(tmp_path / "b", ROWS[9:], lowercase), "different normalizers"),
        (saved(tmp_path / "c", ROWS[9:], special_tokens=["<s>"]), "different special tokens"),
        (saved(tmp_path / "d", [row[:2] for row in ROWS[9:]]), "language labels and some have none"),
        (saved(tmp_path / "e", ROWS[8::-1]), "given twice"),
        (tmp_path / "missing", "Cannot read"),
    ):
        with pytest.raises(CountsError, match=message):
            WordCounts.load(first, other)
    with pytest.raises(CountsError, match="first and the tokenizer have different pre-tokenizers"):
        train(first, new_tokenizer("o200k"))
    with pytest.warns(SabpeWarning, match="special tokens"):
        train(first, special_tokens=["<s>"], vocab_size=300)


def failing_after(rows, count):
    yield from rows[:count]
    raise ConnectionError


def test_a_count_resumes_from_its_checkpoint(tmp_path):
    rows = [(text * 40, repo, language) for text, repo, language in ROWS]
    options = {"checkpoint": tmp_path / "checkpoint", "checkpoint_seconds": 0}
    with pytest.raises(ConnectionError):
        count_words(GPT2, failing_after(rows, len(rows) - 1), **options)
    with pytest.raises(CountsError, match="unfinished"):
        train(tmp_path / "checkpoint")
    for other in (rows[::-1], rows[:1], []):
        with pytest.raises(CountsError, match="other documents"):
            count_words(GPT2, other, **options)
    with pytest.raises(CountsError, match="other special tokens"):
        count_words(GPT2, rows, special_tokens=["<s>"], **options)
    resumed = saved(tmp_path / "resumed", rows, **options)
    assert resumed.read_bytes() == saved(tmp_path / "whole", rows).read_bytes()


def test_token_usage_agrees_with_the_encoder_and_the_history():
    tokenizer, trainer = train(ROWS, priority="F", vocab_size=2000)
    usage = count_words(tokenizer, ROWS).token_usage(tokenizer)
    stock = emitted(tokenizer, ROWS)
    assert usage.emitted == [stock[token] for token in range(2000)]
    for token, merge in enumerate(trainer.history, 256):
        assert (usage.repos[token], usage.languages[token]) == (merge.repos, merge.languages)
        assert usage.frequency[token] == merge.frequency or merge.left == merge.right
        if merge.repos == 1:
            assert any(
                tokenizer.decode([token]) in text for text, repo, _ in ROWS if repo == usage.sole_repo[token]
            )
        else:
            assert usage.sole_repo[token] is None


@pytest.mark.parametrize(
    "model",
    [
        {},
        {"unk_token": "<?>"},
        {"unk_token": "<?>", "fuse_unk": True},
        {"ignore_merges": True},
        {"byte_fallback": True},
    ],
    ids=str,
)
@pytest.mark.parametrize(
    "affixes", [{}, {"continuing_subword_prefix": "##", "end_of_word_suffix": "$"}], ids=str
)
def test_token_usage_of_every_kind_of_model(model, affixes):
    start = word_tokenizer(vocab={f"<0x{byte:02X}>": byte for byte in range(256)}, merges=[], **model)
    tokenizer, _ = train_quietly(ROWS[:20], start, special_tokens=["<?>"], limit_alphabet=50, **affixes)
    stock = emitted(tokenizer, ROWS)
    usage = count_words(tokenizer, ROWS).token_usage(tokenizer)
    assert usage.emitted == [stock[token] for token in range(tokenizer.get_vocab_size())]
