"""One text file, as prose or with a source for each document, is cut into passages."""

import random
import tracemalloc
from collections import Counter

import pytest
from corpus_samples import TRIPLES, write, write_tree

from hf_sabpe import SourceAttributedBpeTrainer, new_tokenizer
from hf_sabpe.corpus import Corpus, add_accounts
from hf_sabpe.corpus.sources.repositories import _passages
from hf_sabpe.vocabulary._presets import PRESETS

WORDS = ["the", "Government", "don't", "naïve", "1984", "x_1", "a/b", "(so)", "हिन्दी", "so,"]


def prose(end, words=WORDS, space=" ", lines=400):
    chance = random.Random(0)
    return "".join(space.join(chance.choices(words, k=chance.randint(1, 30))) + end for _ in range(lines))


TEXTS = {
    "lines": prose(".\n"),
    "paragraphs": prose(".\n\n"),
    "windows": prose(".\r\n\r\n"),
    "indented": prose(":\n    "),
    "one line": prose(". "),
    "chinese": prose("。\n\n", ["政府", "会议", "二月，"], ""),
}


@pytest.mark.parametrize("name", TEXTS)
def test_passages_hold_the_words_of_the_whole(tmp_path, name):
    documents = list(Corpus(write(tmp_path / "a.txt", TEXTS[name]), prose=True))
    passages = [document.text for document in documents]
    assert "".join(passages) == TEXTS[name]
    assert len({document.repo for document in documents}) == len(passages) > 30
    for preset in PRESETS:
        split = new_tokenizer(preset).pre_tokenizer.pre_tokenize_str
        assert Counter(word for text in passages for word, _ in split(text)) == Counter(
            word for word, _ in split(TEXTS[name])
        )
    assert name != "lines" or all(text.endswith("\n") for text in passages)


@pytest.mark.parametrize("option", ["prose", "source_per_document"])
def test_one_file_teaches_its_words(tmp_path, option):
    path = write(tmp_path / "wiki" / "a.txt", "The government met.\n" * 2000)
    for corpus in (
        Corpus(path, **{option: True}),
        Corpus(TRIPLES, Corpus(path.parent, weight=1, **{option: True})),
    ):
        tokenizer = new_tokenizer()
        SourceAttributedBpeTrainer(271, show_progress=False).train(tokenizer, corpus)
        assert len(tokenizer.encode(" government").ids) == 1
        assert "text file cut into passages (1)" in str(corpus.account)


def test_other_files_stay_whole(tmp_path):
    write_tree(tmp_path, {"a.txt": TEXTS["lines"], "b.txt": TEXTS["paragraphs"]})
    assert len(list(Corpus(tmp_path, prose=True))) == 2
    assert len(list(Corpus(tmp_path / "a.txt", ["More."], prose=True))) == 2
    assert len(list(Corpus(tmp_path / "a.txt"))) == 1


def test_shards_sides_and_encodings_find_the_same_passages(tmp_path):
    text = prose(".\n", WORDS[:5])
    corpus = Corpus(write(tmp_path / "a.txt", text), prose=True)
    whole = sorted(corpus)
    assert corpus.total_documents is None
    for encoding in ("utf-8-sig", "utf-16", "cp1252"):
        other = Corpus(write(tmp_path / "b.txt", text.encode(encoding)), prose=True, encoding="cp1252")
        shards = [other.replace(shard=(index, 3)) for index in range(3)]
        assert sorted(document for shard in shards for document in shard) == whole
        assert all(shard.account.documents for shard in shards)
        converted = add_accounts([shard.account for shard in shards]).converted
        assert set(converted.values()) == {1} and len(converted) == 1 + (encoding != "utf-8-sig")
    held_out = list(corpus.replace(eval_fraction=0.3, part="eval"))
    assert held_out and sorted([*held_out, *corpus.replace(eval_fraction=0.3)]) == whole


@pytest.mark.parametrize(
    ("content", "options", "reason"),
    [
        (b"", {}, "empty"),
        (b"Words\0\0\0 and more", {}, "binary"),
        (b"Words. " * 700_000 + b"\xe9", {"encoding": "utf-8"}, "not UTF-8"),
        (b"Words", {"exclude": "*.txt"}, "excluded"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_a_file_is_left_out_whole(tmp_path, content, options, reason):
    corpus = Corpus(write(tmp_path / "a.txt", content), prose=True, **options)
    assert (list(corpus), corpus.account.left_out) == ([], {reason: 1})


def test_a_large_file_is_streamed(tmp_path, monkeypatch):
    text = prose(".\n\n", WORDS[:3]) * 700
    corpus = Corpus(write(tmp_path / "a.txt", text), prose=True, max_document_bytes=10_000)
    monkeypatch.setattr(_passages, "BATCH_BYTES", 1 << 20)
    tracemalloc.start()
    try:
        sizes = [len(document.text) for document in corpus]
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert sum(sizes) == len(text) > 2 * peak
    monkeypatch.setattr(_passages, "_READ_SIZE", 300_001)
    assert [len(document.text) for document in corpus] == sizes
