"""Adapt SmolLM2-135M in several ways, and judge each on the eval split. Run it again to go on after a stop.

    python -m benchmarks.models.adaptation CORPUS FOLDER [--runs NAME ...] [--threads N]

Each run keeps its model in FOLDER/NAME, and its figures in benchmarks/results/adaptation/NAME.json. A run
that has figures there is not repeated.
"""

import json
import resource
import time
from pathlib import Path

import torch
from transformers import TrainerCallback

from benchmarks.inputs import runs_parser
from hf_sabpe._files import write_text
from hf_sabpe._text import text_table
from hf_sabpe.adaptation import adapt

MODEL = "HuggingFaceTB/SmolLM2-135M"
RESULTS = Path(__file__).parents[1] / "results" / "adaptation"
SHORT = {"add": 1024, "steps": 300, "undertrained": {"verify": False}}
CURVE = {"training": {"eval_steps": 200, "save_steps": 100}}
RUNS = {
    "rows": SHORT | {"train": "rows"},
    "rows-tied": SHORT | {"train": "rows", "keep_tied": True},
    "lora": SHORT | {"train": "lora"},
    "all": SHORT,
    "default": CURVE,
    "long": CURVE | {"add": 1024},
    "long-control": CURVE | {"add": 0},
}
# For a GPU, and only when they are named.
GPU_RUNS = {
    name: {"add": add, "training_tokens": 24_000_000, "training": {"eval_steps": 200, "save_steps": 1000}}
    for name, add in (("gpu", 1024), ("gpu-control", 0))
}


class ProcessorTime(TrainerCallback):
    """Adds up that of the training steps in the Trainer's log, which a checkpoint keeps."""

    def on_step_begin(self, args, state, control, **kwargs):
        self._began = time.process_time()

    def on_step_end(self, args, state, control, **kwargs):
        state.log_history.append(
            {"step": state.global_step, "cpu_seconds": time.process_time() - self._began}
        )


def figures(corpus: Path, folder: Path, name: str) -> dict:
    saved = RESULTS / f"{name}.json"
    if not saved.exists():
        options = (RUNS | GPU_RUNS)[name] | {
            "eval_data": corpus / "eval.parquet",
            "callbacks": [ProcessorTime()],
        }
        result = adapt(MODEL, corpus / "train.parquet", folder / name, resume=True, **options)
        logs, found = result.log_history, result.summary()
        found |= {
            "untrained": len(result.untrained)
            if result.undertrained and result.undertrained.verified
            else None,
            "cpu_minutes": sum(log.get("cpu_seconds", 0) for log in logs) / 60,
            "peak_bytes": 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss,
            "curve": [(log["step"], log["eval_bits_per_byte"]) for log in logs if "eval_loss" in log],
        }
        del found["folder"], found["undertrained"]
        RESULTS.mkdir(parents=True, exist_ok=True)
        write_text(saved, json.dumps(found, indent=1) + "\n")
    return json.loads(saved.read_text())


def row(name: str, found: dict) -> list[str]:
    base, adapted = found["base"], found["adapted"]
    changes = [
        f"{adapted[key]:.3f} ({adapted[key] / base[key] - 1:+.1%})"
        for key in ("bytes_per_token", "bits_per_byte")
    ]
    shares = [
        f"{base[key]:.0%} > {adapted[key]:.0%}" for key in ("true_lines", "same_as_base", "stuttering_lines")
    ]
    return [name, f"{found['tokens']:,}", f"{found['cpu_minutes']:.0f}", *changes, *shares]


if __name__ == "__main__":
    parser = runs_parser(__doc__, RUNS | GPU_RUNS)
    parser.set_defaults(runs=list(RUNS))
    args = parser.parse_args()
    torch.set_num_threads(args.threads)
    rows = [row(name, figures(args.corpus, args.folder, name)) for name in args.runs]
    titles = "", "tokens read", "CPU minutes", "bytes per token", "bits per byte"
    print(text_table((*titles, "true lines", "as the base", "stutter"), rows))
