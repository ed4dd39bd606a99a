"""Check that copies of repositories do not count as sources.

    python -m benchmarks.vocabulary.copies CORPUS/train.parquet

Adds exact copies of every fourth repository under other names, and trains with and without `deduplicate`.
For each run it counts the learnt tokens that only one of the original repositories holds: those whose text
is part of a word in that repository alone. Fails if `deduplicate` leaves any.
"""

import argparse
import json
import sys
from collections import defaultdict

from tokenizers import Tokenizer

from hf_sabpe import Corpus, SourceAttributedBpeTrainer, new_tokenizer
from hf_sabpe.corpus import Document


def word_holders(documents: list[Document]) -> dict[str, set[str | None]]:
    """Each word, as the stock pre-tokenizer cuts it, with up to two repositories that hold it."""
    split = new_tokenizer().pre_tokenizer.pre_tokenize_str
    texts_of = defaultdict(set)
    for document in documents:
        texts_of[document.repo].add(document.text)
    holders: dict[str, set[str | None]] = defaultdict(set)
    for repo, texts in texts_of.items():
        for word in {word for text in texts for word, _ in split(text)}:
            if len(holders[word]) < 2:
                holders[word].add(repo)
    return holders


def held_by_one(tokenizer: Tokenizer, holders: dict[str, set[str | None]]) -> list[str]:
    tokens = ["".join(pair) for pair in json.loads(tokenizer.to_str())["model"]["merges"]]
    beginnings = {token[:end] for token in tokens for end in range(1, len(token) + 1)}
    found: dict[str, set[str | None]] = {token: set() for token in tokens}
    for word, repos in holders.items():
        for start in range(len(word)):
            for end in range(start + 2, len(word) + 1):
                if (piece := word[start:end]) not in beginnings:
                    break
                if piece in found:
                    found[piece] |= repos
    return [token for token in tokens if len(found[token]) < 2]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("corpus", help="the reference corpus's train.parquet, or any attributed corpus")
    parser.add_argument("--vocab-size", type=int, default=32768)
    args = parser.parse_args()
    originals = list(Corpus(args.corpus))
    names = sorted({str(document.repo) for document in originals})
    copied = set(names[::4])
    copies = [
        document._replace(repo=f"copy-of/{document.repo}")
        for document in originals
        if document.repo in copied
    ]
    holders = word_holders(originals)
    print(f"{len(names)} repositories, and copies of {len(copied)}")
    for deduplicate in (False, True):
        tokenizer = new_tokenizer()
        trainer = SourceAttributedBpeTrainer(vocab_size=args.vocab_size, show_progress=False)
        trainer.train(tokenizer, Corpus(originals + copies, deduplicate=deduplicate))
        lone = held_by_one(tokenizer, holders)
        print(f"deduplicate={deduplicate}: {len(lone):,} tokens that one original holds {lone[:5]}")
    sys.exit(1 if lone else 0)


if __name__ == "__main__":
    main()
