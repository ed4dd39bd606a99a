"""How time and memory grow with the corpus and with one word, and how soon Ctrl-C is answered. Needs Linux.

    python benchmarks/scale.py CORPUS

The tenfold corpus is the train split and nine copies. Each copy has repositories of its own, and shifts
through the alphabet every run of four or more letters that only one repository uses. So it brings new names,
while keywords and common words repeat.
"""

import os
import random
import re
import signal
import string
import subprocess
import sys
import tempfile
import threading
import time
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
from inputs import corpus_parser, prepare, write_arrow
from timed_run import Job, measure

from hf_sabpe import SourceAttributedBpeTrainer, count_words, new_tokenizer
from hf_sabpe._text import text_table

_TRAIN_AND_TELL_PEAK = (
    "import sys, hf_sabpe.cli, timed_run; print(hf_sabpe.cli.main(sys.argv[1:]), round(timed_run.peak_mb()))"
)
_NAME = re.compile("([A-Za-z]{4,})")


def copies(table: pa.Table, count: int) -> Iterator[pa.Table]:
    texts, repos = table["text"].to_pylist(), table["repo"].to_pylist()
    users = defaultdict(set)
    for text, repo in zip(texts, repos, strict=True):
        for name in set(_NAME.findall(text)):
            users[name].add(repo)
    private = {name for name, holders in users.items() if len(holders) == 1}
    # Each file becomes a template and its private names, so that a copy costs one translation a file.
    files = []
    for text in texts:
        parts = _NAME.split(text.replace("%", "%%"))
        names = [part for part in parts[1::2] if part in private]
        parts[1::2] = ["%s" if part in private else part for part in parts[1::2]]
        files.append(("".join(parts), " ".join(names)))
    for copy in range(count):
        cases = (string.ascii_lowercase, string.ascii_uppercase)
        shift = str.maketrans("".join(cases), "".join(case[copy:] + case[:copy] for case in cases))
        shifted = [template % tuple(names.translate(shift).split()) for template, names in files]
        columns = {"text": shifted, "repo": [f"{repo}-{copy}" for repo in repos], "lang": table["lang"]}
        yield pa.table(columns, table.schema)


def growth(folder: Path, table: pa.Table, runs: int) -> None:
    # Parquet, because the pages of a mapped Arrow file would count as the process's memory.
    paths = {"1x": str(folder / "train.parquet"), "10x": str(folder / "ten.parquet")}
    with pq.ParquetWriter(paths["10x"], table.schema) as writer:
        for copy in copies(table, 10):
            writer.write_table(copy, row_group_size=1000)
    results = measure({name: Job("hf_sabpe", path) for name, path in paths.items()}, runs)
    for name, path in paths.items():
        counts = count_words(new_tokenizer("gpt2"), path)
        counts.save(folder / "saved.counts")
        results[name] |= {
            "corpus_mb": counts.account.bytes / 1e6,
            "word_repo_language_triples": counts._core.postings,
            "counts_file_mb": (folder / "saved.counts").stat().st_size / 1e6,
        }
    one, ten = results.values()
    rows = [(key, f"{one[key]:,.2f}", f"{ten[key]:,.2f}", f"{ten[key] / one[key]:.2f}") for key in one]
    print(text_table(("", "1x", "10x", "ratio"), rows), end="\n\n", flush=True)


def streaming(folder: Path, runs: int, copies: int = 158) -> None:
    [found] = measure(
        {"streamed": Job("hf_sabpe", str(folder / "train.arrow"), copies=copies)}, runs
    ).values()
    figures = (
        f"{found['counted']:.0f} s counting, {found['seconds']:.0f} s in all, peak {found['peak_mb']:.0f} MB"
    )
    print(f"{copies} copies under new repository names: {figures}\n", flush=True)


def limits(folder: Path) -> None:
    """Each limit, and then each piece of advice that its refusal gives, with the peak of each run."""

    def train(limit: int, *flags: str) -> str:
        arguments = ["train", folder / "ten.parquet", "-o", folder / "limited", f"--max-memory={limit}MB"]
        command = [sys.executable, "-c", _TRAIN_AND_TELL_PEAK, *arguments, *flags]
        run = subprocess.run(command, cwd=Path(__file__).parent, capture_output=True, text=True, check=True)
        status, peak = run.stdout.split()[-2:]
        rows.append((str(limit), " ".join(flags), "trained" if status == "0" else "refused", peak))
        return run.stderr

    rows: list[tuple[str, ...]] = []
    for limit in (400, 550, 800):
        for advice in re.findall(r"(--fraction|--max-files-per-repo) ([\d.]+)", train(limit)):
            train(limit, *advice)
    print(text_table(("max_memory MB", "flags", "result", "peak MB"), rows), end="\n\n", flush=True)


def superwords(folder: Path, runs: int) -> None:
    jobs = {
        f"{size}, {name}": Job(
            "hf_sabpe", str(folder / f"{file}.parquet"), "gpt4", options={"superwords": on}
        )
        for size, file in (("1x", "train"), ("10x", "ten"))
        for name, on in (("words", False), ("superwords", True))
    }
    results = measure(jobs, runs).items()
    rows = [(name, f"{found['seconds']:.2f}", f"{found['peak_mb']:.0f}") for name, found in results]
    print(text_table(("GPT-4 split", "seconds", "peak MB"), rows), end="\n\n", flush=True)


def long_words(folder: Path, runs: int) -> None:
    rows = []
    for kind, letters, size in (("random letters", string.ascii_lowercase, 32768), ("spaces", " ", 272)):
        jobs = {}
        for length in (10**6, 10**7):
            word = "".join(random.Random(0).choices(letters, k=length))
            table = pa.table({"text": [word, word], "repo": ["a", "b"]})
            path = write_arrow(folder / f"{length}.arrow", [table], table.schema)
            jobs[f"{length} {kind}"] = Job("hf_sabpe", path, vocab_size=size)
        short, long = (figures["seconds"] for figures in measure(jobs, runs).values())
        rows.append((kind, f"{short:.2f}", f"{long:.2f}", f"{long / short:.1f}"))
    print(text_table(("one word of", "1M: s", "10M: s", "ratio"), rows), end="\n\n", flush=True)


def interruptions(path: Path, points: int = 12) -> None:
    def train() -> None:
        SourceAttributedBpeTrainer(32768, show_progress=False).train(new_tokenizer("gpt2"), path)

    signal.signal(signal.SIGINT, signal.default_int_handler)
    start = time.perf_counter()
    train()
    whole, delays = time.perf_counter() - start, []
    for point in range(points):
        wait = whole * (point + 0.5) / points
        timer = threading.Timer(wait, os.kill, (os.getpid(), signal.SIGINT))
        start = time.perf_counter()
        timer.start()
        try:
            train()
            timer.cancel()
        except KeyboardInterrupt:
            delays.append(time.perf_counter() - start - wait)
    print(f"Ctrl-C at {len(delays)} points of the 10x run: answered within {max(delays):.2f} s")


def main() -> None:
    parser = corpus_parser(__doc__)
    parser.add_argument("--runs", type=int, default=3)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        growth(folder, prepare(args.corpus, folder), args.runs)
        streaming(folder, args.runs)
        limits(folder)
        superwords(folder, args.runs)
        long_words(folder, args.runs)
        interruptions(folder / "ten.parquet")


if __name__ == "__main__":
    main()
