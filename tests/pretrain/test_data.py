"""What reaches the model."""

import random
import threading
import time
from collections import Counter
from itertools import islice

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from tokenizers import AddedToken, Tokenizer, models, normalizers, processors

from hf_sabpe import ConfigError, CorpusError
from hf_sabpe.corpus import Corpus, as_corpus
from hf_sabpe.pretrain._packing import PackedSequences
from hf_sabpe.pretrain._plan import plan_training
from hf_sabpe.pretrain.text._shuffling import Documents, read_held_out
from hf_sabpe.pretrain.text._vocabulary import DocumentEncoder, with_reserved_tokens


def shuffler(data, *, seed=0, buffer_bytes=10**9, parts=8):
    return Documents(as_corpus(data), seed=seed, buffer_bytes=buffer_bytes, parts=parts)


def stream(tokenizer, texts, context, copy_practice=0, **training):
    plan = plan_training("unused", "tiny", 10, 4 * context, context, training)
    return PackedSequences(shuffler(texts), DocumentEncoder(tokenizer), plan, copy_practice)


def rows(sequences, count):
    return [row["input_ids"].tolist() for row in islice(sequences, count)]


def test_documents_are_packed_whole_with_eos_between(tokenizer):
    texts = [f"value_{index} = {index * 7919}\n" for index in range(40)]
    (row,) = rows(stream(tokenizer, texts, context=2048), 1)
    assert len(row) == 2048
    pieces = tokenizer.decode(row, skip_special_tokens=False).split("<|endoftext|>")[1:41]
    assert sorted(pieces) == sorted(texts)
    assert pieces != texts


def test_a_pass_loses_no_token(tokenizer, texts):
    expected = Counter(token for text in texts for token in [0, *tokenizer.encode(text).ids])
    sequences = stream(tokenizer, texts, context=16)
    # Each group of about 64 kB fills its last sequence from its own start.
    slack = sum(map(len, texts)) // 60_000 + 1
    seen = Counter(token for row in rows(sequences, expected.total() // 16 + slack) for token in row)
    assert len(sequences.group_sizes) > 3
    assert not expected - seen


def period(row):
    return next(length for length in range(1, len(row) + 1) if row[length:] == row[: len(row) - length])


def whole_pass(sequences):
    """Of a corpus that makes one group."""
    rows(sequences, 1)
    return rows(sequences, sequences.group_sizes[0])


def test_copy_practice_adds_rows_that_repeat_a_span_of_the_corpus(tokenizer, texts):
    plain, practised = (whole_pass(stream(tokenizer, texts[:200], 64, share)) for share in (0, 0.3))
    added = Counter(map(tuple, practised))
    added.subtract(map(tuple, plain))
    assert min(added.values()) == 0 and added.total() / len(practised) == pytest.approx(0.3, abs=0.001)
    spans = [row[: period(row)] for row in added.elements()]
    assert set(range(2, 20)) <= set(map(len, spans)) <= set(range(1, 20))
    spelled = ["".join(map(chr, tokenizer.encode(text).ids)) for text in texts[:200]]
    corpus = "\0".join(spelled)
    assert all(piece in corpus for span in spans for piece in "".join(map(chr, span)).split("\0"))


def test_copy_practice_shows_a_token_in_proportion_to_its_frequency(tokenizer):
    counts = {"@": 27_000, "$": 9_000, "^": 3_000, "~": 1_000}
    letters = [letter for letter, count in counts.items() for _ in range(count)]
    random.Random(0).shuffle(letters)
    seen = Counter(
        token for row in rows(stream(tokenizer, ["".join(letters)], 8, 0.9), 50_000) for token in row
    )
    for letter, count in counts.items():
        assert seen[tokenizer.token_to_id(letter)] / seen.total() == pytest.approx(
            count / len(letters), rel=0.05
        )


def test_a_stream_with_copy_practice_resumes_in_place(tokenizer, texts):
    first, resumed = (stream(tokenizer, texts[:60], 4, 0.3) for _ in range(2))
    unbroken = rows(first, 12_040)
    resumed.first_step, resumed.group_sizes = 3000, list(first.group_sizes)
    assert rows(resumed, 40) == unbroken[12_000:]


def test_spelled_reserved_tokens_stay_text_in_formatted_data_too(tokenizer):
    tokenizer.add_special_tokens(["<fim_middle>"])
    tokenizer.enable_truncation(3)
    text = "a<|unused_token_1|> <|unused_token_3|><|endoftext|><fim_middle>b"
    (ids,) = DocumentEncoder(tokenizer, formatted=True).encode([text])
    assert ids[0] == 0
    assert min(ids[1:]) > 3
    assert tokenizer.token_to_id("<fim_middle>") in ids
    assert tokenizer.decode(ids[1:].tolist(), skip_special_tokens=False) == text


def test_a_model_that_holds_an_unused_token_as_a_piece_still_never_gives_it():
    pieces = [("<unused0>", -0.1), *((char, -5.0) for char in "<unsed0>x")]
    tokenizer = with_reserved_tokens(Tokenizer(models.Unigram(pieces)), None)
    assert 0 in tokenizer.encode("x<unused0>").ids
    (ids,) = DocumentEncoder(tokenizer).encode(["x<unused0>"])
    assert [tokenizer.id_to_token(index) for index in ids] == ["<|endoftext|>", *"x<unused0>"]
    with pytest.raises(ConfigError, match="cannot encode"):
        DocumentEncoder(tokenizer).encode(["?"])


def test_an_unknown_character_keeps_the_unknown_token_but_its_spelling_does_not():
    tokenizer = Tokenizer(
        models.BPE({char: at for at, char in enumerate(["<unk>", *"<unk>"])}, [], unk_token="<unk>")
    )
    tokenizer.add_special_tokens(["<unk>"])
    (ids,) = DocumentEncoder(with_reserved_tokens(tokenizer, None)).encode(["?<unk>"])
    assert ids[1:].tolist() == [0, 1, 2, 3, 4, 5]


def test_documents_open_with_bos_if_prompts_will(tokenizer):
    tokenizer.add_special_tokens(["<s>"])
    tokenizer.post_processor = processors.TemplateProcessing("<s> $A", special_tokens=[("<s>", 400)])
    (ids,) = DocumentEncoder(tokenizer).encode(["import os"])
    assert ids.tolist() == [0, *tokenizer.encode("import os").ids]
    assert ids[1] == 400


@pytest.mark.parametrize("knows_groups", [False, True])
def test_a_stream_resumes_in_place(tokenizer, texts, knows_groups, monkeypatch):
    first = stream(tokenizer, texts[:60], context=4)
    unbroken = rows(first, 12_040)
    assert sum(first.group_sizes) > 12_000 > sum(len(tokenizer.encode(text)) for text in texts[:60]) / 4
    resumed = stream(tokenizer, texts[:60], context=4)
    resumed.first_step, resumed.group_sizes = 3000, list(first.group_sizes) if knows_groups else []
    packed, pack = [], resumed._pack
    monkeypatch.setattr(resumed, "_pack", lambda *group: packed.append(group) or pack(*group))
    assert rows(resumed, 40) == unbroken[12_000:]
    assert (len(packed) <= 2) == knows_groups


def test_a_sorted_corpus_larger_than_the_buffer_is_mixed(tmp_path):
    texts = [f"{file:02} {row:02} {'x' * 94}" for file in range(64) for row in range(10)]
    for file in range(64):
        pq.write_table(pa.table({"text": texts[file * 10 : file * 10 + 10]}), tmp_path / f"{file:02}.parquet")
    documents = shuffler(Corpus(tmp_path / "*.parquet"), buffer_bytes=8000)
    first, second = (list(documents.shuffled(number)) for number in (0, 1))
    assert sorted(first) == sorted(second) == texts
    assert first != second
    assert first == list(documents.shuffled(0))
    assert {int(text[:2]) // 16 for text in first[:60]} == {0, 1, 2, 3}


@pytest.mark.parametrize("buffer_bytes", [100_000, 10**9])
def test_held_out_texts_and_their_copies_are_never_trained_on(texts, buffer_bytes):
    documents = shuffler(texts * 2, buffer_bytes=buffer_bytes)
    held_out = documents.hold_out(5000).texts
    assert 0 < sum(len(text.encode()) for text in held_out) <= 5000
    assert Counter(documents.shuffled(0)) == Counter(text for text in texts * 2 if text not in held_out)
    assert shuffler(texts * 2, seed=1, buffer_bytes=buffer_bytes).hold_out(5000).texts == held_out


def test_a_large_held_out_corpus_is_sampled_throughout():
    texts = [f"{index:04} {'é' * 48}" for index in range(1000)]
    sample = read_held_out(as_corpus(texts), 10_100).texts
    assert len(sample) == 100
    assert {int(text[:4]) // 250 for text in sample} == {0, 1, 2, 3}


PIECES = [
    "<|endoftext|>",
    "<|unused_token_1|>",
    "<|",
    "|>",
    ">>>",
    "text",
    "TEXT",
    "END",
    " ",
    "é",
    "\n",
    "x",
]


@settings(max_examples=150, deadline=None)
@given(
    texts=st.lists(st.lists(st.sampled_from(PIECES), max_size=8).map("".join), min_size=1, max_size=4),
    added=st.lists(st.sampled_from([">>>", "|>x", "text", "x<|", "<|", "é ", "END"]), max_size=2),
    lowers=st.booleans(),
)
def test_the_core_gives_the_librarys_ids_with_special_tokens_as_text(tokenizer_json, texts, added, lowers):
    tokenizer = Tokenizer.from_str(tokenizer_json)
    tokenizer.normalizer = normalizers.Lowercase() if lowers else None
    tokenizer.add_tokens([AddedToken(token, normalized=token.islower()) for token in added])
    found = DocumentEncoder(tokenizer, formatted=True).encode(texts)
    tokenizer.encode_special_tokens = True
    assert [ids.tolist() for ids in found] == [[0, *tokenizer.encode(text).ids] for text in texts]


def test_the_stream_is_encoded_ahead_by_a_bounded_amount(tokenizer, texts, monkeypatch):
    monkeypatch.setattr("hf_sabpe.pretrain._packing._BYTES_AHEAD", 3 * 2 * 4096)
    before, sequences = set(threading.enumerate()), stream(tokenizer, texts, context=2)
    supply = iter(sequences)
    for group in range(8):
        next(supply)
        rows(supply, sequences.group_sizes[group] - 1)
    deadline = time.monotonic() + 60
    while len(sequences.group_sizes) < 8 + 3 and time.monotonic() < deadline:
        time.sleep(0.01)
    supply.close()
    for thread in set(threading.enumerate()) - before:
        thread.join(60)
        assert not thread.is_alive()
    assert len(sequences.group_sizes) == 8 + 3


def test_an_error_of_the_reader_reaches_the_loop(tokenizer, texts):
    sequences = stream(tokenizer, texts, context=16)
    sequences._documents.shuffled = lambda number: iter(texts[:3] * (number == 0))
    with pytest.raises(CorpusError, match="no documents on pass 2"):
        rows(sequences, 10**6)
