"""Small corpora and tokenizers for the tests of analysis and of reports."""

import json
import random
import shlex
from functools import cache
from itertools import accumulate

from tokenizers import Tokenizer, decoders, models, normalizers, pre_tokenizers, trainers

from hf_sabpe import SourceAttributedBpeTrainer, new_tokenizer
from hf_sabpe.analysis import UndertrainedTable
from hf_sabpe.cli import main
from hf_sabpe.corpus import Document
from hf_sabpe.undertrained._table import TokenIndicators
from hf_sabpe.vocabulary import Vocabulary

LANGUAGES = ("Go", "Java", "Lua", "Python", "Rust")
HOSTILE = ["</script><script>window.hacked=1</script>", "<!--<script>", "=1+1", "$x$", r"$\frac$", "\x1b[31m"]


def _words(draw, count):
    syllables = [consonant + vowel for consonant in "bdgklmnprst" for vowel in "aeiou"]
    return ["".join(draw.choices(syllables, k=draw.randint(2, 4))) for _ in range(count)]


@cache
def documents(prefix="train", repositories=10):
    """Code-like text from one shared vocabulary, and a few words that each repository keeps to itself."""
    shared = _words(random.Random(0), 250)
    shared += [a + b.title() for a, b in zip(shared[:20], shared[20:40], strict=True)] + ["café", "中文"]
    zipf = list(accumulate(1 / (rank + 5) for rank in range(len(shared))))
    draw = random.Random(prefix)
    result = []
    for number in range(repositories):
        own = [f"Qz{word}X" for word in _words(draw, 2)]
        for language in draw.sample(LANGUAGES, 3):
            lines = []
            for _ in range(draw.randint(20, 50)):
                a, b, c = draw.choices(shared, cum_weights=zipf, k=3)
                lines.append(f"    {a} = {b}({c}, {draw.choice(own)},{draw.randint(95, 130)})\n")
            result.append(Document("".join(lines), f"{prefix}/r{number}", language))
    return result


def held_out():
    return documents("eval", 6)


def texts(corpus):
    return [document.text for document in corpus]


def train(size=700, *, preset="gpt2", corpus=None, **options):
    """A fresh tokenizer from our trainer, plain BPE unless told otherwise, and the trainer."""
    options = {"priority": "F", "special_tokens": ["<|endoftext|>"], **options}
    trainer = SourceAttributedBpeTrainer(vocab_size=size, show_progress=False, **options)
    tokenizer = new_tokenizer(preset)
    trainer.train(tokenizer, corpus or documents())
    return tokenizer, trainer


def stock(size=700, flavour="byte-level"):
    """A BPE from the stock trainer: `byte-level`, `fallback` (as Llama 2's), or `affixes` with `<unk>`."""
    options = {"vocab_size": size, "special_tokens": ["<unk>", "<s>"], "show_progress": False}
    if flavour == "byte-level":
        tokenizer = new_tokenizer("gpt2")
        options["initial_alphabet"] = pre_tokenizers.ByteLevel.alphabet()
    elif flavour == "affixes":
        tokenizer = Tokenizer(models.BPE(unk_token="<unk>"))
        tokenizer.pre_tokenizer = pre_tokenizers.Whitespace()
        options |= {"continuing_subword_prefix": "##", "end_of_word_suffix": "</w>"}
    else:
        tokenizer = Tokenizer(models.BPE(unk_token="<unk>", byte_fallback=True))
        tokenizer.normalizer = normalizers.Replace(" ", "▁")
        tokenizer.pre_tokenizer = pre_tokenizers.Split("▁", "merged_with_next")
        tokenizer.decoder = decoders.Sequence([decoders.Replace("▁", " "), decoders.ByteFallback()])
        options["special_tokens"] += [f"<0x{byte:02X}>" for byte in range(256)]
    tokenizer.train_from_iterator(texts(documents()), trainers.BpeTrainer(**options))
    spec = json.loads(tokenizer.to_str())
    spec["added_tokens"] = spec["added_tokens"][:2]  # The fallback bytes are ordinary tokens.
    return Tokenizer.from_str(json.dumps(spec))


def handmade(merges, extra=(), **options):
    """A byte-level BPE with these merges, such as "a b", and `extra` tokens that no merge makes."""
    pairs = [tuple(merge.split()) for merge in merges]
    strings = dict.fromkeys([*sorted(pre_tokenizers.ByteLevel.alphabet()), *map("".join, pairs), *extra])
    tokenizer = new_tokenizer("gpt2")
    tokenizer.model = models.BPE({string: i for i, string in enumerate(strings)}, pairs, **options)
    return tokenizer


def indicator_table(tokenizer, scores):
    """A table of under-trained tokens in which the tokens of `scores` are verified and the rest score 1."""
    rows = []
    for i in range(tokenizer.get_vocab_size()):
        token = tokenizer.id_to_token(i)
        score, low = scores.get(token, 1.0), token in scores
        rows.append(
            TokenIndicators(i, token, token, "other", score, score, candidate=low, verified=low or None)
        )
    return UndertrainedTable(rows, verdict="conclusive")


def write_jsonl(path, corpus):
    rows = ({"text": text, "repo": repo, "lang": language} for text, repo, language in corpus)
    path.write_text("".join(json.dumps(row) + "\n" for row in rows))
    return str(path)


def merge_parents(tokenizer):
    """The two halves of each merged token."""
    return Vocabulary(tokenizer).parents


def unreachable_ids(tokenizer):
    """The tokens that a BPE model produces for no word at all. Added tokens are never among them."""
    return Vocabulary(tokenizer).unreachable


def command_runner(capsys):
    """A function that runs a command line, checks its exit status, and returns its output."""

    def run(line, status=0):
        code = main(shlex.split(line))
        output = capsys.readouterr()
        assert code == status, output.err
        return output

    return run
