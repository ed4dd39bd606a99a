"""Whatever lies among the sources and is not read is in the account, once, in whichever shard."""

import gzip
import json

import pyarrow as pa
import pytest
from corpus_samples import COLUMNS, as_csv, as_jsonl, write_tree

from hf_sabpe.corpus import Corpus, add_accounts

ROWS = as_jsonl()
CODE = {f"all/r{number % 2}/{number}.py": "x" for number in range(24)}


def saved(folder):
    table, sink = pa.table(COLUMNS), pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return {
        f"{folder}/a.arrow": sink.getvalue().to_pybytes(),
        f"{folder}/state.json": json.dumps({"_data_files": [{"filename": "a.arrow"}]}),
        f"{folder}/dataset_info.json": "{}",
    }


@pytest.mark.parametrize(
    ("sources", "files", "links", "left_out"),
    [
        ("data", {"data/a.jsonl": ROWS, "disk/b.jsonl": ROWS}, {"data/x": "disk"}, {"symbolic link": 1}),
        ("data", {"data/deep/a.jsonl": ROWS}, {"data/deep/loop": "data"}, {"symbolic link": 1}),
        ("data", {"data/a.jsonl": ROWS}, {"data/x": "unmounted"}, {"not a data file": 1}),
        (
            "data data",
            dict.fromkeys(
                ["data/a.jsonl", "data/x/.b.jsonl", "data/.c/c.jsonl", "data/__MACOSX/d.jsonl"], ROWS
            ),
            {},
            {"hidden file": 1, "hidden folder": 2},
        ),
        (
            "data",
            {"data/a.jsonl": ROWS, "data/b.csv": "", "data/c.json.gz": gzip.compress(b"")},
            {},
            {"empty data file": 2},
        ),
        ("data", {"data/a.jsonl": ROWS, "data/n.ipynb": "{}"}, {}, {"not a data file": 1}),
        (
            "all",
            {**CODE, "all/.tool.py": "x", "all/.r/a.py": "x", "all/__MACOSX/a.py": "x", "disk/a.py": "x"},
            {"all/x": "disk"},
            {"hidden file": 1, "hidden folder": 2, "symbolic link": 1},
        ),
        (
            "data/**/*.jsonl",
            {"data/a.jsonl/0.jsonl": ROWS, "data/b.jsonl/part-0": ROWS},
            {},
            {"folder without a matching file": 1},
        ),
        ("saved", {**saved("saved"), "saved/.b.arrow": ""}, {}, {"not in the saved dataset": 1}),
        (
            "saved",
            {
                **saved("saved/train"),
                "saved/dataset_dict.json": '{"splits": ["train"]}',
                "saved/b.jsonl": ROWS,
            },
            {},
            {"not in the saved dataset": 1},
        ),
        (
            "a.csv",
            {"a.csv": "Code\n,,\nMonday\n" + as_csv()},
            {},
            {"line above the header": 2, "blank row": 1},
        ),
        ("a.csv", {"a.csv": ",,\n" * 50 + '""\n' * 50 + as_csv()}, {}, {"blank row": 100}),
    ],
)
def test_it_is_counted(tmp_path, sources, files, links, left_out):
    write_tree(tmp_path, files)
    for link, target in links.items():
        (tmp_path / link).symlink_to(tmp_path / target)
    split = "train" if "saved/dataset_dict.json" in files else None
    corpus = Corpus(*(tmp_path / source for source in sources.split()), split=split, deduplicate=False)
    assert (len(list(corpus)), corpus.account.left_out) == (24, left_out)
    shards = [corpus.replace(shard=(index, 3)) for index in range(3)]
    assert sum(len(list(shard)) for shard in shards) == 24
    assert add_accounts([shard.account for shard in shards]).left_out == left_out
