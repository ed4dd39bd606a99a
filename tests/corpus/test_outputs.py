"""No output replaces a file that a corpus reads, and a second run replaces the first one's results."""

import shutil

import datasets
import pyarrow.parquet as pq
import pytest
from corpus_samples import COLUMNS, DOCUMENTS, ROWS, TRIPLES, as_jsonl, commit, git, write, write_tree
from prerequisites import require

from hf_sabpe import ConfigError, count_words, new_tokenizer
from hf_sabpe._files import check_writable
from hf_sabpe._outputs import one_job
from hf_sabpe.cli import main
from hf_sabpe.corpus import Corpus, as_corpus


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    require(shutil.which("git"), "Install git.")
    home = tmp_path_factory.mktemp("sources")
    write_tree(home, {"data/deep/a.jsonl": as_jsonl(), "data/notes.txt": "", "disk/b.jsonl": as_jsonl()})
    write_tree(home, {"texts/a.txt": "a", "texts/b.txt": "b"})
    (home / "data/b.jsonl").symlink_to("../disk/b.jsonl")
    (home / "link").symlink_to("data")
    files = {"src/a.html": "a", "build/b.html": "b", "c.json": "{}", ".gitignore": "build/"}
    write(home / "list.csv", f"repo,commit\nrepo,{commit(home / 'all/repo', files)}\n")
    write(home / "all/repo/build/c.html", "c")
    git(home, "clone", "-q", "--bare", "all/repo", "bare.git")
    git(home / "all/repo", "worktree", "add", "-q", home / "linked")
    datasets.DatasetDict(train=datasets.Dataset.from_dict(COLUMNS)).save_to_disk(home / "saved")
    return home


def stream():
    return datasets.load_dataset("json", data_files="data/deep/a.jsonl", split="train", streaming=True)


ARROW = "saved/train/data-00000-of-00001.arrow"


@pytest.mark.parametrize(
    ("make", "spared", "free"),
    [
        (lambda: Corpus("data/deep/a.jsonl"), "data/deep/a.jsonl link/deep/a.jsonl", "disk/b.jsonl"),
        (lambda: Corpus("texts/*.txt"), "texts/b.txt", "texts/c.txt data/notes.txt"),
        (
            lambda: Corpus("link"),
            "data/deep/a.jsonl disk/b.jsonl data/b.jsonl",
            "data/notes.txt data/c.jsonl",
        ),
        (
            lambda: Corpus("all"),
            "all/repo/src/a.html all/repo/.gitignore all/repo/.git/config all/repo/build/b.html",
            "all/repo/build/c.html all/repo/c.json all/repo/new.html",
        ),
        (lambda: Corpus("all").replace(extensions="all"), "all/repo/c.json", "linked/c.json"),
        (lambda: Corpus("linked"), "linked/.git all/repo/.git/HEAD", "all/repo/src/a.html"),
        (lambda: Corpus("bare.git"), "bare.git/packed-refs", "all/repo/.git/HEAD"),
        (lambda: Corpus("list.csv", clones="all"), "list.csv all/repo/.git/HEAD all/repo/src/a.html", ARROW),
        (
            lambda: Corpus("saved", split="train"),
            f"{ARROW} saved/dataset_dict.json saved/train/state.json",
            "",
        ),
        (lambda: Corpus(datasets.load_from_disk("saved"), split="train"), ARROW, "list.csv"),
        (lambda: Corpus(datasets.load_from_disk("saved")["train"].with_transform(dict)), ARROW, "list.csv"),
        (lambda: Corpus(stream().map(dict).shuffle()), "data/deep/a.jsonl", "disk/b.jsonl"),
        (lambda: Corpus(Corpus("disk"), Corpus("texts", prose=True)), "disk/b.jsonl texts/a.txt", "list.csv"),
    ],
)
def test_a_file_that_is_read_is_no_output(home, monkeypatch, make, spared, free):
    monkeypatch.chdir(home)
    outside_the_job = make()
    for open_corpus in (make, lambda: as_corpus(outside_the_job)):
        for path in spared.split():
            with one_job(), pytest.raises(ConfigError, match="it is a source of the corpus"):
                check_writable(path, folder=False)
                open_corpus()
        with one_job():
            open_corpus()
            for path in free.split():
                check_writable(path, folder=False)


@pytest.mark.parametrize("folder", [".", "out"])
@pytest.mark.parametrize("layout", ["data", "repo"])
def test_a_second_run_replaces_the_results_among_its_sources(tmp_path, monkeypatch, capsys, layout, folder):
    monkeypatch.chdir(write_tree(tmp_path, {"a.jsonl" if layout == "data" else "a.py": as_jsonl()}))
    source = ". --layout data" if layout == "data" else ". --layout repo --extensions all"
    accounts = []
    for _ in range(2):
        for command in (
            f"train {source} -o {folder} --priority F --vocab-size 270 --history h.csv --superwords 2",
            f"train {source} -o {folder} --priority F --vocab-size 270 --history h.json",
            f"export {folder} --format tiktoken -o ranks",
            f"count {source} -o all.counts",
        ):
            capsys.readouterr()
            assert main(command.split()) == 0, capsys.readouterr().err
            accounts += [
                line for line in "".join(capsys.readouterr()).splitlines() if line.startswith("Read ")
            ]
    assert len(accounts) == 6 and len(set(accounts)) == 1


def test_a_checkpoint_is_no_source(tmp_path):
    path = write(tmp_path / "a.jsonl", as_jsonl())
    with pytest.raises(ConfigError, match="a source of the corpus"):
        count_words(new_tokenizer(), tmp_path, checkpoint=path)


@pytest.mark.parametrize("pattern", ["", "*"])
def test_a_sample_saved_beside_its_source_does_not_double(tmp_path, pattern):
    write(tmp_path / "old/all.jsonl", as_jsonl(ROWS))
    Corpus(tmp_path / "old", fraction=0.5).to_parquet(tmp_path / "old/sample.parquet")
    folder = (tmp_path / "old").rename(tmp_path / "new")
    corpus = Corpus(folder / pattern)
    corpus.to_parquet(folder / "sample.parquet")
    assert list(Corpus(folder / "sample.parquet")) == DOCUMENTS
    assert (corpus.account.documents, corpus.account.left_out) == (24, {"earlier copy of this corpus": 1})
    assert "all.jsonl" not in str(pq.read_metadata(folder / "sample.parquet").metadata)


@pytest.mark.parametrize("made", ["elsewhere", "from a file that is gone", "and then edited"])
def test_to_parquet_replaces_none_of_its_sources(tmp_path, made):
    source, target = write(tmp_path / "a.jsonl", as_jsonl()), tmp_path / "b.parquet"
    Corpus(TRIPLES if made == "elsewhere" else source).to_parquet(target)
    if made == "from a file that is gone":
        write(source, as_jsonl(ROWS[::-1]))
    if made == "and then edited":
        pq.write_table(pq.read_table(target)[:3], target)
    before = target.read_bytes()
    for corpus in (Corpus(tmp_path), Corpus(target), Corpus(source, target), Corpus(Corpus(tmp_path))):
        with pytest.raises(ConfigError, match="a source of the corpus"):
            corpus.to_parquet(target)
    assert target.read_bytes() == before
