"""What is done for a whole batch of names, or in the core, against the same done name by name."""

import hashlib
import pickle
import random
from collections import Counter

import pyarrow as pa
from hypothesis import given
from hypothesis import strategies as st
from training import train

from hf_sabpe import Corpus, WordCounts, count_words, new_tokenizer
from hf_sabpe.corpus._labels import normalize_repo, normalize_repos
from hf_sabpe.vocabulary import provenance_of

PIECES = ["a", "B", "/", " ", "\t", "\x1c", "É", "\u212a", "GitHub.com/", ".git"]
NAMES = st.lists(st.sampled_from(PIECES), max_size=3).map("".join)


@given(st.lists(st.sampled_from(["a", "Org/B"]) | NAMES, min_size=1, max_size=4))
def test_names_are_normalised_together_as_they_are_alone(names):
    assert normalize_repos(pa.array(names)).to_pylist() == [normalize_repo(name) or "" for name in names]


def rows(count=20_000):
    draw = random.Random(0)
    names = [f"org/r{n}" if n % 5 else f"document-{n:032x}" for n in range(count)]
    return [
        (f"x{draw.randrange(300)} = {'y' * draw.randrange(50)}\n", name, draw.choice(["go", "lua", "php"]))
        for name in names + draw.choices(names, k=count)
    ]


def test_the_account_and_the_digests():
    data, sizes = rows(), Counter()
    for text, name, _ in data:
        sizes[name] += len(text)
    named = sorted((-size, name) for name, size in sizes.items() if name.startswith("org"))
    whole = Corpus(data[:30_000], Corpus(data[30_000:], name="rest"))
    for corpus in (whole, Corpus(data)):
        tokenizer, trainer = train(corpus, vocab_size=300)
        for account in (trainer.account, corpus.account):
            assert (account.repositories, account.named_repositories) == (len(sizes), len(named))
    assert list(corpus.account.largest.items()) == [(name, -size) for size, name in named[:3]]
    digests = sorted(hashlib.blake2b(name.encode(), digest_size=8).digest() for name in sizes)
    record = provenance_of(tokenizer)
    assert record.repository_digests == b"".join(digests)
    assert all(map(record.trained_on, sizes)) and not any(record.trained_on(f"{name}x") for name in sizes)


def test_shards_add_up_to_one_pass():
    data = rows()
    whole = count_words(new_tokenizer("gpt2"), data)
    shards = [count_words(new_tokenizer("gpt2"), data[start::3]) for start in range(3)]
    merged = WordCounts.merge(pickle.loads(pickle.dumps(shard)) for shard in shards)
    (tokenizer, trainer), (_, other) = (train(counts, vocab_size=400) for counts in (whole, merged))
    assert trainer.history == other.history
    assert merged.token_usage(tokenizer) == whole.token_usage(tokenizer)
    equals = tokenizer.token_to_id("Ġ=")
    assert whole.token_usage(tokenizer).repos[equals] == 20_000
