"""Small tokenizers and texts for the tests of saving and publishing."""

import hashlib
import json
import subprocess
import sys

from tokenizers import pre_tokenizers, trainers

from hf_sabpe import new_tokenizer
from hf_sabpe.vocabulary._provenance import Provenance, attach_provenance

SECRET_REPOSITORY = "acme/secret-project"
SPECIAL_TOKENS = ("<|endoftext|>", "<s>", "<pad>", "<fim>")
TEXTS = [
    "def add(a, b):\n\treturn a + b  # sum\r\n",
    "  x = y .z , w ! it 's n't \n\n\n",
    "naïve = '日本語 🦀' \x00\x1b\u200b\ufeff 1234567",
    "a<|endoftext|> b<fim>c",
    "",
]


def train(tokenizer, special_tokens=SPECIAL_TOKENS, vocab_size=300, texts=TEXTS):
    trainer = trainers.BpeTrainer(
        vocab_size=vocab_size,
        special_tokens=list(special_tokens),
        initial_alphabet=pre_tokenizers.ByteLevel.alphabet(),
        show_progress=False,
    )
    tokenizer.train_from_iterator(texts, trainer=trainer)
    return tokenizer


def plain(special_tokens=SPECIAL_TOKENS, vocab_size=300, preset="gpt4"):
    """A trained tokenizer without a training record."""
    return train(new_tokenizer(preset), special_tokens, vocab_size)


def recorded(**options):
    tokenizer = plain(**options)
    settings = {"priority": "F*logR*L", "min_repos": 2, "text_column": None}
    totals = {"documents": 12345, "repositories": 1, "left_out": {"not UTF-8": 3}}
    attach_provenance(
        tokenizer,
        Provenance(settings, totals, hashlib.blake2b(SECRET_REPOSITORY.encode(), digest_size=8).digest()),
    )
    return tokenizer


def ids_of(tokenizer):
    return [tokenizer.encode(text).ids for text in TEXTS]


def files_in(folder):
    return {p.relative_to(folder).as_posix(): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def run_without_sabpe(script, given, env):
    """Run `script` in a fresh process that cannot import hf_sabpe. It reads `given` and sets `result`."""
    program = (
        "import json, sys\n"
        # PyTorch is blocked as well: a tokenizer does not need it, and it takes seconds to import.
        "sys.modules.update(hf_sabpe=None, torch=None)\n"
        f"given = json.load(sys.stdin)\n{script}\nprint(json.dumps(result))"
    )
    done = subprocess.run(
        [sys.executable, "-c", program], input=json.dumps(given), env=env, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout.splitlines()[-1])
