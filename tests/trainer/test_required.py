"""Required tokens and spare slots, checked with the stock encoder."""

import json
from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from tokenizers import Tokenizer, models, pre_tokenizers
from training import code_rows, emitted, model_of, texts, train, train_quietly, word_tokenizer

from hf_sabpe import ConfigError, SabpeWarning, new_tokenizer, save_pretrained, to_tiktoken
from hf_sabpe.analysis import prune, train_and_check
from hf_sabpe.cli import main
from hf_sabpe.inspection import explain

WANTED = ["nonlocal", " nonlocal", " synchronized", ">>>=", " >>>=", "<=>", " self", " 変数", "zyzzyva"]


def cut(tokenizer, wanted=WANTED):
    return [text for text in wanted if len(tokenizer.encode(text).ids) != 1]


@pytest.mark.parametrize(
    "options",
    [{}, {"priority": "F"}, {"widespread": True}, {"min_token_usage": 3}, {"superwords": 50}, {"threads": 3}],
    ids=str,
)
def test_each_is_one_token_by_merges_within_the_size(options):
    free, _ = train(code_rows(), new_tokenizer("code"), vocab_size=600, **options)
    tokenizer, _ = train_quietly(
        code_rows(), new_tokenizer("code"), vocab_size=600, required_tokens=WANTED, **options
    )
    assert len(cut(free)) > 5 and cut(tokenizer) == []
    assert tokenizer.get_vocab_size() == 600 == 256 + len(model_of(tokenizer)["merges"])
    assert not tokenizer.get_added_tokens_decoder() and not model_of(tokenizer)["ignore_merges"]
    samples, encoding = [*texts(code_rows()), *WANTED, "".join(WANTED)], to_tiktoken(tokenizer)
    assert [encoding.encode(text) for text in samples] == [tokenizer.encode(text).ids for text in samples]


def test_only_the_last_merges_give_way_and_the_history_tells_the_truth():
    free = train(code_rows())[1].history
    tokenizer, trainer = train_quietly(
        code_rows(), required_tokens=[*WANTED, " getattr", " isinstance", " mailbox"]
    )
    kept = min(trainer.history.forced)
    assert trainer.history[:kept] == free[:kept] and trainer.history.forced == set(range(kept, len(free)))
    model = model_of(tokenizer)
    for at in trainer.history.forced:
        # What the merge makes where all before it have been applied.
        stage = Tokenizer.from_str(
            json.dumps(
                json.loads(tokenizer.to_str()) | {"model": model | {"merges": model["merges"][: at + 1]}}
            )
        )
        merge = trainer.history[at]
        uses = [
            (stage.encode(text).tokens.count(merge.left + merge.right), *labels)
            for text, *labels in code_rows()
        ]
        repos, languages = ({row[column] for row in uses if row[0]} for column in (1, 2))
        assert merge[2:] == (sum(row[0] for row in uses), len(repos), len(languages))
    assert any(trainer.history[at].frequency for at in trainer.history.forced)


@settings(max_examples=150)
@given(
    st.lists(st.text("abc", min_size=1, max_size=7), min_size=10, max_size=40),
    st.lists(st.text("abcd", min_size=2, max_size=6), min_size=1, max_size=4),
    st.integers(24, 40),
    st.sampled_from([{}, {"continuing_subword_prefix": "##"}, {"end_of_word_suffix": "</w>"}]),
)
def test_any_words_are_joined_and_no_place_is_lost(words, wanted, size, affixes):
    options = {"priority": "F", "vocab_size": size + 8 * bool(affixes), **affixes}
    free, _ = train_quietly(words, word_tokenizer(), **options)
    tokenizer, _ = train_quietly(words, word_tokenizer(), required_tokens=wanted, **options)
    assert cut(tokenizer, wanted) == []
    assert [tokenizer.encode(text).tokens[0].removesuffix("</w>") for text in wanted] == wanted
    assert free.get_vocab_size() <= tokenizer.get_vocab_size() <= options["vocab_size"]


def test_room_that_a_shared_step_frees_goes_back_to_learned_merges():
    words = (
        "cbacb cbc a cccbabc cba cbbabb bbbcaa a abcccab cabbcab acbc cb acbcbbb bacbb b aabacb bba aaacc bb "
    )
    words += "accab cba caab acbc abbb cacac ac cb b ac abc bb accacaa caa c aa c a cbbbbb ba abca"
    wanted = ["abc", "cccaa", "cbc", "bbcbbb", "caca", "bcbca"]
    tokenizer, _ = train_quietly(
        [words], word_tokenizer(), priority="F", vocab_size=18, required_tokens=wanted
    )
    assert (cut(tokenizer, wanted), tokenizer.get_vocab_size()) == ([], 18)


def test_the_seldom_used_are_named_with_the_encoders_own_counts():
    with pytest.warns(SabpeWarning, match="'zyzzyva'"):
        tokenizer, trainer = train(code_rows(), required_tokens=WANTED)
    uses = Counter(emitted(tokenizer, code_rows()))
    steps = [tokenizer.decode([256 + at]) for at in trainer.history.forced]
    counted = {text: uses[tokenizer.encode(text).ids[0]] for text in WANTED}
    counted |= {text: uses[256 + at] for text, at in zip(steps, trainer.history.forced, strict=True)}
    assert trainer.seldom_used == {text: count for text, count in counted.items() if count < 10}
    assert " self" not in trainer.seldom_used and trainer.seldom_used.keys() - set(WANTED)


def test_tokens_in_use_are_no_cause_for_a_warning(recwarn):
    assert train(code_rows(), required_tokens=[" self", " return"])[1].seldom_used == {}
    assert not recwarn


def test_a_phrase_can_be_required_among_superwords():
    wanted = ["else if", " is not None"]
    tokenizer, _ = train_quietly(code_rows(), new_tokenizer("code"), superwords=True, required_tokens=wanted)
    assert (cut(tokenizer, wanted), tokenizer.get_vocab_size()) == ([], 1000)


def test_a_character_outside_the_corpus_gets_its_place():
    tokenizer = Tokenizer(models.BPE())
    tokenizer.pre_tokenizer = pre_tokenizers.Metaspace()
    train_quietly(code_rows(), tokenizer, required_tokens=["Ωmega"], limit_alphabet=60)
    assert tokenizer.encode("x Ωmega").tokens[-1] == "▁Ωmega"


def test_extending_keeps_every_id_and_pruning_keeps_every_required_token():
    tokenizer, trainer = train_quietly(code_rows(), required_tokens=WANTED[:3])
    old = tokenizer.get_vocab()
    trainer.vocab_size, trainer.required_tokens = 1030, WANTED[3:]
    with pytest.warns(SabpeWarning):
        trainer.extend(tokenizer, code_rows())
    assert old.items() <= tokenizer.get_vocab().items()
    assert (cut(tokenizer), tokenizer.get_vocab_size()) == ([], 1030)
    assert cut(prune(tokenizer, vocab_size=500).tokenizer) == []
    assert "required" in explain(tokenizer, "zyzzyva").findings[0]


def test_a_check_does_not_blame_the_size_for_them():
    wanted = [f"zy{a}{b}" for a in "qxzj" for b in "abcdefghijklmnopqrstuvwxyz"]
    _, trainer = train_quietly(code_rows(), vocab_size=600, required_tokens=wanted)
    with pytest.warns(SabpeWarning):
        assert "vocab_size" not in train_and_check(trainer, new_tokenizer("gpt2"), code_rows()).change


def unread():
    pytest.fail("The corpus was read.")
    yield


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"required_tokens": ["ok", "static_cast", "x1", "def "]}, ["'static_cast'", "'x1'", "'def '"]),
        ({"required_tokens": ["<s>a"], "special_tokens": ["<s>"]}, ["'<s>a'"]),
        ({"required_tokens": ["ok", " async"], "banned_tokens": [" async"]}, ["banned_tokens", "' async'"]),
        ({"required_tokens": ["ok", "async"], "max_token_length": 5}, ["max_token_length", "'async'"]),
        ({"required_tokens": ["a" * 257]}, ["256 bytes"]),
        ({"required_tokens": "missing.txt"}, ["missing.txt"]),
        ({"required_tokens": [""]}, ["non-empty"]),
    ],
)
def test_what_cannot_be_one_token_is_named_before_any_data_is_read(options, named):
    with pytest.raises(ConfigError) as refusal:
        train(unread(), new_tokenizer("code"), **options)
    assert all(name in str(refusal.value) for name in named) and "'ok'" not in str(refusal.value)


def test_a_banned_step_is_gone_around_or_refused():
    tokenizer, _ = train_quietly(code_rows(), required_tokens=["qzj"], banned_tokens=["qz"])
    assert tokenizer.encode("qzj").tokens == ["qzj"] and tokenizer.token_to_id("qz") is None
    with pytest.raises(ConfigError, match="qzj"):
        train(code_rows(), required_tokens=["qzj"], banned_tokens=["qz", "zj"])


def test_too_small_a_size_says_how_much_is_lacking_and_changes_nothing():
    tokenizer = new_tokenizer()
    with pytest.raises(ConfigError, match="by at least 4,"):
        train(code_rows(), tokenizer, vocab_size=258, required_tokens=["abcdefg"])
    assert tokenizer.get_vocab_size() == 0
    assert cut(train_quietly(code_rows(), vocab_size=262, required_tokens=["abcdefg"])[0], ["abcdefg"]) == []


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("list.txt", b"#\n zy\n\n"),
        ("list.txt", b"\xef\xbb\xbf#\r\n zy\r\n \r\n#"),
        ("list.txt", "#\r zy".encode("utf-16")),
        ("list.JSON", b'["#", " zy"]'),
    ],
)
def test_a_list_reads_however_it_was_saved(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    assert train_quietly(code_rows(), required_tokens=tmp_path / name)[1].required_tokens == ["#", " zy"]


@pytest.mark.parametrize(
    ("name", "content"), [("list.txt", "\n"), ("list.json", '{"a": 1}'), ("list.json", "[")]
)
def test_a_file_that_lists_nothing_is_refused(tmp_path, name, content):
    (tmp_path / name).write_text(content)
    with pytest.raises(ConfigError, match=name):
        train(unread(), required_tokens=tmp_path / name)


def added(tokenizer):
    return [token.content for _, token in sorted(tokenizer.get_added_tokens_decoder().items())]


def test_spare_slots_follow_every_token_with_a_role():
    tokenizer = new_tokenizer()
    tokenizer.add_special_tokens(["<own>"])
    for _ in range(2):
        train(code_rows(), tokenizer, eos_token="</s>", repo_markers=True, reserve=2)
        assert added(tokenizer) == [
            "</s>",
            "<|repo_name|>",
            "<|file_sep|>",
            "<own>",
            "<|reserved_0|>",
            "<|reserved_1|>",
        ]
        assert (tokenizer.token_to_id("<|reserved_1|>"), tokenizer.get_vocab_size()) == (5, 1000)


def test_markers_in_another_spelling_are_not_doubled():
    tokenizer, _ = train(code_rows(), special_tokens=["<repo_name>", "<file_sep>"], repo_markers=True)
    assert added(tokenizer) == ["<repo_name>", "<file_sep>"]


def test_extending_adds_spare_slots_and_rounds_up(tmp_path):
    base, _ = train(code_rows(), reserve=2)
    save_pretrained(base, tmp_path / "base")
    (tmp_path / "code.json").write_text(
        json.dumps([dict(zip(("text", "repo", "lang"), row, strict=True)) for row in code_rows()])
    )
    flags = ["--add", "20", "--reserve", "3", "--pad-to-multiple-of", "128", "--no-check"]
    assert (
        main(
            [
                "extend",
                str(tmp_path / "base"),
                str(tmp_path / "code.json"),
                "-o",
                str(tmp_path / "out"),
                *flags,
            ]
        )
        == 0
    )
    extended = Tokenizer.from_file(str(tmp_path / "out" / "tokenizer.json"))
    assert sorted(extended.get_vocab().values()) == list(range(1024))
    assert base.get_vocab().items() <= extended.get_vocab().items()
    assert added(extended) == [f"<|reserved_{number}|>" for number in range(2 + 3 + 4)]
    assert len(model_of(extended)["merges"]) == len(model_of(base)["merges"]) + 17
