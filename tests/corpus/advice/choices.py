"""Advice on options, sources, columns and labels."""

import gzip
import os
from pathlib import Path

import pandas as pd
import pyarrow as pa
from corpus.advice.samples import (
    ATTRIBUTES,
    BALANCED,
    CSV,
    GENERATOR,
    JSONL,
    MIXED,
    NAMESAKES,
    NO_LANGUAGE,
    NOTEBOOK,
    PER_DOCUMENT,
    SKIP,
    SOUND,
    TWO,
    Lazy,
    file,
    given,
    many,
    rewritten,
    rows,
    used_up,
)
from corpus_samples import ROWS, TRIPLES

from hf_sabpe.corpus import Corpus

OPTIONS = [
    (given(), "needs a source", {"a path": file("a.jsonl", JSONL), "an iterable": SOUND}),
    (given(TRIPLES, fractoin=1), "Unknown corpus option", {"fraction": {"fractoin": ..., "fraction": 1}}),
    (given(TRIPLES, fraction=50), "must be", {"at most 1": {"fraction": 0.5}}),
    (given(TRIPLES, part="train"), "names a side", {"--eval-fraction": BALANCED}),
    (
        given(ROWS, repo_column="repo", **PER_DOCUMENT),
        "exclude each other",
        {"Drop one": {"repo_column": None}},
    ),
    (given(TRIPLES, dataset_config="a"), "is for Hub datasets", {"Drop it": {"dataset_config": None}}),
    (
        given(TRIPLES, split="test"),
        "no source has splits",
        {"Drop it": {"split": None}, "--part": {"split": None, "part": "eval", **BALANCED}},
    ),
    (
        given(Corpus(TRIPLES, weight=2), languages="py"),
        "does not reach the parts",
        {"Set it on the part": given(Corpus(TRIPLES, weight=2, languages="py"), languages=None)},
    ),
    (given(TRIPLES, languages="py,pyhton"), "No document is in", {"--languages": {"languages": "py"}}),
    (
        given(TRIPLES, exclude="a/"),
        "has no path",
        {"dict rows": given(rows(path="b.py")), "drop that option": {"exclude": None}},
    ),
    (given(TRIPLES, min_stars=1), "no stars column", {"data that has one": given(rows(stars=2))}),
    (
        given("all", files=TWO, exclude="a"),
        "also the name of a repository",
        {"'a/'": {"exclude": "a/"}, "'a/**'": {"exclude": "a/**"}},
    ),
]
SPLITS = [
    (given(TRIPLES, eval_fraction=0.01), "eval side empty", {"'balanced'": {"split_method": "balanced"}}),
    (
        given(GENERATOR, eval_fraction=0.01),
        "eval side empty",
        {"a list or files": given(TRIPLES, split_method="balanced")},
    ),
    (
        given(Lazy(lambda: iter(many("x = {}", "r{}"))), **BALANCED),
        "read only once",
        {"Give a list": SOUND, "drop split_method": {"split_method": None}},
    ),
    *(
        (
            given("all", files={f"all/r{n}/a.py": f"x = {n:02}" for n in range(40)}, layout="repo", **split),
            "only one repository",
            {"--layout": {"layout": "flat"}, "--source-per-document": PER_DOCUMENT},
        )
        for split in (BALANCED, {"eval_fraction": 0.5})
    ),
    (given(["x"], **PER_DOCUMENT, **BALANCED), "only one text", {"Give several": given(["x", "y"])}),
]
PATHS = [
    (given("a.jsonl"), "No file or folder matches", {"Check the path": file("b.jsonl", JSONL)}),
    (given("https://example.com/a.jsonl"), "is a URL", {"Download": file("a.jsonl", JSONL)}),
    (given("x = 1\n", **PER_DOCUMENT), "is not a path", {"in a list": given(["x = 1\n"])}),
    (given(lambda: TRIPLES), "is not a corpus", {"Call it first": SOUND}),
    (given(7), "is not a corpus", {"an iterable of rows": SOUND}),
    (
        given("a.csv", then=lambda: os.symlink("gone", "a.csv")),
        "broken link",
        {"regular file": file("b.csv", CSV)},
    ),
    (
        file("a.csv", "version https://git-lfs.github.com/spec/v1\n"),
        "Git LFS pointer",
        {"git lfs pull": rewritten("a.csv", CSV)},
    ),
    (file("a.counts", "SABPECNT"), "is a counts file", {"the corpus itself": SOUND}),
    (
        file("a.txt.gz", gzip.compress(b"Words."), prose=True),
        "no known format",
        {
            ".jsonl": file("a.jsonl.gz", gzip.compress(JSONL.encode())),
            "end its name in .txt": file("a.txt", "Words."),
        },
    ),
    (
        given("all", files={"all/a.log": "x"}, prose=True),
        "holds no data files",
        {"--extensions": {"extensions": "log"}},
    ),
    (
        given("all", files={"disk/a.csv": CSV, "all/.keep": ""}, then=lambda: os.symlink("../disk", "all/x")),
        "symbolic link (1)",
        {"give the links": given("all/x")},
    ),
    *(
        (
            given("all", files={"all/n.ipynb": NOTEBOOK, **more}, layout=layout, **PER_DOCUMENT),
            "cells of Jupyter notebooks",
            {"--notebooks": {"notebooks": True}},
        )
        for more in ({}, {"all/a.py": "x"}, {"all/a.txt": "x"})
        for layout in (None, "data")
    ),
    (
        given([*rows(path="a.py"), *rows(text=NOTEBOOK, path="n.ipynb")], extensions="py"),
        "cells of Jupyter notebooks",
        {"--notebooks": {"notebooks": True}},
    ),
    (
        given("all", files={"all/o/r/a.py": "x", "all/a.jsonl": JSONL}),
        "both source code and data",
        {f"'{layout}'": {"layout": layout} for layout in ("data", "repo", "flat", "owner/name")},
    ),
    (
        given("all", files={**TWO, "all/a/vendor/3.py": "3"}, skip_vendored=False),
        "some look vendored",
        {"--skip-vendored": {"skip_vendored": True}},
    ),
    (
        given([rows(text=text, path=path)[0] for path, text in ATTRIBUTES.items()], skip_vendored=True),
        "follows only in a repository",
        {"give the checkouts": given(".", files=ATTRIBUTES)},
    ),
    (
        given(Lazy(lambda: [Corpus("ann/utils"), Corpus("bob/utils")]), files=NAMESAKES),
        "count as one repository",
        {
            "both to one Corpus": given("ann/utils", "bob/utils"),
            "rename a folder": given(
                Lazy(lambda: [Corpus("ann/utils"), Corpus("tools")]),
                then=lambda: os.rename("bob/utils", "tools"),
            ),
        },
    ),
]
COLUMNS = [
    (
        given(pd.DataFrame(MIXED)),
        "does not convert to Arrow",
        {"Give dict rows": given(MIXED)},
    ),
    (given([{"body": "x", "repo": "a"}]), "no text column", {"--text-column": {"text_column": "body"}}),
    (given(ROWS, text_column="body"), "no column 'body'", {"one of: 'text'": {"text_column": "text"}}),
    (given(rows(code="y")), "more than one column", {"--text-column": {"text_column": "code"}}),
    (
        file("a.csv", "text,repo,repo\na,b,c\n"),
        "more than one column",
        {"Rename one": rewritten("a.csv", "text,repo,other\na,b,c\n")},
    ),
    (
        given([{"text": "x", "project": "a"}]),
        "no repository column",
        {"--repo-column": {"repo_column": "project"}, "--source-per-document": PER_DOCUMENT},
    ),
    (
        given([{"text": "x"}], max_files_per_repo=1),
        "no repository column",
        {"in place of max_files_per_repo": {"max_files_per_repo": None, **PER_DOCUMENT}},
    ),
    (
        given(rows(name="a.py"), extensions="py"),
        "no path column",
        {"--path-column": {"path_column": "name"}, "drop extensions": {"extensions": None}},
    ),
    (
        given(rows(likes=3), min_stars=1),
        "no stars column",
        {"--stars-column": {"stars_column": "likes"}, "drop the filter": {"min_stars": None}},
    ),
    (given([{"blob_id": "1", "repo": "a"}]), "only names files", {"as a column": given(rows(blob_id="1"))}),
    (
        given(pa.table({"text": [1], "body": ["x"], "repo": ["a"]})),
        "cannot be the text",
        {"--text-column": {"text_column": "body"}},
    ),
    (
        given(pa.table({"text": [["x", "y"]], "repo": [["a"]]})),
        "differ in length",
        {"each text its labels": given(pa.table({"text": [["x", "y"]], "repo": [["a", "b"]]}))},
    ),
]
LABELS = [
    (
        given(["x", "y"]),
        "is a plain string",
        {"tuples": SOUND, "source_per_document": PER_DOCUMENT, "priority='F'": {"require_repos": False}},
    ),
    (
        given("all/*/*.py", files=TWO),
        "has no repository, but",
        {"Label it": given("all"), "--source-per-document": PER_DOCUMENT},
    ),
    (
        given("all/*/*.py", files=TWO, max_files_per_repo=1),
        "has no repository, but",
        {"in place of max_files_per_repo": {"max_files_per_repo": None, **PER_DOCUMENT}},
    ),
    (given([*TRIPLES, ("x", None, "C")]), "the row has no repository", {"Fill it in": SOUND, **SKIP}),
    *(
        (
            given(*sources),
            "has no language",
            {
                "--default-language": {"default_language": "C"},
                "--ignore-languages": {"ignore_languages": True},
            },
        )
        for sources in ([NO_LANGUAGE], [TRIPLES, rows()])
    ),
    (
        given(NO_LANGUAGE, languages="py"),
        "the row has no language",
        {"Fill it in": SOUND, "in place of languages": {"languages": None, "ignore_languages": True}, **SKIP},
    ),
    (given([(repo, text) for text, repo, _ in TRIPLES]), "looks like a text", {"order is": SOUND}),
    (
        given([("x = 1", "y = 2")], require_repos=False),
        "looks like a text",
        {"must be a list": given([["x = 1", "y = 2"]])},
    ),
    (
        given(rows(repo="x = 1", project="a")),
        "looks like a text",
        {"--repo-column": {"repo_column": "project"}},
    ),
    (given([("def", 120), ("if", 7)]), "not as a frequency", {"Give documents": SOUND}),
    (
        given([(text, language) for text, _, language in TRIPLES]),
        "named like a language",
        {"order is": SOUND},
    ),
    (
        given([{"text": text, "repo": "a", "lang": path} for text, path in many("x = {}", "{}.py")]),
        "hardly languages",
        {"--path-column": {"path_column": "lang"}},
    ),
    (given([["x", "a"]], require_repos=False), "read as a batch", {"give tuples": given([("x", "a")])}),
    (
        given(["a.csv"], files={"a.csv": CSV}, require_repos=False),
        "the name of a file",
        {"Corpus(*paths)": given("a.csv"), "pathlib.Path": given([Path("a.csv")])},
    ),
    (given(Lazy(used_up)), "read already", {"Give a list": given(Corpus(TRIPLES))}),
]
