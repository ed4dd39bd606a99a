"""Time pretraining beside the stock Trainer and a bare compiled loop, and the supply of its tokens.

    python -m benchmarks.speed.pretraining CORPUS [--jobs NAME ...] [--size SIZE] [--steps N] [--data FILE]

The tokenizer has 32,768 tokens from the reference corpus, which is also the text unless --data names another.
The three loops train the same model on steps of the same size, each in a process of its own. Their first
steps, which compile and warm up, are not timed. "supply" needs no GPU.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import redirect_stdout
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import torch
from torch.nn.functional import cross_entropy
from transformers import (
    LlamaForCausalLM,
    Trainer,
    TrainerCallback,
    TrainingArguments,
    default_data_collator,
)

from benchmarks.inputs import corpus_parser
from hf_sabpe import Corpus, SourceAttributedBpeTrainer, load_tokenizer, new_tokenizer, save_pretrained
from hf_sabpe._text import text_table
from hf_sabpe.pretrain import (
    DocumentEncoder,
    Documents,
    PackedSequences,
    RunOptions,
    llama_config,
    pretrain_llama,
)
from hf_sabpe.pretrain._plan import TrainingPlan, plan_training
from hf_sabpe.pretrain.text import EOS_TOKEN, UNUSED_TOKENS

VOCAB_SIZE, WARM_STEPS = 32768, 8
SUPPLIED_TOKENS = 400_000_000
DEVICE = torch.device("cuda" if torch.cuda.is_available() else "cpu")


class Setting(NamedTuple):
    folder: Path
    data: Path
    size: str
    steps: int

    @property
    def tokenizer(self):
        return load_tokenizer(self.folder / "tokenizer")

    def plan(self) -> TrainingPlan:
        return plan_training(self.folder / "unused", self.size, None, None, None, {})

    def model(self) -> LlamaForCausalLM:
        return LlamaForCausalLM(llama_config(self.tokenizer, self.size, use_cache=False))

    def random_ids(self, plan: TrainingPlan) -> torch.Tensor:
        return torch.randint(VOCAB_SIZE, (plan.sequences_per_step, plan.context))


class Stopwatch(TrainerCallback):
    """Ends a run after the timed steps, so that ours behaves as it does in a long one."""

    def __init__(self, steps: int) -> None:
        self.steps, self.times = steps, []

    def tick(self) -> bool:
        if DEVICE.type == "cuda":
            torch.cuda.synchronize()
        self.times.append(time.perf_counter())
        return len(self.times) >= WARM_STEPS + self.steps

    def on_step_end(self, args, state, control, **kwargs) -> None:
        control.should_training_stop = self.tick()

    def rate(self, plan: TrainingPlan) -> float:
        return (
            self.steps
            * plan.sequences_per_step
            * plan.context
            / (self.times[-1] - self.times[-1 - self.steps])
        )


def ours(setting: Setting) -> float:
    watch, folder = Stopwatch(setting.steps), setting.folder / "ours"
    options = {"size": setting.size, "undertrained": {"verify": False}, "eval_bytes": 100_000}
    pretrain_llama(setting.tokenizer, setting.data, folder, callbacks=[watch], **options)
    return watch.rate(setting.plan())


def stock(setting: Setting) -> float:
    """Its default batch is 8 sequences. They are encoded already."""
    plan, watch = setting.plan(), Stopwatch(setting.steps)
    arguments = TrainingArguments(
        setting.folder / "stock",
        max_steps=plan.arguments.max_steps,
        gradient_accumulation_steps=plan.sequences_per_step // 8,
        bf16=plan.arguments.bf16,
        use_cpu=DEVICE.type == "cpu",
        save_strategy="no",
        report_to="none",
    )
    rows = [{"input_ids": row, "labels": row} for row in setting.random_ids(plan)] * (
        WARM_STEPS + setting.steps
    )
    Trainer(setting.model(), arguments, train_dataset=rows, callbacks=[watch]).train()
    return watch.rate(plan)


def bare(setting: Setting) -> float:
    """The whole model and its loss as one program, on ids that are on the device."""
    plan, watch, model = setting.plan(), Stopwatch(setting.steps), setting.model().to(DEVICE)
    optimiser = torch.optim.AdamW(model.parameters(), fused=True)
    batches = setting.random_ids(plan).to(DEVICE).split(plan.arguments.per_device_train_batch_size)

    @torch.compile(dynamic=False)
    def loss_of(ids: torch.Tensor) -> torch.Tensor:
        # Without a mask, attention is causal by the fastest kernel.
        states = model.model.embed_tokens(ids)
        rotation = model.model.rotary_emb(states, torch.arange(plan.context, device=DEVICE)[None])
        for layer in model.model.layers:
            states = layer(states, position_embeddings=rotation)
        logits = model.lm_head(model.model.norm(states))
        return cross_entropy(logits.flatten(0, 1).float(), ids.roll(-1, 1).flatten())

    while not watch.tick():
        for ids in batches:
            with torch.autocast(DEVICE.type, torch.bfloat16, enabled=plan.arguments.bf16):
                loss = loss_of(ids) / len(batches)
            loss.backward()
        torch.nn.utils.clip_grad_norm_(model.parameters(), 1.0)
        optimiser.step()
        optimiser.zero_grad()
    return watch.rate(plan)


def supply(setting: Setting) -> float:
    """From the first sequence on: reading, shuffling, encoding, packing and making batches."""
    plan, options = setting.plan(), RunOptions()
    documents = Documents(
        Corpus(setting.data), seed=0, buffer_bytes=options.shuffle_bytes, parts=options.shuffle_parts
    )
    rows = iter(PackedSequences(documents, DocumentEncoder(setting.tokenizer), plan))
    began, tokens = time.perf_counter(), 0
    while tokens < SUPPLIED_TOKENS:
        tokens += default_data_collator(list(islice(rows, 16)))["input_ids"].numel()
    return tokens / (time.perf_counter() - began)


JOBS = {job.__name__: job for job in (ours, stock, bare, supply)}


def measured(name: str, setting: Setting) -> tuple[float, int]:
    """Tokens a second, and the peak of the memory that matters."""
    with redirect_stdout(sys.stderr):
        rate = JOBS[name](setting)
    if DEVICE.type == "cuda" and name != "supply":
        return rate, torch.cuda.max_memory_reserved()
    return rate, 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


if __name__ == "__main__":
    parser = corpus_parser(__doc__)
    parser.add_argument("--jobs", nargs="*", choices=JOBS, default=list(JOBS))
    parser.add_argument("--size", default="paper")
    parser.add_argument("--steps", type=int, default=20, help="how many are timed")
    parser.add_argument("--data", type=Path)
    args, found = parser.parse_args(), {}
    print(torch.cuda.get_device_name() if DEVICE.type == "cuda" else "CPU", f"with torch {torch.__version__}")
    with tempfile.TemporaryDirectory() as scratch:
        setting = Setting(Path(scratch), args.data or args.corpus / "train.parquet", args.size, args.steps)
        special = {"eos_token": EOS_TOKEN, "special_tokens": UNUSED_TOKENS}
        trainer = SourceAttributedBpeTrainer(VOCAB_SIZE, show_progress=False, **special)
        trainer.train(tokenizer := new_tokenizer("code"), args.corpus / "train.parquet")
        save_pretrained(tokenizer, setting.folder / "tokenizer")
        for name in args.jobs:
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                found[name] = pool.submit(measured, name, setting).result()
            print(f"{name}: {found[name][0]:,.0f} tokens a second", file=sys.stderr, flush=True)
    first = next(iter(found.values()))[0]
    rows = [
        (name, f"{rate:,.0f}", f"{first / rate:.2f}", f"{peak / 1e9:.1f}")
        for name, (rate, peak) in found.items()
    ]
    print(text_table(("", "tokens a second", f"{args.jobs[0]}: times as fast", "peak GB"), rows))
