"""The shapes of public code datasets, Arrow's types, and the `datasets` library's objects."""

import datasets
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from corpus_samples import COLUMNS, DOCUMENTS, FILES, ROWS, as_jsonl, assert_is_the_sample, write
from datasets import ClassLabel, Dataset, DatasetDict, IterableDataset

from hf_sabpe import CorpusError, SabpeWarning
from hf_sabpe.corpus import Corpus

# Each makes a row from (text, repo, language, path), with the columns that could be taken by mistake.
PUBLIC = {
    "the-stack": lambda t, r, g, p: {
        "hexsha": "0",
        "ext": "x",
        "lang": g,
        "max_stars_repo_path": p,
        "max_stars_repo_name": r,
        "max_stars_count": 1,
        "max_issues_repo_name": "copy/a",
        "max_forks_repo_name": "copy/b",
        "content": t,
    },
    "the-stack-smol": lambda t, r, g, p: {
        "content": t,
        "repository_name": r,
        "path": p,
        "lang": g,
        "licenses": ["MIT"],
    },
    "starcoderdata": lambda t, r, g, p: {
        "max_stars_repo_path": p,
        "max_stars_repo_name": r,
        "id": "1",
        "content": ["", f"<reponame>{r}<filename>{p}\n", f"<filename>{p}\n", "<gh_stars>1-10\n"][len(t) % 4]
        + t,
    },
    "github-code": lambda t, r, g, p: {
        "code": t,
        "repo_name": r,
        "path": "x",
        "language": g.upper(),
        "size": 1,
    },
    "github-code, raw": lambda t, r, g, p: {"content": t, "repo_name": r, "path": p, "license": "mit"},
    "CodeSearchNet": lambda t, r, g, p: {
        "repository_name": r,
        "func_path_in_repository": p,
        "whole_func_string": t,
        "language": g.lower(),
        "func_code_string": "other",
        "func_code_tokens": ["a"],
        "func_documentation_string": "d",
    },
    "commitpackft": lambda t, r, g, p: {
        "commit": "0",
        "old_file": p,
        "new_file": p,
        "old_contents": "old",
        "new_contents": t,
        "message": "m",
        "lang": g,
        "repos": f"{r},copy/a,copy/b",
    },
    "common-pile/stackv2": lambda t, r, g, p: {
        "id": "1",
        "text": t,
        "source": "stackv2",
        "created": "2020",
        "metadata": {"blob_id": "0", "repo_name": r, "gha_language": "Go", "language": g, "path": p},
    },
    "the-stack-v2, with contents": lambda t, r, g, p: {
        "blob_id": "0",
        "path": p,
        "repo_name": r,
        "gha_language": "Go",
        "language": g,
        "content": t,
    },
}


def repository_rows():
    return [
        {
            "repo_path": repo,
            "repo_id": 1,
            "language": "Go",
            "files": [{"content": t, "language": g, "file_path": p} for t, r, g, p in FILES if r == repo],
        }
        for repo in [*dict.fromkeys(COLUMNS["repo"]), "no/files"]
    ]


def as_parquet(rows, folder):
    pq.write_table(pa.Table.from_pylist(rows), folder / "data.parquet", row_group_size=3)
    return folder / "data.parquet"


CARRIERS = {
    "dict rows": lambda rows, _: rows,
    "Dataset": lambda rows, _: Dataset.from_list(rows),
    "IterableDataset": lambda rows, _: Dataset.from_list(rows).to_iterable_dataset(2),
    "Dataset.iter": lambda rows, _: Dataset.from_list(rows).iter(2),
    "Parquet": as_parquet,
    "JSON Lines": lambda rows, folder: write(folder / "data.jsonl", as_jsonl(rows)),
}


@pytest.fixture(params=CARRIERS)
def carry(request, tmp_path):
    return lambda rows: CARRIERS[request.param](rows, tmp_path)


@pytest.mark.parametrize("name", PUBLIC)
def test_public_datasets_are_detected(name, carry):
    assert_is_the_sample(lambda: carry([PUBLIC[name](*file) for file in FILES]))


def test_a_row_may_be_a_whole_repository(carry):
    assert_is_the_sample(lambda: carry(repository_rows()))
    corpus = Corpus(carry(repository_rows()), text_column="files[].content")
    list(corpus)
    assert corpus.account.columns == {
        "text": "files.content",
        "repo": "repo_path",
        "language": "files.language",
    }
    assert corpus.account.left_out == {"row without files": 1}


def test_codeparrot_has_no_language(carry):
    rows = [{"repo_name": repo, "content": text, "copies": "1"} for text, repo, _ in DOCUMENTS]
    assert list(Corpus(carry(rows))) == [document._replace(language=None) for document in DOCUMENTS]


def common_corpus(link):
    """It has no column of repositories."""
    return [
        {
            "identifier": link.format(n % 3, n),
            "collection": "Github",
            "language": "Python",
            "text": f"x = {n}",
        }
        for n in range(200)
    ]


def test_a_link_to_a_file_names_its_repository(carry):
    for link in (
        "https://github.com/ann/r{}/blob/main/{}.py",
        "https://raw.githubusercontent.com/Ann/r{}/0/{}",
    ):
        data = carry(common_corpus(link))
        assert {document.repo for document in Corpus(data, repo_column="identifier")} == {
            f"ann/r{n}" for n in range(3)
        }


def test_a_column_with_a_value_for_each_file_is_questioned(carry):
    with pytest.raises(CorpusError, match=r"no repository column among: 'identifier'.*--source-per-document"):
        list(Corpus(carry(common_corpus("{}-{}"))).batches())
    with pytest.warns(SabpeWarning, match="'identifier'.*--source-per-document"):
        list(Corpus(carry(common_corpus("{}-{}")), repo_column="identifier"))


@pytest.mark.parametrize("human", ["en", "pt-BR", "cs", "zho", "deu_Latn", "English"])
def test_a_path_outranks_a_human_language(carry, human):
    rows = [{"content": t, "repo": r, "language": human, "relative_path": p} for t, r, _, p in FILES]
    assert list(Corpus(carry(rows))) == DOCUMENTS
    for options in ({"language_column": "language"}, {"prose": True}):
        assert len({document.language for document in Corpus(carry(rows), **options)}) == 1


def test_a_programming_language_outranks_a_path(carry):
    files = {"a.m": "matlab", "a.v": "coq", "a.h": "C++", "a.cshtml": "cs", "a.awk": "awk"}
    rows = [{"text": "x", "path": path, "language": language} for path, language in files.items()]
    assert [document.language for document in Corpus(carry(rows))] == ["matlab", "coq", "C++", "C#", "awk"]


@pytest.mark.parametrize("path", [{}, {"path": "a.py"}])
def test_a_datasets_own_flags_for_vendored_files_count(carry, path):
    flags = {"own": (False, False), "theirs": (True, False), "made": (None, True)}
    rows = [{"text": text, "is_vendor": v, "is_generated": g, **path} for text, (v, g) in flags.items()]
    corpus = Corpus(carry(rows), skip_vendored=True)
    assert ([d.text for d in corpus], corpus.account.left_out) == (["own"], {"vendored": 1, "generated": 1})
    corpus = Corpus(carry(rows))
    assert (len(list(corpus)), corpus.account.vendored_bytes) == (3, {"vendored": 6, "generated": 4})


def test_starcoders_line_is_dropped_whichever_columns_are_read(carry):
    rows = [PUBLIC["starcoderdata"](*file) for file in FILES]
    corpus = Corpus(carry(rows), source_per_document=True, ignore_languages=True)
    assert [document.text for document in corpus] == COLUMNS["text"]


@pytest.mark.parametrize("mix", [datasets.interleave_datasets, datasets.concatenate_datasets])
def test_mixed_streams_may_differ_in_their_other_columns(tmp_path, mix):
    streams = []
    for name, extra in (("a", {}), ("b", {"license": "mit", "path": "a.py"})):
        pq.write_table(pa.Table.from_pylist([row | extra for row in ROWS * 30]), file := tmp_path / name)
        streams.append(datasets.load_dataset("parquet", data_files=str(file), split="train", streaming=True))
    mixed = mix(streams)
    assert list(Corpus(mixed)) == [(row["text"], row["repo"], row["lang"]) for row in mixed]


@pytest.mark.parametrize(
    ("row", "options", "message"),
    [
        ({"blob_id": "0", "repo_name": "r", "language": "Go"}, {}, "blob_id column but no text"),
        ({"text": "a", "content": "b"}, {}, "more than one column.*'text', 'content'.*--text-column"),
        ({"text": "a", "lang": "b", "language": "c"}, {}, "more than one column.*--language-column"),
        ({"body": "a"}, {}, "no text column among: 'body'"),
        ({"text": "a", "meta": {"r": "b"}}, {"repo_column": "meta.x"}, "no column 'meta.x'.*'meta.r'"),
        ({"text": 5}, {}, "int"),
        ({"text": "a", "repo": "r"}, {"min_stars": 1}, "no stars column"),
    ],
)
def test_column_trouble_is_explained(carry, row, options, message):
    with pytest.raises(CorpusError, match=message):
        list(Corpus(carry([row, row]), **options))


def test_the_repositorys_language_is_never_taken(carry):
    assert list(Corpus(carry([{"content": "x", "gha_language": "Go"}] * 2))) == [("x", None, None)] * 2


@pytest.mark.parametrize("column", ["text", "repo", "lang"])
def test_a_null_is_named_or_skipped(carry, column):
    rows = [*ROWS[:13], {**ROWS[0], column: None}, *ROWS[13:]]
    with pytest.raises(CorpusError, match=f"(row 13 |line 14:).*no {column}"):
        list(Corpus(carry(rows)))
    assert list(Corpus(carry(rows), skip_bad_rows=True)) == DOCUMENTS


def test_a_bad_file_is_named_within_its_row():
    rows = repository_rows()
    rows[2]["files"][4]["language"] = None
    with pytest.raises(CorpusError, match=r"row 2 .*file 4: .*no language"):
        list(Corpus(pa.Table.from_pylist(rows)))


@pytest.mark.parametrize(
    "convert",
    [
        lambda array: array.cast(pa.large_string()),
        lambda array: array.cast(pa.string_view()),
        lambda array: array.cast(pa.binary()),
        lambda array: array.cast(pa.large_binary()),
        lambda array: array.cast(pa.binary_view()),
        lambda array: array.dictionary_encode(),
        lambda array: array.cast(pa.string_view()).dictionary_encode(),
        lambda array: pa.compute.run_end_encode(array),
        lambda array: pa.concat_arrays([array[:3], array])[3:],
    ],
)
def test_every_arrow_string_type(convert):
    assert_is_the_sample(lambda: pa.table({name: convert(pa.array(v)) for name, v in COLUMNS.items()}))


@pytest.mark.parametrize("kind", [pa.list_, pa.large_list, pa.list_view, lambda item: pa.list_(item, 6)])
def test_every_arrow_list_type(kind):
    table = pa.Table.from_pylist([repository_rows()[0], *repository_rows()[:-1]])
    files = pa.array(table["files"].to_pylist(), kind(table["files"].type.value_type))
    assert list(Corpus(table.drop("files").append_column("files", files)[1:])) == DOCUMENTS


def test_integer_labels():
    table = pa.table({"text": ["a", "b"], "repo": pa.array([7, 2**63], pa.uint64()), "lang": [0.0, 1.0]})
    assert list(Corpus(table)) == [("a", "7", "0"), ("b", str(2**63), "1")]


def test_class_labels_give_their_names(tmp_path):
    dataset = Dataset.from_dict(COLUMNS).class_encode_column("lang").class_encode_column("repo")
    dataset.to_parquet(tmp_path / "a.parquet")
    dataset.save_to_disk(tmp_path / "saved")
    generated = IterableDataset.from_generator(lambda: iter(dataset), features=dataset.features)
    for data in (
        dataset,
        dataset.to_iterable_dataset(),
        generated,
        tmp_path / "a.parquet",
        tmp_path / "saved",
    ):
        assert_is_the_sample(lambda data=data: data)


def test_class_labels_inside_lists_and_the_unlabelled_class():
    file = {"content": datasets.Value("string"), "language": ClassLabel(names=["go", "cpp"])}
    rows = [{"files": [{"content": "a", "language": 1}, {"content": "b", "language": -1}]}]
    corpus = Corpus(Dataset.from_list(rows, datasets.Features(files=[file])), skip_bad_rows=True)
    assert (list(corpus), corpus.account.left_out) == ([("a", None, "C++")], {"no language": 1})


# Not through `cast_column`, which fails on views with pyarrow 21.
VIEWS = pa.schema({"text": pa.string_view(), "repo": pa.string(), "lang": pa.string()})


@pytest.mark.parametrize(
    "view",
    [
        lambda dataset: dataset.select([5, 1, 5, 20]),
        lambda dataset: dataset.select(range(3, 9)),
        lambda dataset: dataset.select([]),
        lambda dataset: dataset.filter(lambda row: row["lang"] != "C++"),
        lambda dataset: dataset.shuffle(seed=1).select(range(10)),
        lambda dataset: datasets.concatenate_datasets([dataset.shuffle(seed=2), dataset]),
        lambda dataset: datasets.concatenate_datasets([dataset] * 5).shuffle(seed=3),
        lambda dataset: datasets.concatenate_datasets([dataset] * 5).select(range(1, 119, 2)),
        lambda dataset: datasets.concatenate_datasets([dataset] * 3).filter(lambda row: row["repo"] < "c"),
        pytest.param(
            lambda dataset: Dataset(dataset.data.table.cast(VIEWS)).shuffle(seed=4),
            marks=pytest.mark.skipif(
                datasets.__version__.startswith("4.0."), reason="it has no string views"
            ),
        ),
        lambda dataset: dataset.with_format("numpy"),
        lambda dataset: dataset.with_transform(lambda b: {**b, "text": [t.upper() for t in b["text"]]}),
        lambda dataset: dataset.to_iterable_dataset(4).shuffle(seed=1, buffer_size=5).skip(3).take(9),
        lambda dataset: dataset.to_iterable_dataset(4).take(9),
        lambda dataset: dataset.to_iterable_dataset().filter(lambda row: row["lang"] != "C++"),
        lambda dataset: dataset.to_iterable_dataset().map(lambda row: {"text": row["text"].upper()}),
    ],
)
def test_a_view_reads_as_the_library_iterates_it(view):
    dataset = view(Dataset.from_dict(COLUMNS))
    expected = [(row["text"], row["repo"], row["lang"]) for row in dataset]
    assert list(Corpus(dataset)) == expected
    assert sorted(d for index in range(3) for d in Corpus(dataset, shard=(index, 3))) == sorted(expected)


def test_a_datasets_text_is_not_copied():
    dataset = Dataset.from_dict(COLUMNS)
    corpus = Corpus(dataset)
    (batch,) = corpus.batches()
    assert batch.text.buffers()[2].address == dataset.data["text"].chunk(0).buffers()[2].address
    assert corpus.total_documents == len(ROWS)


def test_a_streamed_generator_keeps_its_exception_and_its_surrogates():
    def failing():
        yield from ROWS
        raise KeyError("mine")

    with pytest.raises(KeyError, match="mine"):
        list(Corpus(IterableDataset.from_generator(failing)))
    odd = IterableDataset.from_generator(lambda: iter([{"text": "\ud800"}]))
    assert list(Corpus(odd)) == [("\ufffd", None, None)]


def test_a_dataset_dict_asks_for_a_split(tmp_path):
    splits = DatasetDict(train=Dataset.from_dict(COLUMNS), test=Dataset.from_list(ROWS[:1]))
    splits.save_to_disk(tmp_path)
    for data in (splits, tmp_path):
        with pytest.raises(CorpusError, match=r"Choose one of \['train', 'test'\].*--split"):
            Corpus(data)
        with pytest.raises(CorpusError, match="no split 'dev'"):
            Corpus(data, split="dev")
        assert list(Corpus(data, split="train")) == DOCUMENTS
