"""Data files: every format, as people save them, and damaged."""

import gzip
import json
import pickle
import random
import subprocess
import sys

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from corpus_samples import COLUMNS, DOCUMENTS, ROWS, TRIPLES, as_csv, as_jsonl, assert_is_the_sample, write
from datasets import Dataset
from hypothesis import given
from hypothesis import strategies as st

from hf_sabpe import ConfigError, CorpusError
from hf_sabpe.corpus import Corpus
from hf_sabpe.corpus.sources.text_files import _blocks

TABLE = pa.table(COLUMNS)
TEXT_FORMATS = {
    "a.jsonl": as_jsonl(ensure_ascii=False),
    "a.json": json.dumps(ROWS, indent=2, ensure_ascii=False),
    "a.csv": as_csv(),
    "a.tsv": as_csv(delimiter="\t"),
}


def arrow_bytes(open_writer, table=TABLE, **options):
    sink = pa.BufferOutputStream()
    with open_writer(sink, table.schema, **options) as writer:
        writer.write_table(table, 5)
    return sink.getvalue().to_pybytes()


def zstd(content):
    return pa.compress(content, "zstd", asbytes=True)


FILES = {
    "a.parquet": arrow_bytes(pq.ParquetWriter),
    "no-suffix": arrow_bytes(pq.ParquetWriter),
    "file.arrow": arrow_bytes(pa.ipc.new_file),
    "stream.arrow": arrow_bytes(pa.ipc.new_stream),
    "a.feather": arrow_bytes(pa.ipc.new_file, options=pa.ipc.IpcWriteOptions(compression="lz4")),
    **TEXT_FORMATS,
    **{f"{name}.gz": gzip.compress(text.encode()) for name, text in TEXT_FORMATS.items()},
    **{f"{name}.zst": zstd(text.encode()) for name, text in TEXT_FORMATS.items()},
    "two-frames.jsonl.zst": zstd(as_jsonl(ROWS[:5]).encode()) + zstd(as_jsonl(ROWS[5:]).encode()),
    "already-unpacked.jsonl.gz": as_jsonl(),
    "A.NDJSON": as_jsonl(),
    "lines.json": as_jsonl(),
    "array.jsonl": json.dumps(ROWS),
    "pretty.jsonl": as_jsonl(indent=2),
    "arrays.jsonl": as_jsonl(TRIPLES),
    "arrays.json": json.dumps(TRIPLES),
    "wrapped.json": json.dumps({"version": 1, "data": ROWS}),
    "columns.json": json.dumps(COLUMNS),
    "pandas.json": TABLE.to_pandas().to_json(),
    "crlf.jsonl": "\r\n" + as_jsonl().replace("\n", "\r\n \r\n"),
    "joined.jsonl": "\ufeff" + as_jsonl(ROWS[:5]) + "\ufeff" + as_jsonl(ROWS[5:]).rstrip(),
    "key-case.jsonl": as_jsonl({"Text": t, "repoName": r, "LANG": g} for t, r, g in TRIPLES),
    "semicolons.csv": as_csv(delimiter=";"),
    "sep-line.csv": "sep=;\r\n" + as_csv(delimiter=";"),
    "tabs.csv": as_csv(delimiter="\t"),
    "header-case.csv": as_csv(header=(" Content", "Repo Name ", "LANGUAGE")),
    "title.csv": "Code\r\nExported on Monday, 3 March,,\r\n\r\n" + as_csv(),
    "title-like-a-header.csv": 'Dump of the 5" disk\r\nCode, by project\r\n' + as_csv(),
    "blank-rows.csv": as_csv([row for triple in TRIPLES for row in (triple, (), ("", "", ""))]),
    "spare-cells.csv": as_csv([(*triple, "", "") for triple in TRIPLES], ("text", "repo", "lang", "")),
    "index.csv": as_csv([(n, *triple) for n, triple in enumerate(TRIPLES)], ("", "text", "repo", "lang")),
    "joined.csv": as_csv(TRIPLES[:5]) + "\ufeff" + as_csv(TRIPLES[5:]),
}


@pytest.mark.parametrize("name", FILES)
def test_each_format_is_the_same_corpus(tmp_path, name):
    assert_is_the_sample(lambda: write(tmp_path / name, FILES[name]))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("name", TEXT_FORMATS)
def test_a_byte_order_mark_is_believed(tmp_path, name, encoding):
    path = write(tmp_path / name, f"\ufeff{TEXT_FORMATS[name]}".encode(encoding))
    assert list(Corpus(path)) == list(Corpus(path, encoding="cp1251")) == DOCUMENTS


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("name", TEXT_FORMATS)
def test_other_wide_encodings_are_named(tmp_path, name, encoding):
    with pytest.raises(CorpusError, match=f"{name} is .*UTF-32, or UTF-16 without.*Save it as UTF-8"):
        list(Corpus(write(tmp_path / name, TEXT_FORMATS[name].encode(encoding)), skip_bad_rows=True))


@pytest.mark.parametrize("name", TEXT_FORMATS)
def test_a_code_page_is_asked_for_and_not_guessed(tmp_path, name):
    legacy = write(tmp_path / name, TEXT_FORMATS[name].encode("cp1252"))
    with pytest.raises(CorpusError, match=rf"{name}, line [123]: byte 0xE9 is not UTF-8.*--encoding"):
        list(Corpus(legacy))
    modern = write(tmp_path / f"modern-{name}", TEXT_FORMATS[name])
    for encoding in ("cp1252", "detect"):
        assert list(Corpus(legacy, modern, encoding=encoding)) == DOCUMENTS * 2


@pytest.mark.parametrize("name", ["a.csv", "a.jsonl", "a.json"])
def test_odd_names_and_huge_cells_stay_text(tmp_path, name):
    triples = [('x = "a,b"\n' * 500_000, "NA"), ("007", "null"), ("\u2028\x85\x0c", "007"), ("None", "7")]
    rows = [{"text": text, "repo": repo} for text, repo in triples]
    content = {"a.csv": as_csv(triples, rows[0]), "a.jsonl": as_jsonl(rows, ensure_ascii=False)}
    path = write(tmp_path / name, content.get(name) or json.dumps(rows))
    assert list(Corpus(path)) == [(text, repo.lower(), None) for text, repo in triples]


def test_a_header_inside_a_cell_is_data(tmp_path):
    text = "first\ntext,repo,lang\nlast"
    assert list(Corpus(write(tmp_path / "a.csv", as_csv([[text]], ["text"])))) == [(text, None, None)]


@given(st.lists(st.text(min_size=1), min_size=1), st.integers(1, 40), st.sampled_from([None, 1]))
def test_json_is_read_alike_wherever_its_blocks_end(tmp_path_factory, texts, read_size, indent):
    rows = [{"n": -1.5e10, "ok": False, "text": text} for text in texts]
    folder = tmp_path_factory.getbasetemp()
    array = write(folder / "blocks.json", json.dumps(rows, indent=indent))
    lines = write(folder / "blocks.jsonl", as_jsonl(rows, ensure_ascii=False).replace("\n", "\r\n"))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_blocks, "_CHUNK", read_size + 3)
        assert [document.text for document in Corpus(array, lines)] == texts * 2


def test_files_folders_and_globs(tmp_path):
    write(tmp_path / "one" / "a.jsonl", as_jsonl(ROWS[:9]))
    write(tmp_path / "two" / "deep" / "b.csv.gz", gzip.compress(as_csv(TRIPLES[9:]).encode()))
    write(tmp_path / ".cache" / "c.jsonl", as_jsonl())
    assert_is_the_sample(lambda: Corpus(f"{tmp_path}/**"))
    assert_is_the_sample(lambda: Corpus(f"{tmp_path}/**/*.gz", tmp_path / "one", f"{tmp_path}/o*"))
    assert_is_the_sample(lambda: Corpus(tmp_path, f"{tmp_path}/one/*.jsonl"))
    write(tmp_path / "README.md", "# Card")
    corpus = Corpus(tmp_path)
    assert (list(corpus), corpus.account.left_out) == (DOCUMENTS, {"not a data file": 1, "hidden folder": 1})


def test_a_saved_dataset_is_read_without_its_caches(tmp_path):
    Dataset.from_dict(COLUMNS).save_to_disk(tmp_path, num_shards=2)
    write(tmp_path / "cache-0.arrow", FILES["stream.arrow"])
    assert_is_the_sample(lambda: tmp_path)


def test_partition_folders_are_columns(tmp_path):
    pq.write_to_dataset(TABLE, tmp_path, partition_cols=["lang", "repo"])
    assert_is_the_sample(lambda: tmp_path)


def test_a_corpus_pickles_and_keeps_its_files_from_another_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(write(tmp_path / "a.parquet", FILES["a.parquet"]).parent)
    pickled = pickle.dumps(Corpus("*.parquet"))
    monkeypatch.chdir(tmp_path.parent)
    corpus = pickle.loads(pickled)
    assert (list(corpus), corpus.total_documents) == (DOCUMENTS, len(DOCUMENTS))


def test_to_parquet_writes_all_or_nothing(tmp_path):
    target = tmp_path / "out.parquet"
    Corpus(TRIPLES).to_parquet(target)
    for data in ([*TRIPLES * 500, ("x", None, "Go")], []):
        with pytest.raises(CorpusError):
            Corpus(data).to_parquet(target)
    with pytest.raises(ConfigError, match="is a folder"):
        Corpus(TRIPLES).to_parquet(tmp_path)
    assert (pq.read_table(target).to_pylist(), list(tmp_path.iterdir())) == (ROWS, [target])


@pytest.mark.parametrize(
    ("name", "content", "message", "reason"),
    [
        ("a.jsonl", as_jsonl() + '{"text": "cut', "line 25: the JSON is malformed", "malformed row"),
        ("a.jsonl", "{oops\n" + as_jsonl(), "line 1: the JSON is malformed", "malformed row"),
        ("a.jsonl", as_jsonl() + "[" * 100_000, "line 25: the JSON is malformed", "malformed row"),
        (
            "a.jsonl",
            as_jsonl() + '\n{"text": "x", "lang": "Go"}',
            "line 26: .*no repository",
            "no repository",
        ),
        ("a.jsonl", as_jsonl() + "7", "line 25: expected a text", "malformed row"),
        ("a.json", json.dumps([*ROWS, None], indent=1), "row 24 .*found None", "malformed row"),
        ("a.csv", as_csv([("a", "b"), *TRIPLES]), "line 2: .*cells is 2, not 3", "malformed row"),
        (
            "a.csv",
            as_csv([("a", "b", "c", "d"), *TRIPLES]),
            "line 2: .*cells is 4, not 3",
            "malformed row",
        ),
        ("a.csv", as_csv([("a\nb", "", "Go"), *TRIPLES]), "line 2: .*no repository", "no repository"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_line_is_named_or_skipped(tmp_path, name, content, message, reason):
    corpus = Corpus(write(tmp_path / name, content))
    with pytest.raises(CorpusError, match=f"{name}, {message}"):
        list(corpus)
    lenient = corpus.replace(skip_bad_rows=True)
    assert (list(lenient), lenient.account.left_out[reason]) == (DOCUMENTS, 1)


@pytest.mark.parametrize(
    "name", ["a.parquet", "file.arrow", "stream.arrow", "a.json", "a.jsonl.gz", "a.csv.zst"]
)
def test_a_truncated_file_is_refused_wherever_it_is_cut(tmp_path, name):
    content = write(tmp_path / name, FILES[name]).read_bytes()
    for size in [*range(8, len(content), len(content) // 25), len(content) - 8, len(content) - 1]:
        with pytest.raises(CorpusError, match=name):
            list(Corpus(write(tmp_path / name, content[:size]), skip_bad_rows=True))


@pytest.mark.parametrize(
    "name", ["a.parquet", "file.arrow", "stream.arrow", "a.json", "a.csv", "a.jsonl.zst"]
)
def test_a_corrupt_file_gives_valid_text_or_our_error(tmp_path, name):
    content = write(tmp_path / name, FILES[name]).read_bytes()
    generator, refused = random.Random(0), 0
    for attempt in range(150):
        damaged = bytearray(content)
        damaged[generator.randrange(len(content))] ^= generator.randrange(1, 256)
        try:
            for batch in Corpus(write(tmp_path / f"{attempt}-{name}", damaged)).batches():
                batch.text.validate(full=True)
        except CorpusError as error:
            assert name in str(error)
            refused += 1
    assert refused > 10


@pytest.mark.parametrize("writer", [pq.ParquetWriter, pa.ipc.new_stream])
def test_bad_utf8_in_a_string_column_is_named(tmp_path, writer):
    table = pa.table({"text": pa.array([b"good", b"b\xffd"]).view(pa.string())})
    corpus = Corpus(write(tmp_path / "data", arrow_bytes(writer, table)))
    with pytest.raises(CorpusError, match=r"row 1 .*not valid UTF-8"):
        list(corpus)
    assert list(corpus.replace(skip_bad_rows=True)) == [("good", None, None)]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.csv", as_csv()[:-40], r"line \d+: the row is cut short"),
        ("a.csv", 'text,repo\n"a"b,r\n', "line 2: .*wrongly quoted"),
        ("a.csv", "print(1),ann/x\n", "no text column among: 'print"),
        ("a.csv", "text,repo,repo\na,b,c\n", "more than one column.*Rename"),
        ("a.csv", b"PK\x03\x04", "a spreadsheet"),
        ("a.json", '[{"text": "a"}\n{"text": "b"}]', "line 2: .*Expecting ','"),
        ("a.parquet", "version https://git-lfs.github.com/spec/v1\n", "Git LFS pointer"),
        ("a.xlsx", b"PK\x03\x04", "no known format"),
        (
            "a.jsonl.gz",
            gzip.compress(b'{"text": "' + b"x" * 5_000_000, mtime=0),
            "runs past.*max_document_bytes",
        ),
        (
            "a.json.gz",
            gzip.compress(b'[{"text": "' + b"x" * 5_000_000, mtime=0),
            "runs past.*max_document_bytes",
        ),
    ],
    ids=lambda value: repr(value[:20]),
)
def test_what_cannot_be_skipped_is_explained(tmp_path, name, content, message):
    with pytest.raises(CorpusError, match=f"{name}.*{message}"):
        list(Corpus(write(tmp_path / name, content), skip_bad_rows=True, max_document_bytes=1000))


@pytest.mark.parametrize(
    "source", ["missing.csv", "data/missing", "other/missing.parquet", "data/*.csv", "data"]
)
def test_a_missing_path_is_found_at_once_and_not_sent_to_the_hub(tmp_path, monkeypatch, source):
    (tmp_path / "data").mkdir()
    monkeypatch.chdir(tmp_path)
    with pytest.raises(CorpusError, match=r"No file or folder matches|holds no data"):
        Corpus(source)


def test_reading_files_loads_no_heavy_library(tmp_path):
    paths = [
        write(tmp_path / name, FILES[name]) for name in ("a.parquet", "file.arrow", "a.jsonl", "a.csv.zst")
    ]
    script = (
        "import sys; from hf_sabpe.corpus import Corpus\n"
        "corpus = Corpus(*sys.argv[1:], languages='cpp', deduplicate=True)\n"
        "print(len(list(corpus)), {'pandas', 'datasets', 'transformers'} & set(sys.modules))"
    )
    result = subprocess.run(
        [sys.executable, "-c", script, *paths], capture_output=True, text=True, check=True
    )
    assert result.stdout == "8 set()\n"
