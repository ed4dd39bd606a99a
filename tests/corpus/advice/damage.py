"""Advice on bad rows, files and clones."""

import json
import shutil

from corpus.advice.samples import (
    CODE_PAGE,
    CSV,
    JSONL,
    LEGACY,
    LISTED,
    NOTEBOOK,
    PARQUET,
    SKIP,
    behind,
    cloned,
    cloned_again,
    damaged,
    file,
    given,
    parquet,
    rewritten,
    rows,
)
from corpus_samples import ROWS, TRIPLES, as_jsonl, git

BAD_ROWS = [
    *(
        (given([*sound, bad]), says, {remedy: given([*sound, mended]), **SKIP})
        for sound, bad, says, remedy, mended in [
            (TRIPLES, (None, "a", "C"), "has no text", "Fill it in", ("x", "a", "C")),
            (TRIPLES, (7, "a", "C"), "not a string", "Correct the row", ("7", "a", "C")),
            (TRIPLES, 7, "expected a text", "Correct the row", ("7", "a", "C")),
            (TRIPLES, (b"\xe9", "a", "C"), "text is not UTF-8", "Decode the text", ("é", "a", "C")),
            (
                rows(),
                rows(text=["x", "y"], repo=["a"])[0],
                "differ in length",
                "its labels",
                rows(text=["x"])[0],
            ),
        ]
    ),
    (
        given([*rows(stars=5), *rows(stars="1,400")], min_stars=1),
        "stars is '1,400'",
        {"plain whole number": given(rows(stars="1400")), **SKIP},
    ),
    (
        given(rows(created_at="1 May 2025"), created_after="2020-01-01"),
        "created is",
        {"such as 2025-03-01": given(rows(created_at="2025-05-01"))},
    ),
    *(
        (
            given(*start, max_document_bytes=4, files={"r/a.py": "x", "r/b.py": "x = 1"}),
            "the limit is 4",
            cures,
        )
        for start in (["r"], [[*rows(), *rows(text="x")]])
        for cures in [{"Raise max_document_bytes": {"max_document_bytes": 5}, **SKIP}]
    ),
    *(
        (
            file(name, content, max_document_bytes=9, prose=True),
            says,
            {"max_document_bytes": {"max_document_bytes": 2**23}},
        )
        for name, content, says in [
            ("a.jsonl", as_jsonl(rows(text="x" * 5_000_000)), "one row runs past"),
            ("a.txt", "x" * 3_000_000, "without a space"),
        ]
    ),
    (
        given("r", files={"r/a.py": "x", "r/n.ipynb": NOTEBOOK[:-3]}, notebooks=True),
        "not a whole Jupyter notebook",
        {"Repair it": rewritten("r/n.ipynb", NOTEBOOK), **SKIP},
    ),
    (file("a.jsonl", JSONL + "{"), "JSON is malformed", {"Repair it": rewritten("a.jsonl", JSONL), **SKIP}),
    (
        file("a.jsonl", JSONL + "[" * 100_000),
        "too deeply",
        {"Flatten it": rewritten("a.jsonl", JSONL), **SKIP},
    ),
    (
        file("a.json", json.dumps(ROWS)[:-9]),
        "JSON is malformed",
        {"download it again": rewritten("a.json", json.dumps(ROWS))},
    ),
    (
        file("a.csv", CSV + "f(a, b),r,C\n"),
        "number of cells",
        {"Check its quoting": rewritten("a.csv", CSV + '"f(a, b)",r,C\n'), **SKIP},
    ),
    (
        file("a.csv", 'text,repo\n"a"b,r\n'),
        "wrongly quoted",
        {"double the quotes": rewritten("a.csv", 'text,repo\n"""a""b",r\n')},
    ),
    (file("a.csv", PARQUET), "is Parquet, not text", {"proper suffix": file("a.parquet", PARQUET)}),
    (file("a.parquet", PARQUET[:-9]), "is truncated", {"write it again": rewritten("a.parquet", PARQUET)}),
    (
        file("a.parquet", parquet(text=[b"x", b"\xe9"], repo=["a", "b"])),
        "not valid UTF-8",
        {"Write the data again": rewritten("a.parquet", PARQUET), **SKIP},
    ),
]
ENCODINGS = [
    (
        file("a.csv", f"text,repo\nx,a\n{LEGACY.strip()},a\n".encode("cp1252")),
        "is not UTF-8",
        CODE_PAGE | SKIP,
    ),
    (given("r", files={"r/a.py": LEGACY.encode("cp1252")}), "unknown encoding", CODE_PAGE),
    (file("a.txt", LEGACY.encode("cp1252"), prose=True), "unknown encoding", CODE_PAGE),
    (
        given("r", files={"r/a.py": b"\xef\xbb\xbfx = '\xe9'"}),
        "unknown encoding",
        {"Save it as UTF-8": rewritten("r/a.py", "x = 'é'")},
    ),
    (
        file("a.csv", b"\xef\xbb\xbftext,repo\n\xe9,a\n"),
        "is not UTF-8",
        {"Save it as UTF-8": rewritten("a.csv", "text,repo\né,a\n")},
    ),
]
CLONES = [
    (
        {**LISTED, **rewritten("a.csv", "repo,commit\nr,HEAD\nr,s,HEAD\n")},
        "number of cells",
        {"Check its quoting": rewritten("a.csv", 'repo,commit,path\n"r,s",HEAD,r.git\n')},
    ),
    (LISTED, "has no clone of ann/s", {"Clone it": {"then": lambda: shutil.copytree("r.git", "s")}, **SKIP}),
    (
        {**LISTED, "sources": ["lists/a.csv"], "files": {"lists/a.csv": "repo,commit\nr,HEAD\n"}},
        "has no clone of r",
        {"--clones": {"clones": "."}},
    ),
    (
        {**LISTED, **rewritten("a.csv", "repo,commit\nr,HEAD\nr,\n")},
        "needs a repository and a commit",
        {"Fill them in": rewritten("a.csv", "repo,commit\nr,HEAD\n"), **SKIP},
    ),
    (
        {**LISTED, **rewritten("a.csv", "repo,commit,split\nr,HEAD,train\nr,HEAD,test\n")},
        "holds splits",
        {"--split": {"split": "train"}},
    ),
    (
        given("a.csv", then=behind),
        "cannot list commit",
        {
            "Fetch that commit": {"then": lambda: git("r.git", "fetch", "-q")},
            "clone the": {"then": cloned_again},
        },
    ),
    (
        given("r.git", then=lambda: cloned("--filter=blob:none")),
        "as partial clones do",
        {"Clone it in full": {"then": cloned_again}},
    ),
    (given("r.git", then=damaged), "git cannot", {"clone the repository again": {"then": cloned_again}}),
    (
        given("a.csv", files={"a.csv": "repo,commit\nr,HEAD\n", "r/.git": "gitdir: gone"}),
        "not a whole git repository",
        {"Clone it again": {"then": lambda: (shutil.rmtree("r"), cloned())}},
    ),
]
