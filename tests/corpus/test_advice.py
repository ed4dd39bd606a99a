"""Each remedy that the reader names is applied, and it works."""

import argparse
import errno
import shlex
import shutil
import warnings
from pathlib import Path

import pytest
from corpus.advice.choices import COLUMNS, LABELS, OPTIONS, PATHS, SPLITS
from corpus.advice.damage import BAD_ROWS, CLONES, ENCODINGS
from corpus.advice.samples import (
    JSONL,
    LEGACY,
    Lazy,
    cloned,
    file,
    given,
    parquet,
)
from corpus_samples import FILES, ROWS, TRIPLES, as_csv, write, write_tree
from prerequisites import require

from hf_sabpe import SabpeError, SabpeWarning
from hf_sabpe.cli._corpus_options import add_corpus_arguments, corpus_from_arguments
from hf_sabpe.corpus import Corpus
from hf_sabpe.corpus.filters import _passes, _survey


def said_by(job):
    """What reading `job()` raised, warned of or put in its account, and whether that went without trouble."""
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        try:
            corpus, require_repos = job()
            _ = corpus.total_documents  # The commands ask this first.
            list(corpus.batches(require_repos=require_repos))
        except SabpeError as error:
            return str(error), False
    messages = [str(warning.message) for warning in seen if warning.category is SabpeWarning]
    parts = corpus.account.parts.values() or [corpus.account]
    return "\n".join([*messages, str(corpus.account)]), not messages and all(part.documents for part in parts)


def read(state, change):
    write_tree(Path(), change.get("files", {}))
    change.get("then", dict)()
    options = {name: value for name, value in (state | change).items() if name not in ("files", "then")}
    sources, require_repos = options.pop("sources"), options.pop("require_repos", True)
    options = {name: value for name, value in options.items() if value is not ...}
    made = (source.make() if isinstance(source, Lazy) else source for source in sources)
    return said_by(lambda: (Corpus(*made, **options), require_repos))


@pytest.fixture(autouse=True)
def _empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("start", "says", "remedy", "change"),
    [
        pytest.param(start, says, remedy, change, id=f"{says}: {remedy}")
        for start, says, remedies in OPTIONS
        + SPLITS
        + PATHS
        + COLUMNS
        + LABELS
        + BAD_ROWS
        + ENCODINGS
        + CLONES
        for remedy, change in remedies.items()
    ],
)
def test_the_remedy_works(start, says, remedy, change):
    if any(start is row[0] for row in CLONES):
        require(shutil.which("git"), "Install git.")
    message, _ = read({}, start)
    assert any(says in line and remedy in line for line in message.splitlines()), message
    message, went_well = read(start, change)
    assert went_well and says not in message, message


@pytest.mark.parametrize(
    ("line", "remedy", "mended"),
    [
        ("--train a.csv --prose-weight 2", "Name some", "--train a.csv --prose-weight 2 --prose a.txt"),
        ("--train a.csv --prose-weight 2", "drop it", "--train a.csv"),
        (
            "--train a.csv --prose a.txt --weight 2",
            "Use --prose-weight",
            "--train a.csv --prose a.txt --prose-weight 2",
        ),
        ("--train a.csv --mix a.csv --weight 2", "inside --mix", "--train a.csv --mix 'a.csv --weight 2'"),
        ("--train a.csv --eval-prose a.txt", "Give one", "--eval a.csv --eval-prose a.txt"),
        ("--eval a.csv --prose a.txt", "use --eval-prose", "--eval a.csv --eval-prose a.txt"),
        *(
            (
                f"--train a.csv --prose {source} {flags}",
                "--mix 'SOURCE --prose FLAGS'",
                f"--train a.csv --mix '{source} --prose {flags}'",
            )
            for source, flags in [
                ("old.txt", "--encoding cp1252"),
                ("body.parquet", "--text-column text"),
                ("logs", "--extensions log"),
                ("docs", "--skip-vendored"),
            ]
        ),
    ],
)
def test_the_remedy_works_as_flags(line, remedy, mended):
    files = {
        "a.csv": as_csv(FILES, ("text", "repo", "lang", "path")),
        "a.txt": "Words.",
        "old.txt": LEGACY.encode("cp1252"),
        "logs/a.log": "Words.",
    }
    files |= {"body.parquet": parquet(text=["x"], code=["y"]), "docs/a.md": "x", "docs/vendor/b.md": "y"}
    write_tree(Path(), files)
    parser = argparse.ArgumentParser()
    parser.add_argument("--train", nargs="+")
    parser.add_argument("--eval", nargs="+")
    add_corpus_arguments(parser)

    def run(words):
        args = parser.parse_args(shlex.split(words))
        return said_by(lambda: (corpus_from_arguments(args, args.train or args.eval), True))

    assert remedy in run(line)[0]
    message, went_well = run(mended)
    assert went_well and remedy not in message, message


def test_the_remedies_for_saving_work():
    parts = {"code": Corpus(TRIPLES), "prose": Corpus(["Some words."], prose=True)}
    with pytest.raises(SabpeError, match="Save each part's own Corpus to a file, and mix those files"):
        Corpus(*parts.values()).to_parquet("all.parquet")
    for name, part in parts.items():
        part.to_parquet(f"{name}.parquet")
    assert list(Corpus("code.parquet", Corpus("prose.parquet", prose=True))) == list(Corpus(*parts.values()))
    with pytest.raises(SabpeError, match=r"is empty.*its filters"):
        Corpus(TRIPLES, max_document_bytes=1, skip_bad_rows=True).to_parquet("a.parquet")
    Corpus(TRIPLES, skip_bad_rows=True).to_parquet("a.parquet")


def test_the_remedy_for_a_corpus_that_changes_works(monkeypatch):
    corpus, verdicts = Corpus(write(Path("a.jsonl"), JSONL), deduplicate=True), _survey._Survey.verdicts

    def while_writing(survey):
        write(Path("a.jsonl"), JSONL * 2)
        return verdicts(survey)

    with monkeypatch.context() as patch, pytest.raises(SabpeError, match="Run again when nothing is writing"):
        patch.setattr(_passes, "_MOST_KEPT", 0)
        patch.setattr(_survey._Survey, "verdicts", while_writing)
        list(corpus)
    assert len(list(corpus)) == len(TRIPLES)


def test_the_remedy_for_a_full_disk_works(monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(_survey.pickle, "dump", full)
    assert "or read from files" in read({}, given(iter(ROWS), deduplicate=True))[0]
    assert read({}, file("a.jsonl", JSONL, deduplicate=True))[1]


def test_the_remedy_for_a_missing_git_works(monkeypatch):
    require(shutil.which("git"), "Install git.")
    cloned()
    with monkeypatch.context() as patch:
        patch.setenv("PATH", "")
        assert "needs git. Install it" in read({}, given("r.git"))[0]
    assert read({}, given("r.git"))[1]
