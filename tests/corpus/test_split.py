"""Holding repositories out."""

import random
import warnings
from itertools import combinations

import pytest

from hf_sabpe import ConfigError, CorpusError, SabpeWarning
from hf_sabpe.corpus import Corpus


def rows_of(sizes):
    return [(letter * size, f"repo{number}") for number, size in enumerate(sizes) for letter in "ab"]


def repos(corpus):
    return {document.repo for document in corpus}


@pytest.mark.parametrize("count", [2, 3, 5, 12, 150])
@pytest.mark.parametrize("share", [0.02, 0.1, 0.3, 0.9])
def test_a_balanced_split_is_near_the_share_in_any_order_and_shard(count, share):
    for seed in range(5):
        chance = random.Random(seed)
        sizes = [1 + int(chance.lognormvariate(5, 1.5)) for _ in range(count)]
        rows = rows_of(sizes)
        options = {"eval_fraction": share, "split_method": "balanced", "sample_seed": seed}
        train, held_out = Corpus(rows, **options), Corpus(rows, part="eval", **options)
        kept, held = repos(train), repos(held_out)
        assert kept and held and not kept & held and len(kept | held) == count
        error = abs(held_out.account.bytes / (2 * sum(sizes)) - share)
        choices = (some for size in range(1, count) for some in combinations(sizes, size))
        best = min(abs(sum(some) / sum(sizes) - share) for some in choices) if count <= 12 else 0
        assert error <= best + 0.25 * min(share, 1 - share)
        chance.shuffle(rows)
        shards = [Corpus(rows, part="eval", shard=(index, 2), **options) for index in range(2)]
        assert repos(shards[0]) | repos(shards[1]) == held


def test_sampling_one_side_does_not_move_the_split():
    rows = rows_of(range(1, 40))
    held = repos(Corpus(rows, eval_fraction=0.2, split_method="balanced", part="eval"))
    sample = Corpus(rows, eval_fraction=0.2, split_method="balanced", fraction=0.5, max_files_per_repo=1)
    assert len(held) == 8
    assert not held & repos(sample)


def test_what_cannot_be_balanced_is_refused():
    options = {"eval_fraction": 0.2, "split_method": "balanced"}
    with pytest.raises(CorpusError, match=r"only one repository.*--layout.*--source-per-document"):
        list(Corpus(rows_of([5]), **options))
    with pytest.raises(ConfigError, match="generator"):
        list(Corpus(iter(rows_of([5, 6])), **options))


def test_a_lopsided_split_by_hash_names_the_remedy():
    with pytest.warns(SabpeWarning, match=r"eval side empty.*--split-method.*balanced"):
        list(Corpus(rows_of([5, 5, 5]), eval_fraction=0.001))
    with pytest.warns(SabpeWarning, match=r"holds out .* of the bytes.*--split-method"):
        list(Corpus(rows_of([100_000] + [1] * 50), eval_fraction=0.2))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        list(Corpus(rows_of([5] * 200), eval_fraction=0.2))
