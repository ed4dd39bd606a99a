"""Counting on a cluster of two nodes. `test_ray.py` runs this file in a sealed network."""

import json
import os
import random
import shutil
import signal
import socket
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from ray_cluster import NODE, attempts_to_leave, two_nodes

from hf_sabpe import (
    ConfigError,
    CorpusError,
    CountsError,
    SabpeError,
    SabpeWarning,
    SourceAttributedBpeTrainer,
    new_tokenizer,
)
from hf_sabpe.cli import main
from hf_sabpe.corpus import Corpus, Part, corpus_of, parts_of
from hf_sabpe.counts import WordCounts, count_on_ray, count_words
from hf_sabpe.counts._ray import connect

SPECIAL = ["<|endoftext|>"]
FILES = 6


@pytest.fixture(scope="module")
def cluster():
    # As in a background job. The workers inherit it, and Ray cancels a task by this signal.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with two_nodes() as nodes:
        yield nodes
    assert attempts_to_leave() == 0


@pytest.fixture
def ray(cluster):
    connect(cluster.address)
    import ray.data

    ray.cloudpickle.register_pickle_by_value(sys.modules[__name__])  # Workers cannot import this file.
    return ray


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """Every repository spans the files, and each file brings words of its own."""
    folder, chance = tmp_path_factory.mktemp("corpus"), random.Random(0)
    words = ["".join(chance.choices("abcdeé_01 (\n", k=chance.randint(2, 9))) for _ in range(900)]
    for number in range(FILES):
        known = [*words[100 * number : 100 * number + 400], *SPECIAL]
        rows = [
            {
                "text": " ".join(chance.choices(known, k=row % 40)),
                "repo": f"org/r{chance.randrange(25)}",
                "lang": chance.choice(["Go", "Rust", "C"]),
            }
            for row in range(200)
        ]
        pq.write_table(pa.Table.from_pylist(rows), folder / f"{number}.parquet")
    return folder


def trained(data, **options):
    """The text of tokenizer.json, and each merge with its F, R and L."""
    tokenizer = new_tokenizer()
    trainer = SourceAttributedBpeTrainer(
        vocab_size=500, special_tokens=SPECIAL, show_progress=False, **options
    )
    trainer.train(tokenizer, data)
    return tokenizer.to_str(pretty=True), list(trainer.history)


def on_ray(data, **options):
    return count_on_ray(new_tokenizer(), data, special_tokens=SPECIAL, **options)


def totals(counts):
    account = counts.account
    return len(counts), account.documents, account.bytes, account.left_out, counts.repositories


def assert_like_one_pass(counts, corpus):
    assert trained(counts) == trained(corpus)
    assert totals(counts) == totals(count_words(new_tokenizer(), corpus, special_tokens=SPECIAL))


class Stall:
    """Notes each attempt at a task, and holds the first one so that it can be killed at work."""

    def __init__(self, folder):
        self.log = folder / "attempts.jsonl"

    def __call__(self):
        import ray

        task = ray.get_runtime_context()
        # Older versions name a task only in the title of its process.
        name = getattr(task, "get_task_name", Path("/proc/self/cmdline").read_text)()
        facts = {"task": task.get_task_id(), "name": name, "node": task.get_node_id()}
        with self.log.open("a") as log:
            print(json.dumps(facts | {"pid": os.getpid()}), file=log)
        if self.attempts()[0]["pid"] == os.getpid():
            time.sleep(600)

    def attempts(self):
        lines = self.log.read_text().split("\n")[:-1] if self.log.exists() else []
        return [json.loads(line) for line in lines]

    def interrupt(self, job, kill):
        """Run `job`, call `kill` with the held attempt, and return what `job` does."""
        pool = ThreadPoolExecutor(1)
        outcome = pool.submit(job)
        pool.shutdown(wait=False)
        wait_until(lambda: self.attempts() or outcome.done())
        assert not outcome.done(), outcome.result()
        victim = self.attempts()[0]
        kill(victim)
        result = outcome.result(timeout=300)
        # The very task that was killed ran again, in another process.
        pids = [attempt["pid"] for attempt in self.attempts() if attempt["task"] == victim["task"]]
        assert len(pids) == len(set(pids)) == 2
        return result


def wait_until(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def kill_worker(victim):
    os.kill(victim["pid"], signal.SIGKILL)


def hooked(files, hook):
    """A corpus that calls `hook(shard index)` once a shard's first batch is in the counter."""

    class Hooked(Part):
        def replace(self, **changes):
            return Hooked(**vars(super().replace(**changes)))

        def batches(self, **reading):
            for number, batch in enumerate(super().batches(**reading)):
                yield batch
                if number == 0:
                    hook(self.options.shard[0])

    return corpus_of(Hooked(**vars(parts_of(Corpus(files))[0])))


def test_a_missing_cluster_is_reported(cluster):
    sys.modules["ray"].shutdown()
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{unused.getsockname()[1]}"
        with pytest.raises(ConfigError, match=f"Cannot join the Ray cluster at '{address}'"):
            connect(address)
    connect(cluster.address)
    assert sys.modules["ray"].is_initialized()


def test_the_command_writes_the_counts_of_one_pass(cluster, files, tmp_path):
    sys.modules["ray"].shutdown()
    command = ["count", str(files), "-o", str(tmp_path / "ray.counts"), "--shards", "3"]
    assert main(command) == main([*command, "--ray", "--checkpoint-seconds", "5"]) == 1
    assert main([*command, "--ray"]) == 0
    assert sys.modules["ray"].is_initialized()
    assert main(["count", str(files), "-o", str(tmp_path / "one.counts")]) == 0
    assert (tmp_path / "ray.counts").read_bytes() == (tmp_path / "one.counts").read_bytes()


# 23 shards make a tree of two levels with some left over at each.
@pytest.mark.parametrize("shards", [None, 1, 23])
def test_files_give_the_tokenizer_of_one_pass(ray, files, shards):
    assert_like_one_pass(on_ray(files, shards=shards), files)


def test_widespread_tokens_are_those_of_one_pass(ray, files):
    assert trained(on_ray(files), widespread=True) == trained(files, widespread=True) != trained(files)


def test_options_that_need_the_whole_corpus_hold_across_shards(ray, files):
    options = {"deduplicate": True, "max_files_per_repo": 30}
    assert_like_one_pass(on_ray(files, **options), Corpus(files, **options))


def test_weights_and_prose_hold_across_shards(ray, files):
    code, prose = sorted(files.iterdir())[:2]
    corpus = Corpus(code, Corpus(prose, prose=True, source_per_document=True, weight=0.3))
    assert_like_one_pass(on_ray(corpus, shards=3), corpus)


@pytest.mark.parametrize("split", ["lines", "bare-lines", "phrases"])
def test_superwords_are_those_of_one_pass(ray, files, split):
    options = {"superwords": True, "superword_sample_bytes": 100 * 2048}

    def with_superwords(data):
        tokenizer = new_tokenizer()
        SourceAttributedBpeTrainer(500, special_tokens=SPECIAL, superword_split=split, **options).train(
            tokenizer, data
        )
        return tokenizer.to_str()

    assert with_superwords(on_ray(files, shards=3, **options)) == with_superwords(files)
    assert with_superwords(on_ray(ray.data.read_parquet(str(files)), **options)) == with_superwords(files)


def test_a_ray_dataset_gives_the_tokenizer_of_one_pass(ray, files):
    dataset = ray.data.read_parquet(str(files), override_num_blocks=9).rename_columns({"repo": "origin"})
    options = {"languages": ["Go", "C"], "fraction": 0.8}
    assert_like_one_pass(on_ray(dataset, repo_column="origin", **options), Corpus(files, **options))


def test_equal_blocks_are_both_counted(ray, files):
    table = pq.read_table(files / "0.parquet")
    assert_like_one_pass(on_ray(ray.data.from_arrow([table, table])), pa.concat_tables([table, table]))


def test_the_same_corpus_counted_both_ways_is_known_as_a_repeat(ray, files):
    counts = on_ray(files)
    for corpora in ([files], [Corpus(files, shard=(index, 2)) for index in (0, 1)]):
        here = [count_words(new_tokenizer(), corpus, special_tokens=SPECIAL) for corpus in corpora]
        with pytest.raises(SabpeError, match="given twice"):
            WordCounts.merge([counts, *here])


def test_a_bad_row_reaches_the_driver_as_a_plain_corpus_error(ray, tmp_path):
    table = pa.table({"text": ["a", "b"], "repo": ["org/a", None]})
    pq.write_table(table, tmp_path / "bad.parquet")
    for data, place in ((tmp_path, "bad.parquet"), (ray.data.from_arrow(table), "block of the Ray dataset")):
        with pytest.raises(CorpusError, match=f"{place}.*row 1") as caught:
            on_ray(data)
        assert type(caught.value) is CorpusError
        assert "Traceback" not in str(caught.value)


def test_checkouts_lose_their_copies_as_in_one_pass(ray, files, tmp_path):
    for number, (text, repo, _) in enumerate(Corpus(files / "0.parquet")):
        for holder in (repo, f"{repo}-fork"):
            (tmp_path / holder).mkdir(parents=True, exist_ok=True)
            (tmp_path / holder / f"{number}.go").write_text(text, encoding="utf-8")
    counts = on_ray(tmp_path, shards=3)
    assert counts.account.left_out["duplicate"] > 150
    assert_like_one_pass(counts, tmp_path)


def test_labels_in_only_some_files_are_refused(ray, tmp_path):
    for number in range(4):
        columns = {"text": [f"x{number}"], "repo": ["org/a"], **({"lang": ["Go"]} if number else {})}
        pq.write_table(pa.table(columns), tmp_path / f"{number}.parquet")
    with pytest.raises(CorpusError, match=r"language labels and some have none.*default_language"):
        on_ray(tmp_path, shards=4)
    assert on_ray(tmp_path, shards=4, default_language="C").languages == ["C", "Go"]


@pytest.mark.filterwarnings("error::hf_sabpe.SabpeWarning")
def test_a_node_that_sees_other_files_is_named(ray, files, tmp_path):
    path = shutil.copy(files / "0.parquet", tmp_path)

    class Rewritten(Corpus):
        def __setstate__(self, state):  # On a worker, after the driver has looked.
            shutil.copy(files / "1.parquet", path)
            super().__setstate__(state)

    with pytest.raises(CountsError, match=f"{socket.gethostname()} were cut from other files.*nothing write"):
        on_ray(Rewritten(path), shards=1)
    assert_like_one_pass(on_ray(path, shards=2), files / "1.parquet")


def test_what_the_refusals_advise_works(ray, files):
    table = pq.read_table(files / "0.parquet")
    # In place of shards, of options that need the whole corpus, and of a filter that leaves no rows.
    dataset = ray.data.from_arrow(table).repartition(2).filter(lambda row: row["lang"] != "Go")
    assert trained(on_ray(dataset)) == trained(Corpus(table, languages="C,Rust"))
    with pytest.raises(ConfigError, match="Drop shard"):
        on_ray(sharded := Corpus(table, shard=(0, 2)))
    assert_like_one_pass(on_ray(sharded.replace(shard=None), shards=2), table)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({}, CorpusError, "has no rows"),
        ({"shards": 2}, ConfigError, "block by block"),
        ({"deduplicate": True}, ConfigError, "whole corpus in view"),
    ],
)
def test_what_a_ray_dataset_cannot_do_is_refused(ray, files, options, error, message):
    with pytest.raises(error, match=message):
        on_ray(ray.data.from_arrow(pq.read_table(files)[:0]), **options)


def test_a_warning_of_every_worker_is_given_once(ray, files):
    tokenizer = new_tokenizer()
    tokenizer.pre_tokenizer = None
    with pytest.warns(SabpeWarning, match="no pre-tokenizer") as caught:
        count_on_ray(tokenizer, files)
    assert [warning.category for warning in caught].count(SabpeWarning) == 1


@pytest.mark.parametrize("stop", [CorpusError, KeyboardInterrupt])
def test_an_error_or_ctrl_c_stops_the_other_tasks(ray, files, tmp_path, stop):
    driver = os.getpid()
    signal.signal(signal.SIGINT, signal.default_int_handler)

    def stop_or_wait(shard):
        if shard == 0:
            wait_until((tmp_path / "started").exists)
            if stop is CorpusError:
                raise CorpusError("bad shard")
            os.kill(driver, signal.SIGINT)
            return
        try:
            (tmp_path / "started").touch()
            wait_until(lambda: False)
        except KeyboardInterrupt:
            (tmp_path / "stopped").touch()
            raise

    with pytest.raises(stop):
        on_ray(hooked(files, stop_or_wait), shards=2)
    wait_until((tmp_path / "stopped").exists)


def test_a_task_that_always_dies_ends_the_count(ray, files):
    with pytest.raises(SabpeError, match=r"Ray could not finish the count.*died"):
        on_ray(hooked(files, lambda _: os._exit(1)), shards=1)


def test_a_worker_killed_while_counting_files(ray, files, tmp_path):
    stall = Stall(tmp_path)
    counts = stall.interrupt(lambda: on_ray(hooked(files, lambda _: stall()), shards=3), kill_worker)

    assert "count_shard" in stall.attempts()[0]["name"]
    assert_like_one_pass(counts, files)


def test_a_worker_killed_while_counting_a_ray_dataset(ray, files, tmp_path):
    stall = Stall(tmp_path)

    def read_in_halves(batch):
        table = pq.read_table(files / f"{batch['id'][0]}.parquet")
        yield table[:100]
        stall()
        yield table[100:]

    dataset = ray.data.range(FILES, override_num_blocks=FILES).map_batches(read_in_halves, batch_size=None)
    dataset.context.target_max_block_size = (
        1000  # So that the first half is counted before the second is read.
    )
    counts = stall.interrupt(lambda: on_ray(dataset), kill_worker)

    assert "count_block" in stall.attempts()[0]["name"]
    assert_like_one_pass(counts, files)


def test_a_node_lost_while_counting(ray, cluster, files, tmp_path):
    node = cluster.add_node(**NODE)  # An older Ray may have attached this process to either of the others.
    node_id, stall = node.node_id, Stall(tmp_path)

    def stall_there(_):
        if stall.attempts() or ray.get_runtime_context().get_node_id() == node_id:
            stall()
        wait_until(stall.attempts)  # The other nodes may not do all the work.

    counts = stall.interrupt(
        lambda: on_ray(hooked(files, stall_there), shards=3),
        lambda _: cluster.remove_node(node, allow_graceful=False),
    )

    assert stall.attempts()[0]["node"] == node_id
    assert_like_one_pass(counts, files)
