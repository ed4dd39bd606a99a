"""Rows and batches from Python."""

from collections import namedtuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from corpus_samples import COLUMNS, DOCUMENTS, ROWS, TRIPLES, assert_is_the_sample, write

from hf_sabpe import ConfigError, CorpusError, SabpeWarning
from hf_sabpe.corpus import Corpus, Document, as_corpus, installed_packages

TEXTS = COLUMNS["text"]


def batched(items, size, kind=list):
    return [kind(items[start : start + size]) for start in range(0, len(items), size)]


def column_batches(size):
    return [{name: [row[name] for row in rows] for name in ROWS[0]} for rows in batched(ROWS, size)]


def one_dict_refilled():
    shared = {}
    for row in ROWS:
        shared.update(row)
        yield shared


SHAPES = {
    "triples": lambda: iter(TRIPLES),
    "documents": lambda: DOCUMENTS,
    "lists": lambda: map(list, TRIPLES),
    "dict rows": lambda: iter(ROWS),
    "one dict, refilled": one_dict_refilled,
    "named tuples": lambda: [namedtuple("Row", "lang code repo")(g, t, r) for t, r, g in TRIPLES],
    "bytes": lambda: [(text.encode(), repo, language) for text, repo, language in TRIPLES],
    "dict of lists": lambda: COLUMNS,
    "dicts of arrays": lambda: [{k: np.array(v, object) for k, v in b.items()} for b in column_batches(5)],
    "table": lambda: pa.table(COLUMNS),
    "record batches": lambda: iter(pa.table(COLUMNS).to_batches(5)),
    "batch reader": lambda: pa.table(COLUMNS).to_reader(5),
    "data frame": lambda: pd.DataFrame(COLUMNS),
    "data frames": lambda: map(pd.DataFrame, column_batches(5)),
    "another corpus": lambda: iter(Corpus(TRIPLES)),
}
BATCHES = {
    "triples": lambda size: batched(TRIPLES, size),
    "triples in tuples": lambda size: batched(TRIPLES, size, tuple),
    "lists": lambda size: batched([list(triple) for triple in TRIPLES], size),
    "dict rows": lambda size: batched(ROWS, size),
    "dicts of lists": column_batches,
    "columns": lambda size: [list(zip(*rows, strict=True)) for rows in batched(TRIPLES, size)],
}


@pytest.mark.parametrize("shape", SHAPES)
def test_each_shape_is_the_same_corpus(shape):
    assert_is_the_sample(SHAPES[shape])


@pytest.mark.parametrize("size", [1, 2, 3, 7])
@pytest.mark.parametrize("shape", BATCHES)
def test_batches_of_any_size_are_the_same_corpus(shape, size):
    assert_is_the_sample(lambda: iter(BATCHES[shape](size)))


@pytest.mark.parametrize(
    "data", [TEXTS, *(batched(TEXTS, n) for n in (1, 2, 3, 7)), batched(TEXTS, 7, tuple)]
)
def test_plain_strings_have_no_labels(data):
    assert list(as_corpus(data)) == [Document(text, None, None) for text in TEXTS]
    with pytest.raises(CorpusError, match=r"row 0 .*plain string.*source_per_document"):
        list(as_corpus(data).batches())


def test_pairs_have_no_language():
    (batch,) = Corpus([("a", "r"), ("b", 7)]).batches()
    assert (batch.repo.to_pylist(), batch.language) == (["r", "7"], None)


def test_lists_that_could_be_pairs_or_batches_are_not_read_silently():
    corpus = Corpus([["one", "two"]])
    assert next(corpus.batches()).repo.to_pylist() == ["two"]
    with pytest.warns(SabpeWarning, match="batch of texts"):
        assert [document.text for document in corpus] == ["one", "two"]


def test_file_names_in_a_list_are_texts_with_a_warning(tmp_path):
    path = write(tmp_path / "a.jsonl", '{"text": "inside"}')
    assert [document.text for document in as_corpus([path])] == ["inside"]
    with pytest.warns(SabpeWarning, match="name of a file"):
        assert [document.text for document in as_corpus([str(path)])] == [str(path)]


@pytest.mark.parametrize(
    ("row", "message", "reason"),
    [
        (("x", None, "Go"), "no repository", "no repository"),
        (("x", " ", "Go"), "no repository", "no repository"),
        (("x", float("nan"), "Go"), "no repository", "no repository"),
        (("x", ["r"], "Go"), "no repository", "no repository"),
        (("x", "r"), "no language", "no language"),
        ((None, "r", "Go"), "no text", "no text"),
        ((5, "r", "Go"), "int, not a string", "malformed row"),
        ((b"\xff", "r", "Go"), "not UTF-8", "not UTF-8"),
        (("x", "r", "Go", "x.go"), "4 values", "malformed row"),
        (None, "found None", "malformed row"),
        (("x" * 1001, "r", "Go"), "1,001 bytes.*max_document_bytes", "too large"),
    ],
)
def test_a_bad_row_is_named_or_skipped(row, message, reason):
    corpus = Corpus([*TRIPLES[:5], row, *TRIPLES[5:]], max_document_bytes=1000)
    with pytest.raises(CorpusError, match=f"row 5 .*{message}.*--skip-bad-rows"):
        list(corpus)
    lenient = corpus.replace(skip_bad_rows=True)
    assert list(lenient) == DOCUMENTS
    assert lenient.account.left_out == {reason: 1}


def test_a_bad_row_far_into_batches_is_named():
    rows = [{"text": "x", "repo": None if number == 20_001 else "r"} for number in range(21_000)]
    with pytest.raises(CorpusError, match="row 20001 "):
        list(Corpus(iter(batched(rows, 1000))))


def test_surrogates_and_nul_are_read():
    corpus = Corpus([("a\ud800b\0", "r\udc80", "Go"), ("\ud83d\ude00", "r", "Go")])
    assert [document.text for document in corpus] == ["a\ufffdb\0", "😀"]
    assert corpus.account.converted == {"lone surrogates replaced": 2}


@pytest.mark.parametrize("kind", [OSError, ValueError, KeyError, UnicodeError])
def test_the_iterators_own_exception_passes_through(kind):
    error = kind("mine")

    def rows():
        yield from TRIPLES
        raise error

    with pytest.raises(kind) as caught:
        list(Corpus(rows()))
    assert caught.value is error


def test_a_generator_is_read_lazily_and_once(monkeypatch):
    monkeypatch.setenv("RAYON_NUM_THREADS", "2")
    rows = (("x" * 100_000, "r") for _ in range(1000))
    corpus = Corpus(rows)
    assert (corpus.reiterable, corpus.total_documents) == (False, None)
    next(corpus.batches())
    assert sum(1 for _ in rows) > 850
    with pytest.raises(CorpusError, match="read already"):
        list(corpus.replace(fraction=0.5))


def test_batches_are_bounded_but_a_large_document_is_whole():
    texts = ["x" * 1000] * 9000 + ["y" * 9_000_000] + ["z"] * 100_000
    batches = list(Corpus(pa.table({"text": texts})).batches(require_repos=False))
    sizes = [(len(batch.text), sum(map(len, batch.text.to_pylist()))) for batch in batches]
    assert [size for size in sizes if size[1] > 4 << 20] == [(1, 9_000_000)]
    assert sum(count for count, _ in sizes) == len(texts)


def test_labels_have_one_spelling():
    repos = ["Ann/X", " ann/x\xa0", "https://github.com/ann/X.git", "ann/x"]
    languages = {
        "C++": ["cpp", "C++", " c++ ", "CPP"],
        "C#": ["c-sharp", "csharp", "C#", "C Sharp"],
        "JavaScript": ["js", "Javascript"],
        "some-new-one": ["Some New One", "some_new_one"],
    }
    corpus = Corpus([("x", r, s) for r in repos for spellings in languages.values() for s in spellings])
    assert {document[1:] for document in corpus} == {("ann/x", name) for name in languages}
    assert (corpus.account.repositories, corpus.account.languages) == (1, 4)


def test_sources_must_agree_on_labels():
    mixed = Corpus(TRIPLES, [("prose", "book")])
    with pytest.raises(CorpusError, match=r"no language.*default_language"):
        list(mixed)
    assert list(mixed.replace(default_language="txt"))[-1] == ("prose", "book", "Text")
    assert {document.language for document in mixed.replace(ignore_languages=True)} == {None}


def test_one_source_per_document():
    corpus = Corpus(["one", "two", "one"], source_per_document=True)
    first, second, third = next(corpus.batches()).repo.to_pylist()
    assert first == third != second


def test_the_account_describes_the_latest_pass():
    corpus = Corpus([*ROWS, {"text": "", "repo": "unseen", "lang": "Go"}])
    for _ in range(2):
        list(corpus)
    size = sum(len(text.encode()) for text in TEXTS)
    assert str(corpus.account) == (
        f"Read 24 documents ({size:,} bytes) from 4 repositories in 3 languages.\n"
        "Took text from text; repo from repo; language from lang.\nLeft out: empty (1)."
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fractoin": 0.5}, "Did you mean fraction"),
        ({"fraction": 7}, "at most 1, not 7"),
        ({"fraction": float("nan")}, "at most 1"),
        ({"shard": (2, 2)}, "index < count"),
        ({"max_files_per_repo": 0}, "at least 1"),
        ({"languages": []}, "one or more"),
        ({"encoding": "base64"}, "text encoding"),
        ({"created_after": "1/3/2025"}, "2025-03-01"),
        ({"data_files": "a.csv"}, "for Hub datasets"),
        ({"part": "eval"}, "eval_fraction"),
        ({"split": "train"}, "no source has splits"),
        ({"source_per_document": True, "repo_column": "r"}, "exclude each other"),
    ],
)
def test_invalid_options_are_refused(options, message):
    with pytest.raises(ConfigError, match=message):
        Corpus(TRIPLES, **options)


@pytest.mark.parametrize("data", [None, 5, b"bytes", one_dict_refilled, "def f():\n    pass"])
def test_what_is_no_corpus_is_refused(data):
    with pytest.raises(CorpusError, match=r"not a (corpus|path)"):
        as_corpus(data)


def test_as_corpus_keeps_a_corpus_and_its_options():
    corpus = Corpus([{"a": "x", "b": "y"}], text_column="a", token="hf_secret")
    assert as_corpus(corpus) is corpus
    assert list(as_corpus(corpus, repo_column="b")) == [("x", "y", None)]
    assert repr(corpus) == "Corpus(<data>, text_column='a', token=...)"


def test_installed_packages_is_a_repeatable_sample():
    documents = installed_packages(max_bytes=500_000)
    assert documents == installed_packages(max_bytes=500_000) != installed_packages(max_bytes=500_000, seed=1)
    assert 400_000 < sum(len(document.text.encode()) for document in documents) <= 500_000
    assert len({document.repo for document in documents}) >= 10
