"""What attribution, `min_token_usage` and `extend` do to a vocabulary. The stock library does all encoding.

python -m benchmarks.vocabulary.attribution CORPUS
"""

import copy
from collections import Counter
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
from tokenizers import Tokenizer

from benchmarks.inputs import corpus_parser, read_split
from hf_sabpe import SourceAttributedBpeTrainer, count_words, new_tokenizer
from hf_sabpe._text import text_table

SIZE = 32768


def emitted(tokenizer: Tokenizer, table: pa.Table) -> Counter[int]:
    tokenizer = Tokenizer.from_str(tokenizer.to_str())
    usage: Counter[int] = Counter()
    for batch in table.to_batches(1000):
        for encoding in tokenizer.encode_batch_fast(batch["text"].to_pylist()):
            usage.update(encoding.ids)
    return usage


def compression(tokenizer: Tokenizer, table: pa.Table) -> str:
    return f"{pc.sum(pc.binary_length(table['text'])).as_py() / emitted(tokenizer, table).total():.4f}"


def criteria(train: pa.Table, held_out: pa.Table) -> None:
    counts = count_words(new_tokenizer("gpt2"), train)
    rows = []
    for name, options in {
        "BPE": {"priority": "F"},
        "SA-BPE": {},
        "SA-BPE, min_token_usage=3": {"min_token_usage": 3},
    }.items():
        tokenizer, trainer = (
            new_tokenizer("gpt2"),
            SourceAttributedBpeTrainer(SIZE, show_progress=False, **options),
        )
        trainer.train(tokenizer, counts)
        usage = emitted(tokenizer, train)
        rows.append(
            (
                name,
                tokenizer.get_vocab_size(),
                compression(tokenizer, held_out),
                len(emitted(tokenizer, held_out)),
                sum(merge.repos == 1 for merge in trainer.history),
                sum(usage[token] < 3 for token in range(256, SIZE)),
                len(trainer.whole_words),
            )
        )
    header = ("", "tokens", "bytes a token", "tokens used", "merges with R=1", "emitted < 3", "whole words")
    print(text_table(header, rows), end="\n\n", flush=True)


def extension(train: pa.Table, held_out: pa.Table, size: int = 16384, added: int = 8192) -> None:
    is_python = pc.field("lang") == "Python"
    base = new_tokenizer("gpt2")
    SourceAttributedBpeTrainer(size, show_progress=False, priority="F").train(base, train.filter(is_python))
    extended = copy.deepcopy(base)
    SourceAttributedBpeTrainer(size + added, show_progress=False).extend(extended, train.filter(~is_python))
    new = range(size, extended.get_vocab_size())
    reachable = sum(
        [piece.id for piece in extended.model.tokenize(extended.id_to_token(token))] == [token]
        for token in new
    )
    kept = len(base.get_vocab().items() & extended.get_vocab().items())
    print(f"Python alone, extended on the rest: {kept} old ids kept, {len(new)} new, {reachable} reachable")
    parts = {"all but Python": held_out.filter(~is_python)}
    parts |= {
        name: held_out.filter(pc.field("lang") == name) for name in sorted(set(held_out["lang"].to_pylist()))
    }
    rows = [(name, compression(base, part), compression(extended, part)) for name, part in parts.items()]
    print(text_table(("bytes a token", "base", "extended"), rows))


def main(corpus: Path) -> None:
    train, held_out = read_split(corpus, "train"), read_split(corpus, "eval")
    criteria(train, held_out)
    extension(train, held_out)


if __name__ == "__main__":
    main(corpus_parser(__doc__).parse_args().corpus)
