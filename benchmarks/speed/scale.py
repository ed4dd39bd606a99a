"""How time and memory grow with the corpus and with one word, and how soon Ctrl-C is answered. Needs Linux.

    python -m benchmarks.speed.scale CORPUS

CORPUS has the large.parquet of build_large_corpus.py. Each training on it has 131,072 tokens and the preset
gpt2. A quarter of it is its first repositories, so that the rest brings new ones, as a larger corpus would.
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
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.inputs import corpus_parser, prepare_large, write_arrow
from benchmarks.speed.large import VOCAB_SIZE
from benchmarks.timed_run import Figures, Job, measure
from hf_sabpe import SourceAttributedBpeTrainer, count_words, new_tokenizer
from hf_sabpe._text import text_table

PAPERS_MB = 56_000
_TRAIN_AND_TELL_PEAK = (
    "import sys, hf_sabpe.cli, timed_run; print(hf_sabpe.cli.main(sys.argv[1:]), round(timed_run.peak_mb()))"
)


def first_quarter(path: Path, folder: Path) -> Path:
    file, quarter = pq.ParquetFile(path), folder / path.name
    with pq.ParquetWriter(
        quarter, file.schema_arrow, use_dictionary=["lang"], write_statistics=False
    ) as writer:
        for group in range(file.num_row_groups // 4):
            writer.write_table(file.read_row_group(group))
    return quarter


def sizes(path: Path, folder: Path) -> Figures:
    counts = count_words(new_tokenizer("gpt2"), path, show_progress=False)
    counts.save(folder / "saved.counts")
    return {
        "corpus_mb": counts.account.bytes / 1e6,
        "repositories": counts.account.repositories,
        "counts_file_mb": (folder / "saved.counts").stat().st_size / 1e6,
    }


def growth(path: Path, folder: Path, runs: int) -> Figures:
    """The figures of the whole, after a table that carries them on to the paper's size in two ways."""
    paths = {"a quarter": first_quarter(path, folder), "all": path}
    jobs = {name: Job("hf_sabpe", str(each), vocab_size=VOCAB_SIZE) for name, each in paths.items()}
    results = measure(jobs, runs)
    part, whole = (results[name] | sizes(each, folder) for name, each in paths.items())
    for figures in (part, whole):
        figures["merging"] = figures["seconds"] - figures["counted"]
    times = PAPERS_MB / whole["corpus_mb"]
    steps = (PAPERS_MB - whole["corpus_mb"]) / (whole["corpus_mb"] - part["corpus_mb"])
    rows = []
    for key in ("corpus_mb", "repositories", "words", "counted", "merging", "added_mb", "counts_file_mb"):
        # The first leaves out what any training costs, however small.
        estimates = whole[key] + (whole[key] - part[key]) * steps, whole[key] * times
        rows.append((key, *(f"{each:,.1f}" for each in (part[key], whole[key], *estimates))))
    titles = path.name, *paths, "56 GB, on the same line", "56 GB, in proportion"
    print(text_table(titles, rows), end="\n\n", flush=True)
    return whole


def limits(path: Path, folder: Path, peak_mb: float) -> None:
    """Limits around the real peak, and then the advice of each refusal, with the peak of each run."""

    def train(limit: int, *flags: str) -> str:
        arguments = ["train", path, "-o", folder / "limited", "--overwrite", f"--max-memory={limit}MB"]
        arguments += ["--pretokenizer=gpt2", f"--vocab-size={VOCAB_SIZE}", *flags]
        command = [sys.executable, "-c", _TRAIN_AND_TELL_PEAK, *arguments]
        run = subprocess.run(
            command, cwd=Path(__file__).parents[1], capture_output=True, text=True, check=True
        )
        status, peak = run.stdout.split()[-2:]
        if status != "0" and "cannot fit in memory" not in run.stderr:
            sys.exit(run.stderr)
        rows.append((str(limit), " ".join(flags), "trained" if status == "0" else "refused", peak))
        return run.stderr

    rows: list[tuple[str, ...]] = []
    for limit in (round(peak_mb * thirds / 3) for thirds in (2, 3, 4)):
        for advice in re.findall(r"(--fraction|--max-files-per-repo) ([\d.]+)", train(limit)):
            train(limit, *advice)
    print(text_table(("max_memory MB", "flags", "result", "peak MB"), rows), end="\n\n", flush=True)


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


def interruptions(path: Path, points: int = 8) -> None:
    def train() -> None:
        SourceAttributedBpeTrainer(VOCAB_SIZE, show_progress=False).train(new_tokenizer("gpt2"), path)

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
    print(f"Ctrl-C at {len(delays)} points of a training: answered within {max(delays):.2f} s")


def main() -> None:
    parser = corpus_parser(__doc__)
    parser.add_argument("--runs", type=int, default=3)
    args = parser.parse_args()
    prepare_large(corpus := args.corpus.resolve())
    pieces = corpus / "large-pieces.parquet"
    with tempfile.TemporaryDirectory() as scratch:
        new_tokenizer("gpt2").save(str((folder := Path(scratch)) / "gpt2.json"))
        growth(corpus / "large.parquet", folder, args.runs)
        limits(pieces, folder, growth(pieces, folder, args.runs)["peak_mb"])
        long_words(folder, args.runs)
    interruptions(pieces)


if __name__ == "__main__":
    main()
