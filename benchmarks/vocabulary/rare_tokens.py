"""Count the rare tokens of plain BPE, the paper's score and `widespread` on other repositories.

    python -m benchmarks.vocabulary.rare_tokens CORPUS [--beside NAME TOKENIZER] [--splits NAME ...]
        [--salt TEXT]

CORPUS must hold large.parquet too. Each split trains on one side, and counts on the other.
"""

import hashlib
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from benchmarks.inputs import COLUMNS, corpus_parser
from hf_sabpe import SabpeWarning
from hf_sabpe._text import text_table
from hf_sabpe.analysis import MODEL_TOKENS, compare, train_sweep

PAPER = "F*logR*L"
VARIANTS = {"plain BPE": {"priority": "F"}, PAPER: {}, "widespread": {"widespread": True}}
FILE_BYTES, REPOSITORY_BYTES, FEW_FILES = 100_000, 20_000_000, 60
TITLES = ("tokens", "rare", "of the paper's", "under 10 times", "never", "bytes per token", "to the paper's")


class Split(NamedTuple):
    """`sides` gives the training text and the unseen text. `runs` are presets with sizes."""

    sides: Callable[[Path, str], tuple[pa.Table, pa.Table]]
    runs: list[tuple[str, int]]
    model_tokens: int = MODEL_TOKENS


def digest(text: str) -> bytes:
    return hashlib.blake2b(text.encode(), digest_size=8).digest()


def shuffled(table: pa.Table) -> pa.Table:
    """In an order that depends on the files' names alone."""
    names = zip(table["repo"].to_pylist(), table["path"].to_pylist(), strict=True)
    return table.take(pc.sort_indices(pa.array([digest(f"{repo}/{path}") for repo, path in names])))


def capped(table: pa.Table, amounts: list[int], most: int) -> pa.Table:
    """The first files of each repository, until their `amounts` add up to `most`."""
    taken, kept = Counter[str](), []
    for repo, amount in zip(table["repo"].to_pylist(), amounts, strict=True):
        taken[repo] += amount
        kept.append(taken[repo] <= most)
    return table.filter(pa.array(kept))


@cache
def read(corpus: Path, name: str) -> pa.Table:
    schema = pa.schema([(column, pa.large_string()) for column in (*COLUMNS, "path")])
    table = pq.read_table(corpus / f"{name}.parquet", schema=schema)
    return (
        table.filter(pc.less_equal(pc.binary_length(table["text"]), FILE_BYTES)) if name == "large" else table
    )


@cache
def large(corpus: Path) -> pa.Table:
    """The large corpus in the paper's languages, with no file or repository that outweighs the rest."""
    table = read(corpus, "large")
    table = shuffled(table.filter(pc.is_in(table["lang"], read(corpus, "train")["lang"].unique())))
    return capped(table, pc.binary_length(table["text"]).to_pylist(), REPOSITORY_BYTES)


def halves(corpus: Path, salt: str) -> Iterator[pa.Table]:
    table = large(corpus)
    repos = sorted(table["repo"].unique().to_pylist(), key=lambda repo: digest(salt + repo))
    return (table.filter(pc.is_in(table["repo"], pa.array(repos[side::2]))) for side in (0, 1))


def reference(corpus: Path, salt: str) -> tuple[pa.Table, pa.Table]:
    return read(corpus, "train"), large(corpus)


def few_files(corpus: Path, salt: str) -> tuple[pa.Table, pa.Table]:
    first, second = halves(corpus, salt)
    table = shuffled(pa.concat_tables([first, read(corpus, "train"), read(corpus, "eval")]))
    return capped(table, [1] * len(table), FEW_FILES), second


def whole_repositories(corpus: Path, salt: str) -> tuple[pa.Table, pa.Table]:
    first, second = halves(corpus, salt)
    return first, pa.concat_tables([second, read(corpus, "train")])


def java(corpus: Path, salt: str) -> tuple[pa.Table, pa.Table]:
    train, unseen = (read(corpus, name).filter(pc.field("lang") == "Java") for name in ("train", "large"))
    return train, unseen


SPLITS = {
    "reference": Split(reference, [("gpt4", 32768), *(("code", size) for size in (8192, 16384, 32768))]),
    "few files": Split(few_files, [("code", 16384), ("code", 32768)]),
    "whole repositories": Split(whole_repositories, [("code", size) for size in (32768, 65536, 131072)]),
    "Java": Split(java, [("code", 8192)], 15_000_000_000),
}


def described(table: pa.Table) -> str:
    size = pc.sum(pc.binary_length(table["text"])).as_py()
    return f"{size / 1e6:,.0f} MB from {len(table['repo'].unique())} repositories"


def tables(split: Split, train: pa.Table, unseen: pa.Table, beside: dict[str, str]) -> Iterator[str]:
    for preset, size in split.runs:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SabpeWarning)  # The table shows a vocabulary that is short.
            trained = train_sweep(train, VARIANTS, vocab_size=size, pretokenizer=preset, show_progress=False)
        tokenizers = trained.tokenizers | (beside if (preset, size) == split.runs[0] else {})
        found = compare(tokenizers, unseen, model_tokens=split.model_tokens, show_progress=False).evaluations
        rows = [
            (
                name,
                f"{each.vocab_size:,}",
                f"{each.rare_tokens:,}",
                f"{each.rare_tokens / max(found[PAPER].rare_tokens, 1):.2f}",
                *(f"{(each.rare.sightings < least).sum():,}" for least in (10, 1)),
                f"{each.compression:.4f}",
                f"{each.compression / found[PAPER].compression - 1:+.2%}",
            )
            for name, each in found.items()
        ]
        yield text_table((preset, *TITLES), rows)


if __name__ == "__main__":
    parser = corpus_parser(__doc__)
    parser.add_argument("--beside", nargs=2, action="append", default=[], help="another tokenizer to count")
    parser.add_argument("--splits", nargs="*", choices=SPLITS, default=list(SPLITS))
    parser.add_argument("--salt", default="", help="deals the large corpus's repositories out anew")
    args = parser.parse_args()
    for name in args.splits:
        train, unseen = SPLITS[name].sides(args.corpus, args.salt)
        print(f"\n{name}: trained on {described(train)}, and counted on {described(unseen)}")
        for table in tables(SPLITS[name], train, unseen, dict(args.beside)):
            print(f"\n{table}", flush=True)
