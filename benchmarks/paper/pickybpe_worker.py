"""PickyBPE for `tables.py`, which runs this file with a Python that has `pickybpe-bauwenst`.

train WORDS.json MODEL.json SIZE    WORDS.json holds the alphabet and each word's count
serve MODEL.json                    prints the vocabulary, then answers each JSON list of words with ids
"""

import json
import sys
from collections import Counter
from pathlib import Path

from pickybpe.segmentation import PickyBPESegmenter
from pickybpe.vocabularisation import PickyBPETrainer


class ByteLevelTrainer(PickyBPETrainer):
    def _string_to_atoms(self, word: str) -> str:
        return word  # The default puts a space mark before every word; these words carry their own.


def train(words: Path, model: Path, size: int) -> None:
    given = json.loads(words.read_text(encoding="utf-8"))
    # The defaults would drop rare bytes. The threshold (0.9) and the four special tokens stay as they are.
    trainer = ByteLevelTrainer(size, character_coverage=1.0, ensured_vocabulary=given["alphabet"])
    partial = model.with_suffix(".partial")
    # The public entry point splits a file at whitespace, which would lose all indentation.
    trainer._fit_from_counts(Counter(given["counts"]), partial, logging_step=1000)
    partial.replace(model)


def serve(model: Path) -> None:
    segmenter = PickyBPESegmenter.from_pretrained(model)
    tokens = [token for token in segmenter.str2token.values() if token.present and not token.special]
    ids = {token.str: i for i, token in enumerate(tokens)}
    print(json.dumps(list(ids)), flush=True)
    for line in sys.stdin:
        pieces = (piece for word in json.loads(line) for piece in segmenter._encode_word_by_events(word))
        print(json.dumps([ids[piece.str] for piece in pieces]), flush=True)


if __name__ == "__main__":
    if sys.argv[1] == "train":
        train(Path(sys.argv[2]), Path(sys.argv[3]), int(sys.argv[4]))
    else:
        serve(Path(sys.argv[2]))
