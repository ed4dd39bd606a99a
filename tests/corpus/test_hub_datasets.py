"""Streaming from a loopback Hub with the real `datasets` client."""

import gzip
import io
import pickle
import random
import time

import huggingface_hub.utils
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from corpus_samples import DOCUMENTS, ROWS, as_csv, as_jsonl, assert_is_the_sample
from datasets import load_dataset
from hub_server import HubServer

from hf_sabpe import CorpusError, HubError
from hf_sabpe.corpus import Corpus

CARD = b"""---
configs:
- config_name: small
  data_files:
  - {split: train, path: small/*}
- config_name: full
  data_files:
  - {split: train, path: full/train-*}
  - {split: test, path: full/test-*}
---
"""


def parquet(rows):
    buffer = io.BytesIO()
    pq.write_table(pa.Table.from_pylist(rows), buffer)
    return buffer.getvalue()


@pytest.fixture(scope="module")
def hub():
    with HubServer() as server:
        halves = {"train-0.parquet": parquet(ROWS[:10]), "train-1.parquet": parquet(ROWS[10:])}
        server.add_repo("me/plain", halves, "dataset")
        server.add_repo("me/plain", {"train-1.parquet": parquet(ROWS[:1])}, "dataset", revision="next")
        files = {f"full/{name}": content for name, content in halves.items()}
        files |= {"full/test-0.parquet": parquet(ROWS[:2]), "small/a.parquet": parquet(ROWS[:3])}
        server.add_repo("me/configs", {**files, "README.md": CARD}, "dataset")
        yield server


def test_an_id_streams_to_the_same_tokenizer(hub):
    assert_is_the_sample(lambda: "me/plain")
    assert_is_the_sample(lambda: load_dataset("me/plain", split="train", streaming=True))


def test_config_split_revision_and_data_files(hub):
    assert list(Corpus("me/configs", dataset_config="small")) == DOCUMENTS[:3]
    assert list(Corpus("me/configs", dataset_config="full", split="test")) == DOCUMENTS[:2]
    assert list(Corpus("me/plain", dataset_revision="next")) == DOCUMENTS[:10] + DOCUMENTS[:1]
    assert list(Corpus("hf://datasets/me/plain", data_files=["*-1.parquet"])) == DOCUMENTS[10:]


def test_a_choice_that_is_needed_is_asked_for(hub):
    with pytest.raises(HubError, match=r"\['small', 'full'\].*--dataset-config"):
        list(Corpus("me/configs"))
    with pytest.raises(CorpusError, match=r"\['train', 'test'\].*--split"):
        list(Corpus("me/configs", dataset_config="full"))


def test_a_shard_fetches_only_its_files(hub):
    shard = pickle.loads(pickle.dumps(Corpus("me/plain", shard=(0, 2))))
    hub.requests.clear()
    assert list(shard) == DOCUMENTS[:10]
    fetched = [request.path for request in hub.requests if "/resolve/" in request.path]
    assert any("train-0" in path for path in fetched) and not any("train-1" in path for path in fetched)
    assert list(shard.replace(shard=(1, 2))) == DOCUMENTS[10:]
    thirds = [d for index in range(3) for d in shard.replace(shard=(index, 3), max_files_per_repo=2)]
    assert sorted(thirds) == sorted(Corpus(ROWS, max_files_per_repo=2))


def test_json_lines_and_csv(hub):
    hub.add_repo("me/lines", {"a.jsonl.gz": gzip.compress(as_jsonl().encode())}, "dataset")
    assert list(Corpus("me/lines")) == DOCUMENTS
    table = as_csv([("null", "NA"), ("1", "007")], ("text", "repo"))
    hub.add_repo("me/table", {"a.csv": table.encode()}, "dataset")
    assert list(Corpus("me/table")) == [("null", "na", None), ("1", "007", None)]


def test_a_private_dataset_needs_its_token(hub):
    hub.add_repo("me/private", {"a.parquet": parquet(ROWS)}, "dataset", private=True)
    with pytest.raises(HubError, match="needs a token") as caught:
        list(Corpus("me/private", token="hf_wrong"))
    assert "hf_wrong" not in str(caught.value)
    assert list(Corpus("me/private", token=hub.token)) == DOCUMENTS


@pytest.mark.parametrize("name", ["me/absent", "me/damaged"])
def test_a_failure_names_the_dataset(hub, name):
    hub.add_repo("me/damaged", {"a.parquet": parquet(ROWS), "b.parquet": parquet(ROWS)[:-50]}, "dataset")
    with pytest.raises(HubError, match=f"{name} is no file or folder here"):
        list(Corpus(name))


def test_every_shard_pass_and_worker_reads_one_commit(hub):
    first = hub.add_repo(
        "me/moving", {"b.parquet": parquet(ROWS[:9]), "c.parquet": parquet(ROWS[9:])}, "dataset"
    )
    corpus = Corpus("me/moving")
    worker = pickle.loads(pickle.dumps(corpus))
    hub.add_repo("me/moving", {"a.parquet": parquet(ROWS[:2])}, "dataset")
    assert list(corpus.replace(shard=(0, 2))) + list(worker.replace(shard=(1, 2), split="train")) == DOCUMENTS
    hub.requests.clear()
    assert list(corpus) == DOCUMENTS
    assert not [request.path for request in hub.requests if "README" in request.path]
    assert first in str(corpus.account)
    assert len(list(Corpus("me/moving"))) == 26


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(time, "sleep", lambda seconds: None)


@pytest.mark.parametrize("status", [429, 503])
@pytest.mark.parametrize("path", ["/api/", "README", "/tree/", "a.parquet", "b.parquet"])
def test_a_busy_hub_is_asked_again(hub, impatient, status, path):
    name = f"me/busy-{status}-{path.strip('/')[:3]}"
    hub.add_repo(name, {"a.parquet": parquet(ROWS[:9]), "b.parquet": parquet(ROWS[9:])}, "dataset")
    hub.fail_next(status, times=2, path=path)
    assert list(Corpus(name)) == DOCUMENTS


def test_the_hubs_rate_limit_is_waited_out(hub, monkeypatch):
    waits = []
    monkeypatch.setattr(time, "sleep", waits.append)
    hub.add_repo("me/limited", {"a.parquet": parquet(ROWS)}, "dataset")
    hub.fail_next(429, times=2, path="me/limited", headers={"RateLimit": '"api";r=0;t=120'})
    assert list(Corpus("me/limited")) == DOCUMENTS
    assert max(waits) >= 120 or not hasattr(huggingface_hub.utils, "parse_ratelimit_headers")


def test_a_hub_that_stays_busy_is_named_as_the_cause(hub, impatient):
    hub.fail_next(429, times=1000, path="me/swamped")
    with pytest.raises(HubError, match=r"answered 429 for me/swamped.*Try again later"):
        list(Corpus("me/swamped"))


def test_trying_again_later_works(hub, impatient):
    hub.add_repo("me/later", {"a.parquet": parquet(ROWS)}, "dataset")
    corpus = Corpus("me/later")
    hub.fail_next(429, times=7, path="me/later")
    with pytest.raises(HubError, match="Try again later"):
        list(corpus)
    assert list(corpus) == DOCUMENTS


def test_an_id_that_looks_like_a_path_is_told_its_prefix(hub, tmp_path, monkeypatch):
    (tmp_path / "me").mkdir()
    monkeypatch.chdir(tmp_path)
    with pytest.raises(CorpusError, match="write hf://datasets/me/plain"):
        Corpus("me/plain")
    assert list(Corpus("hf://datasets/me/plain")) == DOCUMENTS


def test_only_the_needed_columns_are_fetched(hub):
    chance = random.Random(0)
    content = parquet([{**row, "embedding": chance.randbytes(1_000_000)} for row in ROWS])
    hub.add_repo("me/wide", {"a.parquet": content}, "dataset")
    before = hub.bytes_sent
    assert list(Corpus("me/wide")) == DOCUMENTS
    assert hub.bytes_sent - before < len(content) / 2


def test_a_script_dataset_points_to_its_parquet_branch(hub):
    hub.add_repo("me/scripted", {"scripted.py": b"import datasets\n"}, "dataset")
    with pytest.raises(HubError, match=r"loading script.*refs/convert/parquet"):
        list(Corpus("me/scripted"))
    hub.repo("me/scripted", "dataset").branches["refs/convert/parquet"] = hub.repo("me/plain", "dataset").at(
        "main"
    )
    hub.repo("me/scripted", "dataset").commits |= hub.repo("me/plain", "dataset").commits
    assert list(Corpus("me/scripted", dataset_revision="refs/convert/parquet")) == DOCUMENTS
