"""Each row provokes a message about counts, and then does what the message says.

The advice on memory is followed in `tests/trainer`, and that on Ray in `tests/ray`.
"""

import json
import os
import re
import shutil
import warnings
from pathlib import Path

import pytest
from tokenizers import Tokenizer, models, pre_tokenizers
from training import train

from hf_sabpe import Corpus, SabpeError, SabpeWarning, WordCounts, count_words, new_tokenizer
from hf_sabpe.cli import main
from hf_sabpe.counts import contents_of

ROWS = [(f"def read_{n}(path): return open(path, {n})\n", f"org/r{n}", "Go") for n in range(8)]
A, B = ROWS[:4], ROWS[4:]
GPT2, GPT4 = new_tokenizer("gpt2"), new_tokenizer("gpt4")
LINES = {"superwords": True, "superword_sample_bytes": 1 << 16}


@pytest.fixture(autouse=True)
def in_a_folder_with_a_corpus(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("rows.jsonl").write_text("".join(json.dumps({"text": t, "repo": r}) + "\n" for t, r, _ in ROWS))
    count(A).save("a.counts")


def count(data=ROWS, tokenizer=GPT2, **options):
    return count_words(tokenizer, data, **options)


def shard(index, total, rows=ROWS, **options):
    return count(Corpus(rows, shard=(index, total), **options))


def use(data, tokenizer=None, **options):
    train(data, tokenizer, vocab_size=262, **options)


def unsplit(pre_tokenizer=None):
    tokenizer = Tokenizer(models.BPE())
    tokenizer.pre_tokenizer = pre_tokenizer
    return tokenizer


def with_habits(*merges):
    """It has no split, so counting cuts the text where none of its tokens spans."""
    tokens = [*"ab1 ", *map("".join, merges)]
    return Tokenizer(models.BPE({token: index for index, token in enumerate(tokens)}, list(merges)))


LETTERS, DIGITS = with_habits(("a", "b")), with_habits(("a", "1"))


def damaged(damage):
    Path("copy.counts").write_bytes(damage(Path("a.counts").read_bytes()))
    WordCounts.load("copy.counts")


def copied_again():
    WordCounts.load(shutil.copy("a.counts", "copy.counts"))


def resumable(data=ROWS, tokenizer=GPT2, **options):
    """It leaves its checkpoint."""
    return count(data, tokenizer, **{"checkpoint": "partial", "checkpoint_seconds": 0} | options)


def stale_checkpoint(topic, other, remedy="Repeat that count to resume it, or delete the file"):
    def provoke():
        resumable()
        resumable(**other)

    return f"{topic}.*{remedy}", provoke, resumable, lambda: (os.remove("partial"), resumable(**other))


# The message, what provokes it, and each remedy that it names.
ADVICE = {
    "a shard twice": (
        "same shard 0/2 is given twice.*Leave one of them out",
        lambda: use([shard(0, 2), shard(1, 2), shard(0, 2)]),
        lambda: use([shard(0, 2), shard(1, 2)]),
    ),
    "a corpus and its shards": (
        "same corpus is given twice.*Leave one of them out",
        lambda: use([count(), shard(0, 2), shard(1, 2)]),
        lambda: use([count()]),
        lambda: use([shard(0, 2), shard(1, 2)]),
    ),
    "a missing shard": (
        "Give all 2 shards together",
        lambda: use(shard(0, 2)),
        lambda: use([shard(0, 2), shard(1, 2)]),
    ),
    "different N": (
        "Use one N for all its shards",
        lambda: use([shard(0, 2), shard(1, 3), shard(2, 3)]),
        lambda: use([shard(0, 3), shard(1, 3), shard(2, 3)]),
    ),
    "different options": (
        "Count all shards with the same options",
        lambda: use([shard(0, 2), shard(1, 2, deduplicate=True)]),
        lambda: use([shard(0, 2, deduplicate=True), shard(1, 2, deduplicate=True)]),
    ),
    "different corpora": (
        "from the same files, in the same order. If they are separate corpora, give all the shards of each",
        lambda: use([shard(0, 2, A), shard(0, 2, B)]),
        lambda: use([shard(0, 2, A), shard(1, 2, A)]),
        lambda: use([shard(index, 2, rows) for rows in (A, B) for index in (0, 1)]),
    ),
    "one shard of two streams": (
        "Leave out what an earlier run counted, or give all 2 shards of each corpus",
        lambda: use([shard(0, 2, iter(A)), shard(0, 2, iter(B)), shard(1, 2, iter(B))]),
        lambda: use([shard(0, 2, iter(B)), shard(1, 2, iter(B))]),
        lambda: use([shard(index, 2, iter(rows)) for rows in (A, B) for index in (0, 1)]),
    ),
    "no counts": ("Name at least one counts file", WordCounts.load, lambda: WordCounts.load("a.counts")),
    "a wrong path": ("Check the path", lambda: WordCounts.load("b.counts"), lambda: use("a.counts")),
    "counts and rows": (
        "Count that data too, and give all the counts",
        lambda: use(["a.counts", *B]),
        lambda: use(["a.counts", count(B)]),
    ),
    "no counts file": (
        "not a counts file. Make one with `hf-sabpe count`",
        lambda: WordCounts.load("rows.jsonl"),
        lambda: (main(["count", "rows.jsonl", "-o", "rows.counts"]), WordCounts.load("rows.counts")),
    ),
    "a truncated file": ("truncated.*Copy it again", lambda: damaged(lambda data: data[:-9]), copied_again),
    "a damaged header": (
        "header is corrupt.*Copy it again",
        lambda: damaged(lambda _: contents_of(count()).core.to_bytes("{}", 1)),
        copied_again,
    ),
    "some languages": (
        r"language labels and some have none.*same columns, or give default_language \(",
        lambda: use([count(A), count([row[:2] for row in B])]),
        lambda: use([count(A), count(B)]),
        lambda: use([count(A), count(Corpus([row[:2] for row in B], default_language="C"))]),
    ),
    "some repositories": (
        r"repository labels and some have none.*give source_per_document \(",
        lambda: use([count([row[:2] for row in A]), count([row[0] for row in B], require_repos=False)]),
        lambda: use(
            [count([row[:2] for row in A]), count(Corpus([row[0] for row in B], source_per_document=True))]
        ),
    ),
    "counts of different splits": (
        "different pre-tokenizers.*Use the same for both",
        lambda: use([count(A), count(B, GPT4)]),
        lambda: use([count(A), count(B)]),
    ),
    "a tokenizer of another split": (
        "different pre-tokenizers.*Use the same for both, or count again",
        lambda: use(count(ROWS, GPT4), new_tokenizer("gpt2")),
        lambda: use(count(ROWS, GPT4), new_tokenizer("gpt4")),
        lambda: use(count(ROWS, GPT2), new_tokenizer("gpt2")),
    ),
    "counts of different special tokens": (
        "different special tokens.*Count them with the same ones",
        lambda: WordCounts.merge([count(A), count(B, special_tokens=["<s>"])]),
        lambda: WordCounts.merge(count(rows, special_tokens=["<s>"]) for rows in (A, B)),
    ),
    "a tokenizer of other special tokens": (
        "count with the tokenizer's special tokens",
        lambda: use(count(), special_tokens=["<s>"]),
        lambda: use(count(special_tokens=["<s>"]), special_tokens=["<s>"]),
    ),
    "counts of different habits": (
        "different vocabularies. Count both with one",
        lambda: WordCounts.merge([count(A, LETTERS), count(B, DIGITS)]),
        lambda: WordCounts.merge([count(A, LETTERS), count(B, LETTERS)]),
    ),
    "a tokenizer of other habits": (
        "Count again with this tokenizer",
        lambda: count(ROWS, LETTERS).token_usage(DIGITS),
        lambda: count(ROWS, DIGITS).token_usage(DIGITS),
    ),
    "no split": (
        r"Set tokenizer.pre_tokenizer, or start from hf_sabpe.new_tokenizer\(\)",
        lambda: count(ROWS, unsplit()),
        lambda: count(ROWS, unsplit(pre_tokenizers.Whitespace())),
        lambda: count(ROWS, new_tokenizer()),
    ),
    "no lines": (
        "each of its shards, again with superwords=True",
        lambda: count([count(A, **LINES), count(B)], **LINES),
        lambda: count([count(A, **LINES), count(B, **LINES)], **LINES),
    ),
    "large weights": (
        "keep them from 0.001 to 1,000",
        lambda: count(Corpus(A, Corpus(B, weight=1e9))),
        lambda: count(Corpus(Corpus(A, weight=0.001), Corpus(B, weight=1000))),
    ),
    "fine weights": (
        "Round them to three decimals",
        lambda: count(Corpus(A, Corpus(B, weight=999.99991))),
        lambda: count(Corpus(A, Corpus(B, weight=999.999))),
    ),
    "a size without its unit": (
        "a size such as '8GB'",
        lambda: count(max_memory=8),
        lambda: count(max_memory="8GB"),
    ),
    "too little memory": (
        "raise max_memory",
        lambda: count(max_memory="1MB"),
        lambda: count(max_memory="1TB"),
    ),
    "a checkpoint for counts": (
        "unfinished count. Run that count again to finish it",
        lambda: (resumable(), use("partial")),
        lambda: use(resumable()),
    ),
    "counts for a checkpoint": (
        "holds finished counts. Give the checkpoint another path",
        lambda: resumable(checkpoint="a.counts"),
        resumable,
    ),
    "a checkpoint of other documents": stale_checkpoint("other documents", {"data": B}),
    "a checkpoint of other tokens": stale_checkpoint("other special tokens", {"special_tokens": ["<s>"]}),
    "a checkpoint of other weights": stale_checkpoint("other weights", {"data": Corpus(ROWS, weight=0.5)}),
    "a checkpoint without lines": stale_checkpoint("other settings for superwords", LINES),
    "a checkpoint of another split": stale_checkpoint(
        "different pre-tokenizers", {"tokenizer": GPT4}, "Use the same for both, or delete the file"
    ),
}


@pytest.mark.parametrize(
    ("message", "provoke", "remedy"),
    [
        pytest.param(message, provoke, remedy, id=f"{name}, {number}")
        for name, (message, provoke, *remedies) in ADVICE.items()
        for number, remedy in enumerate(remedies, 1)
    ],
)
def test_the_remedy_works(message, provoke, remedy):
    with warnings.catch_warnings():
        warnings.simplefilter("error", SabpeWarning)
        with pytest.raises((SabpeError, SabpeWarning), match=message):
            provoke()
        remedy()


@pytest.mark.parametrize(
    ("wrong", "message", "right"),
    [
        ("rows.jsonl --shards 2", "use --shard I/N", "rows.jsonl --shard 0/2"),
        ("rows.jsonl --shard 8/8", "such as 0/8", "rows.jsonl --shard 0/8"),
        ("rows.jsonl --checkpoint-seconds -1", "must be 0 or more", "rows.jsonl --checkpoint-seconds 0"),
    ],
)
def test_the_remedy_of_the_command_works(capsys, wrong, message, right):
    def run(words):
        try:
            return main(["count", *words.split(), "-o", "out.counts"])
        except SystemExit as stop:
            return stop.code

    assert run(wrong) and re.search(message, capsys.readouterr().err) and not Path("out.counts").exists()
    assert run(right) == 0 and "warning" not in capsys.readouterr().err
