"""Corpora inside corpora."""

import argparse
import json
import pickle
from fractions import Fraction

import pytest
from corpus_samples import DOCUMENTS, TRIPLES, as_jsonl, write

from hf_sabpe import ConfigError
from hf_sabpe.cli._corpus_options import add_corpus_arguments, corpus_from_arguments
from hf_sabpe.corpus import Account, Corpus, add_accounts, corpus_of, parts_of

SAYINGS = [f"Saying number {number} is short." for number in range(40)]


def mixed(**options):
    return Corpus(TRIPLES, Corpus([*SAYINGS, ""], prose=True, weight=0.1), **options)


def described(corpus):
    return [(part.name, part.weight, part.prose, len(list(corpus_of(part)))) for part in parts_of(corpus)]


def test_parts_come_in_order_with_their_weights_multiplied():
    prose = Corpus(SAYINGS, prose=True, weight=1 / 3)
    corpus = Corpus(prose, TRIPLES, Corpus(prose, Corpus(TRIPLES[:2], name="sql"), weight=2), TRIPLES[:1])
    assert described(corpus) == [
        ("prose", Fraction(1, 3), True, 40),
        ("code", 1, False, 25),
        ("prose 2", Fraction(2, 3), True, 40),
        ("sql", 2, False, 2),
    ]
    assert described(pickle.loads(pickle.dumps(corpus))) == described(corpus)
    assert described(Corpus(TRIPLES)) == [("code", 1, False, 24)]
    assert len(list(corpus)) == corpus.account.documents == 107
    assert corpus.account.repositories == 44


def test_prose_needs_no_labels_and_keeps_those_it_has():
    rows = [("Dzień dobry", "wiki", "PL"), ("Hello", None, None), ("Ahoj", None, "cs")]
    documents = list(Corpus(rows, prose=True))
    assert [document.language for document in documents] == ["pl", "prose", "cs"]
    assert documents[0].repo == "wiki"
    assert len({document.repo for document in documents}) == 3
    assert [document.text for document in Corpus(rows, prose=True, languages="pl")] == ["Dzień dobry"]
    for code in (TRIPLES, [triple[:2] for triple in TRIPLES]):
        batches = list(Corpus(code, Corpus(SAYINGS, prose=True)).batches())
        assert [len(batch.repo) for batch in batches] == [24, 40]


def test_only_the_shared_options_reach_a_part():
    assert [count for *_, count in described(mixed(languages="py"))] == [8, 40]
    half = Corpus(Corpus(SAYINGS, prose=True, fraction=0.5), fraction=0.5)
    assert list(half) == list(Corpus(SAYINGS, prose=True, fraction=0.25))
    with pytest.raises(ConfigError, match=r"languages .* does not reach the parts"):
        half.replace(languages="py")


@pytest.mark.parametrize("cut", [{}, {"shard": (0, 2)}, {"eval_fraction": 0.3}])
def test_shards_and_sides_of_the_whole_add_up(cut):
    whole = Corpus(Corpus([*TRIPLES, ("", "a", "C")]), Corpus(SAYINGS, prose=True, **cut))
    documents = sorted(whole)
    shards = [whole.replace(shard=(index, 3)) for index in range(3)]
    assert sorted(document for shard in shards for document in shard) == documents
    stored = [json.dumps(shard.account.to_json(), sort_keys=True) for shard in shards]
    total = add_accounts([Account.from_json(json.loads(text)) for text in stored])
    for added, exact in zip(
        [total, *total.parts.values()], [whole.account, *whole.account.parts.values()], strict=True
    ):
        assert (added.documents, added.bytes, added.left_out) == (
            exact.documents,
            exact.bytes,
            exact.left_out,
        )
        assert 1 < added.repositories <= exact.repositories
        assert added.at_least or added.repositories == exact.repositories
        assert added.prose == exact.prose
    assert total.parts["code"].left_out == {"empty": 1}
    train = whole.replace(eval_fraction=0.25, split_method="balanced")
    held_out = train.replace(part="eval")
    assert sorted([*train, *held_out]) == documents
    assert all(part.documents for part in held_out.account.parts.values())


def test_a_plain_inner_corpus_joins_the_other_sources():
    corpus = Corpus(Corpus(TRIPLES), Corpus(TRIPLES, languages="py"), deduplicate=True)
    assert sorted(corpus) == sorted(DOCUMENTS)
    assert corpus.account.left_out == {"duplicate": 8, "other language": 16}
    assert not corpus.account.parts


def test_the_account_shows_each_part_and_stores_no_repository():
    corpus = Corpus([*TRIPLES, ("x" * 9000, "ann/beta", "C")], Corpus([*SAYINGS, ""], prose=True))
    list(corpus)
    text = str(corpus.account)
    assert all(words in text for words in ("Read 65 documents", "- prose, ", "empty (1)", "ann/beta"))
    assert "ann/" not in json.dumps(corpus.account.to_json()) + str(pickle.dumps(corpus.account))


def test_parquet_cannot_hold_parts(tmp_path):
    with pytest.raises(ConfigError, match=r"parts \(code, prose\)"):
        mixed().to_parquet(tmp_path / "all.parquet")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("weight", [0, -1, float("nan"), float("inf"), True, "1/0", "much", 1e-9])
def test_a_weight_is_a_positive_number(weight):
    with pytest.raises(ConfigError, match=r"weight .* positive number"):
        Corpus(SAYINGS, weight=weight)


@pytest.fixture
def parse(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "code.jsonl", as_jsonl())
    write(tmp_path / "web.jsonl", as_jsonl({"text": text} for text in SAYINGS))
    write(tmp_path / "my wiki.jsonl", as_jsonl({"body": text} for text in SAYINGS[:5]))
    parser = argparse.ArgumentParser()
    parser.add_argument("--train", nargs="+")
    parser.add_argument("--eval", nargs="+")
    add_corpus_arguments(parser)
    return lambda line, *more: parser.parse_args([*line.split(), *more])


def test_flags_give_each_side_its_parts(parse):
    wiki = "'my wiki.jsonl' --prose --text-column body --name wiki"
    args = parse("--train code.jsonl --eval code.jsonl --prose web.jsonl --prose-weight 1/2 --eval-mix", wiki)
    assert described(corpus_from_arguments(args, args.train))[1:] == [("prose", 0.5, True, 40)]
    assert described(corpus_from_arguments(args, args.eval))[1:] == [("wiki", 1, True, 5)]
    args = parse("--train code.jsonl --eval code.jsonl --prose web.jsonl --eval-fraction 0.5")
    assert [part.name for part in parts_of(corpus_from_arguments(args, args.eval))] == ["code", "prose"]
    args = parse("--train web.jsonl --prose")
    assert described(corpus_from_arguments(args, args.train)) == [("prose", 1, True, 40)]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--eval code.jsonl --prose web.jsonl", "use --eval-prose"),
        ("--train code.jsonl --eval-prose web.jsonl", "add to a held-out corpus"),
        ("--train code.jsonl --prose web.jsonl --weight 2", "Use --prose-weight"),
        ("--train code.jsonl --prose-weight 2", "Name some"),
        ("--eval code.jsonl --prose-weight 2", "Name some"),
        ("--train code.jsonl --mix=--prose", "In the part '--prose'.*SOURCE"),
        ("--train code.jsonl --mix 'web.jsonl", "In the part .*quotation"),
    ],
)
def test_a_part_flag_is_never_ignored(parse, line, message):
    args = parse(line)
    with pytest.raises(ConfigError, match=message):
        corpus_from_arguments(args, args.train or args.eval)
