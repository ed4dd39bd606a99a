"""What superwords gain and cost on held-out code, with the GPT-4 split and 32,768 tokens.

python -m benchmarks.vocabulary.superwords CORPUS
"""

from pathlib import Path

from tokenizers import Tokenizer

from benchmarks.inputs import corpus_parser
from hf_sabpe import SourceAttributedBpeTrainer, count_words, new_tokenizer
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


def main() -> None:
    args = corpus_parser(__doc__).parse_args()
    tokenizers = variants(args.corpus)
    for name in ("superwords, min_token_usage=3", "superwords"):
        dead_tokens(args.corpus, name, tokenizers[name])


if __name__ == "__main__":
    main()
