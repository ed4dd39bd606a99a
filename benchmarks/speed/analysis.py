"""Time `evaluate` beside the stock encoder, and `compare --train` with its report. Needs Linux.

    python -m benchmarks.speed.analysis CORPUS [--against CHECKOUT]

CHECKOUT holds another version, with its extension built in place. It then takes turns with this one.
"""

import sys
import tempfile
from pathlib import Path

from benchmarks.inputs import corpus_parser, read_split, write_arrow
from benchmarks.timed_run import Job, measure
from hf_sabpe import SourceAttributedBpeTrainer, new_tokenizer
from hf_sabpe._text import text_table


def evaluating(corpus: Path, folder: Path, runs: int) -> None:
    tokenizer = new_tokenizer()
    SourceAttributedBpeTrainer(32768, show_progress=False).train(tokenizer, corpus / "train.parquet")
    tokenizer.save(str(folder / "trained.json"))
    rows = []
    for split in ("eval", "train"):
        table = read_split(corpus, split)
        path = write_arrow(folder / f"{split}.arrow", [table], table.schema)
        jobs = {task: Job("hf_sabpe", path, "trained", task=task) for task in ("encode", "evaluate")}
        stock, ours = measure(jobs, runs).values()
        if stock["tokens"] != ours["tokens"]:
            sys.exit(f"On {split}, evaluate found {ours['tokens']} tokens and the library {stock['tokens']}.")
        seconds = (stock["seconds"], ours["seconds"], stock["seconds"] / ours["seconds"])
        rows.append((split, *(f"{each:.2f}" for each in seconds)))
    print(
        text_table(("text", "stock encoder s", "evaluate s", "times as fast"), rows), end="\n\n", flush=True
    )


def comparing(corpus: Path, folder: Path, runs: int, against: Path | None) -> None:
    train, held_out = (str(corpus.resolve() / f"{split}.parquet") for split in ("train", "eval"))
    options = {"arguments": ["compare", "--train", train, "--eval", held_out, "--report", "report.html"]}
    checkouts = ({"the other": str(against.resolve())} if against else {}) | {"this one": None}
    jobs = {
        name: Job("hf_sabpe", str(folder), options=options, task="command", checkout=checkout)
        for name, checkout in checkouts.items()
    }
    seconds = {name: figures["seconds"] for name, figures in measure(jobs, runs).items()}
    first = next(iter(seconds.values()))
    rows = [(name, f"{each:.1f}", f"{each / first:.2f}") for name, each in seconds.items()]
    print(text_table(("version", "compare s", "ratio"), rows), flush=True)


def main() -> None:
    parser = corpus_parser(__doc__)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--against", type=Path, metavar="CHECKOUT")
    parser.add_argument("--only", choices=("evaluate", "compare"))
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        if args.only != "compare":
            evaluating(args.corpus, Path(scratch), args.runs)
        if args.only != "evaluate":
            comparing(args.corpus, Path(scratch), args.runs, args.against)


if __name__ == "__main__":
    main()
