"""Stored files open. Each `version` folder holds the formats of that number. No file is written again."""

import json
import pickle
import shutil
from importlib.util import find_spec
from pathlib import Path

import pytest
from prerequisites import require
from pyarrow import parquet

from hf_sabpe import (
    ConfigError,
    Corpus,
    CountsError,
    Recipe,
    SourceAttributedBpeTrainer,
    WordCounts,
    count_words,
    load_tokenizer,
    new_tokenizer,
    save_pretrained,
)
from hf_sabpe.analysis import UndertrainedTable, prune
from hf_sabpe.cli import main
from hf_sabpe.inspection import explain
from hf_sabpe.vocabulary import provenance_of

STORED = Path(__file__).with_name("version1")
SECOND, THIRD = STORED.with_name("version2"), STORED.with_name("version3")
ROWS = [
    (f"def add_{n}(a, b):\n    return a + b * {n}\n", f"org/r{n % 3}", ["Python", "Go"][n % 2])
    for n in range(12)
]


def unpickled(name, folder=STORED):
    return pickle.loads((folder / name).read_bytes())


def trained(trainer, data=ROWS):
    tokenizer = new_tokenizer()
    trainer.train(tokenizer, data)
    return tokenizer.to_str()


@pytest.fixture
def with_torch():
    require(find_spec("torch"), "install the extra `pretrain`")


def test_a_pickled_trainer_keeps_its_results_and_trains_the_same_tokenizer():
    trainer = unpickled("trainer.pickle")
    stored = json.loads((STORED / "history.json").read_text())["merges"]
    assert [merge._asdict() for merge in trainer.history] == stored
    assert "Read 12 documents" in str(trainer.account)
    assert "min_repos=2" in repr(trainer)
    assert trained(trainer) == load_tokenizer(STORED / "tokenizer").to_str()


@pytest.mark.filterwarnings("error:These are not the sources")
@pytest.mark.filterwarnings("ignore:The corpus uses")
def test_a_saved_recipe_trains_the_tokenizer_that_it_came_with(tmp_path):
    stored = unpickled("tokenizer.pickle", THIRD)
    assert Recipe(STORED / "recipe.toml").train(ROWS).to_str() == stored.to_str()
    saved = save_pretrained(stored, tmp_path) / "recipe.toml"
    assert saved.read_text() == (STORED / "recipe.toml").read_text()


def test_pickled_counts_equal_new_ones():
    counts, trainer = unpickled("counts.pickle"), unpickled("trainer.pickle")
    fresh = count_words(new_tokenizer(), ROWS, special_tokens=["<|endoftext|>"])
    assert (len(counts), counts.repositories) == (len(fresh), fresh.repositories)
    assert trained(trainer, counts) == trained(trainer, fresh)


def test_a_history_keeps_the_columns_of_version_1():
    trainer = SourceAttributedBpeTrainer(
        275, special_tokens=["<|endoftext|>"], min_repos=2, show_progress=False
    )
    trained(trainer)
    assert trainer.history.to_table().drop("superword").equals(parquet.read_table(STORED / "history.parquet"))


def test_a_tokenizer_folder_keeps_its_record(tmp_path):
    tokenizer = load_tokenizer(save_pretrained(STORED / "tokenizer", tmp_path))
    record = provenance_of(tokenizer)
    assert (record.settings["min_repos"], record.totals["documents"]) == (2, 12)
    assert record.trained_on("org/r1") and not record.trained_on("org/r3")


@pytest.mark.parametrize("folder", [STORED, SECOND], ids=lambda folder: folder.name)
def test_a_pickled_tokenizer_keeps_its_record(folder, tmp_path):
    tokenizer = unpickled("tokenizer.pickle", folder)
    assert tokenizer.sabpe_record["version"] == int(folder.name[-1])
    settings = json.loads((save_pretrained(tokenizer, tmp_path) / "tokenizer_config.json").read_text())
    assert (settings["model_max_length"], settings["unknown_key"]) == (777, [1, 2])
    assert provenance_of(load_tokenizer(tmp_path)).trained_on("org/r1")


def test_the_id_map_is_written_as_its_first_version_was(tmp_path):
    prune(load_tokenizer(STORED / "tokenizer"), vocab_size=270, show_progress=False).save(tmp_path)
    assert (tmp_path / "id_map.json").read_text() == (STORED / "id_map.json").read_text()


def test_a_saved_corpus_is_known_as_the_copy_of_its_sources(tmp_path):
    copy = shutil.copy(STORED / "corpus.parquet", tmp_path)
    Corpus(ROWS, copy).to_parquet(copy)
    assert [tuple(document) for document in Corpus(copy)] == ROWS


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
    with pytest.raises(ConfigError, match="differs in copy_practice"):
        pretrain_llama(
            folder, ROWS, folder, **vars(callback._options) | {"resume": True, "copy_practice": 0.3}
        )


def test_the_tiktoken_export_is_written_as_its_first_version_was(tmp_path):
    assert (
        main(["export", str(STORED / "tokenizer"), "--format=tiktoken", "-o", str(tmp_path / "ranks")]) == 0
    )
    assert (tmp_path / "ranks.json").read_bytes() == (STORED / "ranks.json").read_bytes()


def test_version_2_counts_give_the_version_2_history_with_a_new_and_a_pickled_trainer(tmp_path):
    pickled = unpickled("trainer.pickle", SECOND)
    history = pickled.history
    for trainer in (pickled, SourceAttributedBpeTrainer(276, superwords=5, show_progress=False)):
        trained(trainer, SECOND / "parts-and-lines.counts")
        assert trainer.history == history and len(trainer.account.parts) == 2
    for name in ("history.csv", "history.json"):
        history.save(tmp_path / name)
        assert (tmp_path / name).read_text() == (SECOND / name).read_text()
    assert history.to_table().equals(parquet.read_table(SECOND / "history.parquet"))


def test_the_corpus_that_a_stored_callback_can_hold_is_read_and_sharded_again():
    corpus, trainer = unpickled("corpus.pickle", SECOND), unpickled("trainer.pickle")
    assert [tuple(document) for document in corpus] == ROWS
    shards = [counted(corpus, shard=(index, 2), special_tokens=["<|endoftext|>"]) for index in (0, 1)]
    assert trained(trainer, shards) == trained(trainer, ROWS + ROWS[8:])


def counted(source=ROWS, shard=None, **options):
    return count_words(new_tokenizer(), Corpus(source, shard=shard), **options)


@pytest.mark.filterwarnings("error::hf_sabpe.SabpeWarning")
@pytest.mark.parametrize("folder", [SECOND, THIRD], ids=lambda folder: folder.name)
def test_a_stored_shard_adds_up_with_a_pickled_or_a_new_one(folder):
    trainer = SourceAttributedBpeTrainer(275, show_progress=False)
    for other in (unpickled("shard-1.pickle", SECOND), counted(shard=(1, 2))):
        assert trained(trainer, [folder / "shard-0.counts", other]) == trained(trainer)
    with pytest.raises(CountsError, match="lack shard 1/2"):
        trained(trainer, WordCounts.load(folder / "shard-0.counts"))


def test_a_shard_of_version_3_knows_its_corpus():
    with pytest.raises(CountsError, match="different corpora"):
        count_words(new_tokenizer(), [THIRD / "shard-0.counts", counted(ROWS[1:], shard=(1, 2))])


def test_a_count_goes_on_from_a_checkpoint_of_version_2(tmp_path):
    resumed = counted(checkpoint=shutil.copy(SECOND / "unfinished.counts", tmp_path))
    assert pickle.dumps(resumed) == pickle.dumps(counted())


def test_every_version_of_the_counts_file_has_a_fixture(tmp_path):
    counted().save(tmp_path / "new.counts")
    stored = {path.read_bytes()[8] for path in STORED.parents[1].rglob("*.counts")}
    assert stored == set(range(1, (tmp_path / "new.counts").read_bytes()[8] + 1))


def test_the_merges_figures_are_written_as_their_first_version_was_and_are_read(tmp_path):
    tokenizer = new_tokenizer()
    unpickled("trainer.pickle").train(tokenizer, ROWS)
    stored = STORED / "sabpe_merges.json"
    assert (save_pretrained(tokenizer, tmp_path / "new") / stored.name).read_bytes() == stored.read_bytes()
    old = shutil.copytree(STORED / "tokenizer", tmp_path / "old")
    assert explain(old, 274).merges.records()[-1]["frequency"] is None
    shutil.copy(stored, old)
    last = json.loads((STORED / "history.json").read_text())["merges"][-1]
    assert explain(old, 274).merges.records()[-1]["frequency"] == last["frequency"]


def test_the_digests_are_written_as_their_second_version_was_and_are_read(tmp_path):
    tokenizer = new_tokenizer()
    unpickled("trainer.pickle").train(tokenizer, ROWS)
    stored, name = SECOND / "sabpe_repositories.json", ".cache/huggingface/sabpe_repositories.json"
    for source in (tokenizer, STORED / "tokenizer"):
        assert (save_pretrained(source, tmp_path) / name).read_bytes() == stored.read_bytes()
    record = provenance_of(load_tokenizer(tmp_path))
    assert [record.trained_on(f"org/r{number}") for number in range(4)] == [True, True, True, False]
