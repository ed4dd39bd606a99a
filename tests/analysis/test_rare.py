"""Rare tokens on held-out repositories, against a count with the stock encoder."""

import json
import random
import re
from collections import Counter

import pytest
from analysis_data import command_runner, documents, stock, texts, train, write_jsonl
from training import code_rows

from hf_sabpe import ConfigError, SabpeWarning, SourceAttributedBpeTrainer, new_tokenizer, save_pretrained
from hf_sabpe.analysis import Candidate, compare, evaluate, train_and_check
from hf_sabpe.corpus import Document
from hf_sabpe.report import Report

BUDGET = 20_000_000


def held_out():
    return documents("eval", 50)


def stock_count(tokenizer, corpus, budget=BUDGET):
    seen = Counter(token for each in tokenizer.encode_batch(texts(corpus)) for token in each.ids)
    learned = [i for text, i in tokenizer.get_vocab().items() if len(text) > 1 and text != "<|endoftext|>"]
    return sum(seen[token] * budget < 1000 * seen.total() for token in learned)


def mentioned(prefix, repositories):
    """Each repository's own names also stand once in the next one."""
    corpus = documents(prefix, repositories)
    names = {
        each.repo: {word for word in each.text.replace(",", " ").split() if "Qz" in word} for each in corpus
    }
    mentions = zip(list(names)[1:], names.values(), strict=False)
    return [*corpus, *(Document(" " + " ".join(sorted(own)), repo, "Go") for repo, own in mentions)]


@pytest.fixture(scope="module")
def tokenizers():
    corpus = mentioned("train", 30)
    variants = {"plain": {}, "paper": {"priority": "F*logR*L"}}
    variants["widespread"] = variants["paper"] | {"widespread": True}
    return {name: train(650, corpus=corpus, **options)[0] for name, options in variants.items()}


@pytest.mark.parametrize("budget", [BUDGET, 1_000_000, 123_456])
def test_the_count_is_that_of_the_stock_encoder(tokenizers, budget):
    found = evaluate(tokenizers["plain"], held_out(), model_tokens=budget)
    assert found.rare_tokens == stock_count(tokenizers["plain"], held_out(), budget) > 0
    assert found.to_dict()["rare"]["share"] == found.rare_tokens / (650 - 257)
    assert f"{found.rare_tokens} ({found.rare.share:.2%})" in str(found) and "#" in str(found)


@pytest.mark.parametrize("spelled", ["20M", "20m", "0.02B", "20,000,000", "20_000_000", "20000k", "2e7", 2e7])
def test_a_budget_as_people_write_it(tokenizers, spelled):
    assert evaluate(tokenizers["plain"], held_out(), model_tokens=spelled).rare.model_tokens == BUDGET


@pytest.mark.parametrize("bad", ["15GB", "", "-1B", "B", 0, 15, 1.5, True, None, "1e99", float("inf")])
def test_a_bad_budget_is_refused_before_any_text_is_read(tokenizers, bad):
    with pytest.raises(ConfigError, match="--model-tokens"):
        evaluate(tokenizers["plain"], "no such folder", model_tokens=bad)


def test_too_little_text_gives_no_figure_but_the_size_that_does(tokenizers):
    corpus = held_out()
    found = evaluate(tokenizers["plain"], corpus, model_tokens="150M")
    assert (found.rare_tokens, found.to_dict()["rare"]["count"]) == (None, None)
    assert "Rare tokens" not in str(found) and f"{found.rare.bytes_needed / 1e6:.2f} MB" in " ".join(
        str(found).split()
    )
    times = -(-found.rare.bytes_needed // found.bytes)
    assert evaluate(tokenizers["plain"], corpus * times, model_tokens="150M").rare_tokens is not None
    assert evaluate(tokenizers["plain"], corpus * (times - 1), model_tokens="150M").rare_tokens is None


def test_repositories_that_any_was_trained_on_do_not_count(tokenizers):
    foreign = stock()
    with pytest.warns(SabpeWarning, match="also trained on"):
        both = compare([tokenizers["plain"], foreign], [*held_out(), *documents()], model_tokens=BUDGET)
        own = evaluate(tokenizers["plain"], documents(), model_tokens=BUDGET)
    for found, tokenizer in zip(both.evaluations.values(), (tokenizers["plain"], foreign), strict=True):
        assert found.rare_tokens == evaluate(tokenizer, held_out(), model_tokens=BUDGET).rare_tokens
    assert own.rare_tokens is None and "were trained on" in " ".join(str(own).split())


def test_any_encoder_with_a_vocabulary_gets_a_count():
    words = Candidate(str.split, vocabulary=["aa", "bb", "cc", "d"])
    assert evaluate(words, ["aa " * 99 + "bb"], model_tokens=20_000).rare_tokens == 2
    assert evaluate(str.split, ["aa bb"]).rare is None


def test_the_count_leads_the_verdict_and_the_report(tokenizers):
    comparison = compare(tokenizers, held_out(), model_tokens=BUDGET)
    plain, paper, widespread = (stock_count(each, held_out()) for each in tokenizers.values())
    assert min(plain, paper) > 2 * widespread
    assert comparison.choice == "widespread" and "--widespread" in comparison.verdict
    assert f"{widespread} rare tokens against {plain}" in comparison.verdict
    assert [row["rare_tokens"] for row in comparison.summary().records()] == [plain, paper, widespread]
    assert Report(comparison).verdict.startswith("Choose widespread.")
    assert compare(tokenizers, held_out()).choice is None


def test_the_picture_marks_the_rare_ones(tokenizers, tmp_path):
    comparison = compare(tokenizers, held_out(), model_tokens=BUDGET)
    rows = re.findall(r"^(\w+) +([#+.]{9,})$", str(comparison), re.MULTILINE)
    assert [name for name, _ in rows] == list(tokenizers)
    for name, marks in rows:
        rare = comparison.evaluations[name].rare_tokens
        assert len(marks.rstrip(".")) == sum(round(10 ** (at / 9)) <= rare for at in range(len(marks)))
    assert "rare-tokens.png" in [path.name for path in Report(comparison).export(tmp_path / "plots")]


@pytest.mark.parametrize("has_record", [True, False])
def test_few_tokens_at_risk_on_its_own_text_do_not_put_a_tokenizer_above_another(has_record):
    own = train(330, priority="F*logR*L")[0] if has_record else stock(300)
    foreign, _ = train(900, corpus=documents("other", 20))
    for tokenizers in ({"own": own, "foreign": foreign}, {"foreign": foreign, "own": own}):
        comparison = compare(tokenizers, held_out(), train_data=documents())
        assert comparison.at_risk["own"] < 0.05 * 300 and comparison.at_risk["foreign"] > 0.05 * 900
        assert comparison.choice == "foreign"


def test_the_check_advises_the_switch_and_then_passes():
    names = [" " + "".join(random.Random(number).choices("jqxzvw", k=8)) for number in range(25)]
    corpus = [(text, f"r{number}", language) for number, (text, _, language) in enumerate(code_rows())]
    corpus += [
        (name * (900 if own else 1), f"r{(n + own) % len(corpus)}", "language0")
        for n, name in enumerate(names)
        for own in (0, 1)
    ]
    trainer, options = SourceAttributedBpeTrainer(500, show_progress=False), {"model_tokens": "8M"}
    check = train_and_check(trainer, new_tokenizer("code"), corpus, **options)
    assert (check.verdict, check.change) == ("add --widespread", {"widespread": True})
    trainer.widespread = True
    check = train_and_check(trainer, new_tokenizer("code"), corpus, **options)
    rare = check.comparison.evaluations["your settings"].rare_tokens
    assert check.passed and check.reason.startswith(f"The trial has {rare} rare tokens")


def test_the_check_does_not_advise_a_switch_that_costs_much_compression():
    # These made-up words share few parts, so most of them could only be built through unused tokens.
    trainer, corpus = SourceAttributedBpeTrainer(650, show_progress=False), mentioned("train", 90)
    options = {"eval_fraction": 0.5, "model_tokens": BUDGET}
    assert train_and_check(trainer, new_tokenizer("gpt2"), corpus, **options).passed
    trainer.widespread = True
    assert train_and_check(trainer, new_tokenizer("gpt2"), corpus, **options).verdict == "drop --widespread"


def test_the_commands_take_a_budget(tokenizers, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    run = command_runner(capsys)
    save_pretrained(tokenizers["plain"], "plain")
    write_jsonl(tmp_path / "new.jsonl", held_out())
    write_jsonl(tmp_path / "all.jsonl", documents("train", 30))
    expected = stock_count(tokenizers["plain"], held_out())
    assert (
        json.loads(run("evaluate plain new.jsonl --model-tokens 20M --json").out)["rare_tokens"] == expected
    )
    compared = json.loads(run("compare plain --eval new.jsonl --model-tokens 20M --json").out)
    assert compared["tokenizers"]["plain"]["rare_tokens"] == expected
    assert "Rare" in run("train all.jsonl -o t --vocab-size 600 --widespread --check --model-tokens 2M").out
    assert "Add --check" in run("train all.jsonl -o u --model-tokens 2M", 1).err
