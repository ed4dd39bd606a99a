"""Build the large corpus, large.parquet, from clones that are already on disk.

    python -m benchmarks.corpora.build_large_corpus CLONES OUTPUT

CLONES holds the repositories of large.tsv, bare or not, as owner/name, owner+name or name. They take about
21 GB. Nothing is downloaded. OUTPUT is the folder that build_corpus.py wrote.
"""

import argparse
import sys
from pathlib import Path

from hf_sabpe import Corpus, SabpeError

REPOSITORIES = Path(__file__).parents[1] / "large.tsv"


def large_corpus(clones: Path) -> Corpus:
    every_file = {"skip_vendored": False, "deduplicate": False}
    return Corpus(REPOSITORIES, clones=clones, encoding="utf-8", skip_bad_rows=True, **every_file)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("clones", type=Path, help="the folder of clones")
    parser.add_argument("output", type=Path, help="the folder to write to")
    args = parser.parse_args()
    try:
        corpus = large_corpus(args.clones)
        corpus.to_parquet(args.output / "large.parquet")
    except SabpeError as error:
        sys.exit(f"error: {error}")
    print(corpus.account)
