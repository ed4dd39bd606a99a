"""The paper's experiment at a CPU's size: how many tokens of each tokenizer a model fails to learn.

    python -m benchmarks.paper.verified_tokens CORPUS FOLDER [--runs NAME ...] [--threads N]

CORPUS holds train.parquet, eval.parquet and large.parquet. Each run keeps its model in FOLDER/NAME, and its
figures in benchmarks/results/verified_tokens/NAME.json. A run that has figures there is not repeated, and an
interrupted one resumes. verified_tokens_report.py makes the tables and the picture from those files.

The constants below are the protocol. They were fixed before the first of these runs.
"""

import hashlib
import json
import math
import sys
from collections import Counter, defaultdict
from contextlib import redirect_stdout
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import torch

from benchmarks.inputs import runs_parser
from benchmarks.paper.small_llama import SeenTokens
from hf_sabpe import Corpus, SourceAttributedBpeTrainer, new_tokenizer
from hf_sabpe._files import atomic_file, write_text
from hf_sabpe.analysis import UndertrainedTable
from hf_sabpe.pretrain import LlamaPretrainCallback
from hf_sabpe.undertrained import find_undertrained

RESULTS = Path(__file__).parents[1] / "results" / "verified_tokens"
TOKENIZERS = {
    "bpe": {"priority": "F"},
    "sa-bpe": {"priority": "F*logR*L"},
    "sa-bpe-usage": {"priority": "F*logR*L", "min_token_usage": 3},
}
# A seed draws the tokenizer's files, the model's first weights and the order of its data.
SEEDS = (1, 2)
RUNS = {f"{name}-{seed}": (name, seed) for seed in SEEDS for name in TOKENIZERS}
# An eighth of the paper's vocabulary, from an eighth of its 36,052 files.
VOCAB_SIZE, TOKENIZER_FILES = 4096, 4500
# The paper's, without Julia and Vue, which the large corpus lacks.
LANGUAGES = "C#,C++,Dart,Go,Haskell,Java,JavaScript,Kotlin,Lua,OCaml,PHP,Python,Ruby,Rust,Scala,Swift"
# So that no repository is more than 2% of the model's data, and no file much of a repository.
REPOSITORY_BYTES, FILE_BYTES = 2_500_000, 100_000
# The model then sees a token 9,000 times on average.
STEPS, STEPS_BETWEEN_COUNTS = 36_000, 4_500
COPY_PRACTICE = 0.3
PAPERS_SHARE = 0.02


def drawn(documents: list, seed: int) -> list:
    """In a random order that depends on nothing but the texts and the seed."""
    return sorted(documents, key=lambda each: hashlib.blake2b(each.text.encode(), key=bytes([seed])).digest())


def model_data(corpus: Path, folder: Path) -> Path:
    path = folder / "model-data.parquet"
    if not path.exists():
        by_repository, rows = defaultdict(list), []
        for document in Corpus(corpus / "large.parquet", languages=LANGUAGES):
            if len(document.text.encode()) <= FILE_BYTES:
                by_repository[document.repo].append(document)
        for documents in by_repository.values():
            room = REPOSITORY_BYTES
            for document in drawn(documents, 0):
                if (room := room - len(document.text.encode())) >= 0:
                    rows.append(document._asdict())
        with atomic_file(path) as staged:
            pq.write_table(pa.Table.from_pylist(rows), staged, row_group_size=1000)
    return path


def counts(table: UndertrainedTable) -> dict:
    """Of a table in which every learned token is a candidate."""
    lowest = table.candidates[: math.ceil(PAPERS_SHARE * len(table.candidates))]
    failed = [token for token in table.candidates if token.probability < table.threshold]
    return {
        **{name: table.summary()[name] for name in ("verdict", "controls_repeated", "verified_bytes")},
        "learned": len(table.candidates),
        "failed": len(failed),
        "lowest": len(lowest),
        "failed_among_lowest": sum(token.probability < table.threshold for token in lowest),
        "categories": dict(Counter(token.category for token in failed).most_common()),
    }


class Verifying(SeenTokens):
    """Verifies the whole vocabulary at each checkpoint, and keeps the counts beside it."""

    def on_step_end(self, args, state, control, model, **kwargs) -> None:
        super().on_step_end(args, state, control)
        if control.should_save:
            folder = Path(args.output_dir)
            table = find_undertrained(model, folder.parent, fraction=1, show_progress=False)
            write_text(folder / f"counts-{state.global_step}.json", json.dumps(counts(table)))


def run(corpus: Path, folder: Path, name: str) -> dict:
    kind, seed = RUNS[name]
    files = drawn(list(Corpus(corpus / "train.parquet", languages=LANGUAGES)), seed)[:TOKENIZER_FILES]
    pretraining = LlamaPretrainCallback(
        folder / name,
        data=model_data(corpus, folder),
        size="probe",
        steps=STEPS,
        copy_practice=COPY_PRACTICE,
        eval_data=Corpus(corpus / "eval.parquet", languages=LANGUAGES),
        training={
            "seed": seed,
            "save_steps": STEPS_BETWEEN_COUNTS,
            "eval_strategy": "no",
            "disable_tqdm": True,
        },
        undertrained={"fraction": 1},
        callbacks=[verifying := Verifying()],
        resume=True,
    )
    trainer = SourceAttributedBpeTrainer(
        VOCAB_SIZE, on_exhausted="error", callbacks=[pretraining], **TOKENIZERS[kind]
    )
    with redirect_stdout(sys.stderr):
        trainer.train(new_tokenizer(), files)
    result = pretraining.result
    checkpoints, learned = result.folder / "checkpoints", result.undertrained.candidates
    seen, steps = (
        verifying.at(checkpoints, STEPS),
        range(STEPS_BETWEEN_COUNTS, STEPS + 1, STEPS_BETWEEN_COUNTS),
    )
    return {
        "tokenizer": kind,
        "tokenizer_bytes": trainer.bytes,
        "tokens": result.tokens,
        "bits_per_byte": result.bits_per_byte,
        **counts(result.undertrained),
        "by_step": {step: json.loads((checkpoints / f"counts-{step}.json").read_text()) for step in steps},
        # Of each learned token, from the lowest indicator up.
        "seen": [int(seen[token.id]) for token in learned],
        "probability": [float(f"{token.probability:.4g}") for token in learned],
    }


if __name__ == "__main__":
    args = runs_parser(__doc__, RUNS).parse_args()
    torch.set_num_threads(args.threads)
    for place in (args.folder, RESULTS):
        place.mkdir(parents=True, exist_ok=True)
    print(f"The models read {model_data(args.corpus, args.folder)}")
    for name in args.runs:
        if not (saved := RESULTS / f"{name}.json").exists():
            write_text(saved, json.dumps(run(args.corpus, args.folder, name), separators=(",", ":")) + "\n")
