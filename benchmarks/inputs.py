"""The reference corpus in the forms that the benchmarks need."""

import argparse
import shutil
from collections.abc import Iterable
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
from tokenizers import Regex, pre_tokenizers

from hf_sabpe import new_tokenizer
from hf_sabpe.vocabulary._presets import PRESETS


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
    general = new_tokenizer()
    general.pre_tokenizer = pre_tokenizers.Sequence(
        [
            pre_tokenizers.Split(Regex(r" ?\w+| ?[^\w\s]+|\s+"), "isolated"),
            pre_tokenizers.ByteLevel(add_prefix_space=False, use_regex=False),
        ]
    )
    general.save(str(folder / "general.json"))
    return table
