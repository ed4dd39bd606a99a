"""The slow rivals of `tables.py`. Each is trained once and kept in a cache folder."""

import json
import subprocess
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from tokenizers import Tokenizer, models, pre_tokenizers

from hf_sabpe import new_tokenizer
from hf_sabpe._files import write_text
from hf_sabpe.analysis import train_baseline
from hf_sabpe.vocabulary._view import token_bytes

PRETOKENIZER = "gpt2"
SPECIAL_TOKENS = ["<|endoftext|>", "<|unused_token_1|>", "<|unused_token_2|>", "<|unused_token_3|>"]
WORKER = Path(__file__).with_name("pickybpe_worker.py")


def stock_baseline(kind: str, texts: Iterable[str], vocab_size: int, cache: Path) -> Tokenizer:
    path = cache / f"{kind}.json"
    if not path.exists():
        options = {"pretokenizer": PRETOKENIZER, "vocab_size": vocab_size, "special_tokens": SPECIAL_TOKENS}
        write_text(path, train_baseline(kind, texts, **options).to_str())
    return Tokenizer.from_file(str(path))


class PickyBpe:
    """PickyBPE behind a pipe: all that a comparison needs is `encode` and the vocabulary."""

    def __init__(self, process: subprocess.Popen) -> None:
        self._process = process
        self._split = new_tokenizer(PRETOKENIZER).pre_tokenizer
        spelled = new_tokenizer(PRETOKENIZER)
        spelled.model = models.WordLevel({string: i for i, string in enumerate(self._answer())})
        self.vocabulary = token_bytes(spelled)

    def encode(self, text: str) -> list[int]:
        words = [word for word, _ in self._split.pre_tokenize_str(text)]
        print(json.dumps(words), file=self._process.stdin, flush=True)
        return self._answer()

    def _answer(self) -> list:
        line = self._process.stdout.readline()
        if not line:
            raise SystemExit("The PickyBPE process ended early; its error is above.")
        return json.loads(line)


@contextmanager
def picky_bpe(python: Path, texts: Iterable[str], vocab_size: int, cache: Path) -> Iterator[PickyBpe]:
    model = cache / "PickyBPE.json"
    if not model.exists():
        split = new_tokenizer(PRETOKENIZER).pre_tokenizer
        counts = Counter(word for text in texts for word, _ in split.pre_tokenize_str(text))
        words = cache / "PickyBPE-words.json"
        write_text(words, json.dumps({"alphabet": pre_tokenizers.ByteLevel.alphabet(), "counts": counts}))
        subprocess.run([python, WORKER, "train", words, model, str(vocab_size)], check=True)
    command = [python, WORKER, "serve", model]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        yield PickyBpe(process)
