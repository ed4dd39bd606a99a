"""Patterns mean what they mean to git, and an option means the same in every form of the same files."""

import json
import os
import random
import shutil
import subprocess

import pyarrow as pa
import pytest
from corpus_samples import as_csv, commit, git, write, write_tree
from prerequisites import require

from hf_sabpe import SabpeWarning
from hf_sabpe.corpus import Corpus


@pytest.fixture(autouse=True)
def _needs_git():
    require(shutil.which("git"), "Install git.")


def texts(corpus):
    return sorted(document.text for document in corpus)


def kept_by_git(root, paths):
    command = ["git", "-c", f"core.excludesFile={os.devnull}", "-c", "core.ignoreCase=false", "check-ignore"]
    asked = "".join(f"./{path}\0" for path in paths).encode()
    answer = subprocess.run([*command, "-z", "--stdin"], cwd=root, input=asked, capture_output=True)
    assert answer.returncode in (0, 1), answer.stderr
    return sorted(set(paths) - {path[2:] for path in answer.stdout.decode().split("\0")})


NAMES = ["a", "B", "7", "-", "]", "[", "!", "^", " ", ":", "é", "ab", "a b", "a]", "[a", "#", "*", "\f"]
ODD_PATHS = [f"{name}.py" for name in NAMES] + [f"{name}/a.py" for name in NAMES] + ["a/ab/7.py"]
CLASSES = "alnum alpha blank cntrl digit graph lower print punct space upper xdigit unknown"
MEMBERS = [*"aB7-]![^ :/", "\\]", "\\-", "a-c", "c-a", "+-a", ":]", "é"]
MEMBERS += [f"[:{name}:]" for name in CLASSES.split()]
PIECES = [*NAMES, "?", "??", "*", "/", "/", "\\/", "\\ ", "\\*", "\\[", "\\#", "\\!"]


def random_pattern(chance):
    def piece():
        members = "".join(chance.choices(MEMBERS, k=chance.randint(1, 3)))
        return (
            f"[{chance.choice(['', '', '!', '^'])}{members}]"
            if chance.random() < 0.6
            else chance.choice(PIECES)
        )

    start, end = (
        chance.choice(["", "", "", "/", "**/"]),
        chance.choice([".py", ".py ", "*", "/", "", " ", "\\"]),
    )
    middle = "".join(piece() for _ in range(chance.choice([1, 1, 2])))
    # Versions of git differ on two stars that follow a letter.
    return start + (middle + end).replace("***", "*").replace("**", "*")


def test_sets_classes_and_escapes_agree_with_git(tmp_path):
    write_tree(tmp_path, {path: path for path in ODD_PATHS})
    git(tmp_path, "init", "-q")
    chance, corpus, outcomes = random.Random(0), Corpus(tmp_path), set()
    rows = [{"text": path, "path": path} for path in ODD_PATHS]
    for _ in range(150):
        lines = [chance.choice(["", "", "!"]) + random_pattern(chance) for _ in range(chance.randint(1, 3))]
        write(tmp_path / ".gitignore", "\n".join(lines))
        kept = kept_by_git(tmp_path, ODD_PATHS)
        assert texts(corpus) == kept, lines
        # To `exclude`, a backslash may part folders, and `#` starts no comment.
        if all(line.strip("!/ ") and "\\" not in line and line[0] != "#" for line in lines):
            assert texts(Corpus(rows, exclude=lines)) == kept, lines
        outcomes.add(tuple(kept))
    assert len(outcomes) > 40


def test_many_stars_take_no_time():
    assert texts(Corpus([{"text": "x", "path": "a" * 200}], exclude="*[a]" * 40 + "b")) == ["x"]


def test_a_linked_work_tree_follows_its_repositorys_exclude_file(tmp_path):
    commit(tmp_path / "main", {"a.py": "a"})
    git(tmp_path / "main", "worktree", "add", "-q", tmp_path / "linked")
    write_tree(tmp_path, {"main/.git/info/exclude": "local.py", "linked/local.py": "local"})
    assert texts(Corpus(tmp_path / "linked")) == ["a"]


def notebook(source, output=""):
    return json.dumps({"cells": [{"cell_type": "code", "source": source, "outputs": [output]}]})


REPOS = ["Ann/Alpha", "ann/tests", "bob/three.js", "src/docs"]
FOLDERS = ["", "src/", "tests/", "src/tests/", "deps/", "src/deps/", "vendor/x/", "Alpha/", "dist/"]
FILES = ["a.py", "b.PY", "c.go", "d.js", "e.min.js", "f_pb2.py", "Makefile", "g.md", "h.foo", "n.ipynb"]
PATTERNS = ["tests/", "/src/", "*.js", "!a.py", "*", "!*/", "Ann/Alpha/src/", "ann/**/a.py", "/*", "!/src/"]
PATTERNS += ["**/tests/", "*/deps/*", "[[:upper:]]*", "src\\tests", "!ann/tests/tests/"]
CHOICES = {
    "exclude": lambda chance: chance.sample(PATTERNS, chance.randint(1, 3)),
    "skip_vendored": lambda chance: True,
    "notebooks": lambda chance: True,
    "languages": lambda chance: chance.sample(["py", "go", "js", "markdown", "other"], 3),
    "fraction": lambda chance: 0.7,
    "eval_fraction": lambda chance: 0.3,
    "deduplicate": lambda chance: True,
    "max_files_per_repo": lambda chance: 3,
    "source_per_document": lambda chance: True,
    "max_document_bytes": lambda chance: 300,
}


@pytest.fixture(scope="module")
def forms(tmp_path_factory):
    """The same files as checkouts, as bare repositories and as tables."""
    require(shutil.which("git"), "Install git.")
    home, chance, rows = tmp_path_factory.mktemp("forms"), random.Random(0), []
    for repo in REPOS:
        files = {}
        for path in chance.sample([folder + name for folder in FOLDERS for name in FILES], 60):
            text = chance.choice(
                ["x = 1\n", f"# {repo} {path}\n", f"# Generated by {path}\n", f"y = '{path}'\n"]
            )
            files[path] = notebook(text, chance.choice(["", "." * 400])) if path.endswith("ipynb") else text
        commit(home / "checkouts" / repo, files)
        git(home, "clone", "-q", "--bare", home / "checkouts" / repo, home / "bare" / f"{repo}.git")
        rows += [(text, repo, path) for path, text in files.items()]
    chance.shuffle(rows)
    names = ("text", "repo", "path")
    respelt = [
        (text, f"https://github.com/{repo}", f"./{path}".replace("/", "\\")) for text, repo, path in rows
    ]
    table = pa.table(dict(zip(names, zip(*rows, strict=True), strict=True)))
    return [home / "checkouts", home / "bare", table, write(home / "a.csv", as_csv(respelt, names))]


@pytest.mark.filterwarnings("ignore::hf_sabpe.SabpeWarning")
@pytest.mark.parametrize("seed", range(40))
def test_options_keep_the_same_documents_in_every_form(forms, seed):
    chance = random.Random(seed)
    names = {list(CHOICES)[seed % len(CHOICES)], *chance.sample(["exclude", *CHOICES], 2)}
    if "source_per_document" in names:
        names -= {"max_files_per_repo"}
    options = {"skip_vendored": False, "deduplicate": False} | {
        name: CHOICES[name](chance) for name in sorted(names)
    }
    # Without `extensions`, a repository is narrowed to code and a table is not.
    options["extensions"] = chance.choice(["all", "paper", "py,foo,ipynb", "js,md,go,makefile"])
    corpora = [Corpus(form, skip_bad_rows=True, **options) for form in forms]
    first, *others = map(sorted, corpora)
    assert others == [first] * 3
    for corpus in corpora:
        assert len(first) + sum(corpus.account.left_out.values()) == 240
        assert corpus.account.skipped_extensions == corpora[0].account.skipped_extensions
        assert "max_document_bytes" in options or corpus.account.left_out == corpora[0].account.left_out


@pytest.mark.parametrize("per_document", [False, True])
@pytest.mark.parametrize(
    ("patterns", "gone"),
    [
        (["tests/"], "Alpha/tests/b.py tests/tests/b.py vue.js/tests/b.py"),
        (["**/tests"], "Alpha/tests/b.py tests/tests/b.py vue.js/tests/b.py"),
        (["/*", "!/src/"], "Alpha/tests/b.py tests/tests/b.py vue.js/tests/b.py"),
        (["tests/", "!Alpha/tests/"], "tests/tests/b.py vue.js/tests/b.py"),
        (["*.js"], ""),
        (["Alpha/src/"], "Alpha/src/a.py"),
        (["al*/**"], "Alpha/src/a.py Alpha/tests/b.py"),
        (["*/src/*"], "Alpha/src/a.py tests/src/a.py vue.js/src/a.py"),
    ],
)
def test_a_repositorys_name_counts_only_before_a_slash(tmp_path, patterns, gone, per_document):
    paths = [f"{repo}/{path}" for repo in ("Alpha", "tests", "vue.js") for path in ("src/a.py", "tests/b.py")]
    rows = [dict(zip(("text", "repo", "path"), (path, *path.split("/", 1)), strict=True)) for path in paths]
    for source in (write_tree(tmp_path, {path: path for path in paths}), rows):
        corpus = Corpus(source, exclude=patterns, source_per_document=per_document)
        assert texts(corpus) == sorted(set(paths) - set(gone.split()))


def test_a_projects_own_packages_are_not_vendored(tmp_path):
    own = ["main.py", "src/acme/deps/R.java", "app/deps/a.py", "virtualenv/run.py", "Lib/venv/__init__.py"]
    foreign = ["deps/uv/a.c", "venv/a.py", "tools/virtualenv/bin/activate_this.py", "a/.venv/b.py"]
    files = {path: path for path in own + foreign}
    rows = [{"text": path, "path": f"/{path}"} for path in files]
    for source in (write_tree(tmp_path, files), f"{tmp_path}/**/*.*", rows):
        assert texts(Corpus(source, skip_vendored=True)) == sorted(own)


def test_extensions_choose_among_loose_files_too(tmp_path):
    write_tree(tmp_path, {"a.log": "log", "b.txt": "txt", "n.ipynb": notebook("cell")})
    for source in (tmp_path, f"{tmp_path}/*"):
        assert texts(Corpus(source, extensions="log")) == ["log"]


@pytest.mark.parametrize(
    ("sources", "names"),
    [
        ("x/ann x/bob", "ann/utils bob/utils site"),
        ("x/ann x/bob/Utils", "ann/utils bob/utils site"),
        ("x/ann y/ann", "x/ann/utils y/ann/utils site"),
        ("x/ann/utils y/ann/utils", "x/ann/utils y/ann/utils"),
        ("x/ann x/ann/utils", "utils site"),
        ("x y", "ann/utils ann/site bob/utils"),
    ],
)
def test_folders_of_one_name_are_one_repository_only_under_one_owner(tmp_path, sources, names):
    write_tree(
        tmp_path, {f"{one}/a.py": one for one in ("x/ann/utils", "x/ann/site", "x/bob/Utils", "y/ann/utils")}
    )
    corpus = Corpus(*(tmp_path / source for source in sources.split()))
    assert {document.repo for document in corpus} == set(names.split())


def test_attributes_in_a_table_are_not_passed_over_in_silence():
    rows = [{"text": "lib/** linguist-vendored", "path": ".gitattributes"}, {"text": "x", "path": "lib/a.py"}]
    with pytest.warns(SabpeWarning, match=r"row 0 .*\.gitattributes"):
        assert texts(Corpus(rows, skip_vendored=True, extensions="py")) == ["x"]
