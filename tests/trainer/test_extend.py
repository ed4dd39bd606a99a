"""`extend` continues a trained BPE and keeps its ids."""

import copy
import json

import pytest
from tokenizers import Tokenizer, decoders, models, pre_tokenizers, processors, trainers
from training import code_rows, emitted, model_of, texts, train, word_tokenizer

from hf_sabpe import ConfigError, SourceAttributedBpeTrainer, new_tokenizer

OLD_ROWS = code_rows()[:15]
NEW_ROWS = [(text + " переменная" * 30, repo, language) for text, repo, language in code_rows()[15:]]


def extend(tokenizer, data, size, **options):
    trainer = SourceAttributedBpeTrainer(size, show_progress=False, **options)
    trainer.extend(tokenizer, data)
    return trainer


def byte_level(ignore_merges):
    tokenizer = new_tokenizer()
    trainer = trainers.BpeTrainer(
        vocab_size=700, initial_alphabet=pre_tokenizers.ByteLevel.alphabet(), show_progress=False
    )
    tokenizer.train_from_iterator(texts(OLD_ROWS), trainer)
    tokenizer.model.ignore_merges = ignore_merges
    return tokenizer


def byte_fallback(ignore_merges):
    fallback = {f"<0x{byte:02X}>": byte for byte in range(256)}
    model = models.BPE(
        fallback, [], byte_fallback=True, unk_token="<unk>", fuse_unk=True, ignore_merges=ignore_merges
    )
    tokenizer = Tokenizer(model)
    tokenizer.pre_tokenizer = pre_tokenizers.Metaspace(prepend_scheme="never")
    tokenizer.decoder = decoders.Sequence(
        [decoders.Replace("▁", " "), decoders.ByteFallback(), decoders.Fuse()]
    )
    return train(OLD_ROWS, tokenizer, vocab_size=700, priority="F", special_tokens=["<unk>"])[0]


@pytest.mark.parametrize(
    "options",
    [{}, {"priority": "F"}, {"min_repos": 3}, {"max_token_length": 6}, {"end_of_word_suffix": "</w>"}],
    ids=str,
)
def test_two_steps_equal_one(options):
    whole, trainer = train(code_rows(), vocab_size=1600, special_tokens=["<s>"], **options)
    tokenizer, first = train(code_rows(), vocab_size=800, special_tokens=["<s>"], **options)
    second = extend(tokenizer, code_rows(), 1600, **options)
    assert tokenizer.to_str() == whole.to_str()
    assert [*first.history, *second.history] == list(trainer.history)


@pytest.mark.parametrize("make", [byte_level, byte_fallback])
@pytest.mark.parametrize("ignore_merges", [False, True])
def test_old_ids_stay_and_new_tokens_are_reachable(make, ignore_merges):
    base = make(ignore_merges)
    base.add_special_tokens(["<bos>"])
    base.add_tokens(["<plain>"])
    base.post_processor = processors.TemplateProcessing(single="<bos> $A", special_tokens=[("<bos>", 700)])
    tokenizer = copy.deepcopy(base)
    added = len(extend(tokenizer, NEW_ROWS, 1002).history)
    tokenizer = Tokenizer.from_str(tokenizer.to_str())

    assert base.get_vocab().items() <= tokenizer.get_vocab().items()
    assert sorted(tokenizer.get_vocab().values()) == list(range(1002))
    assert tokenizer.encode("<plain>").ids == [700, 701]
    assert model_of(tokenizer)["merges"][:-added] == model_of(base)["merges"] and added > 280
    assert emitted(tokenizer, NEW_ROWS).total() < 0.95 * emitted(base, NEW_ROWS).total()
    assert all(tokenizer.decode(tokenizer.encode(text).ids) == text for text in texts(NEW_ROWS))
    tokenizer.model.ignore_merges = False
    for token in range(702, 1002):
        assert [piece.id for piece in tokenizer.model.tokenize(tokenizer.id_to_token(token))] == [token]


@pytest.mark.parametrize("room", [3, 40])
def test_a_byte_fallback_tokenizer_gains_the_characters_that_beat_a_merge(room):
    rows = [(" ფაილი" * 2000 + " ж" + text, repo, language) for text, repo, language in code_rows()[15:]]
    rows.append(("語" * 9000, "alone", "language0"))
    tokenizer = byte_fallback(False)
    extend(tokenizer, rows, 700 + room)
    new = {tokenizer.id_to_token(index) for index in range(700, tokenizer.get_vocab_size())}
    assert len(new) == room and "ი" in new and not new & {"ж", "語"}
    assert room == 3 or tokenizer.encode(" ფაილი").tokens == ["▁ფაილი"]


def test_initial_alphabet_brings_a_new_script_to_a_byte_fallback_tokenizer():
    tokenizer = byte_fallback(False)
    extend(tokenizer, NEW_ROWS, 900, initial_alphabet=set("переменная"), special_tokens=["<new>"])
    assert tokenizer.encode(" переменная<new>").tokens == ["▁переменная", "<new>"]
    assert tokenizer.get_vocab_size() == 900


def test_gaps_and_unreachable_tokens_stay_as_they_are():
    tokenizer = word_tokenizer(vocab={"a": 0, "b": 1, "c": 2, "ab": 5}, merges=[])
    extend(tokenizer, [("ab ab ab bc", "one"), ("ab bc", "two")], 5)
    assert tokenizer.get_vocab() == {"a": 0, "b": 1, "c": 2, "ab": 5, "bc": 6}
    assert tokenizer.encode("ab").tokens == ["a", "b"]


def test_a_byte_level_base_gets_the_bytes_that_text_can_hold():
    tokenizer = new_tokenizer()
    tokenizer.train_from_iterator(["abc"], trainers.BpeTrainer(show_progress=False))
    extend(tokenizer, NEW_ROWS, 500)
    assert tokenizer.decode(tokenizer.encode("\0ÿ\U0010ffff").ids) == "\0ÿ\U0010ffff"
    assert tokenizer.token_to_id("À") is None


@pytest.mark.parametrize(
    ("make", "options", "message"),
    [
        (new_tokenizer, {}, "untrained"),
        (lambda: Tokenizer(models.Unigram([("a", -1.0)])), {}, "Unigram, not BPE"),
        (lambda: byte_level(False), {"size": 500}, "already has 700"),
        (lambda: byte_level(False), {"end_of_word_suffix": "</w>"}, "end_of_word_suffix"),
        (lambda: byte_level(False), {"limit_alphabet": 10}, "limit_alphabet"),
    ],
)
def test_an_unfit_base_stays_as_it_was(make, options, message):
    tokenizer = make()
    before = json.loads(tokenizer.to_str())
    with pytest.raises(ConfigError, match=message):
        extend(tokenizer, NEW_ROWS, **{"size": 1000} | options)
    assert json.loads(tokenizer.to_str()) == before
