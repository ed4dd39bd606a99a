"""Why a token exists and why a word is none, against the history and against naive counts."""

import json
import pickle
import random
from itertools import pairwise
from pathlib import Path

import pytest
from analysis_data import command_runner, documents, train, write_jsonl
from tokenizers import Tokenizer

from hf_sabpe import (
    ConfigError,
    CountsError,
    SourceAttributedBpeTrainer,
    count_words,
    load_tokenizer,
    new_tokenizer,
    save_pretrained,
)
from hf_sabpe.analysis import prune
from hf_sabpe.inspection import explain

SA = {"priority": "F*logR*L"}
# ` zq` is frequent in one repository, ` xj` in two of one language, and ` vw` is widespread but rare.
CORPUS = [
    *documents(),
    (" zq" * 5000, "secret/one", "Go"),
    *((" xj" * 3000, f"go/{number}", "Go") for number in range(2)),
    *((" vw", f"rare/{number}", ["Go", "Lua"][number]) for number in range(2)),
]


def explained(tokenizer, token, data=None):
    return explain(tokenizer, token, data, show_progress=False)


def said(*given):
    return " ".join(explained(*given).findings)


def last_merges(tokenizer, ids):
    """The figures of the merge that makes each."""
    return [tuple(explained(tokenizer, index).merges.rows[-1][2:]) for index in ids]


def naive(tokenizer, run):
    """F, R and L of a run of ids inside the words of the encoded corpus."""
    places = []
    for text, repo, language in CORPUS:
        encoded = tokenizer.encode(text)
        ids, words = encoded.ids, encoded.word_ids
        starts = (at for at in range(len(ids)) if ids[at : at + len(run)] == run)
        places += [(repo, language) for at in starts if words[at] == words[at + len(run) - 1]]
    return (len(places), *(len({place[side] for place in places}) for side in (0, 1)))


@pytest.fixture(scope="module")
def trained():
    return train(500, corpus=CORPUS, **SA)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_jsonl(Path("code.jsonl"), documents())
    return command_runner(capsys)


def test_the_saved_folder_gives_the_historys_figures_and_names_no_repository(trained, tmp_path):
    tokenizer, trainer = trained
    folder = save_pretrained(tokenizer, tmp_path)
    assert not any(b"secret/one" in file.read_bytes() for file in folder.rglob("*") if file.is_file())
    for copy in (load_tokenizer(folder), pickle.loads(pickle.dumps(tokenizer))):
        for merge in trainer.history[::9]:
            found = explained(copy, tokenizer.token_to_id(merge.left + merge.right))
            assert all(row[2:] == trainer.history[row[0] - 1][2:] for row in found.merges.rows)
            assert trainer.history[found.merges.rows[-1][0] - 1] == merge
            assert f"{merge.frequency:,} times, in {merge.repos} repositories" in found.findings[0]


def test_the_merges_build_the_token_from_its_bytes(trained):
    for index in range(257, 500, 7):
        found, built = explained(trained[0], index), set()
        for _, pair, *_ in found.merges.rows:
            assert all(half in built or len(half) == 1 or half[0] == "\\" for half in pair.split("│"))
            built.add(pair.replace("│", ""))
        assert found.merges.rows[-1][1].replace("│", "") == found.to_dict()["pieces"][0] or "\\x" in pair


def test_pruning_and_extending_keep_each_merges_figures(trained, tmp_path):
    tokenizer = trained[0]
    pruned = prune(tokenizer, tokens=random.Random(0).sample(range(257, 500), 120), show_progress=False)
    kept = {old: new for old, new in pruned.id_map.items() if old > 256 and old % 5 == 0}
    pruned.save(tmp_path)
    edited = load_tokenizer(tmp_path)
    trainer = SourceAttributedBpeTrainer(edited.get_vocab_size() + 5, show_progress=False)
    trainer.extend(edited, documents("other"))
    assert len(pruned.removed) > 20 and last_merges(edited, kept.values()) == last_merges(tokenizer, kept)
    assert last_merges(edited, [edited.get_vocab_size() - 1]) == [trainer.history[-1][2:]]


def test_another_trainers_tokenizer_gets_its_figures_from_a_corpus(trained):
    foreign = Tokenizer.from_str(trained[0].to_str())
    assert last_merges(foreign, [499]) == [(None,) * 3] and "A corpus would give them" in said(foreign, 499)
    assert explained(foreign, 499, CORPUS).merges.rows[-1][2:] == naive(foreign, [499])
    assert "no record of the rules" in said(foreign, " zq", CORPUS)
    SourceAttributedBpeTrainer(501, show_progress=False).extend(foreign, CORPUS)
    assert last_merges(foreign, [499])[0][0] is None and last_merges(foreign, [500])[0][0] > 0


def test_a_token_is_found_under_each_of_its_spellings(trained):
    tokenizer = trained[0]
    for index, names in [
        (tokenizer.token_to_id("Ġ="), [" =", "Ġ="]),
        (tokenizer.token_to_id("Ċ"), ["\n", "\\n"]),
    ]:
        assert [explained(tokenizer, name).id for name in (index, *names)] == [index] * 3
    assert "special token" in said(tokenizer, "<|endoftext|>") and "training starts from" in said(
        tokenizer, "a"
    )
    assert '"xj", without a space, is a token' in said(
        train(400, corpus=[("xj.", "r", "Go")] * 9 + CORPUS[:3])[0], " xj"
    )


def test_the_pairs_of_a_missing_word_have_the_figures_of_a_naive_count(trained):
    tokenizer, counts = (
        trained[0],
        count_words(new_tokenizer("gpt2"), CORPUS, special_tokens=["<|endoftext|>"]),
    )
    words = sorted({word for text, *_ in documents() for word in text.split() if word.isalpha()})
    missing = [f" {word}" for word in words if len(tokenizer.encode(f" {word}").ids) > 1]
    for word in [*random.Random(0).sample(missing, 4), " zq", "qqqq"]:
        found, ids = explained(tokenizer, word, counts), tokenizer.encode(word).ids
        assert found.id is None and b"".join(found.pieces) == word.encode()
        assert [row[1:] for row in found.pairs.rows] == [
            naive(tokenizer, [*pair]) for pair in dict.fromkeys(pairwise(ids))
        ]
        assert found.to_dict() == explained(tokenizer, word, CORPUS).to_dict()
        assert "enough for a place" not in " ".join(found.findings)


@pytest.mark.parametrize(
    ("word", "options", "reason", "cure"),
    [
        (" zq", SA, "only one repository holds it", {"priority": "F"}),
        (" xj", {"min_repos": 3}, "its R is below min_repos=3", {"min_repos": 2}),
        (" xj", {"min_languages": 2}, "its L is below min_languages=2", {"min_languages": 1}),
        (" xj", {"max_token_length": 3}, "too long for max_token_length=3", {"max_token_length": 4}),
        (" xj", {"banned_tokens": [" xj"]}, "the token was banned", {"banned_tokens": []}),
        (" vw", {"min_frequency": 3}, "its F is below min_frequency=3", {"min_frequency": 2, "size": 3000}),
        (" vw", SA, "the vocabulary was full before its turn", {"size": 3000}),
    ],
)
@pytest.mark.filterwarnings("ignore:The eligible merges ran out")
def test_the_rule_that_is_named_is_the_one_whose_lifting_makes_the_token(word, options, reason, cure):
    options = {"size": 400, "corpus": CORPUS} | options
    assert reason in said(train(**options)[0], word, CORPUS)
    assert explained(train(**options | cure)[0], word).id is not None


def test_what_no_rule_kept_out(trained):
    tokenizer = trained[0]
    assert "5,000 times, in 1 repository (secret/one)" in said(tokenizer, " zq", CORPUS)
    assert "never has these side by side" in said(tokenizer, "qqqq", CORPUS)
    assert "cuts it into 3 words" in said(tokenizer, "a = b")
    assert "give the training corpus" in said(tokenizer, " zq")
    other = [(" zq" * 5000, f"r{number}", "Go") for number in range(9)]
    assert "not the corpus that the tokenizer was trained on" in said(tokenizer, " zq", other)


def test_superwords_are_explained_from_their_sample():
    tokenizer, _ = train(600, preset="code", superwords=60, **SA)
    assert "the sample that superwords are learned from" in said(tokenizer, 599)
    left, _, right = documents()[0].text.strip().partition("(")[0].partition(" = ")
    assert "was not merged" in said(tokenizer, f" {left} = {right}", documents())
    assert "cuts it into" in said(tokenizer, "a\nb")


def test_the_command_works_on_the_folder_of_train(run):
    run("train code.jsonl -o tokenizer --vocab-size 400 --history history.json")
    run("count code.jsonl -o code.counts")
    last = json.loads(Path("history.json").read_text())["merges"][-1]
    found = json.loads(run("explain tokenizer 399 --id --json").out)["merges"][-1]
    assert all(found[name] == last[name] for name in ("frequency", "repos", "languages"))
    assert run("explain tokenizer Qz code.counts").out == run("explain tokenizer Qz code.jsonl").out
    assert "is no token" in run("explain tokenizer -- --x").out
    for words, message in [
        ("400 --id", "The last id is 399"),
        ("x --id", "drop --id"),
        ("x --fraction 1", "Add a SOURCE"),
    ]:
        assert message in run(f"explain tokenizer {words}", 1).err


@pytest.mark.parametrize("change", [{"repos": [1]}, {"repos": ["x"] * 243}, {"repos": None}, {"version": 2}])
def test_a_damaged_or_newer_file_of_figures_is_refused_and_can_be_removed(trained, tmp_path, change):
    file = save_pretrained(trained[0], tmp_path) / "sabpe_merges.json"
    file.write_text(json.dumps(json.loads(file.read_text()) | change))
    with pytest.raises(ConfigError, match=r"sabpe_merges\.json"):
        load_tokenizer(tmp_path)
    file.unlink()
    assert "A merge has no figures" in said(tmp_path, 499)


@pytest.mark.parametrize("letter", "č£ÿĀ")
def test_a_letter_is_not_taken_for_the_byte_that_the_vocabulary_spells_so(trained, letter):
    found = explained(trained[0], letter)
    assert (found.id, b"".join(found.pieces)) == (None, letter.encode())
    assert found.findings[0].startswith(f'"{letter}" is no token')
    assert f"spells token {trained[0].token_to_id(letter)} alike" in found.findings[-1]


@pytest.mark.parametrize("spelling", ["Ġ", "Ċ", "ĠĠ"])
def test_a_spelling_of_the_vocabulary_is_still_understood(trained, spelling):
    assert explained(trained[0], spelling).id == trained[0].token_to_id(spelling)


def test_counts_cannot_explain_superwords_and_the_corpus_can():
    counts = count_words(new_tokenizer("gpt2"), CORPUS, superwords=True)
    tokenizer = train(400, corpus=counts, superwords=10, special_tokens=[])[0]
    with pytest.raises(CountsError, match=r"has superwords.*Give the corpus itself"):
        explained(tokenizer, " vw", counts)
    assert "2 times" in said(tokenizer, " vw", CORPUS)
