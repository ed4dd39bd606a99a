"""The trainer as an object, and its place in `Tokenizer.train_from_iterator`."""

import csv
import json
import pickle

import datasets
import pyarrow.parquet as pq
import pytest
from tokenizers import AddedToken, Tokenizer, models, pre_tokenizers, trainers
from training import code_rows, model_of, texts, train, word_tokenizer

from hf_sabpe import ConfigError, SourceAttributedBpeTrainer, TrainingCallback, new_tokenizer
from hf_sabpe.training import install_dispatcher


def test_every_attribute_and_default_of_the_stock_trainer():
    options = {"special_tokens": ["<s>", AddedToken("<m>", lstrip=True)], "initial_alphabet": ["ab"]}
    for given in ({}, options):
        stock, ours = trainers.BpeTrainer(**given), SourceAttributedBpeTrainer(**given)
        for name in (name for name in dir(stock) if not name.startswith("_")):
            expected, found = getattr(stock, name), getattr(ours, name)
            assert found() == expected() if callable(expected) else repr(found) == repr(expected)


def test_the_users_line_on_every_kind_of_dataset():
    rows = code_rows()
    dataset = datasets.Dataset.from_list(
        [dict(zip(("content", "repo_name", "lang"), row, strict=True)) for row in rows]
    )
    expected = train(rows)[0].to_str()
    for data in (
        dataset,
        dataset.shuffle(seed=0),
        dataset.to_iterable_dataset(3),
        iter(rows),
        dataset.iter(7),
    ):
        assert train(data)[0].to_str() == expected
    assert train(dataset.select(range(5, 40, 2)))[0].to_str() == train(rows[5:40:2])[0].to_str() != expected
    named = dataset.rename_columns({"content": "a", "repo_name": "b", "lang": "c"})
    assert train(named, text_column="a", repo_column="b", language_column="c")[0].to_str() == expected


def test_positional_and_keyword_calls():
    first, second = new_tokenizer(), new_tokenizer()
    trainer = SourceAttributedBpeTrainer(300, show_progress=False)
    first.train_from_iterator(code_rows(), trainer, 10)
    second.train_from_iterator(iterator=code_rows(), trainer=trainer, length=10)
    assert first.get_vocab_size() == 300
    assert first.to_str() == second.to_str()


def test_other_trainers_go_to_the_original_once():
    original = Tokenizer.train_from_iterator.__wrapped__
    install_dispatcher()
    assert Tokenizer.train_from_iterator.__wrapped__ is original
    through, direct = (Tokenizer(models.WordLevel()) for _ in range(2))
    through.pre_tokenizer = direct.pre_tokenizer = pre_tokenizers.Whitespace()
    through.train_from_iterator(texts(code_rows()), trainer=trainers.WordLevelTrainer(show_progress=False))
    original(direct, texts(code_rows()), trainer=trainers.WordLevelTrainer(show_progress=False))
    assert through.to_str() == direct.to_str()
    with pytest.raises(TypeError):
        through.train_from_iterator(["a"], trainer="not a trainer")


def test_results_pickle_and_repr():
    rows = [*code_rows(), ("", "json", "language0")]
    tokenizer, trainer = train(rows, min_repos=4, special_tokens=["<s>"])
    copy = pickle.loads(pickle.dumps(trainer))
    assert repr(copy) == (
        "SourceAttributedBpeTrainer(vocab_size=1000, show_progress=False, special_tokens=['<s>'], "
        "priority='F*logR*L', min_repos=4)"
    )
    assert [[merge.left, merge.right] for merge in copy.history] == model_of(tokenizer)["merges"]
    assert copy.steps > len(copy.history) == 1000 - 257
    assert (copy.documents, copy.left_out) == (len(rows) - 1, {"empty": 1})
    assert copy.bytes == sum(len(text.encode()) for text in texts(rows))
    again = new_tokenizer("gpt2")
    copy.train(again, rows)
    assert again.to_str() == tokenizer.to_str()


def test_history_as_a_table(tmp_path):
    _, trainer = train([("=1 =1", "a", "Go"), ("=1", "b", "Lua")], word_tokenizer(), vocab_size=3)
    for suffix in ("csv", "json", "parquet"):
        trainer.history.save(tmp_path / f"history.{suffix}")
    row = {"left": "=", "right": "1", "frequency": 3, "repos": 2, "languages": 2, "superword": False}
    assert json.loads((tmp_path / "history.json").read_text()) == {
        "format": "hf_sabpe.history",
        "version": 2,
        "merges": [row],
    }
    table = pq.read_table(tmp_path / "history.parquet")
    assert (table.to_pylist(), table.schema.metadata[b"version"]) == ([row], b"2")
    lines = (tmp_path / "history.csv").read_text().splitlines()
    assert list(csv.reader(lines)) == [[*row, "version"], ["'=", "1", "3", "2", "2", "False", "2"]]
    with pytest.raises(ConfigError, match="format"):
        trainer.history.save(tmp_path / "history.txt")


def test_progress_is_drawn_through_python(terminal):
    # `terminal` sees only what goes through `sys.stderr`, as a notebook does.
    train(code_rows(), show_progress=True)
    drawn = terminal.readouterr().err
    assert "Count words" in drawn
    assert "1000/1000" in drawn
    train(code_rows(), show_progress=True, progress_format="json")
    lines = terminal.readouterr().err.splitlines()
    assert json.loads(lines[-1]) == {"stage": "Compute merges", "current": 1000, "total": 1000}
    train(code_rows())
    assert terminal.readouterr() == ("", "")


class Recorder(TrainingCallback):
    def __init__(self, fail_in=None):
        self.events, self.fail_in = [], fail_in

    def reserved_tokens(self):
        return ["<reserved>"]

    def on_begin(self, tokenizer, corpus):
        self.note("begin", tokenizer.get_vocab_size())

    def on_progress(self, progress):
        self.note(progress.phase, progress.done)

    def on_end(self, tokenizer, corpus):
        self.note("end", tokenizer.get_vocab_size())

    def note(self, event, value):
        self.events.append((event, value))
        if event == self.fail_in:
            raise RuntimeError(event)


def test_callbacks():
    recorder = Recorder()
    tokenizer, _ = train(code_rows(), callbacks=[recorder], special_tokens=["<s>"])
    assert list(dict(recorder.events).items()) == [
        ("begin", 0),
        ("count", len(code_rows())),
        ("merge", 1000),
        ("end", 1000),
    ]
    assert tokenizer.token_to_id("<reserved>") == 1


@pytest.mark.parametrize(("event", "size"), [("begin", 0), ("count", 0), ("merge", 0), ("end", 1000)])
def test_a_failing_callback_leaves_no_half_trained_tokenizer(event, size):
    tokenizer = new_tokenizer()
    with pytest.raises(RuntimeError, match=event):
        train(code_rows(), tokenizer, callbacks=[Recorder(event)])
    assert tokenizer.get_vocab_size() == size


def test_presets():
    tokenizer = new_tokenizer("identifiers")
    words = [word for word, _ in tokenizer.pre_tokenizer.pre_tokenize_str("to_utf8_bytes(__x, 1234)")]
    assert words == ["to_utf8_bytes", "(__x", ",", "Ġ", "123", "4", ")"]
    assert new_tokenizer().to_str() == new_tokenizer("gpt4").to_str()
    with pytest.raises(ConfigError, match=r"gpt5.*gpt4"):
        new_tokenizer("gpt5")
