"""The checks that are too long for the tests, or need the reference corpus. Exits with 1 if one fails.

python -m benchmarks.exactness.reference CORPUS [--checks stock corpus unicode shards]
"""

import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

from tokenizers import pre_tokenizers, trainers

from benchmarks.inputs import OTHER_SPLITS, corpus_parser, read_split, tokenizer_with
from hf_sabpe import Corpus, SourceAttributedBpeTrainer, WordCounts, count_words, new_tokenizer
from hf_sabpe.counts._pipeline import Pipeline
from hf_sabpe.vocabulary._presets import PRESETS
from hf_sabpe.vocabulary._tokenizer_json import read_config

Results = Iterator[tuple[str, bool]]
SIZE = 32768


def trained(data: object, split: str = "gpt2", size: int = SIZE, priority: str = "F*logR*L") -> str:
    tokenizer = new_tokenizer(split)
    SourceAttributedBpeTrainer(size, show_progress=False, priority=priority).train(tokenizer, data)
    return tokenizer.to_str()


def stock(corpus: Path) -> Results:
    table = read_split(corpus, "train")
    for split in ("gpt2", "gpt4", "code"):
        tokenizer, alphabet = new_tokenizer(split), pre_tokenizers.ByteLevel.alphabet()
        trainer = trainers.BpeTrainer(vocab_size=SIZE, initial_alphabet=alphabet, show_progress=False)
        tokenizer.train_from_iterator(table["text"].to_pylist(), trainer)
        yield (
            f"{split}: priority F equals BpeTrainer",
            trained(table, split, priority="F") == tokenizer.to_str(),
        )


def splits_alike(split: str, texts: Iterable[str]) -> bool:
    tokenizer = new_tokenizer(split) if split in PRESETS else tokenizer_with(OTHER_SPLITS[split])
    splitter, library = Pipeline.of(read_config(tokenizer)).splitter(), tokenizer.pre_tokenizer
    return all(splitter.words(text) == [word for word, _ in library.pre_tokenize_str(text)] for text in texts)


def on_corpus(corpus: Path) -> Results:
    texts = read_split(corpus, "train")["text"].to_pylist()
    for split in PRESETS:
        yield f"{split}: splits the corpus as the library does", splits_alike(split, texts)
    for split in OTHER_SPLITS:  # The library takes minutes for each.
        yield f"{split}: splits every fifth file as the library does", splits_alike(split, texts[::5])


def unicode(_: Path) -> Results:
    points = [chr(point) for point in range(0x110000) if not 0xD800 <= point < 0xE000]
    texts = [
        "".join(f"a{c}A{c}1{c}  {c}{c}!{c}\n'{c}a'l{c}" for c in points[start : start + 64])
        for start in range(0, len(points), 64)
    ]
    for split in (*PRESETS, *OTHER_SPLITS):
        yield f"{split}: splits every code point as the library does", splits_alike(split, texts)


def shards(corpus: Path) -> Results:
    source = Corpus(corpus / "train.parquet")
    whole = trained(source)
    parts = (count_words(new_tokenizer("gpt2"), source.replace(shard=(index, 7))) for index in range(7))
    yield "seven merged shards equal one pass", trained(WordCounts.merge(parts)) == whole
    tokenizer = new_tokenizer("gpt2")
    SourceAttributedBpeTrainer(SIZE // 2, show_progress=False).train(tokenizer, source)
    SourceAttributedBpeTrainer(SIZE, show_progress=False).extend(tokenizer, source)
    yield "half the size, extended, equals the full size", tokenizer.to_str() == whole


def main() -> None:
    checks = {"stock": stock, "corpus": on_corpus, "unicode": unicode, "shards": shards}
    parser = corpus_parser(__doc__)
    parser.add_argument("--checks", nargs="+", choices=checks, default=list(checks))
    args = parser.parse_args()
    failed = False
    for name in args.checks:
        for claim, holds in checks[name](args.corpus):
            print("ok    " if holds else "FAILED", claim, flush=True)
            failed |= not holds
    sys.exit(failed)


if __name__ == "__main__":
    main()
