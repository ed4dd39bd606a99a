"""Sampling and sharding, checked against plain Python over the same rows."""

import datetime
import random
from collections import Counter

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from corpus_samples import as_csv, as_jsonl, write, write_tree
from datasets import Dataset

from hf_sabpe import CorpusError, SabpeWarning
from hf_sabpe.corpus import Corpus
from hf_sabpe.corpus.filters import _passes
from hf_sabpe.corpus.sources.iterables import _unbatching
from hf_sabpe.corpus.sources.tables import _arrow_batches


def make_rows():
    generator = random.Random(0)
    repos = [generator.randrange(40) for _ in range(1200)]
    return [
        {
            "text": f"text {generator.randrange(900)}" if number % 100 else "",
            "repo": f"r{repo}",
            "lang": generator.choice(["Go", "Rust", "Lua"]),
            "stars": repo // 2,
            "commits": repo % 7 * 5,
            "created_at": f"2025-03-{1 + repo % 3:02}T10:00:00Z",
        }
        for number, repo in enumerate(repos)
    ]


ROWS = make_rows()
SOUND = [row for row in ROWS if row["text"]]
OPTIONS = [
    {},
    {"fraction": 0.3},
    {"languages": ["golang", "lua"]},
    {"max_files_per_repo": 5},
    {"deduplicate": True},
    {"eval_fraction": 0.3, "part": "eval"},
    {"top_repos": 5},
    {"fraction": 0.9, "deduplicate": True, "max_files_per_repo": 9, "top_repos": 21, "min_commits": 5},
    {"source_per_document": True, "deduplicate": True},
]


def documents(rows):
    return sorted((row["text"], row["repo"], row["lang"]) for row in rows)


def read(data=ROWS, **options):
    return sorted(Corpus(data, **options))


@pytest.fixture(autouse=True)
def _small_batches(monkeypatch):
    for module in (_unbatching, _arrow_batches):
        monkeypatch.setattr(module, "BATCH_ROWS", 100)


def test_a_fraction_is_a_seeded_share():
    small, large = read(fraction=0.25), read(fraction=0.5)
    assert 0.2 < len(small) / len(SOUND) < 0.3
    assert set(small) < set(large) < set(documents(SOUND))
    assert small != read(fraction=0.25, sample_seed=1)
    assert read(fraction=1) == documents(SOUND)


def test_languages_are_chosen_in_any_spelling():
    assert read(languages="golang,RS") == documents(row for row in SOUND if row["lang"] != "Lua")
    with pytest.warns(SabpeWarning, match="No document is in pyton"):
        read(languages=["go", "pyton"])


def test_the_cap_keeps_a_random_few_of_each_repository():
    capped = read(max_files_per_repo=28)
    sizes = Counter(row["repo"] for row in SOUND)
    assert Counter(repo for _, repo, _ in capped) == {repo: min(size, 28) for repo, size in sizes.items()}
    assert not Counter(capped) - Counter(documents(SOUND))
    assert capped != read(max_files_per_repo=28, sample_seed=1)


def test_duplicates_count_once():
    corpus = Corpus(ROWS, deduplicate=True)
    unique = {row["text"] for row in SOUND}
    assert sorted(document.text for document in corpus) == sorted(unique)
    assert corpus.account.left_out == {"duplicate": len(SOUND) - len(unique), "empty": 12}


def test_no_repository_is_on_both_sides():
    train, held_out = read(eval_fraction=0.3), read(eval_fraction=0.3, part="eval")
    assert sorted(train + held_out) == documents(SOUND)
    held_repos = {repo for _, repo, _ in held_out}
    assert 5 < len(held_repos) < 20
    assert held_repos.isdisjoint(repo for _, repo, _ in train)


def test_the_papers_eval_filter(tmp_path):
    options = {"min_stars": 10, "min_commits": 15, "created_after": "2025-03-01"}
    passing = [r for r in SOUND if r["stars"] >= 10 and r["commits"] >= 15 and r["created_at"] > "2025-03-02"]
    table = pa.Table.from_pylist(ROWS)
    stamps = table["created_at"].cast(pa.timestamp("ns", "UTC"))
    dated = [{**row, "created_at": datetime.date.fromisoformat(row["created_at"][:10])} for row in ROWS]
    as_text = write(tmp_path / "a.csv", as_csv([row.values() for row in ROWS], ROWS[0]))
    for data in (ROWS, dated, as_text, table.set_column(5, "created_at", stamps)):
        assert read(data, **options) == documents(passing)

    def best_two(language):
        return sorted({int(row["repo"][1:]) for row in SOUND if row["lang"] == language})[-2:]

    best = {language: best_two(language) for language in ("Go", "Rust", "Lua")}
    assert read(top_repos=2) == documents(row for row in SOUND if int(row["repo"][1:]) in best[row["lang"]])


def test_unknown_statistics_fail_the_filter_and_unreadable_ones_are_bad():
    rows = [{**SOUND[0], "stars": stars} for stars in (None, "n/a", "12.0", "1.000", "1.2E+03")]
    with pytest.raises(CorpusError, match=r"row 3 .*'1\.000'.*plain whole number"):
        read(rows, min_stars=1)
    corpus = Corpus(rows, min_stars=1, skip_bad_rows=True)
    assert (len(list(corpus)), corpus.account.left_out) == (2, {"stars unknown": 2, "malformed row": 1})
    with pytest.raises(CorpusError, match=r"'01/02/2025'.*2025-03-01"):
        read([{**SOUND[0], "created_at": "01/02/2025"}], created_after="2020-01-01")


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_order_and_format_do_not_matter(options):
    shuffled = random.Random(1).sample(ROWS, len(ROWS))
    assert (
        read(**options) == read(iter(shuffled), **options) == read(pa.Table.from_pylist(shuffled), **options)
    )


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_a_corpus_that_is_read_twice_gives_what_a_kept_one_does(options, monkeypatch):
    documents = list(kept := Corpus(ROWS, **options))
    for room in (0, 40_000):
        monkeypatch.setattr(_passes, "_MOST_KEPT", room)
        assert (list(twice := kept.replace()), twice.account) == (documents, kept.account)


@pytest.fixture(scope="module")
def carriers(tmp_path_factory):
    folder = tmp_path_factory.mktemp("shards")
    pq.write_table(pa.Table.from_pylist(ROWS), folder / "groups.parquet", row_group_size=170)
    pq.write_table(pa.Table.from_pylist(ROWS), folder / "one.parquet")
    write_tree(folder / "many", {f"{n}.jsonl": as_jsonl(ROWS[n::4]) for n in range(4)})
    write(folder / "one.jsonl", "\n" + as_jsonl(ROWS))
    return [*folder.iterdir(), ROWS, Dataset.from_list(ROWS).shuffle(seed=0)]


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_shards_add_up_to_the_corpus(carriers, options):
    for make in [lambda: iter(ROWS), *(lambda data=data: data for data in carriers)]:
        whole = Corpus(make(), **options)
        shards = [Corpus(make(), shard=(index, 3), **options) for index in range(3)]
        parts = [list(shard) for shard in shards]
        assert all(parts)
        assert sorted(document for part in parts for document in part) == sorted(whole)
        assert sum((Counter(shard.account.left_out) for shard in shards), Counter()) == whole.account.left_out
        assert whole.account.documents + sum(whole.account.left_out.values()) in (1200, 1201)  # A blank line.


def test_a_shard_does_not_open_the_others_files(tmp_path):
    write_tree(tmp_path, {"0.jsonl": as_jsonl(SOUND), "1.jsonl.gz": b"\x1f\x8b damaged"})
    assert read(tmp_path, shard=(0, 2)) == documents(SOUND)
    with pytest.raises(CorpusError, match="corrupt"):
        read(tmp_path, shard=(1, 2))


def test_a_file_that_changes_between_the_two_passes_is_noticed(tmp_path, monkeypatch):
    monkeypatch.setattr(_passes, "_MOST_KEPT", 0)
    write_tree(tmp_path, {f"{n}.jsonl": as_jsonl(SOUND) for n in range(10)})
    reading = iter(Corpus(tmp_path, deduplicate=True, max_files_per_repo=99))
    next(reading)
    write(tmp_path / "9.jsonl", as_jsonl(SOUND[:5]))
    with pytest.raises(CorpusError, match="changed"):
        list(reading)
