"""The loopback Hub serves the real clients that the other tests rely on."""

import io
import json

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from datasets import load_dataset
from datasets.exceptions import DatasetNotFoundError
from hub_server import HubServer

ROWS = [{"text": f"x = {number}\n", "repo": f"r{number % 3}"} for number in range(50)]


def parquet(rows):
    buffer = io.BytesIO()
    pq.write_table(pa.Table.from_pylist(rows), buffer, row_group_size=7)
    return buffer.getvalue()


def test_datasets_streams_configurations_revisions_and_chosen_files():
    readme = b"""---
configs:
- {config_name: small, data_files: [{split: train, path: small/*.parquet}]}
- {config_name: large, data_files: [{split: test, path: large/*.parquet}]}
---
"""
    files = {"README.md": readme, "small/a.parquet": parquet(ROWS[:5]), "large/a.parquet": parquet(ROWS)}
    with HubServer() as hub:
        hub.add_repo("org/code", files, "dataset")
        hub.add_repo("org/code", {"small/a.parquet": parquet(ROWS[5:9])}, "dataset", revision="v2")

        assert list(load_dataset("org/code", "large", split="test", streaming=True)) == ROWS
        assert (
            list(load_dataset("org/code", "small", split="train", revision="v2", streaming=True)) == ROWS[5:9]
        )
        assert list(load_dataset("org/code", data_files="small/*", split="train", streaming=True)) == ROWS[:5]
        # The request for datasets-server.127.0.0.1 came here instead of going to a name server.
        assert any(request.target.startswith("http://datasets-server.") for request in hub.requests)


def test_a_private_dataset_needs_the_token():
    lines = "".join(json.dumps(row) + "\n" for row in ROWS).encode()
    with HubServer() as hub:
        hub.add_repo("org/code", {"data/train.jsonl": lines}, "dataset", private=True)

        with pytest.raises(DatasetNotFoundError):
            load_dataset("org/code", split="train", streaming=True, token=False)
        assert list(load_dataset("org/code", split="train", streaming=True)) == ROWS
