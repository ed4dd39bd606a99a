"""The paper's experiment at its vocabulary and with its Llama, for a budget of your choice. It needs a GPU.

    python -m benchmarks.paper.experiment CORPUS FOLDER --tokens 100M [--seeds 1 2] [--data FILE]

The tokenizers learn from the reference corpus. The models read the large corpus as rare_tokens.py cuts it, or
--data, less any repository that the tokenizers saw. They are measured on the reference's held-out side.
Each run keeps its model and its figures in FOLDER. Run the same command again to go on after a stop.

The constants below are the protocol. All else is the paper's recipe.
"""

import json
import sys
from contextlib import redirect_stdout
from itertools import pairwise
from pathlib import Path

import numpy as np
import pyarrow.compute as pc
import pyarrow.parquet as pq
import torch

from benchmarks.inputs import runs_parser
from benchmarks.paper.small_llama import SeenTokens
from benchmarks.paper.verified_tokens import counts
from benchmarks.vocabulary.rare_tokens import VARIANTS, large, read
from hf_sabpe import SourceAttributedBpeTrainer, new_tokenizer
from hf_sabpe._files import atomic_file, free_file_name, write_text
from hf_sabpe._text import text_table
from hf_sabpe.analysis import token_budget
from hf_sabpe.pretrain import LlamaPretrainCallback
from hf_sabpe.pretrain._plan import size_named

VOCAB_SIZE, PRESET = 32768, "gpt4"
# A small budget is spent in smaller steps than the paper's, so that there are at least so many.
FEWEST_STEPS = 4000
# A short run would not learn to copy without it, and then no token could be verified.
COPY_PRACTICE, LONGEST_SPAN = 0.1, 19
BANDS = (0, 1, 10, 30, 100, 300, 1000, 3000, np.inf)


class Sightings(SeenTokens):
    """A row of copy practice counts as one sighting of its span."""

    def count(self, module, inputs) -> None:
        if module.training:
            rows = inputs[0]
            lengths = torch.full((len(rows), 1), rows.shape[1], device=rows.device)
            for span in range(LONGEST_SPAN, 1, -1):
                lengths.masked_fill_((rows[:, span:] == rows[:, :-span]).all(dim=1, keepdim=True), span)
            super().count(module, [rows[torch.arange(rows.shape[1], device=rows.device) < lengths]])


def model_data(corpus: Path, folder: Path, data: Path | None) -> Path:
    if not (path := folder / "model-data.parquet").exists():
        table = pq.read_table(data) if data else large(corpus)
        seen = pc.is_in(table["repo"], read(corpus, "train")["repo"].unique())
        with atomic_file(path) as staged:
            pq.write_table(table.filter(pc.invert(seen)), staged, row_group_size=1000)
    return path


def run(args, name: str, seed: int, folder: Path) -> dict:
    schedule = size_named(args.size).schedule
    sequences = min(max(args.tokens // FEWEST_STEPS // schedule.context, 1), schedule.sequences_per_step)
    steps = max(args.tokens // (sequences * schedule.context), 1)
    pretraining = LlamaPretrainCallback(
        folder,
        data=model_data(args.corpus, args.folder, args.data),
        size=args.size,
        steps=steps,
        tokens_per_step=sequences * schedule.context,
        copy_practice=COPY_PRACTICE,
        eval_data=args.corpus / "eval.parquet",
        training={"seed": seed, "save_steps": max(steps // 4, 1), "eval_strategy": "no"},
        undertrained={"fraction": 1},
        callbacks=[sightings := Sightings()],
        resume=True,
    )
    trainer = SourceAttributedBpeTrainer(VOCAB_SIZE, callbacks=[pretraining], **VARIANTS[name])
    with redirect_stdout(sys.stderr):
        trainer.train(new_tokenizer(PRESET), args.corpus / "train.parquet")
    result = pretraining.result
    seen, learned = sightings.at(result.folder / "checkpoints", steps), result.undertrained.candidates
    return {
        "device": torch.cuda.get_device_name() if torch.cuda.is_available() else "CPU",
        "tokens": result.tokens,
        "bits_per_byte": result.bits_per_byte,
        **counts(result.undertrained),
        "seen": [int(seen[token.id]) for token in learned],
        "fails": [int(token.probability < result.undertrained.threshold) for token in learned],
    }


def column(found: dict) -> dict[str, str]:
    """If the model cannot repeat its well-trained tokens either, its failures tell nothing."""
    cells = {name: str(found[name]) for name in ("device", "verdict")}
    cells |= {"tokens": f"{found['tokens']:,}", "bits per byte": f"{found['bits_per_byte']:.4f}"}
    seen, fails, is_conclusive = (
        np.array(found["seen"]),
        np.array(found["fails"]),
        cells["verdict"] == "conclusive",
    )
    failures = {
        "verified": (found["failed"], found["learned"]),
        "of the lowest 2%": (found["failed_among_lowest"], found["lowest"]),
    }
    for least, limit in pairwise(BANDS):
        inside = (least <= seen) & (seen < limit)
        failures[f"seen from {least:,} times"] = fails[inside].sum(), inside.sum()
    return cells | {
        name: f"{f'{part:,}' if is_conclusive else '?'} of {whole:,}"
        for name, (part, whole) in failures.items()
    }


if __name__ == "__main__":
    parser = runs_parser(__doc__, VARIANTS)
    parser.add_argument("--tokens", type=token_budget, required=True, help="for each model, such as 100M")
    parser.add_argument("--seeds", type=int, nargs="+", default=[1])
    parser.add_argument("--data", type=Path, help="a Parquet file with the columns text, repo and lang")
    parser.add_argument("--size", default="paper", help="a smaller one rehearses on a CPU")
    args, columns = parser.parse_args(), {}
    torch.set_num_threads(args.threads)
    args.folder.mkdir(parents=True, exist_ok=True)
    for seed in args.seeds:
        for name in args.runs:
            place = args.folder / free_file_name(f"{name}-{args.size}-{args.tokens}-{seed}", [])
            if not (saved := place / "experiment.json").exists():
                write_text(saved, json.dumps(run(args, name, seed, place), separators=(",", ":")) + "\n")
            columns[f"{name}, seed {seed}"] = column(json.loads(saved.read_text()))
    rows = [(title, *(each[title] for each in columns.values())) for title in next(iter(columns.values()))]
    print(text_table(("", *columns), rows))
