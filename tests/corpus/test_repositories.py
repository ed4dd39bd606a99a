"""Checkouts, plain folders, bare repositories and pinned lists."""

import os
import runpy
import shutil
from pathlib import Path

import pyarrow.parquet as pq
import pytest
from corpus_samples import (
    DOCUMENTS,
    as_csv,
    as_jsonl,
    assert_is_the_sample,
    commit,
    git,
    sample_trees,
    write,
    write_tree,
)
from hypothesis import given
from hypothesis import strategies as st
from prerequisites import require

from hf_sabpe import CorpusError, SabpeWarning
from hf_sabpe.corpus import Corpus


@pytest.fixture(autouse=True)
def _needs_git():
    require(shutil.which("git"), "Install git.")


def texts(corpus):
    return sorted(document.text for document in corpus)


def repos(corpus):
    return {document.repo for document in corpus}


def bare(checkout, target, *options):
    git(checkout, "clone", "-q", "--bare", *options, checkout.as_uri(), target)
    return target


@pytest.fixture(params=["folder", "bare"])
def repository(request, tmp_path):
    """Makes a repository of the given files, which is read from disk or through git."""

    def make(files):
        if request.param == "folder":
            return write_tree(tmp_path / "r", {**files, "pyproject.toml": ""})
        commit(tmp_path / "r", {**files, "pyproject.toml": ""})
        return bare(tmp_path / "r", tmp_path / "r.git")

    return make


@pytest.mark.parametrize("nested", [False, True])
@pytest.mark.parametrize("kind", ["plain", "checkout", "bare"])
def test_a_folder_of_repositories_is_the_same_corpus(tmp_path, kind, nested):
    root = tmp_path / "all"
    for name, files in sample_trees().items():
        folder = root / (name if nested else name.replace("/", "-"))
        if kind == "bare":
            commit(tmp_path / name, files)
            bare(tmp_path / name, f"{folder}.git")
        else:
            (write_tree if kind == "plain" else commit)(folder, files)
    write_tree(root, {"README.md": "Our code", "clone.sh": "git clone", ".venv/a.py": "x"})
    corpus = Corpus(root)
    assert corpus.total_documents == len(DOCUMENTS)
    assert sorted(d._replace(repo=d.repo.replace("-", "/")) for d in corpus) == sorted(DOCUMENTS)
    assert corpus.account.left_out == {"outside any repository": 2, "hidden folder": 1}
    assert ("owner/name" if nested else "flat") in corpus.account.columns["repo"]
    if nested:
        assert_is_the_sample(lambda: root)


def test_the_layout_can_be_named(tmp_path):
    root = write_tree(tmp_path / "all", {"a/x/1.py": "1", "a/y/2.py": "2", "b/z/3.py": "3"})
    assert repos(Corpus(root)) == {"a/x", "a/y", "b/z"}
    assert repos(Corpus(root).replace(layout="flat")) == {"a", "b"}
    assert repos(Corpus(root, layout="repo")) == {"all"}
    write(root / "more.jsonl", as_jsonl())
    with pytest.raises(CorpusError, match=r"both source code and data.*more\.jsonl.*--layout"):
        Corpus(root)
    assert list(Corpus(root, layout="data")) == DOCUMENTS


def test_a_project_is_one_repository_and_a_glob_gives_several(tmp_path):
    for name in "ab":
        write_tree(tmp_path / name, {"setup.py": name, "x/1.py": "2", "y/fixture.jsonl": "{}"})
    assert repos(Corpus(tmp_path / "a")) == {"a"}
    assert repos(Corpus(f"{tmp_path}/*")) == {"a", "b"}


def test_projects_with_one_name_are_told_apart(tmp_path):
    folders = [write_tree(tmp_path / owner / "utils", {"a.py": owner}) for owner in ("ann", "bob")]
    assert repos(Corpus(*folders)) == {"ann/utils", "bob/utils"}


def test_loose_files_belong_to_no_repository(tmp_path):
    write_tree(tmp_path, {"a.txt": "one", "b.txt": "two", "README.md": "About"})
    for source in (tmp_path, f"{tmp_path}/*.txt"):
        assert list(Corpus(source)) == [("one", None, "Text"), ("two", None, "Text")]
        with pytest.raises(CorpusError, match=r"a\.txt has no repository.*--source-per-document"):
            list(Corpus(source).batches())


def test_gitignore_is_applied_as_git_applies_it(tmp_path):
    names = "a.py gen_a.py gen_keep.py top.py build/b.py build/keep.py x/top.py x/gen_b.py x/gen_c.py"
    names += " x/build x/y/deep.py x/y/z/deep.py docs/a/b.py docs/c.py local.py #hash.py w/keep.py w/sub/a.py"
    root = write_tree(tmp_path, {name: name for name in names.split()})
    git(root, "init", "-q")
    rules = {
        ".gitignore": "\ufeffgen_*\r\n!gen_keep.py\n/top.py\nbuild/\n!build/keep.py\ndocs/**/b.py \n\\#*",
        "x/.gitignore": "!gen_b.py\ny/deep.py\n[\n",
        "w/.gitignore": "*\n!*/\n!a.py\n",
        ".git/info/exclude": "local.py\n",
    }
    write_tree(root, rules)
    untracked = git(root, "ls-files", "--others", "--exclude-standard").split()
    assert texts(Corpus(root)) == sorted(name for name in untracked if name.endswith(".py"))


@pytest.mark.parametrize("options", [[], ["--object-format=sha256"]])
@pytest.mark.parametrize("index", [["--index-version=2"], ["--index-version=4"], ["--split-index"]])
def test_a_tracked_file_is_read_although_it_is_ignored(tmp_path, options, index):
    root = tmp_path / "r"
    commit(root / "module", {".gitignore": "*.py", "inner.py": "inner"}, *options)
    commit(root, {".gitignore": "lib/\n*.go", "lib/deep/a.py": "a", "b.go": "b", "c.py": "c"}, *options)
    git(root, "update-index", *index)
    write_tree(root, {"lib/deep/new.py": "-", "lib/built/a.py": "-", "new.go": "-", "module/new.py": "-"})
    corpus = Corpus(root)
    assert texts(corpus) == ["a", "b", "c", "inner"]
    assert corpus.account.left_out == {"ignored file": 3, "ignored folder": 1, "other extension": 2}
    for damage in (b"", b"DIRC" + bytes(60)):
        write(root / ".git/index", damage)
        assert texts(corpus) == ["c", "inner"]


PATTERN_PARTS = ["a", "b", "a.py", "*", "**", "*.py", "?", "[ab]*", "[^a].py", "\\a"]
PATTERNS = st.tuples(
    st.sampled_from(["", "", "!", "/", "!/"]),
    st.lists(st.sampled_from(PATTERN_PARTS), min_size=1, max_size=3).map("/".join),
    st.sampled_from(["", "", "/", " "]),
).map("".join)


def test_random_ignore_rules_agree_with_git(tmp_path):
    folders = ["", "a/", "b/", "a/a/", "a/b/", "b/a/", "a/b/a/"]
    write_tree(tmp_path, {folder + name: folder + name for folder in folders for name in ("a.py", "b.py")})
    git(tmp_path, "init", "-q")

    @given(st.lists(PATTERNS, max_size=5), st.lists(PATTERNS, max_size=2))
    def check(outer, inner):
        write_tree(tmp_path, {".gitignore": "\n".join(outer), "a/.gitignore": "\n".join(inner)})
        untracked = git(tmp_path, "ls-files", "--others", "--exclude-standard").split()
        assert texts(Corpus(tmp_path)) == sorted(name for name in untracked if name.endswith(".py"))

    check()


def test_no_link_is_followed_and_no_pipe_is_opened(tmp_path):
    outside = write_tree(tmp_path / "outside", {"secret.py": "secret", "ignore": "*"})
    root = write_tree(tmp_path / "all" / "r", {"a.py": "mine"})
    links = {"b.py": outside / "secret.py", "lib": outside, "loop": root, ".gitignore": outside / "ignore"}
    for name, target in links.items():
        (root / name).symlink_to(target)
    (tmp_path / "all" / "linked").symlink_to(outside)
    commit(root, {})
    os.mkfifo(root / "pipe.py")
    on_disk, in_git = Corpus(tmp_path / "all"), Corpus(root / ".git")
    assert list(on_disk) == list(in_git) == [("mine", "r", "Python")]
    assert on_disk.account.left_out == {"symbolic link": 5, "not a regular file": 1}
    assert in_git.account.left_out == {"symbolic link": 4}


def test_what_is_not_source_code_is_left_out_by_reason(repository):
    files = {
        "a.PY": "py",
        "b.cc": "cc",
        "Makefile": "make",
        "odd \n name.go": "go",
        "c.md": "md",
        "empty.py": "",
        "video.ts": bytes(range(256)) * 9,
        "table.c": b"\1\0\2\0" * 99,
        "big.js": "version https://git-lfs.github.com/spec/v1\n",
    }
    corpus = Corpus(repository(files), max_document_bytes=1000)
    assert {d.text: d.language for d in corpus} == {
        "py": "Python",
        "cc": "C++",
        "make": "Makefile",
        "go": "Go",
    }
    assert corpus.account.left_out == {"other extension": 2, "empty": 1, "binary": 2, "Git LFS pointer": 1}
    assert texts(corpus.replace(extensions="paper")) == ["go", "py"]
    assert texts(corpus.replace(extensions=[".cc", "md"])) == ["cc", "md"]
    assert texts(corpus.replace(extensions="all")) == ["cc", "go", "make", "md", "py"]
    assert texts(corpus.replace(languages="markdown,cpp")) == ["cc", "md"]


def test_a_file_past_the_limit_is_refused_or_skipped(repository):
    corpus = Corpus(repository({"a.js": "x" * 20_001, "b.py": "y" * 20_000}), max_document_bytes=20_000)
    with pytest.raises(CorpusError, match=r"a\.js.*20,001 bytes.*--max-document-bytes"):
        list(corpus)
    assert texts(corpus.replace(skip_bad_rows=True)) == ["y" * 20_000]


def test_a_byte_order_mark_is_believed_and_line_ends_are_kept(repository):
    text = "x = 'Привет'\r\ny = 1\rz = 2\n"
    files = {
        f"{name}.py": f"\ufeff{text}".encode(name)
        for name in ("utf-8", "utf-16-le", "utf-16-be", "utf-32-le")
    }
    corpus = Corpus(repository({**files, "plain.py": text}), deduplicate=False)
    assert texts(corpus) == [text] * 4
    assert (sum(corpus.account.converted.values()), corpus.account.left_out["binary"]) == (2, 1)
    assert texts(corpus.replace(encoding="UTF8")) == [text] * 2


LEGACY = {
    "cp1252": "// Größe des Fensters, in € für André\nint x;\n",
    "cp1251": "// Возвращает размер окна и сохраняет его для следующего запуска программы\nint x;\n",
    "cp932": "// ウィンドウの大きさを返し、次回の起動のために保存します\nint x;\n",
}


@pytest.mark.parametrize("encoding", LEGACY)
def test_an_unmarked_code_page_is_left_out_with_a_warning_unless_named(tmp_path, encoding):
    corpus = Corpus(write_tree(tmp_path, {"a.c": LEGACY[encoding].encode(encoding), "b.c": "é"}))
    with pytest.warns(SabpeWarning, match=r"a\.c is not valid UTF-8.*--encoding"):
        assert texts(corpus) == ["é"]
    assert corpus.account.left_out == {"unknown encoding": 1}
    for option in (encoding, "detect"):
        assert texts(corpus.replace(encoding=option)) == [LEGACY[encoding], "é"]


@pytest.fixture
def pinned(tmp_path):
    """A list of the sample's repositories, which have all moved on since, in the usual kinds of clone."""
    rows = []
    for (name, files), place in zip(
        sample_trees().items(), ["{0}/{1}", "{0}+{1}", "{1}.git", "{1}"], strict=True
    ):
        clone = tmp_path / "clones" / place.format(*name.split("/"))
        checkout = tmp_path / name if clone.suffix else clone
        rows.append((name, "python", "train", commit(checkout, files), len(rows)))
        commit(checkout, {"later.py": "later"})
        if clone.suffix:
            bare(checkout, clone)
    rows.append(("delta", "cpp", "eval", rows[-1][3][:10], 0))
    return write(
        tmp_path / "repos.tsv", as_csv(rows, ("repo", "language", "split", "commit", "stars"), delimiter="\t")
    )


def test_a_list_is_read_at_its_commits(pinned):
    corpus = Corpus(pinned, clones=pinned.parent / "clones", split="train")
    assert_is_the_sample(lambda: corpus)
    assert {document.language for document in corpus.replace(listed_language=True)} == {"Python"}
    assert repos(corpus.replace(min_stars=2)) == {"bob/gamma", "cy/delta"}
    with pytest.raises(CorpusError, match=r"Choose one of \['train', 'eval'\]"):
        Corpus(pinned)


def test_a_missing_clone_or_commit_is_named(tmp_path):
    good = commit(tmp_path / "here", {"a.py": "1"})
    listing = write(tmp_path / "a.csv", f"repo,commit\nhere,{good}\nann/absent,{good}\nhere,--output=x\n")
    with pytest.raises(CorpusError, match=r"a\.csv, line 3: .*no clone of ann/absent.*--clones"):
        list(Corpus(listing))
    lenient = Corpus(listing, skip_bad_rows=True)
    assert (texts(lenient), lenient.account.left_out) == (
        ["1"],
        {"repository not cloned": 1, "malformed row": 1},
    )
    assert texts(Corpus(listing, shard=(0, 3), deduplicate=False)) == ["1"]
    with pytest.raises(CorpusError, match=f"here: git cannot list commit {'1' * 40}"):
        list(Corpus(write(listing, f"repo,commit\nhere,{'1' * 40}\n")))


def test_tags_linked_work_trees_and_sha256(tmp_path):
    commit(tmp_path / "main", {"a.py": "tagged"}, "--object-format=sha256")
    git(tmp_path / "main", "tag", "-am", "Release", "v1")
    git(tmp_path / "main", "worktree", "add", "-q", tmp_path / "linked")
    commit(tmp_path / "linked", {"a.py": "linked"})
    listing = write(tmp_path / "a.csv", "repo,commit,path\nx,v1,main\ny,HEAD,linked\n")
    assert [document[:2] for document in Corpus(listing)] == [("tagged", "x"), ("linked", "y")]


def test_an_empty_repository_is_counted_and_a_damaged_one_is_refused(tmp_path):
    git(tmp_path, "init", "-q", "--bare", "empty.git")
    corpus = Corpus(tmp_path)
    assert (list(corpus), corpus.account.left_out) == ([], {"repository without commits": 1})
    commit(tmp_path / "r", {"a.py": "".join(map(str, range(9999)))})
    blob = git(tmp_path / "r", "rev-parse", "HEAD:a.py")
    stored = tmp_path / "r" / ".git" / "objects" / blob[:2] / blob[2:]
    stored.chmod(0o644)
    stored.write_bytes(stored.read_bytes()[:5000])
    with pytest.raises(CorpusError, match="Clone"):
        list(Corpus(tmp_path / "r" / ".git"))


def test_nothing_from_a_repository_runs_and_nothing_is_fetched(tmp_path):
    origin, ran = tmp_path / "origin", tmp_path / "ran"
    pin = commit(origin, {"a.py": "small", "b.py": "x" * 5000, ".gitattributes": "* filter=f diff=f"})
    git(origin, "config", "uploadpack.allowFilter", "true")
    partial = bare(origin, tmp_path / "partial.git", "--filter=blob:limit=1000")
    script = write(tmp_path / "script", f"#!/bin/sh\ntouch '{ran}'\nexit 1\n")
    script.chmod(0o755)
    for folder in (origin / ".git", partial):
        for hook in ("post-checkout", "post-index-change", "reference-transaction"):
            (folder / "hooks").mkdir(exist_ok=True)
            shutil.copy(script, folder / "hooks" / hook)
        for key in [
            "core.fsmonitor",
            "core.pager",
            "filter.f.smudge",
            "diff.f.textconv",
            "remote.origin.uploadpack",
        ]:
            git(folder, "config", key, script)

    listing = write(tmp_path / "a.csv", f"repo,commit\norigin,{pin}\n")
    assert len(texts(Corpus(origin, listing, deduplicate=False))) == 4
    with pytest.raises(CorpusError, match=r"b\.py at HEAD: .*partial clones"):
        list(Corpus(partial))
    assert texts(Corpus(partial, skip_bad_rows=True)) == ["small"]
    assert not ran.exists()
    with pytest.raises(Exception, match="cat-file"):  # Git itself does run it.
        git(partial, "cat-file", "-p", "HEAD:b.py")
    assert ran.exists()


def test_the_reference_corpus_builder_follows_its_rule(pinned, tmp_path):
    script = Path(__file__).parents[2] / "benchmarks" / "corpora" / "build_corpus.py"
    runpy.run_path(str(script))["build"](pinned, tmp_path / "clones", tmp_path / "out")
    assert sorted(Corpus(tmp_path / "out" / "train.parquet")) == sorted(DOCUMENTS)
    held_out = pq.read_table(tmp_path / "out" / "eval.parquet").drop("text").to_pylist()
    assert held_out == [{"repo": "delta", "lang": "C++", "path": f"src/merge{n}.cpp"} for n in range(2)]
