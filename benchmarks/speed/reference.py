"""Time hf_sabpe beside other BPE trainers. Needs Linux and the `bench` extra.

    python -m benchmarks.speed.reference CORPUS [--suites gpt2 gpt4 ...]

Each trainer runs in a process of its own, on all cores, from its fastest input. Imports are not timed.
"""

import tempfile
from dataclasses import replace
from pathlib import Path

from benchmarks.inputs import BEYOND_AUTOMATA, OTHER_SPLITS, corpus_parser, prepare
from benchmarks.timed_run import THREADS, Figures, Job, measure
from hf_sabpe._text import text_table
from hf_sabpe.vocabulary._presets import PRESETS


def suites(folder: Path) -> dict[str, dict[str, Job]]:
    """The first job of each suite is the one that the others are divided by."""
    ours = Job("hf_sabpe", str(folder / "train.arrow"))
    gigabpe = Job("gigabpe", str(folder / "train.txt"))

    def on_split(split: str, *peers: str) -> dict[str, Job]:
        return {trainer: replace(ours, trainer=trainer, split=split) for trainer in ("hf_sabpe", *peers)}

    def from_parquet(split: str) -> dict[str, Job]:
        return {"hf_sabpe, from Parquet": replace(ours, path=str(folder / "train.parquet"), split=split)}

    peers = ("ffbpe", "rustbpe", "tokenizers")
    return {
        "gigabpe": {
            "gigabpe": gigabpe,
            "gigatoken": replace(gigabpe, trainer="gigatoken"),
            "hf_sabpe": ours,
            **from_parquet("gpt2"),
            "hf_sabpe, a repository a file": replace(ours, path=str(folder / "per_file.arrow")),
            "hf_sabpe, gpt4": replace(ours, split="gpt4"),
            "hf_sabpe, gpt4, superwords": replace(ours, split="gpt4", options={"superwords": True}),
            "hf_sabpe, widespread": replace(ours, options={"widespread": True}),
            "hf_sabpe, min_token_usage=3": replace(ours, options={"min_token_usage": 3}),
        },
        "gpt2": on_split("gpt2", *peers),
        "gpt4": {**on_split("gpt4"), **from_parquet("gpt4"), **on_split("gpt4", *peers)},
        "131072": {
            "gigabpe": replace(gigabpe, vocab_size=131072),
            "hf_sabpe": replace(ours, vocab_size=131072, options={"on_exhausted": "fill"}),
        },
        "splits": {
            name: replace(ours, split=name, task="count")
            for name in ("gpt4", *OTHER_SPLITS, *BEYOND_AUTOMATA)
        },
        "presets": {preset: replace(ours, split=preset) for preset in PRESETS},
    }


def table(results: dict[str, Figures]) -> str:
    first = next(iter(results.values()))
    rows = []
    for name, figures in results.items():
        seconds, counted = figures["seconds"], figures.get("counted")
        phases = ("-", "-") if counted is None else (f"{counted:.2f}", f"{seconds - counted:.2f}")
        memory = (f"{figures['peak_mb']:.0f}", f"{figures['added_mb']:.0f}")
        rows.append((name, *phases, f"{seconds:.2f}", f"{seconds / first['seconds']:.2f}", *memory))
    return text_table(("", "count s", "merge s", "total s", "ratio", "peak MB", "added MB"), rows)


def main() -> None:
    names = list(suites(Path()))
    parser = corpus_parser(__doc__)
    parser.add_argument("--suites", nargs="+", choices=names, default=names)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--skip", nargs="+", default=[], metavar="TRAINER", help="peers to leave out")
    parser.add_argument(
        "--against", metavar="CHECKOUT", help="add the first hf_sabpe row from another version"
    )
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        prepare(args.corpus, Path(scratch))
        for name in args.suites:
            jobs = {
                row: job for row, job in suites(Path(scratch))[name].items() if job.trainer not in args.skip
            }
            if args.against:
                first = next(job for job in jobs.values() if job.trainer == "hf_sabpe")
                jobs["hf_sabpe, the other version"] = replace(first, checkout=args.against)
            results = measure(jobs, args.runs)
            print(f"\n{name}: medians of {args.runs} runs on {THREADS} threads\n{table(results)}", flush=True)


if __name__ == "__main__":
    main()
