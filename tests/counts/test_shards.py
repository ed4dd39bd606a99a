"""Shards know the corpus that they were cut from."""

import functools
import json
import pickle
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from training import train

from hf_sabpe import (
    Corpus,
    CountsError,
    SourceAttributedBpeTrainer,
    WordCounts,
    count_words,
    new_tokenizer,
    save_pretrained,
)
from hf_sabpe.analysis import audit, prune, train_sweep
from hf_sabpe.cli import main
from hf_sabpe.counts import contents_of

pytestmark = pytest.mark.filterwarnings("error::hf_sabpe.SabpeWarning")

ROWS = [
    (f"def read_{n}(path):\n    return open(path).read({n})\n", f"org/r{n}", ["Python", "Go"][n % 2])
    for n in range(12)
]
CHANGED = "different corpora, or from one that changed in between"


@pytest.fixture(autouse=True)
def data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for number, name in enumerate("bcd"):
        write(f"data/{name}.jsonl", ROWS[3 * number : 3 * number + 3])


def write(path, rows):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text("".join(json.dumps(record) + "\n" for record in records(rows)))


def records(rows):
    return [{"text": text, "repo": repo, "lang": language} for text, repo, language in rows]


def count(data):
    return count_words(new_tokenizer("gpt2"), data)


def shard(index, total, source="data", **options):
    return count(Corpus(source, shard=(index, total), **options))


def shards(total, source="data", **options):
    return [shard(index, total, source, **options) for index in range(total)]


def use(counts):
    return train(counts, vocab_size=260)[0]


def older(counts):
    """As a file before version 3 has them."""
    core, record, *_ = contents_of(counts)
    return WordCounts(core, replace(record, parts=[replace(part, origin=None) for part in record.parts]))


def saved(parts):
    for number, part in enumerate(parts):
        part.save(f"{number}.counts")
    return [f"{number}.counts" for number in range(len(parts))]


merged = WordCounts.merge
USES = {
    "a list": use,
    "files": lambda parts: use(saved(parts)),
    "files and memory": lambda parts: use([*saved(parts[:1]), *parts[1:]]),
    "load": lambda parts: WordCounts.load(*saved(parts)),
    "merged": lambda parts: use(merged(parts)),
    "merged and pickled": lambda parts: use(pickle.loads(pickle.dumps(merged(parts)))),
    "merged and saved": lambda parts: use(WordCounts.load(*saved([merged(parts)]))),
    "count_words": count,
    "extend": lambda parts: SourceAttributedBpeTrainer(263, show_progress=False).extend(use(ROWS), parts),
    "token_usage": lambda parts: merged(parts).token_usage(use(ROWS)),
    "audit": lambda parts: audit(use(ROWS), merged(parts)),
    "prune": lambda parts: prune(use(ROWS), vocab_size=259, order="usage", data=merged(parts)),
    "a sweep": lambda parts: train_sweep(parts, {"SA-BPE": {}}, vocab_size=260),
}


@pytest.mark.parametrize("way", USES)
def test_every_use_tells_whole_shards_from_missing_and_foreign_ones(way):
    parts = shards(3)
    USES[way](parts)
    with pytest.raises(CountsError, match="they lack shard 2/3"):
        USES[way](parts[:2])
    write("data/a.jsonl", ROWS[9:])
    with pytest.raises(CountsError, match=f"Shard 0/3, 1/3 and shard 2/3 were cut from {CHANGED}"):
        USES[way]([*parts[:2], shard(2, 3)])


def test_merging_waits_for_missing_shards_but_not_with_foreign_ones():
    mixed = [part for pair in zip(shards(3), shards(3, ROWS[9:]), strict=True) for part in pair]
    use(functools.reduce(lambda *two: WordCounts.merge(two), mixed))
    with pytest.raises(CountsError, match=CHANGED):
        WordCounts.merge([mixed[0], mixed[3]])


@pytest.mark.parametrize(
    "change",
    [
        lambda: write("data/e.jsonl", ROWS[9:]),
        lambda: Path("data/b.jsonl").unlink(),
        lambda: Path("data/b.jsonl").rename("data/z.jsonl"),
        lambda: write("data/b.jsonl", ROWS[:4]),
        lambda: write("data/b.jsonl", ROWS[3:6]),
    ],
    ids=["added", "removed", "renamed", "grown", "rewritten at its size"],
)
def test_a_folder_that_changes_between_two_shards(change):
    first = shard(0, 2)
    change()
    with pytest.raises(CountsError, match=CHANGED):
        use([first, shard(1, 2)])


def checkouts(rows, folder):
    for text, repo, _ in rows:
        Path(folder, repo).mkdir(parents=True)
        Path(folder, repo, "main.py").write_text(text)
    return Corpus(folder, layout="owner/name")


def parquet_file(rows, name):
    pq.write_table(pa.Table.from_pylist(records(rows)), f"{name}.parquet")
    return Corpus(f"{name}.parquet")


def dataset(rows, _):
    import datasets

    return Corpus(datasets.Dataset.from_list(records(rows)))


def jsonl_files(rows, folder):
    for number, row in enumerate(rows):
        write(f"{folder}/{number:02}.jsonl", [row])
    return Corpus(f"{folder}/*.jsonl")


@pytest.mark.parametrize(
    "corpus",
    [
        checkouts,
        parquet_file,
        jsonl_files,
        dataset,
        lambda rows, _: Corpus(list(rows)),
        lambda rows, _: Corpus(pa.Table.from_pylist(records(rows))),
        lambda rows, name: Corpus(jsonl_files(rows, name).replace(languages=["Go", "Python"])),
        lambda rows, name: Corpus("data", parquet_file(rows, name).replace(weight=2)),
    ],
    ids=["checkouts", "parquet", "glob", "dataset", "list", "table", "inner corpus", "weighted part"],
)
def test_each_kind_of_source_knows_its_copy_from_another(corpus):
    whole = corpus(ROWS, "here")
    first = count(whole.replace(shard=(0, 2)))
    copied = count(corpus(ROWS, "there").replace(shard=(1, 2)))
    assert use([first, copied]).to_str() == use(whole).to_str()
    with pytest.raises(CountsError, match=CHANGED):
        use([first, count(corpus(ROWS[1:], "changed").replace(shard=(1, 2)))])


def test_files_in_another_order_are_another_corpus():
    files = sorted(Path("data").iterdir())
    with pytest.raises(CountsError, match=CHANGED):
        use([count(Corpus(*files, shard=(0, 2))), count(Corpus(*files[::-1], shard=(1, 2)))])


@pytest.mark.parametrize(
    "options",
    [{"fraction": 0.99}, {"languages": ["Go"]}, {"deduplicate": True}, {"weight": 2}, {"sample_seed": 1}],
    ids=str,
)
def test_an_option_that_differs_is_named(options):
    (name,) = options
    with pytest.raises(CountsError, match=rf"counted with different {name} \(--"):
        use([shard(0, 2), shard(1, 2, **options)])


def test_a_shard_that_met_a_bad_row_may_be_run_again_on_its_own():
    use([shard(0, 3), shard(1, 3, skip_bad_rows=True), shard(2, 3, max_document_bytes=1 << 30)])


def test_another_process_counts_a_copy_beside_the_first_shards_output(monkeypatch, capsys):
    flags = ["--pretokenizer", "gpt2", "--languages", "Go,Python,C,Rust", "--checkpoint-seconds", "0"]
    assert main(["count", "data", "-o", "data/0.counts", "--shard", "0/2", *flags]) == 0
    shutil.copytree("data", "mount/corpus", copy_function=shutil.copy)
    monkeypatch.setenv("PYTHONHASHSEED", "1")
    command = [sys.executable, "-m", "hf_sabpe", "count", "corpus", "-o", "1.counts", "--shard", "1/2"]
    subprocess.run([*command, *flags], cwd="mount", check=True, capture_output=True)
    assert WordCounts.load("data/0.counts", "mount/1.counts").account.documents == 9


@pytest.mark.parametrize(
    "command",
    [
        "train {} -o out --vocab-size 260",
        "count {} -o out",
        "extend base {} --add 1 -o out",
        "audit base {}",
        "explain base x {}",
        "prune base --vocab-size 259 --order usage --train {} -o out",
        "compare base --eval other.jsonl --train {}",
    ],
    ids=lambda command: command.split()[0],
)
@pytest.mark.parametrize("last", [None, {"fraction": 0.99}], ids=["missing", "foreign"])
def test_a_command_refuses_until_one_flag_accepts(capsys, command, last):
    save_pretrained(use(ROWS[:9]), "base")
    write("other.jsonl", ROWS[9:])
    words = command.format(" ".join(saved(shards(3)[:2] + ([shard(2, 3, **last)] if last else [])))).split()
    assert main(words) == 1 and "(--no-check-shards)" in capsys.readouterr().err and not Path("out").exists()
    assert main([*words, "--no-check-shards"]) == 0


def test_accepted_shards_train_what_they_hold_and_their_saved_copy_is_checked_anew():
    accepted = WordCounts.load(*saved(shards(3)[:2]), check_shards=False)
    assert use(accepted).to_str() == use(ROWS[:6]).to_str()
    with pytest.raises(CountsError, match="lack shard 2/3"):
        use(saved([accepted]))


def test_files_that_are_loaded_one_by_one_can_be_merged():
    assert use(merged(map(WordCounts.load, saved(shards(3))))).to_str() == use(ROWS[:9]).to_str()


def test_several_whole_corpora_add_up():
    parts = [*shards(2, languages="Go"), *shards(2, languages="Python"), *shards(3, ROWS[9:])]
    assert use(parts).to_str() == use(ROWS).to_str()


@pytest.mark.parametrize("age", [older, lambda counts: counts], ids=["older", "new"])
def test_corpora_that_no_record_tells_apart_must_each_be_whole(age):
    cuts = ((ROWS[:4], 2), (ROWS[4:8], 2), (ROWS[8:], 3))
    parts = [age(shard(index, total, iter(rows))) for rows, total in cuts for index in range(total)]
    use(parts)
    with pytest.raises(CountsError, match=r"lack shard 0/2\. They hold shard 1/2 more than once"):
        use(parts[1:4])


def test_older_shards_complete_new_ones():
    parts = shards(3)
    use([older(parts[0]), *parts[1:]])
    with pytest.raises(CountsError, match=r"lack shard 2/3\. Give all"):
        use([older(parts[0]), parts[1]])


def test_a_shard_left_over_from_an_earlier_run():
    stale = shard(2, 3)
    write("data/a.jsonl", ROWS[9:])
    with pytest.raises(CountsError, match=f"lack shard 0/3, 1/3.*{CHANGED}"):
        use([*shards(2), stale])


def test_different_n_leave_gaps_even_where_the_remainders_fit():
    parts = [shard(0, 2, ROWS), shard(1, 4, ROWS), shard(3, 4, ROWS)]
    assert len(merged(parts, check_shards=False).repositories) < len(ROWS)
    for given in (parts, [*shards(2), *shards(3)]):
        with pytest.raises(CountsError, match="overlap or leave gaps"):
            use(given)


def test_a_corpus_and_all_its_shards_are_a_repeat():
    parts = [count("data"), *shards(2)]
    with pytest.raises(CountsError, match="same corpus is given twice, in counts 0 and as shard 0/2, 1/2"):
        use(parts)
    use(WordCounts.merge(parts, allow_repeats=True))


def test_a_shard_may_be_set_on_each_part():
    def mix(index):
        return count(Corpus(*(Corpus(rows, weight=2, shard=(index, 2)) for rows in (ROWS[:6], ROWS[6:]))))

    use([mix(0), mix(1)])
    with pytest.raises(CountsError, match="lack shard 1/2"):
        use(mix(0))


def test_a_resumed_shard_has_the_origin_of_its_last_run():
    options = {"checkpoint": "partial", "checkpoint_seconds": 0}
    count_words(new_tokenizer("gpt2"), Corpus("data", shard=(0, 2)), **options)
    write("data/e.jsonl", ROWS[9:])
    use([count_words(new_tokenizer("gpt2"), Corpus("data", shard=(0, 2)), **options), shard(1, 2)])


def test_the_origin_shows_no_name():
    shard(0, 2, default_language="SecretLanguage").save("0.counts")
    assert not any(name in Path("0.counts").read_bytes() for name in (b"b.jsonl", b"SecretLanguage"))


def test_merging_files_leaves_the_checkpoint_of_another_count():
    Path("all.counts.partial").write_text("unfinished")
    assert main(["count", *saved(shards(2)), "-o", "all.counts"]) == 0
    assert Path("all.counts.partial").read_text() == "unfinished"
