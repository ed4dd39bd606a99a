"""A program written against a release keeps working. `interfaces/` holds what each release offered."""

import json
from collections import defaultdict
from importlib.util import find_spec
from pathlib import Path

import pytest
from prerequisites import require
from released.interface import lost_parameters, lost_traits, shapes_of

# The changelog gives these defaults, and how to have the old ones.
ON_PURPOSE = {
    f"lost {default}"
    for default in (
        "batch_size=32",
        "deduplicate=False",
        "skip_vendored=False",
        "tokens='phrases'",
        "train='rows'",
        "vocab_size=32768",
    )
}
# By package or command: the release, a name, and its shape there.
RELEASED = defaultdict(list)
for file in sorted(Path(__file__).with_name("interfaces").glob("*.jsonl")):
    for group, name, shape in map(json.loads, file.read_text().splitlines()):
        RELEASED[group].append((file.stem, name, shape))


@pytest.fixture
def with_torch():
    require(find_spec("torch"), "install the extra `pretrain`")


def losses(group):
    now, compare = shapes_of(group), lost_traits if " " in group else lost_parameters
    return [
        f"{name} of {release}: {loss}"
        for release, name, shape in RELEASED[group]
        for loss in (compare(shape, now[name]) if name in now else ["is gone"])
        if loss not in ON_PURPOSE
    ]


@pytest.mark.parametrize("group", RELEASED)
def test_nothing_that_a_release_offered_is_lost(group, request):
    if group in ("hf_sabpe.pretrain", "hf_sabpe.undertrained", "hf_sabpe.adaptation"):
        request.getfixturevalue("with_torch")
    assert losses(group) == []


def test_a_lost_method_is_noticed(monkeypatch):
    monkeypatch.delattr("hf_sabpe.Corpus.to_parquet")
    assert losses("hf_sabpe") == ["Corpus.to_parquet of e347c17: is gone"]


@pytest.mark.parametrize(
    ("compare", "old", "new", "breaks"),
    [
        (lost_parameters, "a b=1 ,c=2", "a=0 b=1 c=2 ,d=3 **options", False),
        (lost_parameters, "a b", "b a", True),
        (lost_parameters, "a b=1", "a ,b=1", True),
        (lost_parameters, "a ,b=1", "a ,b=2", True),
        (lost_parameters, "a", "a ,b", True),
        (lost_parameters, "a **options", "a", True),
        (lost_traits, "takes 1;required;choice a", "takes +;choice a;choice b", False),
        (lost_traits, "takes 1;choice a;choice b", "takes 1;choice a", True),
        (lost_traits, "takes +", "takes 1", True),
        (lost_traits, "takes 1", "takes 1;required", True),
    ],
)
def test_which_changes_break_a_caller(compare, old, new, breaks):
    separator = ";" if compare is lost_traits else " "
    assert bool(compare(old.split(separator), new.split(separator))) == breaks
