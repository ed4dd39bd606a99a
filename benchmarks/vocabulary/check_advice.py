"""Whether the advice of `train --check` is sound, and how large a vocabulary an amount of code supports.

python -m benchmarks.vocabulary.check_advice CORPUS

For random sets of repositories it asks for too much, and follows the advice until that is "use this". The
first and the last result then meet plain BPE of their size on the eval split, which the check never sees.
"""

import contextlib
import io
import json
import random
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from benchmarks.inputs import corpus_parser, read_split
from hf_sabpe import SourceAttributedBpeTrainer, WordCounts, count_words, load_tokenizer, new_tokenizer
from hf_sabpe._text import text_table
from hf_sabpe.analysis import compare
from hf_sabpe.cli import main as command
from hf_sabpe.options import flag

# Repositories, the seed that draws them, and the size to ask for first.
CASES = [
    *((count, seed, 32768) for count in (3, 12) for seed in range(3)),
    (40, 0, 65536),
    (143, 0, 32768),
    (143, 0, 131072),
]
MOST_RUNS = 4


def checked(source: Path, output: Path, options: dict[str, Any]) -> dict[str, Any]:
    flags = [word for name, value in options.items() for word in (flag(name), str(value))]
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.redirect_stderr(io.StringIO()) as err:
        if command(["train", str(source), "-o", str(output), "--check", "--json", *flags]):
            raise SystemExit(err.getvalue())
    return json.loads(out.getvalue())["check"]


def quality(folder: Path, counts: WordCounts, held_out: pa.Table) -> list[str]:
    """The size, the share of learned tokens that the training text emits under ten times, and the gain."""
    tokenizer, plain = load_tokenizer(folder), new_tokenizer()
    size = tokenizer.get_vocab_size()
    SourceAttributedBpeTrainer(size, priority="F", show_progress=False).train(plain, counts)
    seldom = np.mean(np.array(counts.token_usage(tokenizer).emitted[256:]) < 10)
    gain = compare({"plain": plain, "ours": tokenizer}, held_out, show_progress=False).gain("ours")
    return [f"{size:,}", f"{seldom:.1%}", f"{gain:+.2%}"]


def follow(train: pa.Table, held_out: pa.Table, size: int, folder: Path) -> list[str]:
    pq.write_table(train, source := folder / "train.parquet")
    options: dict[str, Any] = {"vocab_size": size}
    for run in range(MOST_RUNS):
        check = checked(source, folder / str(run), options)
        print(f"  {options}: {check['verdict']}", flush=True)
        if not check["change"]:
            break
        options |= check["change"]
    if not check["passed"]:
        raise SystemExit('The advice did not end in "use this".')
    counts = count_words(new_tokenizer(), train)
    figures = [quality(folder / str(each), counts, held_out) for each in dict.fromkeys([0, run])]
    return [f"{counts.account.bytes / 1e6:.1f}", f"{size:,}", *figures[0], str(run), *figures[-1]]


def main() -> None:
    corpus = corpus_parser(__doc__).parse_args().corpus
    train, held_out = read_split(corpus, "train"), read_split(corpus, "eval")
    names = sorted(set(train["repo"].to_pylist()))
    rows = []
    for count, seed, size in CASES:
        chosen = random.Random(seed).sample(names, min(count, len(names)))
        print(f"{len(chosen)} repositories, seed {seed}", flush=True)
        with tempfile.TemporaryDirectory() as folder:
            sample = train.filter(pc.is_in(train["repo"], pa.array(chosen)))
            rows.append([len(chosen), *follow(sample, held_out, size, Path(folder))])
    figures = ["size", "emitted < 10", "gain"]
    print(text_table(["repos", "MB", "asked", *figures, "changes", *figures], rows))


if __name__ == "__main__":
    main()
