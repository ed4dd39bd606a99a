"""Any number of threads gives the documents, the account, the warnings and the first error of one."""

import random
import shutil
import threading
import time
import warnings

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from corpus_samples import as_csv, as_jsonl, commit, git, write
from hypothesis import given
from hypothesis import strategies as st
from prerequisites import require

from hf_sabpe import CorpusError
from hf_sabpe.corpus import Corpus, parts_of
from hf_sabpe.corpus._parallel import in_order
from hf_sabpe.corpus.sources.iterables import _unbatching
from hf_sabpe.corpus.sources.repositories import _file_trees
from hf_sabpe.corpus.sources.text_files import _blocks

NAMES = ("text", "repo", "path")
TOO_LARGE = (700, 701, 1300)


def row(number):
    text = "y" * 99 if number in TOO_LARGE else f'x = "{number % 900}",\n' * (number % 4)
    return (
        text,
        f"r{number // 150}",
        f"{['src', 'vendor'][number % 11 == 0]}/{number}.{['py', 'go'][number % 2]}",
    )


ROWS = list(map(row, range(1500)))


@pytest.fixture(scope="module")
def forms(tmp_path_factory):
    require(shutil.which("git"), "Install git.")
    home, dicts = tmp_path_factory.mktemp("forms"), [dict(zip(NAMES, row, strict=True)) for row in ROWS]
    for repo in {repo for _, repo, _ in ROWS}:
        commit(
            home / "checkouts" / repo,
            {path: text for text, own, path in ROWS if own == repo} | {"a.c": b"\xe9"},
        )
        git(home, "clone", "-q", "--bare", home / "checkouts" / repo, home / "bare" / repo)
    pq.write_table(pa.Table.from_pylist(dicts), home / "a.parquet", row_group_size=70)
    write(home / "a.jsonl", as_jsonl(dicts[:500]) + "\n" + as_jsonl(dicts[500:]))
    write(home / "a.csv", as_csv([*ROWS[:500], (), *ROWS[500:]], NAMES))
    return {path.name: path for path in home.iterdir()} | {"dicts": dicts}


@pytest.fixture(autouse=True)
def _small_units(monkeypatch):
    monkeypatch.setattr(_blocks, "_CHUNK", 2000)
    monkeypatch.setattr(_file_trees, "_FILES_PER_UNIT", 40)
    monkeypatch.setattr(_unbatching, "BATCH_ROWS", 70)


def outcome(corpus, threads):
    documents, error = [], None
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        try:
            for batch in parts_of(corpus)[0].batches(threads=threads):
                documents += zip(*(column.to_pylist() for column in batch), strict=True)
        except CorpusError as raised:
            error = str(raised)
    return documents, str(corpus.account), [str(warning.message) for warning in seen], error


@pytest.mark.parametrize("form", ["checkouts", "bare", "a.parquet", "a.jsonl", "a.csv", "dicts"])
@pytest.mark.parametrize(
    "options",
    [
        {"deduplicate": False},
        {"skip_bad_rows": True, "deduplicate": True, "fraction": 0.8},
        {"skip_bad_rows": True, "shard": (1, 3), "eval_fraction": 0.3},
    ],
)
def test_threads_change_nothing(forms, form, options):
    corpus = Corpus(forms[form], max_document_bytes=90, **options)
    documents, *_, error = alone = outcome(corpus, 1)
    assert documents and bool(error) != ("skip_bad_rows" in options)
    assert [outcome(corpus, threads) for threads in (4, 16)] == [alone] * 2


@pytest.mark.parametrize(("form", "line"), [("a.jsonl", 702), ("a.csv", 1753)])
def test_a_row_that_pyarrow_parsed_is_named_by_its_line(forms, form, line):
    assert forms[form].read_text().splitlines()[line - 1].count("y") >= 99
    assert (
        f"{form}, line {line}: the document has 99 bytes"
        in outcome(Corpus(forms[form], max_document_bytes=90), 4)[3]
    )


CELLS = st.text('ab ,;"\n\r\t\\é', max_size=6)


@given(st.lists(st.tuples(CELLS, CELLS), max_size=30), st.integers(16, 60), st.sampled_from(",\t"))
def test_csv_is_read_alike_wherever_its_blocks_end(tmp_path_factory, cells, chunk, delimiter):
    rows = [(text, "r", other) for text, other in cells]
    content = as_csv(rows, ("text", "repo", "other"), delimiter=delimiter)
    path = write(tmp_path_factory.getbasetemp() / "blocks.csv", content)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_blocks, "_CHUNK", chunk)
        assert [document.text for document in Corpus(path)] == [text for text, _ in cells if text]


def test_a_generator_is_advanced_only_by_its_own_thread():
    threads = set()
    rows = (threads.add(threading.get_ident()) or row[:2] for row in ROWS)
    assert sum(len(batch.text) for batch in parts_of(Corpus(rows))[0].batches(threads=16)) > 1000
    assert threads == {threading.get_ident()}


def test_jobs_run_side_by_side_and_only_a_little_ahead():
    together, made = threading.Barrier(4, timeout=60), []

    def job(number):
        if number < 4:
            together.wait()
        for item in range(100):
            time.sleep(random.random() / 10_000)
            made.append(item)
            yield number, item

    for taken, item in enumerate(in_order(map(job, range(8)), 4, 3)):
        assert item == divmod(taken, 100) and len(made) <= taken + 5 * 3
