"""One timed job in a process of its own. The other benchmarks start it through `measure`."""

import importlib
import json
import os
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, field
from itertools import chain
from pathlib import Path
from typing import Any

THREADS = len(os.sched_getaffinity(0))
Figures = dict[str, float]


@dataclass(frozen=True)
class Job:
    """`trainer` is a module's name, and `task` one of hf_sabpe's in `_TASKS`.

    `checkout` holds another version of hf_sabpe to run, built in place. With `save`, saving the result is
    timed too, and apart.
    """

    trainer: str
    path: str
    split: str = "gpt2"
    vocab_size: int = 32768
    options: dict[str, Any] = field(default_factory=dict)
    task: str = "train"
    checkout: str | None = None
    save: bool = False


def measure(jobs: dict[str, Job], runs: int) -> dict[str, Figures]:
    """Medians by job. The jobs take turns, so that a slow spell of the machine falls on all of them."""
    results: dict[str, list[Figures]] = {name: [] for name in jobs}
    for run in range(runs):
        for name, job in jobs.items():
            results[name].append(_spawn(job))
            print(f"run {run + 1}: {name}: {results[name][-1]['seconds']:.2f} s", file=sys.stderr)
    return {
        name: {key: statistics.median(figures[key] for figures in all_runs) for key in all_runs[0]}
        for name, all_runs in results.items()
    }


def _spawn(job: Job) -> Figures:
    environment = os.environ | {"RAYON_NUM_THREADS": str(THREADS), "HF_HUB_DISABLE_TELEMETRY": "1"}
    if job.checkout:
        environment["PYTHONPATH"] = job.checkout
    command = [sys.executable, __file__, json.dumps(asdict(job))]
    output = subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True).stdout
    return json.loads(output.splitlines()[-1])


class Clock:
    def __init__(self) -> None:
        self.figures: Figures = {}
        self.restart()

    def restart(self) -> None:
        self._start, self._cpu_start = time.perf_counter(), _cpu_seconds()

    def mark(self, name: str) -> None:
        self.figures.setdefault(name, time.perf_counter() - self._start)
        self.figures.setdefault(f"cpu {name}", _cpu_seconds() - self._cpu_start)


def _cpu_seconds() -> float:
    """With those of the programs that this one started, such as git."""
    times = os.times()
    return time.process_time() + times.children_user + times.children_system


def _batches(job: Job) -> Iterator[list[str]]:
    import pyarrow as pa

    file = pa.ipc.open_file(pa.memory_map(job.path))
    for index in range(file.num_record_batches):
        yield file.get_batch(index)["text"].to_pylist()


def _texts(job: Job, clock: Clock) -> Iterator[str]:
    for batch in _batches(job):
        yield from batch
    clock.mark("counted")


def _tokenizer(job: Job) -> Any:
    from tokenizers import Tokenizer

    return Tokenizer.from_file(str(Path(job.path).with_name(f"{job.split}.json")))


def _pattern(job: Job) -> str:
    if job.split == "gpt2":
        return r"'s|'t|'re|'ve|'m|'ll|'d| ?\p{L}+| ?\p{N}+| ?[^\s\p{L}\p{N}]+|\s+(?!\S)|\s+"
    config = json.loads(Path(job.path).with_name(f"{job.split}.json").read_text())
    return config["pre_tokenizer"]["pretokenizers"][0]["pattern"]["Regex"]


def _count(module: Any, job: Job, clock: Clock) -> int:
    clock.figures["words"] = len(module.count_words(_tokenizer(job), Path(job.path)))
    return job.vocab_size


def _evaluate(module: Any, job: Job, clock: Clock) -> int:
    """The tokenizer is the one that `split` names. Loading it is not timed."""
    from hf_sabpe.analysis import evaluate

    tokenizer = _tokenizer(job)
    clock.restart()
    clock.figures["tokens"] = evaluate(tokenizer, Path(job.path), show_progress=False).tokens
    return job.vocab_size


def _encode(module: Any, job: Job, clock: Clock) -> int:
    """The library's quickest call, with no figure but the number of tokens."""
    tokenizer = _tokenizer(job)
    clock.restart()
    encodings = (tokenizer.encode_batch_fast(texts, add_special_tokens=False) for texts in _batches(job))
    clock.figures["tokens"] = sum(len(encoding) for batch in encodings for encoding in batch)
    return job.vocab_size


def _command(module: Any, job: Job, clock: Clock) -> int:
    command = [sys.executable, "-m", "hf_sabpe", *job.options["arguments"]]
    # Away from any checkout, which `-m` would import first.
    subprocess.run(command, cwd=job.path, check=True, capture_output=True)
    return job.vocab_size


def _read_clones(module: Any, job: Job, clock: Clock) -> int:
    from corpora.build_large_corpus import large_corpus

    with tempfile.TemporaryDirectory() as folder:
        large_corpus(Path(job.path)).to_parquet(Path(folder, "large.parquet"))
        clock.mark("seconds")
    return job.vocab_size


def _cat_files(module: Any, job: Job, clock: Clock) -> int:
    """The file at `path` has the names of the blobs, by repository. What git writes is thrown away."""
    blobs = json.loads(Path(job.path).read_text())
    clock.restart()
    for clone, names in blobs.items():
        command = ["git", f"--git-dir={clone}", "cat-file", "--batch", "--buffer"]
        subprocess.run(command, input=names.encode(), stdout=subprocess.DEVNULL, check=True)
    return job.vocab_size


class _ThreadWatch(threading.Thread):
    """The CPU seconds of each thread from now on. It looks often, since an ended thread leaves no figure."""

    def __init__(self) -> None:
        super().__init__(daemon=True)
        self.spent: dict[int, float] = {}
        self._before = self._seconds()

    def run(self) -> None:
        while not time.sleep(0.05):
            now = self._seconds()
            self.spent = self.spent | {thread: now[thread] - self._before.get(thread, 0) for thread in now}

    def _seconds(self) -> dict[int, float]:
        import psutil

        return {thread.id: thread.user_time + thread.system_time for thread in psutil.Process().threads()}


def _hf_sabpe(module: Any, job: Job, clock: Clock) -> int:
    class Phases(module.TrainingCallback):
        def on_progress(self, progress: Any) -> None:
            if progress.phase == "merge":
                clock.mark("counted")
                clock.figures.setdefault("busiest", max(watch.spent.values(), default=0))

    watch = _ThreadWatch()
    if "threads" in job.options:
        watch.start()
    trainer = module.SourceAttributedBpeTrainer(
        job.vocab_size, show_progress=False, callbacks=[Phases()], **job.options
    )
    tokenizer = _tokenizer(job)
    tokenizer.train_from_iterator(Path(job.path), trainer=trainer)
    clock.mark("seconds")
    clock.figures["words"] = trainer.get_word_count()
    if job.save:
        with tempfile.TemporaryDirectory() as folder:
            clock.restart()
            module.save_pretrained(tokenizer, folder)
            clock.mark("saving")
    return tokenizer.get_vocab_size(with_added_tokens=False)


def _from_python(module: Any, job: Job, clock: Clock) -> int:
    """Count the object that `options["form"]` names. Making it is not timed."""
    import datasets
    import pyarrow.parquet as pq

    table = pq.read_table(job.path, columns=["text", "repo", "lang"])
    data = {
        "tuples": lambda: list(zip(*table.to_pydict().values(), strict=True)),
        "dicts": table.to_pylist,
        "data frame": table.to_pandas,
        "Dataset": lambda: datasets.Dataset(table),
        "shuffled Dataset": lambda: datasets.Dataset(table).shuffle(seed=0),
        "IterableDataset": lambda: datasets.Dataset(table).to_iterable_dataset(),
    }[job.options["form"]]()
    clock.restart()
    module.count_words(_tokenizer(job), data)
    clock.mark("seconds")
    return job.vocab_size


def _tokenizers(module: Any, job: Job, clock: Clock) -> int:
    alphabet = module.pre_tokenizers.ByteLevel.alphabet()
    trainer = module.trainers.BpeTrainer(
        vocab_size=job.vocab_size, initial_alphabet=alphabet, show_progress=False
    )
    tokenizer = _tokenizer(job)
    tokenizer.train_from_iterator(_texts(job, clock), trainer)
    return tokenizer.get_vocab_size(with_added_tokens=False)


def _gigabpe(module: Any, job: Job, clock: Clock) -> int:
    return len(module.train_bpe([job.path], job.vocab_size, pretokenizer="bytelevel", threads=THREADS)[0])


def _gigatoken(module: Any, job: Job, clock: Clock) -> int:
    return len(module.train_bpe(Path(job.path), job.vocab_size, [])[0])


def _rustbpe(module: Any, job: Job, clock: Clock) -> int:
    tokenizer = module.Tokenizer()
    tokenizer.train_from_iterator(_texts(job, clock), job.vocab_size, buffer_size=1000, pattern=_pattern(job))
    return tokenizer.vocab_size


def _ffbpe(module: Any, job: Job, clock: Clock) -> int:
    # Its default split is GPT-2's, with a scanner of its own.
    counter = module.PreTokenizer([], pat_str=None if job.split == "gpt2" else _pattern(job)).word_counter()
    counter.add_source(text for batch in _batches(job) for text in batch)
    clock.mark("counted")
    trainer = module.BpeTrainer([], unit="byte")
    trainer.add_word_counter(counter)
    trainer.train(job.vocab_size)
    return trainer.vocab_size


_TRAINERS: dict[str, Callable[[Any, Job, Clock], int]] = {
    "hf_sabpe": _hf_sabpe,
    "tokenizers": _tokenizers,
    "gigabpe": _gigabpe,
    "gigatoken": _gigatoken,
    "rustbpe": _rustbpe,
    "ffbpe": _ffbpe,
}


_TASKS = {"count": _count, "evaluate": _evaluate, "encode": _encode, "command": _command}
_TASKS |= {"read clones": _read_clones, "cat files": _cat_files, "from Python": _from_python}


def peak_mb() -> float:
    # Not ru_maxrss, which a process inherits from its parent.
    status = dict(line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines())
    return int(status["VmHWM"].split()[0]) * 1024 / 1e6


def _cache(path: Path) -> None:
    """Read the input once, since a virtual machine soon drops files from its cache."""
    for file in filter(Path.is_file, chain([path], path.rglob("*"))):
        with file.open("rb", buffering=0) as opened:
            while opened.read(1 << 20):
                pass


def main(job: Job) -> None:
    module = importlib.import_module(job.trainer)
    if job.trainer not in ("gigabpe", "gigatoken"):
        importlib.import_module("pyarrow")
    if job.task in ("train", "count"):
        _cache(Path(job.path))
    imports, clock = peak_mb(), Clock()
    size = _TASKS.get(job.task, _TRAINERS[job.trainer])(module, job, clock)
    clock.mark("seconds")
    if size != job.vocab_size:
        sys.exit(f"{job.trainer} made {size} tokens, not {job.vocab_size}")
    print(json.dumps(clock.figures | {"peak_mb": peak_mb(), "added_mb": peak_mb() - imports}))


if __name__ == "__main__":
    main(Job(**json.loads(sys.argv[1])))
