"""Build the reference corpus, train.parquet and eval.parquet, from clones that are already on disk.

    python benchmarks/build_corpus.py CLONES OUTPUT

CLONES holds the repositories of repos.tsv, bare or not, as owner/name, owner+name or name.
Nothing is downloaded.
"""

import argparse
import sys
from pathlib import Path

from hf_sabpe import SabpeError
from hf_sabpe.corpus import Corpus

REPOSITORIES = Path(__file__).with_name("repos.tsv")


def build(repositories: Path, clones: Path, output: Path) -> None:
    train = Corpus(repositories, clones=clones, split="train", extensions="paper", encoding="utf-8")
    held_out = train.replace(split="eval", listed_language=True, max_files_per_repo=20)
    for name, corpus in (("train", train), ("eval", held_out)):
        corpus.to_parquet(output / f"{name}.parquet")
        print(f"{name}: {corpus.account}")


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
