"""Time reading and counting from each kind of source, on whole files and on documents of 300 bytes.

    python -m benchmarks.speed.reading CORPUS [--sizes files small] [--ways CSV checkouts ...]

The forms are written into CORPUS once, and take 3 GB. Checkouts and git repositories are read by the
defaults, so without vendored files and copies.
"""

import json
import subprocess
from dataclasses import replace
from pathlib import Path

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

from benchmarks.inputs import COLUMNS, corpus_parser
from benchmarks.timed_run import THREADS, Job, measure
from hf_sabpe import new_tokenizer
from hf_sabpe._text import text_table

SMALL = 300
AUTHOR = ("-c", "user.name=benchmark", "-c", "user.email=benchmark@example.invalid")
FILES = {
    "Parquet": "a.parquet",
    "CSV": "a.csv",
    "JSON Lines": "a.jsonl",
    "checkouts": "checkouts",
    "git": "git",
}
OBJECTS = ("Dataset", "shuffled Dataset", "IterableDataset", "data frame", "tuples", "dicts")


def small_documents(table: pa.Table) -> pa.Table:
    rows = []
    for row in table.to_pylist():
        stem, _, extension = row["path"].rpartition(".")
        for start in range(0, len(row["text"]), SMALL):
            rows.append(
                row | {"text": row["text"][start : start + SMALL], "path": f"{stem}{start}.{extension}"}
            )
    return pa.Table.from_pylist(rows)


def write_forms(table: pa.Table, folder: Path) -> None:
    for row in table.to_pylist():
        file = folder / "checkouts" / row["repo"].replace("/", "+") / row["path"]
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(row["text"].encode())
    for checkout in (folder / "checkouts").iterdir():
        bare = folder / "git" / checkout.name
        subprocess.run(["git", "init", "-q", "--bare", bare], check=True)
        git = ["git", f"--git-dir={bare}", f"--work-tree={checkout}", *AUTHOR]
        # With a low threshold, the files go straight into a pack, as in a clone.
        subprocess.run([*git, "-c", "core.bigFileThreshold=1", "add", "-f", "."], check=True)
        subprocess.run([*git, "commit", "-qm", "Add files"], check=True)
    table = table.select(COLUMNS)
    pyarrow.csv.write_csv(table, folder / "a.csv")
    (folder / "a.jsonl").write_text("".join(json.dumps(row) + "\n" for row in table.to_pylist()))
    new_tokenizer("gpt2").save(str(folder / "gpt2.json"))
    pq.write_table(table, folder / "a.parquet", row_group_size=1000 * len(table) // 20_000)


def main() -> None:
    parser = corpus_parser(__doc__)
    parser.add_argument("--sizes", nargs="+", choices=["files", "small"], default=["files", "small"])
    parser.add_argument("--ways", nargs="+", choices=[*FILES, *OBJECTS], default=[*FILES, *OBJECTS])
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--against", metavar="CHECKOUT", help="let another version take turns")
    args = parser.parse_args()
    for size in args.sizes:
        folder = args.corpus / f"forms-{size}"
        if not (folder / "a.parquet").exists():
            table = pq.read_table(args.corpus / "train.parquet")
            write_forms(small_documents(table) if size == "small" else table, folder)
        parquet = Job("hf_sabpe", str(folder / "a.parquet"), task="count")
        ways = {way: replace(parquet, path=str(folder / name)) for way, name in FILES.items()}
        ways |= {way: replace(parquet, task="from Python", options={"form": way}) for way in OBJECTS}
        jobs = {way: ways[way] for way in ("Parquet", *args.ways)}
        if args.against:
            jobs |= {
                f"{way}, the other version": replace(job, checkout=args.against) for way, job in jobs.items()
            }
        results = measure(jobs, args.runs)
        rows = [
            (way, f"{run['seconds']:.2f}", f"{cpu:.2f}", f"{cpu / results['Parquet']['cpu seconds']:.2f}")
            for way, run in results.items()
            for cpu in [run["cpu seconds"]]
        ]
        print(f"\n{size}: medians of {args.runs} runs on {THREADS} threads")
        print(text_table(("", "s", "CPU s", "CPU against Parquet"), rows), flush=True)


if __name__ == "__main__":
    main()
