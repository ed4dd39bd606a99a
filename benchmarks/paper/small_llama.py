"""Pretrain one small Llama for each of several tokenizers, on equal token budgets, and compare them.

    python -m benchmarks.paper.small_llama CORPUS OUTPUT

CORPUS is a folder with train.parquet and eval.parquet. The variants run one at a time. A finished one is
kept in OUTPUT and not run again, and an interrupted one resumes. With --paper-size, the script instead
times a few optimiser steps of the paper's model at its full context.
"""

import argparse
import json
import sys
import tempfile
import time
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np
from transformers import TrainerCallback

from hf_sabpe import SourceAttributedBpeTrainer, new_tokenizer
from hf_sabpe._files import write_text
from hf_sabpe._text import text_table
from hf_sabpe.analysis import UndertrainedTable
from hf_sabpe.corpus import Corpus
from hf_sabpe.pretrain import LlamaPretrainCallback
from hf_sabpe.undertrained._table import SINGLE_BYTE

VARIANTS = {
    "bpe": {"priority": "F"},
    "sa-bpe": {"priority": "F*logR*L"},
    "sa-bpe-usage": {"priority": "F*logR*L", "min_token_usage": 3},
    "superwords": {"superwords": True},
    "superwords-by-f": {"priority": "F", "superwords": True},
    "superwords-tenth": {"superwords": 819},
}
# A token is "as near as the never-seen" when it is no farther from the unused ones than this share of them.
NEVER_SEEN_SHARE = 0.95
COLUMNS = {
    "bits per byte": "{bits_per_byte:.3f}",
    "never seen": "{never_seen:,}",
    "as near as the never-seen": "{near_unused:,}",
    "verification": "{verdict}",
    "CPU seconds": "{cpu_seconds:.0f}",
}


class SeenTokens(TrainerCallback):
    """Counts the ids that reach the model in training. The counts are saved with each checkpoint."""

    def on_train_begin(self, args, state, control, model, **kwargs) -> None:
        self.counts = np.zeros(model.config.vocab_size, dtype=np.int64)
        if state.global_step:
            self.counts = self.at(args.output_dir, state.global_step)
        model.get_input_embeddings().register_forward_pre_hook(self.count)

    def count(self, module, inputs) -> None:
        if module.training:
            self.counts += np.bincount(inputs[0].flatten().cpu().numpy(), minlength=len(self.counts))

    def on_step_end(self, args, state, control, **kwargs) -> None:
        if control.should_save:
            np.save(self.file(args.output_dir, state.global_step), self.counts)

    @classmethod
    def at(cls, checkpoints: str | Path, step: int) -> np.ndarray:
        return np.load(cls.file(checkpoints, step))

    @staticmethod
    def file(checkpoints: str | Path, step: int) -> Path:
        return Path(checkpoints, f"seen-{step}.npy")


class StepTimes(TrainerCallback):
    def on_step_begin(self, args, state, control, **kwargs) -> None:
        self.start = time.process_time()

    def on_step_end(self, args, state, control, **kwargs) -> None:
        print(f"step {state.global_step}: {time.process_time() - self.start:.1f} CPU seconds", flush=True)


def nearness(table: UndertrainedTable, seen: np.ndarray) -> dict[str, float]:
    ordinary = [token for token in table.tokens if token.excluded in (None, SINGLE_BYTE)]
    distances = np.array([token.cosine for token in ordinary])
    never_seen = seen[[token.id for token in ordinary]] == 0
    limit = float(np.quantile(distances[never_seen], NEVER_SEEN_SHARE)) if never_seen.any() else 0.0
    return {
        "never_seen": int(never_seen.sum()),
        "limit": limit,
        "near_unused": int((distances <= limit).sum()),
    }


def run_variant(name: str, args: argparse.Namespace, settings: dict[str, float]) -> dict[str, object]:
    start = time.process_time()
    corpus = Corpus(args.corpus / "train.parquet")
    pretraining = LlamaPretrainCallback(
        args.output / name,
        data=corpus,
        size="small",
        steps=args.steps,
        tokens_per_step=1024,
        context_length=128,
        config={"num_hidden_layers": 2},
        eval_data=args.corpus / "eval.parquet",
        eval_bytes=500_000,
        training={"seed": args.seed, "disable_tqdm": True, "save_steps": 500, "eval_strategy": "no"},
        callbacks=[SeenTokens()],
        resume=True,
    )
    trainer = SourceAttributedBpeTrainer(
        vocab_size=args.vocab_size, on_exhausted="error", callbacks=[pretraining], **VARIANTS[name]
    )
    with redirect_stdout(sys.stderr):
        trainer.train(new_tokenizer(), corpus.replace(fraction=args.sample))
    result = pretraining.result
    seen = SeenTokens.at(result.folder / "checkpoints", result.steps)
    return {
        "settings": settings,
        "sample_documents": trainer.documents,
        "sample_bytes": trainer.bytes,
        "parameters": result.parameters,
        "tokens": result.tokens,
        "bits_per_byte": result.bits_per_byte,
        **nearness(result.undertrained, seen),
        "verdict": result.undertrained.verdict,
        "cpu_seconds": time.process_time() - start,
    }


def time_paper_size(args: argparse.Namespace) -> None:
    with tempfile.TemporaryDirectory(dir=args.output) as folder:
        pretraining = LlamaPretrainCallback(
            folder,
            steps=4,
            tokens_per_step=2048,
            eval_data=args.corpus / "eval.parquet",
            eval_bytes=6000,
            training={"disable_tqdm": True, "save_strategy": "no", "eval_on_start": True},
            undertrained={"verify": False},
            callbacks=[StepTimes()],
        )
        trainer = SourceAttributedBpeTrainer(vocab_size=32768, callbacks=[pretraining])
        trainer.train(new_tokenizer(), args.corpus / "train.parquet")
        print(pretraining.result)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("output", type=Path)
    parser.add_argument("--variants", nargs="+", choices=VARIANTS, default=list(VARIANTS))
    parser.add_argument("--steps", type=int, default=3000, help="of 1,024 tokens each")
    parser.add_argument("--vocab-size", type=int, default=8192)
    parser.add_argument("--sample", type=float, default=0.02, help="the tokenizer's share of the documents")
    parser.add_argument("--seed", type=int, default=42, help="of the model and the order of its data")
    parser.add_argument("--paper-size", action="store_true")
    args = parser.parse_args()
    args.output.mkdir(parents=True, exist_ok=True)
    if args.paper_size:
        return time_paper_size(args)

    settings = {name: getattr(args, name) for name in ("steps", "vocab_size", "sample", "seed")}
    files = {name: args.output / f"{name}.json" for name in VARIANTS}
    if any(json.loads(file.read_text())["settings"] != settings for file in files.values() if file.exists()):
        parser.error(f"{args.output} holds results for other settings. Choose another folder.")
    for name in args.variants:
        if not files[name].exists():
            write_text(files[name], json.dumps(run_variant(name, args, settings), indent=2) + "\n")
    results = {name: json.loads(file.read_text()) for name, file in files.items() if file.exists()}
    rows = [[name, *(cell.format(**result) for cell in COLUMNS.values())] for name, result in results.items()]
    print(text_table(["tokenizer", *COLUMNS], rows))


if __name__ == "__main__":
    main()
