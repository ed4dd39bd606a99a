"""Time hf_sabpe on 2 GB, in 72 repositories and in 2.2 million. Needs Linux and the `bench` extra.

    python -m benchmarks.speed.large CORPUS [--suites peers repositories ...] [--clones CLONES]

CORPUS has the large.parquet of build_large_corpus.py, and CLONES is what that was made from. Each training
has 131,072 tokens and the preset gpt2.
"""

import csv
import json
import subprocess
import tempfile
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import pyarrow.parquet as pq

from benchmarks.corpora.build_large_corpus import REPOSITORIES
from benchmarks.inputs import corpus_parser, prepare_large
from benchmarks.speed.reference import table
from benchmarks.timed_run import THREADS, Figures, Job, measure
from hf_sabpe._text import text_table
from hf_sabpe.corpus._labels import normalize_repo
from hf_sabpe.corpus.sources.repositories._repo_lists import find_clone
from hf_sabpe.corpus.sources.repositories._worktrees import git_folders

VOCAB_SIZE = 131_072
CORES = (16, 64)
# The core divides the merging of this corpus among no more threads than this.
MERGING_THREADS = 6


def suites(corpus: Path) -> dict[str, dict[str, Job]]:
    """The first job of each suite is the one that the others are divided by."""
    few = Job("hf_sabpe", str(corpus / "large.parquet"), vocab_size=VOCAB_SIZE)
    many = replace(few, path=str(corpus / "large-pieces.parquet"))
    gigabpe = replace(few, trainer="gigabpe", path=str(corpus / "large.txt"))
    return {
        "peers": {"gigabpe": gigabpe, "gigatoken": replace(gigabpe, trainer="gigatoken"), "hf_sabpe": few},
        "repositories": {"72": replace(few, save=True), "2.2 million": replace(many, save=True)},
        "options": {
            "the default": few,
            "widespread": replace(few, options={"widespread": True}),
            "min_token_usage=3": replace(few, options={"min_token_usage": 3}),
            "the preset gpt4": replace(few, split="gpt4"),
            "gpt4 with superwords": replace(few, split="gpt4", options={"superwords": True}),
            "code with widespread": replace(few, split="code", options={"widespread": True}),
            "code with min_token_usage=3": replace(few, split="code", options={"min_token_usage": 3}),
        },
        "threads": {
            f"{threads} threads": replace(few, options={"threads": threads}) for threads in (1, 2, *CORES)
        },
    }


def saving(results: dict[str, Figures]) -> str:
    return text_table(
        ("", "save_pretrained s"), [(name, f"{r['saving']:.2f}") for name, r in results.items()]
    )


def more_cores(results: dict[str, Figures]) -> str:
    """Amdahl's law. Whatever a second thread does not halve of merging is serial."""
    one, two, many = (results[f"{threads} threads"] for threads in (1, 2, CORES[0]))
    merging, halved = (figures["seconds"] - figures["counted"] for figures in (one, two))
    serial = min(max(2 * halved - merging, 0), merging)

    def seconds(cores: int) -> float:
        counting = max(many["busiest"], two["cpu counted"] / cores)
        return counting + serial + (merging - serial) / min(cores, MERGING_THREADS)

    rows = [(str(n), f"{seconds(n):.1f}", f"{seconds(2) / seconds(n):.1f}") for n in (1, 2, *CORES)]
    return (
        f"Reading and counting take {two['cpu counted']:.1f} CPU s. With {CORES[0]} threads the busiest has "
        f"{many['busiest']:.2f} s, or {many['busiest'] / many['cpu counted']:.1%}.\n"
        f"Merging takes {merging:.1f} s on one thread, and {serial:.1f} s of that is serial.\n"
        + text_table(("cores", "at best: s", "times as fast as 2"), rows)
    )


def blobs_in(corpus: Path, clones: Path) -> dict[str, str]:
    """By git folder, the names of the blobs that large.parquet holds, a line each."""
    paths = defaultdict(set)
    for row in pq.read_table(corpus / "large.parquet", columns=["repo", "path"]).to_pylist():
        paths[row["repo"]].add(row["path"])
    blobs = {}
    for listed in csv.DictReader(REPOSITORIES.read_text(encoding="utf-8").splitlines(), delimiter="\t"):
        folder, wanted = (
            git_folders(find_clone(clones, listed["repo"]))[0],
            paths[normalize_repo(listed["repo"])],
        )
        command = ["git", f"--git-dir={folder}", "ls-tree", "-r", "-z", listed["commit"]]
        listing = subprocess.check_output(command).decode(errors="backslashreplace")
        entries = (entry.split("\t", 1) for entry in listing.split("\0")[:-1])
        blobs[str(folder)] = "".join(f"{about.split()[2]}\n" for about, path in entries if path in wanted)
    return blobs


def main() -> None:
    parser = corpus_parser(__doc__)
    parser.add_argument("--suites", nargs="*", choices=suites(Path()), default=list(suites(Path())))
    parser.add_argument("--clones", type=Path, help="also time reading them, beside git cat-file")
    parser.add_argument("--runs", type=int, default=3)
    args = parser.parse_args()
    prepare_large(args.corpus)
    chosen = {name: suites(args.corpus)[name] for name in args.suites}
    with tempfile.TemporaryDirectory() as scratch:
        if args.clones:
            (blobs := Path(scratch, "blobs.json")).write_text(json.dumps(blobs_in(args.corpus, args.clones)))
            chosen["git"] = {
                "git cat-file --batch": Job("hf_sabpe", str(blobs), task="cat files"),
                "Corpus.to_parquet": Job("hf_sabpe", str(args.clones), task="read clones"),
            }
        for name, jobs in chosen.items():
            results = measure(jobs, args.runs)
            print(f"\n{name}: medians of {args.runs} runs on {THREADS} cores\n{table(results)}", flush=True)
            if describe := {"repositories": saving, "threads": more_cores}.get(name):
                print(describe(results), flush=True)


if __name__ == "__main__":
    main()
