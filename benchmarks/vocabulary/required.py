"""Measure what required tokens cost in compression on unseen repositories, and in training time.

    python -m benchmarks.vocabulary.required CORPUS

It trains the recipe `code` on the reference corpus with no required token, with 200 of examples/keywords.txt,
and with all of them. The 200 have every text that would else be cut, so no other choice costs more.
"""

import statistics
import time
import warnings
from pathlib import Path

from benchmarks.inputs import corpus_parser
from hf_sabpe import Recipe, SabpeWarning
from hf_sabpe._text import text_table
from hf_sabpe.analysis import compare

RUNS = 15
KEYWORDS = Path(__file__).parents[2] / "examples" / "keywords.txt"


def main() -> None:
    args = corpus_parser(__doc__).parse_args()
    warnings.simplefilter("ignore", SabpeWarning)
    train, texts = args.corpus / "train.parquet", KEYWORDS.read_text().splitlines()
    free = Recipe("code", show_progress=False).train(train)
    texts.sort(key=lambda text: len(free.encode(text).ids) == 1)
    lists = {"none": [], "200": texts[:200], f"all {len(texts)}": texts}
    seconds: dict[str, list[float]] = {name: [] for name in lists}
    tokenizers = {}
    for _ in range(RUNS):
        for name, required in lists.items():
            start = time.perf_counter()
            tokenizers[name] = Recipe("code", required_tokens=required, show_progress=False).train(train)
            seconds[name].append(time.perf_counter() - start)
    found = compare(tokenizers, args.corpus / "eval.parquet", show_progress=False)
    rows = [
        (
            name,
            sum(len(tokenizer.encode(text).ids) > 1 for text in texts),
            f"{found.gain(name):+.4%}",
            f"{statistics.median(seconds[name]) / statistics.median(seconds['none']):.2f}",
        )
        for name, tokenizer in tokenizers.items()
    ]
    print(text_table(("required", "texts that are cut", "bytes per token", "times as long"), rows))


if __name__ == "__main__":
    main()
