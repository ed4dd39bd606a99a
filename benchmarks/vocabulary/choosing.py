"""The presets and the splits for superwords, side by side on held-out code.

    python -m benchmarks.vocabulary.choosing CORPUS [--extend TOKENIZER ...]

Each has 32,768 tokens. `--extend` adds 4,096 superwords under each split to each tokenizer given.
"""

import warnings
from pathlib import Path

from tokenizers import Tokenizer

from benchmarks.inputs import corpus_parser
from hf_sabpe import SabpeWarning, SourceAttributedBpeTrainer, count_words, load_tokenizer, new_tokenizer
from hf_sabpe._text import text_table
from hf_sabpe.analysis import compare
from hf_sabpe.vocabulary import PRESETS, SUPERWORD_SPLITS

SIZE, ADDED = 32768, 4096
TITLES = ("bytes per token", "gain", "fused", "safe at line ends", "line starts", "indentation", "word ends")


def figures(tokenizers: dict[str, Tokenizer], corpus: Path) -> list[list[str]]:
    """A row for each, with its gain over the first."""
    comparison, rows = compare(tokenizers, corpus / "eval.parquet", show_progress=False), []
    for name, found in comparison.evaluations.items():
        safe = (
            found.safe_line_ends,
            found.safe_line_starts,
            found.safe_indentation_ends,
            found.safe_word_ends,
        )
        sizes = (f"{found.compression:.3f}", f"{comparison.gain(name):+.1%}", f"{found.fused_tokens:,}")
        rows.append([name, *sizes, *(f"{share:.0%}" for share in safe)])
    return rows


def trained_anew(corpus: Path) -> None:
    tokenizers = {}
    for preset in PRESETS:
        counts = count_words(new_tokenizer(preset), corpus / "train.parquet", superwords=True)
        variants: dict[str, dict] = {"gpt4, plain BPE": {"priority": "F"}} if preset == "gpt4" else {}
        variants[preset] = {}
        for kind in SUPERWORD_SPLITS if preset in ("gpt4", "code") else ():
            variants[f"{preset}, {kind}"] = {"superwords": True, "superword_split": kind}
        if preset == "code":
            variants["code, min_token_usage=3"] = {"min_token_usage": 3}
            variants["code, half superwords"] = {"superwords": SIZE // 2}
        for name, options in variants.items():
            tokenizers[name] = new_tokenizer(preset)
            SourceAttributedBpeTrainer(SIZE, show_progress=False, **options).train(tokenizers[name], counts)
    print(text_table(("", *TITLES), figures(tokenizers, corpus)), end="\n\n", flush=True)


def extended(corpus: Path, name: str) -> None:
    tokenizers, changed = {name: load_tokenizer(name)}, [""]
    for kind in SUPERWORD_SPLITS:
        tokenizer = tokenizers[kind] = load_tokenizer(name)
        size = tokenizer.get_vocab_size() + ADDED
        trainer = SourceAttributedBpeTrainer(size, superwords=True, superword_split=kind, show_progress=False)
        trainer.extend(tokenizer, corpus / "train.parquet")
        changed.append(f"{trainer.resplit:.2%}")
    rows = [[*row, share] for row, share in zip(figures(tokenizers, corpus), changed, strict=True)]
    print(text_table(("", *TITLES, "lines that the split changes"), rows), end="\n\n", flush=True)


if __name__ == "__main__":
    parser = corpus_parser(__doc__)
    parser.add_argument("--extend", nargs="+", default=[], metavar="TOKENIZER")
    args = parser.parse_args()
    warnings.simplefilter("ignore", SabpeWarning)
    trained_anew(args.corpus)
    for name in args.extend:
        extended(args.corpus, name)
