"""The reference corpus in the forms that the benchmarks need."""

import argparse
import shutil
import sys
from collections.abc import Iterable
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from hf_sabpe import new_tokenizer
from hf_sabpe.vocabulary._presets import PRESETS

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from other_splits import BEYOND_AUTOMATA, OTHER_SPLITS, tokenizer_with


def corpus_parser(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("corpus", type=Path, help="the folder that build_corpus.py wrote")
    return parser


def read_split(corpus: Path, split: str) -> pa.Table:
    return pq.read_table(corpus / f"{split}.parquet", columns=["text", "repo", "lang"])


def write_arrow(path: Path, tables: Iterable[pa.Table], schema: pa.Schema) -> str:
    """Write the format in which `datasets` keeps its data."""
    with pa.ipc.new_file(path, schema) as writer:
        for table in tables:
            writer.write_table(table, max_chunksize=1000)
    return str(path)


def prepare(corpus: Path, folder: Path) -> pa.Table:
    """Fill `folder` with the train split in several forms, and with an untrained tokenizer for each split."""
    table = read_split(corpus, "train")
    shutil.copyfile(corpus / "train.parquet", folder / "train.parquet")
    write_arrow(folder / "train.arrow", [table], table.schema)
    per_file = table.set_column(1, "repo", pa.array(map(str, range(len(table)))))
    write_arrow(folder / "per_file.arrow", [per_file], per_file.schema)
    (folder / "train.txt").write_bytes("".join(table["text"].to_pylist()).encode())
    for preset in PRESETS:
        new_tokenizer(preset).save(str(folder / f"{preset}.json"))
    for name, steps in (OTHER_SPLITS | BEYOND_AUTOMATA).items():
        tokenizer_with(steps).save(str(folder / f"{name}.json"))
    return table
