"""Build the reference corpus, train.parquet and eval.parquet, from clones that are already on disk.

    python -m benchmarks.corpora.build_corpus CLONES OUTPUT

CLONES holds the repositories of repos.tsv, bare or not, as owner/name, owner+name or name.
Nothing is downloaded.
"""

import argparse
import csv
import random
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from hf_sabpe import CorpusError, SabpeError
from hf_sabpe._files import atomic_file
from hf_sabpe.corpus._contract import Tally
from hf_sabpe.corpus._labels import normalize_language
from hf_sabpe.corpus._languages import expand_extensions, language_of
from hf_sabpe.corpus._options import Options
from hf_sabpe.corpus.sources.repositories._git import GitSource
from hf_sabpe.corpus.sources.repositories._repo_lists import find_clone

REPOSITORIES = Path(__file__).parents[1] / "repos.tsv"
EXTENSIONS = tuple(f".{extension}" for extension in expand_extensions(["paper"]))
EVAL_FILES = 20


def files(listed: dict[str, str], clones: Path) -> Iterator[dict[str, str]]:
    """Regular, non-empty UTF-8 files, byte for byte. A `Corpus` would drop their byte-order marks."""
    clone = find_clone(clones, listed["repo"])
    if clone is None:
        raise CorpusError(f"{clones} has no clone of {listed['repo']}. Clone it there.")
    listing = GitSource(root=clone, commit=listed["commit"]).listing(Tally(Options()))
    entries = enumerate(zip(listing.paths.to_pylist(), listing.reasons.to_pylist(), strict=True))
    paths = {row: path for row, (path, reason) in entries if path.endswith(EXTENSIONS) and not reason}
    batches = listing.read(np.fromiter(paths, np.int64), Options.max_document_bytes)
    contents = (
        b"" if at in bad else text for some, bad in batches for at, text in enumerate(some.to_pylist())
    )
    for path, content in zip(paths.values(), contents, strict=True):
        if content and content.decode(errors="ignore").encode() == content:
            yield {"text": content.decode(), "repo": listed["repo"], "lang": language_of(path), "path": path}


def build(repositories: Path, clones: Path, output: Path) -> None:
    splits: dict[str, list[dict[str, str]]] = {"train": [], "eval": []}
    for listed in csv.DictReader(repositories.read_text(encoding="utf-8").splitlines(), delimiter="\t"):
        rows = list(files(listed, clones))
        if listed["split"] == "eval":
            rows = [row for row in rows if row["lang"] == normalize_language(listed["language"])]
            if len(rows) > EVAL_FILES:
                rows = random.Random(0).sample(rows, EVAL_FILES)
        splits[listed["split"]] += rows
    for name, rows in splits.items():
        with atomic_file(output / f"{name}.parquet") as staged:
            pq.write_table(pa.Table.from_pylist(rows), staged, row_group_size=1000)
        size = sum(len(row["text"].encode()) for row in rows)
        print(
            f"{name}: {len({row['repo'] for row in rows})} repositories, {len(rows):,} files, {size:,} bytes"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("clones", type=Path, help="the folder of clones")
    parser.add_argument("output", type=Path, help="the folder to write to")
    parser.add_argument("--list", type=Path, default=REPOSITORIES, help="another list with the same columns")
    args = parser.parse_args()
    try:
        build(args.list, args.clones, args.output)
    except SabpeError as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
