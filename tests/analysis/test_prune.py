import json
import re

import pytest
from analysis_data import (
    command_runner,
    documents,
    handmade,
    held_out,
    indicator_table,
    stock,
    texts,
    train,
    unreachable_ids,
    write_jsonl,
)
from hypothesis import given
from hypothesis import strategies as st
from tokenizers import AddedToken, Tokenizer, models, processors

from hf_sabpe import ConfigError, SabpeWarning
from hf_sabpe.analysis import audit, evaluate, prune, pruning_curve
from hf_sabpe.cli import main
from hf_sabpe.editing import _prune
from hf_sabpe.hub import load_tokenizer, save_pretrained


def removed(tokenizer, **options):
    return [tokenizer.id_to_token(i) for i in prune(tokenizer, **options).removed]


@pytest.mark.parametrize("size", [258, 259, 431, 700])
def test_reverse_order_equals_stock_training_at_the_smaller_size(size):
    assert prune(stock(700), vocab_size=size).tokenizer.to_str() == stock(size).to_str()


def test_reverse_order_equals_sa_bpe_training_at_the_smaller_size():
    large, small = (train(size, priority="F*logR*L", min_repos=3)[0] for size in (700, 400))
    assert prune(large, vocab_size=400).tokenizer.to_str() == small.to_str()


@pytest.mark.parametrize("flavour", ["byte-level", "fallback"])
def test_a_pruned_tokenizer_loads_with_auto_tokenizer_and_round_trips(flavour, tmp_path):
    from transformers import AutoTokenizer

    original = stock(flavour=flavour)
    original.add_special_tokens(["<pad>", "<last>"])
    template = processors.TemplateProcessing("$A <last>", special_tokens=[("<last>", 701)])
    original.post_processor = processors.Sequence([template])
    original.enable_padding(pad_id=700, pad_token="<pad>")
    source = save_pretrained(original, tmp_path / "source", eos_token="<last>")
    result = prune(source, vocab_size=450, order="usage", data=texts(documents()))
    result.save(tmp_path / "pruned")

    loaded = AutoTokenizer.from_pretrained(tmp_path / "pruned")
    assert sorted(loaded.get_vocab().values()) == list(range(450))
    assert (loaded("a")["input_ids"][-1], loaded.eos_token_id) == (449, 449)
    assert result.tokenizer.padding["pad_id"] == loaded.pad_token_id == 448
    old_to_new = json.loads((tmp_path / "pruned" / "id_map.json").read_text())["old_to_new"]
    assert old_to_new == [loaded.get_vocab().get(original.id_to_token(old)) for old in range(702)]
    assert unreachable_ids(result.tokenizer) == {result.id_map[i] for i in unreachable_ids(original)}

    @given(st.text(st.characters(codec="utf-8", exclude_characters="▁")) | st.sampled_from(texts(held_out())))
    def round_trips(text):
        assert loaded.decode(loaded(text, add_special_tokens=False)["input_ids"]) == text

    round_trips()


def test_by_usage_a_leaf_hands_its_count_to_its_halves():
    tokenizer = handmade(["a b", "x y", "ab c", "p q"])
    # `ab` is emitted least but is no leaf. Once `abc` (3) is gone it counts 1 + 3, between `xy` and `pq`.
    data = ["ab," + "abc," * 3 + "xy," * 3 + "pq," * 5]
    assert removed(tokenizer, vocab_size=256, order="usage", data=data) == ["abc", "xy", "ab", "pq"]


def test_by_indicator_the_lowest_leaf_goes_first():
    tokenizer = handmade(["a b", "x y", "ab c", "p q"])
    table = indicator_table(tokenizer, {"a": 0.0, "ab": 0.1, "xy": 0.2, "abc": 0.3})
    order = removed(tokenizer, vocab_size=256, order="undertrained", undertrained=table)
    assert order == ["xy", "abc", "ab", "pq"]
    assert removed(tokenizer, tokens=table.flagged) == ["abc", "xy", "ab"]


def test_given_tokens_go_leaves_first_and_needed_ones_are_spared():
    tokenizer = handmade(["a b", "ab c", "x y", "xy z"], extra=["orphan"])
    asked = ["ab", "abc", "xy", "a", tokenizer.token_to_id("orphan")]
    assert removed(tokenizer, tokens=asked) == ["orphan", "abc", "ab"]
    assert [tokenizer.id_to_token(i) for i in prune(tokenizer, tokens=asked).spared] == ["a", "xy"]


def test_whole_words_of_ignore_merges_keep_their_place_in_reverse_order():
    tokenizer = handmade([])
    vocab = tokenizer.get_vocab() | {"ab": 256, "word": 257, "cd": 258}
    for ignore_merges, expected in ((True, ["cd", "word", "ab"]), (False, ["word", "cd", "ab"])):
        tokenizer.model = models.BPE(vocab, [("a", "b"), ("c", "d")], ignore_merges=ignore_merges)
        assert removed(tokenizer, vocab_size=256) == expected


def test_a_tokenizer_with_whole_words_is_audited_and_pruned():
    tokenizer, trainer = train(600, priority="F*logR*L", min_token_usage=3)
    assert trainer.whole_words
    assert audit(tokenizer, documents()).at_risk("unreachable", "absent", "intermediate") == []
    result = prune(tokenizer, vocab_size=400)
    assert not unreachable_ids(result.tokenizer)
    curve = pruning_curve(tokenizer, result.removed, held_out())
    assert curve.compression[-1] == evaluate(result.tokenizer, held_out()).compression


def test_merges_that_never_fire_do_not_hold_a_token():
    pruned = prune(handmade(["b c", "a b", "ab c", "a bc"]), tokens=["ab"]).tokenizer
    assert (pruned.encode("abc").tokens, pruned.encode("ab").tokens) == (["abc"], ["a", "b"])


def test_pruning_what_the_audit_finds():
    tokenizer, _ = train()
    before = tokenizer.to_str()
    risky = audit(tokenizer, documents()).at_risk("one-repository")
    result = prune(tokenizer, tokens=risky)
    assert sorted(result.removed) == [token.id for token in risky] != []
    assert tokenizer.to_str() == before
    with pytest.warns(SabpeWarning, match="also trained on"):
        evaluate(result.tokenizer, documents())
    with pytest.raises(ConfigError, match="no such token"):
        prune(result.tokenizer, tokens=risky)


@pytest.mark.parametrize("flavour", ["byte-level", "fallback", "affixes"])
@pytest.mark.filterwarnings("ignore:.*unknown ones")
def test_the_curve_equals_evaluating_each_pruned_tokenizer(flavour):
    tokenizer = stock(flavour=flavour)
    corpus = [(text.replace(" = ", "ж😀<s> = "), repo, language) for text, repo, language in held_out()]
    order = {"order": "usage", "data": documents()}
    curve = pruning_curve(tokenizer, prune(tokenizer, vocab_size=400, **order).removed, iter(corpus))
    assert (curve.removed[0], curve.removed[-1]) == (0, 300)
    assert curve.compression[0] > curve.compression[-1]
    for at, count in enumerate(curve.removed):
        expected = evaluate(prune(tokenizer, vocab_size=700 - count, **order).tokenizer, corpus)
        assert curve.compression[at] == expected.compression
        assert {language: values[at] for language, values in curve.languages.items()} == {
            language: figures.compression for language, figures in expected.languages.items()
        }


def test_the_curve_refuses_an_impossible_order():
    with pytest.raises(ConfigError, match="in this order"):
        pruning_curve(handmade(["a b", "ab c"]), [256, 257], ["abc"])


def test_saving_over_a_folder_spares_its_readme(tmp_path):
    (tmp_path / "README.md").write_text("mine")
    prune(handmade(["a b"]), vocab_size=256).save(tmp_path)
    assert (tmp_path / "README.md").read_text() == "mine"
    assert json.loads((tmp_path / "id_map.json").read_text())["old_to_new"][-2:] == [255, None]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "give vocab_size or tokens"),
        ({"vocab_size": 100}, "at least 256"),
        ({"vocab_size": 999}, "smaller"),
        ({"vocab_size": 256, "order": "random"}, "Unknown pruning order"),
        ({"vocab_size": 256, "order": "usage"}, "needs training data"),
        ({"vocab_size": 256, "order": "undertrained"}, "needs a model"),
        ({"vocab_size": 256, "data": ["ab"]}, "makes no use"),
        (
            {"vocab_size": 256, "order": "undertrained", "undertrained": indicator_table(handmade([]), {})},
            "another tokenizer",
        ),
        ({"tokens": "ab"}, "must be a list"),
        ({"tokens": [999]}, "no such token"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ConfigError, match=message):
        prune(handmade(["a b"]), **options)


def test_removing_what_a_foreign_corpus_lacks_needs_a_size(tmp_path, capsys):
    tokenizer, corpus = stock(), [("x = 1", "one", "Go"), ("y = 2", "two", "Go")]
    result = audit(tokenizer, corpus)
    with pytest.raises(ConfigError, match=r"6\d% of the vocabulary.*among them ' [a-z]+'") as refusal:
        prune(tokenizer, tokens=result.at_risk())
    least = int(re.search(r"--vocab-size (\d+)", str(refusal.value))[1])
    for size, expected in ((least, least), (600, 600), (1, least)):
        pruned = prune(tokenizer, tokens=result.at_risk(), vocab_size=size)
        assert len(pruned.id_map) == expected and {*pruned.removed} <= {row.id for row in result.at_risk()}
    assert len(prune(tokenizer, tokens=result.ranked()[:300]).removed) > 35
    head = prune(tokenizer, tokens=result.ranked()[:35])
    source, data = save_pretrained(tokenizer, tmp_path / "in"), write_jsonl(tmp_path / "code.jsonl", corpus)
    assert (
        main(["prune", str(source), "-o", str(tmp_path / "out"), "--most-suspect", "35", "--train", data])
        == 0
    )
    assert load_tokenizer(tmp_path / "out").get_vocab() == head.tokenizer.get_vocab() != tokenizer.get_vocab()
    assert max(map(len, capsys.readouterr().out.splitlines())) <= 80
    assert "<table" in head._repr_html_()


def test_the_limit_on_what_is_at_risk_holds_on_any_corpus_but_the_tokenizers_own(tmp_path, capsys):
    run, source = command_runner(capsys), save_pretrained(train(900)[0], tmp_path / "in")
    own, part = (write_jsonl(tmp_path / f"{size}.jsonl", documents()[:size]) for size in (30, 6))
    command = f"prune {source} -o {tmp_path / 'out'} --json --at-risk"
    assert json.loads(run(f"{command} --train {own}").out)["removed"] > 45
    assert "--vocab-size" in run(f"{command} --train {part}", 1).err
    assert json.loads(run(f"{command} --train {part} --vocab-size 800").out)["removed"] == 100


def test_all_else_stays(tmp_path):
    from transformers import AutoTokenizer

    tokenizer = handmade(["a b", "c d"])
    tokenizer.add_tokens([AddedToken("<fim>", lstrip=True, normalized=False)])
    tokenizer.add_special_tokens(["<end>"])
    tokenizer.enable_truncation(9)
    options = {"eos_token": "<end>", "padding_side": "left", "chat_template": "{{ messages }}"}
    loaded = load_tokenizer(save_pretrained(tokenizer, tmp_path / "in", **options))
    loaded.encode_special_tokens = True
    result = prune(loaded, tokens=["ab"])
    assert result.tokenizer.encode("cd <fim><end>").tokens == ["cd", " <fim>", *"<end>"]
    assert result.tokenizer.truncation == loaded.truncation
    result.save(tmp_path / "out")
    saved = AutoTokenizer.from_pretrained(tmp_path / "out")
    assert {name: getattr(saved, name) for name in options} == options


def test_a_result_that_lost_a_token_is_not_handed_back(monkeypatch):
    id_map = {i: i for i in range(257)}
    for wrong, message in [
        (handmade([], extra=["ab"]), "no longer be produced"),
        (handmade(["x y"]), "id 256"),
    ]:
        monkeypatch.setattr(_prune, "without", lambda *_, wrong=wrong: (wrong, id_map))
        with pytest.raises(ConfigError, match=message):
            prune(handmade(["a b", "c d"]), tokens=["cd"])


def test_only_bpe_can_be_pruned():
    with pytest.raises(ConfigError, match="Cannot prune a WordPiece"):
        prune(Tokenizer(models.WordPiece({"a": 0})), vocab_size=1)
