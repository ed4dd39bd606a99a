"""Measuring, auditing and pruning a tokenizer that has superwords."""

import json
import re

import pytest
from training import code_rows, emitted, texts, train

from hf_sabpe import SourceAttributedBpeTrainer, load_tokenizer, new_tokenizer
from hf_sabpe.analysis import audit, compare, evaluate, prune, train_and_check
from hf_sabpe.cli import main

pytestmark = pytest.mark.filterwarnings("ignore:.*also trained on")
QUIET = {"show_progress": False}


@pytest.fixture(scope="module")
def pair():
    options = {"words": False, "superwords": True}
    return {name: train(code_rows(), new_tokenizer(), superwords=on)[0] for name, on in options.items()}


@pytest.mark.parametrize("name", ["words", "superwords"])
def test_safe_shares_are_those_of_encoding_every_prompt(pair, name):
    text, tokenizer = max(texts(code_rows()), key=len)[2000:4500], pair[name]
    whole = tokenizer.encode(text).ids

    def share(pattern):
        prompts = [tokenizer.encode(text[: found.end()]).ids for found in re.finditer(pattern, text)]
        return sum(whole[: len(prompt)] == prompt for prompt in prompts) / len(prompts)

    found = evaluate(tokenizer, [text], **QUIET)
    assert found.safe_line_starts == share(r"\n(?=[\s\S])")
    assert found.safe_word_ends == share(r"\w(?=\W)")
    assert (found.safe_line_starts == 1) == (found.safe_word_ends < 0.95) == (name == "superwords")


def test_the_sample_of_prompts_does_not_depend_on_order(pair):
    forth, back = (evaluate(pair["superwords"], code_rows()[::step], **QUIET) for step in (1, -1))
    assert forth.safe_word_ends == back.safe_word_ends
    assert 0.5 < forth.to_dict()["safe_word_ends"] < 1


def test_audit_prune_and_compare_know_superwords(pair):
    tokenizer, split = pair["superwords"], pair["words"].pre_tokenizer.pre_tokenize_str
    spanning = [
        index for index in range(256, 1000) if len(split(tokenizer.decode([index]).strip("\ufffd"))) > 1
    ]
    found, usage = audit(tokenizer, code_rows(), **QUIET), emitted(tokenizer, code_rows())
    assert found.to_dict()["superwords"] == spanning
    assert all(token.emitted == usage[token.id] for token in found.tokens)
    assert not found.at_risk("unreachable")
    assert all(token.repos >= 2 for token in found.tokens[-250:])

    pruned = prune(tokenizer, vocab_size=900)
    assert pruned.superwords == sum(index >= 900 for index in spanning) > 0
    assert (
        pruned.tokenizer.to_str()
        == train(code_rows(), new_tokenizer(), vocab_size=900, superwords=150)[0].to_str()
    )

    comparison = compare(pair, code_rows()[::5], train_data=code_rows(), **QUIET)
    assert [row["superwords"] for row in comparison.summary().records()] == [None, len(spanning)]
    assert comparison.at_risk["superwords"] == len(found.at_risk())


def test_a_check_sets_superwords_beside_plain_words():
    check = train_and_check(
        SourceAttributedBpeTrainer(700, superwords=True, **QUIET), new_tokenizer(), code_rows()
    )
    assert [bool(each.superwords) for each in check.comparison.evaluations.values()] == [False, True]
    assert len(check.comparison.at_risk) == 2 and "token healing" in str(check)


def test_the_commands(pair, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    rows = (json.dumps(dict(zip(("text", "repo", "lang"), row, strict=True))) for row in code_rows())
    (tmp_path / "code.jsonl").write_text("\n".join(rows))
    for line in (
        "count code.jsonl -o code.counts --superwords",
        "train code.counts -o out --vocab-size 1000 --superwords",
        "extend out code.counts -o more --add 20 --superwords 20",
    ):
        assert main(line.split()) == 0
    sweep = "compare --train code.jsonl --eval code.jsonl --eval-fraction 0.3 --sweep superwords"
    assert (
        main([*sweep.split(), "--vocab-size=600", "--focus", "F, superwords", "--report", "report.html"]) == 0
    )
    assert load_tokenizer("out").to_str() == pair["superwords"].to_str()
    card = (tmp_path / "out" / "README.md").read_text(encoding="utf-8")
    assert "token healing" in card and "`superwords`: 250" in card
    printed = capsys.readouterr().out
    assert "superwords: 250," in printed and "superwords: 20," in printed
    assert "token healing" in (tmp_path / "report.html").read_text(encoding="utf-8")
