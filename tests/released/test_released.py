"""The two promises. Each `version` folder holds the formats of that number. No file is written again."""

import importlib
import inspect
import json
import pickle
import shutil
from importlib.util import find_spec
from pathlib import Path

import pytest
from prerequisites import require
from pyarrow import parquet

from hf_sabpe import (
    SourceAttributedBpeTrainer,
    count_words,
    load_tokenizer,
    new_tokenizer,
    save_pretrained,
)
from hf_sabpe.analysis import UndertrainedTable
from hf_sabpe.cli import main
from hf_sabpe.vocabulary import provenance_of

STORED = Path(__file__).with_name("version1")
NAMES = json.loads((STORED / "names.json").read_text())
ROWS = [
    (f"def add_{n}(a, b):\n    return a + b * {n}\n", f"org/r{n % 3}", ["Python", "Go"][n % 2])
    for n in range(12)
]


def unpickled(name):
    return pickle.loads((STORED / name).read_bytes())


def trained(trainer, data=ROWS):
    tokenizer = new_tokenizer()
    trainer.train(tokenizer, data)
    return tokenizer.to_str()


@pytest.fixture
def with_torch():
    require(find_spec("torch"), "install the extra `pretrain`")


@pytest.mark.parametrize("path", NAMES)
def test_every_public_name_is_at_its_old_path_with_its_parameters_and_members(path, request):
    if path == "hf_sabpe.pretrain":
        request.getfixturevalue("with_torch")
    module = importlib.import_module(path)
    for name, released in NAMES[path].items():
        assert name in module.__all__
        value = getattr(module, name)
        assert set(released["members"].split()) <= set(dir(value)), name
        if parameters := released["parameters"].split():
            now = inspect.signature(value).parameters
            positional = [key for key in now if now[key].kind is inspect.Parameter.POSITIONAL_OR_KEYWORD]
            assert set(parameters) <= set(now), name
            assert all(
                old == new or new not in parameters for old, new in zip(parameters, positional, strict=False)
            ), name


def test_a_pickled_trainer_keeps_its_results_and_trains_the_same_tokenizer():
    trainer = unpickled("trainer.pickle")
    stored = json.loads((STORED / "history.json").read_text())["merges"]
    assert [merge._asdict() for merge in trainer.history] == stored
    assert "Read 12 documents" in str(trainer.account)
    assert "min_repos=2" in repr(trainer)
    assert trained(trainer) == load_tokenizer(STORED / "tokenizer").to_str()


def test_pickled_counts_equal_new_ones():
    counts, trainer = unpickled("counts.pickle"), unpickled("trainer.pickle")
    fresh = count_words(new_tokenizer(), ROWS, special_tokens=["<|endoftext|>"])
    assert (len(counts), counts.repositories) == (len(fresh), fresh.repositories)
    assert trained(trainer, counts) == trained(trainer, fresh)


def test_histories_are_still_written_as_version_1(tmp_path):
    trainer = SourceAttributedBpeTrainer(
        275, special_tokens=["<|endoftext|>"], min_repos=2, show_progress=False
    )
    trained(trainer)
    for name in ("history.csv", "history.json"):
        trainer.history.save(tmp_path / name)
        assert (tmp_path / name).read_text() == (STORED / name).read_text()
    assert trainer.history.to_table().equals(parquet.read_table(STORED / "history.parquet"))


def test_a_tokenizer_folder_keeps_its_record(tmp_path):
    tokenizer = load_tokenizer(save_pretrained(STORED / "tokenizer", tmp_path))
    record = provenance_of(tokenizer)
    assert (record.settings["min_repos"], record.totals["documents"]) == (2, 12)
    assert record.trained_on("org/r1") and not record.trained_on("org/r3")


def test_a_token_table_opens():
    table = UndertrainedTable.load(STORED / "llama/undertrained.json")
    table.check_fits(load_tokenizer(STORED / "llama"))
    assert len(table.tokens) == 275 and table.candidates


def test_a_pickled_trainer_with_a_model_resumes_its_checkpoint(with_torch, tmp_path):
    from hf_sabpe.pretrain import pretrain_llama

    (callback,) = unpickled("trainer-with-model.pickle").callbacks
    assert callback.result.undertrained == UndertrainedTable.load(STORED / "llama/undertrained.json")
    assert [tuple(document) for document in callback._data] == ROWS

    folder = shutil.copytree(STORED / "llama", tmp_path / "llama")
    result = pretrain_llama(folder, ROWS, folder, **vars(callback._options) | {"resume": True})
    record = json.loads((STORED / "llama/pretraining.json").read_text())
    assert (result.steps, result.tokens) == (record["steps"], record["tokens"])
    assert result.held_out_loss == pytest.approx(record["held_out_loss"], abs=1e-3)


def test_the_tiktoken_export_is_written_as_its_first_version_was(tmp_path):
    assert (
        main(["export", str(STORED / "tokenizer"), "--format=tiktoken", "-o", str(tmp_path / "ranks")]) == 0
    )
    assert (tmp_path / "ranks.json").read_bytes() == (STORED / "ranks.json").read_bytes()


def test_version_2_counts_give_the_version_2_history(tmp_path):
    stored = STORED.with_name("version2")
    trainer = SourceAttributedBpeTrainer(276, superwords=5, show_progress=False)
    trained(trainer, stored / "parts-and-lines.counts")
    trainer.history.save(tmp_path / "history.json")
    assert (tmp_path / "history.json").read_bytes() == (stored / "history.json").read_bytes()
    assert len(trainer.account.parts) == 2
