"""Repositories are read without vendored, generated and copied files. What a user hands over stays."""

import pickle
from pathlib import Path

import pytest
from analysis_data import command_runner, documents
from corpus_samples import commit, git, write_tree

from hf_sabpe import (
    Corpus,
    CountsError,
    SourceAttributedBpeTrainer,
    count_words,
    load_tokenizer,
    new_tokenizer,
)
from hf_sabpe.corpus import plans_of
from hf_sabpe.corpus.readers.repositories import WorktreeSource

LIBRARY = "x = Zqxwvjy()\n" * 60
OWN = {f"r{at}": document.text for at, document in enumerate(documents()[:6])}
EXTRAS = {"vendor/lib.py": "y = Wkvjzxq()\n" * 60, "api_pb2.py": "z = Jxqzvwk()\n" * 60, "copy.py": LIBRARY}
EVERY_FILE = {"skip_vendored": False, "deduplicate": False}


@pytest.fixture(autouse=True)
def repos(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for at, (name, text) in enumerate(OWN.items()):
        write_tree(Path("repos", name), {"own.py": text} | (EXTRAS if at < 3 else {}))


def texts(corpus):
    return sorted(document.text for document in corpus)


def test_a_copied_library_earns_no_token_unless_the_flags_keep_it(capsys):
    def private_tokens(flags):
        command_runner(capsys)(f"train repos -o out --vocab-size 600 {flags}")
        tokens = load_tokenizer("out").get_vocab()
        return [name for name in ("Wkvjzxq", "Jxqzvwk", "Zqxwvjy") if f"Ġ{name}" in tokens]

    assert private_tokens("") == private_tokens("--no-skip-vendored") == []
    assert private_tokens("--no-deduplicate") == ["Zqxwvjy"]
    assert len(private_tokens("--no-deduplicate --no-skip-vendored")) == 3


def test_checkouts_and_bare_repositories_give_what_the_options_would():
    for name in OWN:
        commit(Path("repos", name), {})
        git(Path(), "clone", "-q", "--bare", f"repos/{name}", f"bare/{name}")
    asked = list(Corpus("repos", skip_vendored=True, deduplicate=True))
    assert texts(asked) == sorted([*OWN.values(), LIBRARY])
    for source in ("repos", "bare"):
        assert sorted(corpus := Corpus(source)) == sorted(asked)
        assert corpus.account.left_out == {"vendored": 3, "generated": 3, "duplicate": 2}


def test_rows_and_named_files_stay_as_they_are_given():
    Corpus("repos", **EVERY_FILE).to_parquet("all.parquet")
    rows = list(Corpus("all.parquet"))
    assert len(rows) == len(list(Corpus(rows))) == len(list(Corpus("repos/**/*.py"))) == 15
    # A generator shows that they are not read twice.
    assert texts(Corpus(iter(rows), "repos")) == sorted([*texts(rows), *OWN.values(), LIBRARY])
    assert texts(Corpus(rows, "repos", max_files_per_repo=99)) == texts(Corpus(rows, "repos"))


def test_inner_corpora_share_no_copies_and_obey_the_whole():
    halves = Corpus("repos/r[03]"), Corpus("repos/r[1245]")
    assert texts(Corpus(*halves)) == texts(Corpus("repos"))
    assert len(texts(Corpus(*halves, **EVERY_FILE))) == 15
    shards = [document for index in range(3) for document in Corpus(*halves, shard=(index, 3))]
    assert texts(shards) == texts(Corpus("repos"))


@pytest.mark.parametrize("elsewhere", [False, True])
def test_the_shards_of_one_corpus_share_one_survey(monkeypatch, elsewhere):
    whole, corpus, walks, files = sorted(Corpus("repos")), Corpus("repos"), [], WorktreeSource.files
    monkeypatch.setattr(WorktreeSource, "files", lambda *given: walks.append(1) or files(*given))
    if elsewhere:
        plans_of(corpus.replace(shard=(0, 4)))[0].one_pass().survey_for_shards()
    copies = [pickle.loads(pickle.dumps(corpus)) if elsewhere else corpus for _ in range(4)]
    shards = [document for index, copy in enumerate(copies) for document in copy.replace(shard=(index, 4))]
    assert sorted(shards) == whole and len(walks) == 2 * len(OWN)


def test_shards_that_are_read_again_see_a_change():
    corpus = Corpus("repos")
    for expected in (7, 8):
        assert sum(len(list(corpus.replace(shard=(index, 2)))) for index in range(2)) == expected
        Path("repos/r1/copy.py").write_text("changed = 1\n")


def test_shards_fit_together_by_what_they_left_out_however_that_was_spelled():
    def train(**second):
        shards = (Corpus("repos", shard=(0, 2)), Corpus("repos", shard=(1, 2), **second))
        counts = [count_words(new_tokenizer(), shard) for shard in shards]
        SourceAttributedBpeTrainer(300, show_progress=False).train(new_tokenizer(), counts)

    train(skip_vendored=True, deduplicate=True)
    with pytest.raises(CountsError, match="different deduplicate"):
        train(deduplicate=False)
