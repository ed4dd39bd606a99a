"""What superwords gain and cost on held-out code, with the GPT-4 split and 32,768 tokens.

    python benchmarks/superwords.py CORPUS [--extend TOKENIZER ...]

Every figure comes from the stock encoder. `--extend` adds 4,096 superwords to each tokenizer given.
"""

from pathlib import Path

from inputs import corpus_parser
from tokenizers import Tokenizer

from hf_sabpe import SourceAttributedBpeTrainer, count_words, load_tokenizer, new_tokenizer
from hf_sabpe._text import text_table
from hf_sabpe.analysis import compare, evaluate

VARIANTS = {
    "plain BPE": {"priority": "F"},
    "SA-BPE": {},
    "superwords by F, on plain BPE": {"priority": "F", "superwords": True},
    "superwords": {"superwords": True},
    "superwords, a tenth": {"superwords": 3277},
    "superwords, a half": {"superwords": 16384},
    "superwords by F*logR*L": {"superwords": True, "superword_priority": "F*logR*L"},
    "superwords of any length": {"superwords": True, "max_superword_bytes": None},
    "superwords, min_token_usage=3": {"superwords": True, "min_token_usage": 3},
}
ADDED = 4096


def variants(corpus: Path) -> dict[str, Tokenizer]:
    counts = count_words(new_tokenizer("gpt4"), corpus / "train.parquet", superwords=True)
    tokenizers, sole = {}, {}
    for name, options in VARIANTS.items():
        trainer = SourceAttributedBpeTrainer(32768, show_progress=False, **options)
        trainer.train(tokenizers.setdefault(name, new_tokenizer("gpt4")), counts)
        sole[name] = sum(merge.repos == 1 for merge in trainer.history)
    comparison = compare(tokenizers, corpus / "eval.parquet", show_progress=False)
    rows = [
        (
            *(name, f"{found.compression:.3f}", f"{comparison.gain(name):+.2%}", f"{found.coverage:,}"),
            *(f"{sole[name]:,}", f"{found.safe_line_starts:.1%}", f"{found.safe_word_ends:.1%}"),
        )
        for name, found in comparison.evaluations.items()
    ]
    titles = ("", "bytes per token", "gain", "tokens used", "R=1", "safe line starts", "safe word ends")
    print(text_table(titles, rows), flush=True)
    return tokenizers


def dead_tokens(corpus: Path, name: str, tokenizer: Tokenizer) -> None:
    emitted = evaluate(tokenizer, corpus / "train.parquet", show_progress=False).token_counts[256:]
    print(f"{name}: the training text emits {(emitted < 3).sum():,} learned tokens fewer than 3 times")


def extended(corpus: Path, name: str) -> None:
    base, tokenizer = load_tokenizer(name), load_tokenizer(name)
    trainer = SourceAttributedBpeTrainer(base.get_vocab_size() + ADDED, superwords=True, show_progress=False)
    trainer.extend(tokenizer, corpus / "train.parquet")
    comparison = compare({"base": base, name: tokenizer}, corpus / "eval.parquet", show_progress=False)
    before, after = (found.compression for found in comparison.evaluations.values())
    moved = len(base.get_vocab().items() - tokenizer.get_vocab().items())
    print(f"{name}: {before:.3f} to {after:.3f} bytes per token ({comparison.gain(name):+.1%})")
    print(f"  the split alone changes {trainer.resplit:.1%} of lines; {moved} old ids moved", flush=True)


def main() -> None:
    parser = corpus_parser(__doc__)
    parser.add_argument("--extend", nargs="+", default=[], metavar="TOKENIZER")
    args = parser.parse_args()
    tokenizers = variants(args.corpus)
    for name in args.extend:
        extended(args.corpus, name)
    for name in ("superwords, min_token_usage=3", "superwords"):
        dead_tokens(args.corpus, name, tokenizers[name])


if __name__ == "__main__":
    main()
