"""The reference corpus in the forms that the benchmarks need."""

import argparse
import shutil
from collections.abc import Collection, Iterable
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
from other_splits import BEYOND_AUTOMATA, OTHER_SPLITS, tokenizer_with

from hf_sabpe import new_tokenizer
from hf_sabpe._checks import thread_count
from hf_sabpe._files import atomic_file
from hf_sabpe.vocabulary._presets import PRESETS

COLUMNS = ["text", "repo", "lang"]
PIECE = 1000


def corpus_parser(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("corpus", type=Path, help="the folder that build_corpus.py wrote")
    return parser


def runs_parser(description: str | None, runs: Collection[str]) -> argparse.ArgumentParser:
    """For a benchmark of long runs, which keeps their models and can be taken up again."""
    parser = corpus_parser(description)
    parser.add_argument("folder", type=Path, help="where the runs keep their models")
    parser.add_argument("--runs", nargs="*", choices=runs, default=list(runs))
    parser.add_argument("--threads", type=int, default=thread_count(None))
    return parser


def read_split(corpus: Path, split: str) -> pa.Table:
    return pq.read_table(corpus / f"{split}.parquet", columns=COLUMNS)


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


def in_pieces(batch: pa.RecordBatch, first: int) -> pa.Table:
    """Every 1,000 characters as a repository of their own, numbered from `first`."""
    rows = [
        (text[start : start + PIECE], repo, lang)
        for text, repo, lang in zip(*batch.to_pydict().values(), strict=True)
        for start in range(0, len(text), PIECE)
    ]
    texts, repos, langs = zip(*rows, strict=True)
    names = [f"{repo}-{number}" for number, repo in enumerate(repos, first)]
    return pa.table([texts, names, langs], schema=batch.schema)


def prepare_large(corpus: Path) -> None:
    """Write the other forms of large.parquet beside it, unless they are there. They take 3 GB."""
    for preset in ("gpt2", "gpt4", "code"):
        new_tokenizer(preset).save(str(corpus / f"{preset}.json"))
    forms = [corpus / "large-pieces.parquet", corpus / "large.txt"]
    if all(path.exists() for path in forms):
        return
    file, count = pq.ParquetFile(corpus / "large.parquet"), 0
    schema = pa.schema([file.schema_arrow.field(name) for name in COLUMNS])
    with (
        atomic_file(forms[0]) as pieces_path,
        atomic_file(forms[1]) as text_path,
        pq.ParquetWriter(
            pieces_path, schema, compression="lz4", use_dictionary=["lang"], write_statistics=False
        ) as pieces,
        text_path.open("wb") as text,
    ):
        for group in range(file.num_row_groups):
            [batch] = file.read_row_group(group, COLUMNS).combine_chunks().to_batches()
            pieces.write_table(table := in_pieces(batch, count))
            text.write("".join(batch["text"].to_pylist()).encode())
            count += len(table)
