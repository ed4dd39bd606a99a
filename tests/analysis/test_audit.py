import csv
import json
from collections import Counter

import pytest
from analysis_data import HOSTILE, documents, handmade, held_out, stock, texts, train
from tokenizers import AddedToken, Tokenizer, models

from hf_sabpe import ConfigError, CorpusError, count_words
from hf_sabpe.analysis import audit


def test_every_reason_on_a_case_worked_by_hand():
    tokenizer = handmade(["b c", "a b", "ab c", "x y", "xy z", "p q", "m n"])
    corpus = [("bc,xyz,ab,pq,pq", "one", "Go"), ("bc,xyz,ab", "two", "Lua"), ("bc", "two", "Go")]
    found = {token.token: token[3:] for token in audit(tokenizer, corpus).tokens if token.rank is not None}
    assert found == {
        b"bc": (3, 2, 2, 3, (), None),
        b"ab": (2, 2, 2, 2, (), None),
        b"abc": (0, 0, 0, 0, ("unreachable",), None),
        b"xy": (2, 2, 2, 0, ("intermediate",), None),
        b"xyz": (2, 2, 2, 2, (), None),
        b"pq": (2, 1, 1, 2, ("one-repository",), "one"),
        b"mn": (0, 0, 0, 0, ("absent",), None),
    }
    assert len(audit(tokenizer, corpus).at_risk()) == 4  # No single byte, though most are absent.


@pytest.mark.parametrize("preset", ["gpt2", "gpt4"])
def test_the_audit_of_plain_bpe_finds_the_merges_with_one_repository(preset):
    tokenizer, trainer = train(preset=preset)
    result = audit(tokenizer, documents())
    history = {tokenizer.token_to_id(merge.left + merge.right): merge for merge in trainer.history}
    sole = {i for i, merge in history.items() if merge.repos == 1}
    assert len(sole) > 20
    assert {token.id for token in result.at_risk("one-repository")} == sole
    audited = {t.id: (t.repos, t.languages) for t in result.tokens if t.rank is not None}
    assert audited == {i: (merge.repos, merge.languages) for i, merge in history.items()}
    for token in result.at_risk("one-repository"):
        assert any(token.token in text.encode() for text, repo, _ in documents() if repo == token.repository)


def test_sa_bpe_has_none_and_counts_serve_as_the_corpus():
    tokenizer, _ = train(priority="F*logR*L")
    result = audit(tokenizer, count_words(tokenizer, documents()))
    assert result.at_risk("one-repository") == []
    assert result.tokens == audit(tokenizer, iter(documents())).tokens


@pytest.mark.parametrize("flavour", ["byte-level", "fallback", "affixes"])
def test_emitted_counts_equal_the_stock_librarys(flavour):
    tokenizer = stock(flavour=flavour)
    emitted = Counter(i for text in texts(documents()) for i in tokenizer.encode(text).ids)
    assert {
        token.id: token.emitted for token in audit(tokenizer, documents()).tokens if token.emitted
    } == emitted


def test_hostile_text_stays_text_in_the_terminal_and_in_files(tmp_path):
    tokenizer = handmade(["ě [", "= =", "ä ¸", "\\ n"])  # ESC [, and two of the three bytes of 中
    corpus = [("\x1b[", HOSTILE[5]), ("==", "=1+1"), ("中", HOSTILE[0]), ("\n", "other")]
    result = audit(tokenizer, corpus)
    assert "\x1b" not in str(result)
    assert r'"\x1b["' in str(result)
    for suffix in ("csv", "json"):
        result.tables()["at_risk"].save(tmp_path / f"risk.{suffix}")
    with (tmp_path / "risk.csv").open(newline="") as file:
        rows = {row["token"]: row["repository"] for row in csv.DictReader(file)}
    assert rows == {r"\x1b[": r"\x1b[31m", "'==": "'=1+1", r"\xe4\xb8": HOSTILE[0], r"\\n": ""}
    assert json.loads((tmp_path / "risk.json").read_text())[1]["repository"] == "=1+1"


@pytest.mark.parametrize(
    ("added", "hidden"),
    [
        (AddedToken("ú"), {"ú", "nú", "núm"}),
        (AddedToken("úm", normalized=False, special=True), {"núm"}),
        (AddedToken("nú", single_word=True), set()),  # "núx" still gives the token.
    ],
)
def test_tokens_behind_an_added_token_are_unreachable(added, hidden):
    tokenizer = handmade(["Ã º", "n Ãº", "nÃº m"])
    tokenizer.add_tokens([added])
    found = audit(tokenizer, [("núm", "one"), ("núm", "two")]).at_risk("unreachable")
    assert {token.token.decode() for token in found} == hidden
    reached = {i for text in ("ú", "nú", "núx", "núm", "númx") for i in tokenizer.encode(text).ids}
    assert {256, 257, 258} - reached == {token.id for token in found}


def test_the_ranking_finds_one_files_string_among_the_sound_words_that_a_corpus_lacks():
    junk = "hqSLBjKPZFq"
    tokenizer, _ = train(900, corpus=[*documents(), (f"{junk}\n" * 40, "dump", "Go")])
    sample = [(text[:120], repo, language) for text, repo, language in held_out()[::3]]
    result = audit(tokenizer, sample)
    ranked = result.ranked()
    assert sorted(ranked) == result.tokens
    assert len(result.at_risk("absent")) > 300
    assert ranked[0].token in junk.encode()
    assert all(len(token.token) > 1 for token in ranked[:-256] if token.token.isascii())
    assert result.to_dict()["ranked"] == [token.id for token in ranked]
    for shown in (str(result), result._repr_html_()):
        assert junk in shown and "This one never forms" in " ".join(shown.split())
    assert max(map(len, str(result).splitlines())) <= 80
    assert "<table" in result._repr_html_()
    assert "This one never" not in " ".join(str(audit(train()[0], documents())).split())


def test_the_ranking_puts_the_unreachable_first_and_a_script_that_the_corpus_lacks_later():
    tokenizer = handmade(["b c", "a b", "ab c", "Ð ¶", "q z", "ä ¸"])  # ж, and two of the three bytes of 中
    order = [token.token for token in audit(tokenizer, [("bc,ab", "one"), ("bc,ab", "two")]).ranked()]
    assert order[:3] == [b"abc", b"qz", "ж".encode()]
    assert order.index(b"\xe4\xb8") > order.index(b"ab")


def test_bad_input(tmp_path):
    with pytest.raises(ConfigError, match="Cannot audit a WordLevel"):
        audit(Tokenizer(models.WordLevel({"a": 0})), documents())
    with pytest.raises(CorpusError):
        audit(handmade([]), ["no repository"])
    result = audit(handmade([]), documents())
    with pytest.raises(ConfigError, match="Unknown reason"):
        result.at_risk("rare")
    with pytest.raises(ConfigError, match=r"\.csv or \.json"):
        result.tables()["tokens"].save(tmp_path / "tokens.xlsx")
