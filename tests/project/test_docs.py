"""Every example runs and prints what its page shows, links lead somewhere, and the reference is whole."""

import inspect
import os
import re
import runpy
import shutil
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace

import pytest
from hub_server import HubServer
from prerequisites import require
from project.manual import PAGES, ROOT, as_shown, examples_in, run

from hf_sabpe import Corpus

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda path: path.relative_to(ROOT).as_posix())
TUTORIAL = ROOT / "docs/tutorial.md"


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ACCELERATE_MIXED_PRECISION", "no")
    monkeypatch.setenv("TIKTOKEN_CACHE_DIR", "")


@pytest.fixture(scope="module")
def after_the_tutorial(tmp_path_factory):
    """Its folder, with what the guides take for granted: prose, a dataset, the examples and a Llama."""
    require(find_spec("torch"), "install the extra `pretrain`")
    folder = tmp_path_factory.mktemp("tutorial")
    with pytest.MonkeyPatch.context() as patch, HubServer() as hub:
        patch.chdir(folder)
        llama = next(examples_in((ROOT / "docs/pretraining.md").read_text(encoding="utf-8")))
        for example in [*examples_in(TUTORIAL.read_text(encoding="utf-8")), llama]:
            run(example, {}, hub.user)
        shutil.copytree(ROOT / "examples", "examples")
        Corpus("repos").to_parquet("code/0.parquet")
        Path("wiki.txt").write_text(
            "".join(f"Article {n} is on the history of writing.\n" for n in range(300))
        )
    return folder


@pytest.fixture(scope="module")
def reference():
    require(find_spec("torch"), "install the extra `pretrain`")
    return SimpleNamespace(**runpy.run_path(str(ROOT / "tools/reference.py")))


@pytest.mark.parametrize("example", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.name)
def test_example(example, capsys):
    runpy.run_path(str(example), run_name="__main__")
    assert capsys.readouterr().out.strip()


@pytest.mark.filterwarnings("ignore:The eligible merges ran out")  # The corpus is small for a real size.
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if any(examples_in(page.read_text(encoding="utf-8")))],
    ids=lambda path: path.relative_to(ROOT).as_posix(),
)
def test_a_pages_examples_run_and_print_what_it_shows(page, after_the_tutorial):
    text = now = page.read_text(encoding="utf-8")
    if page != TUTORIAL:
        made_here = ["llama"] * (page.name == "pretraining.md")
        shutil.copytree(
            after_the_tutorial, ".", dirs_exist_ok=True, ignore=shutil.ignore_patterns(*made_here)
        )
    with HubServer() as hub:
        names, notices = {}, page.name in ("tutorial.md", "inputs.md")
        outputs = [(each.place, run(each, names, hub.user, notices=notices)) for each in examples_in(text)]
    for place, printed in reversed(outputs):
        if place:
            now = now[: place[0]] + as_shown(printed, text[slice(*place)]) + now[place[1] :]
    size = sum(len(document.text.encode()) for document in Corpus("repos"))
    if os.environ.get("UPDATE_DOCS"):
        page.write_text(now, encoding="utf-8")
    elif f"({size:,} bytes)" in TUTORIAL.read_text(encoding="utf-8"):
        assert now == text
    elif any(place for place, _ in outputs):
        pytest.skip("The examples ran, but their output is from another Python, and is not compared.")


def test_the_readmes_first_tokenizer_pads_a_batch_and_runs_in_a_trainer(after_the_tutorial):
    import transformers

    from hf_sabpe.pretrain import llama_config

    shutil.copytree(after_the_tutorial / "repos", "repos")
    run(next(examples_in(PAGES[0].read_text(encoding="utf-8"))), {}, "nobody")
    tokenizer = transformers.AutoTokenizer.from_pretrained("tokenizer")
    texts = ["import os", "def add(a, b): return a + b"]
    assert tokenizer(texts, padding=True).attention_mask[0][-1] == 0
    trainer = transformers.Trainer(
        transformers.LlamaForCausalLM(llama_config(tokenizer, "tiny")),
        transformers.TrainingArguments(
            "run", max_steps=1, use_cpu=True, report_to="none", save_strategy="no"
        ),
        transformers.DataCollatorForLanguageModeling(tokenizer, mlm=False),
        [tokenizer(text) for text in texts],
    )
    assert 0 < trainer.train().training_loss < 11


@each_page
def test_links(page):
    text = re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.MULTILINE | re.DOTALL)
    for target in re.findall(r"\]\((?!https?:)([^)\s]+)\)", text):
        name, _, anchor = target.partition("#")
        linked = page.parent / name if name else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.MULTILINE)
            anchors = [re.sub(r"[^\w\- ]", "", heading).lower().replace(" ", "-") for heading in headings]
            assert anchors.count(anchor) == 1, target


def test_every_page_is_in_the_overview_and_in_the_sites_menu():
    pages = {page.relative_to(ROOT / "docs").as_posix() for page in PAGES[2:]}
    for file in ("docs/index.md", "zensical.toml"):
        assert {"index.md", *re.findall(r"[\w/-]+\.md", (ROOT / file).read_text(encoding="utf-8"))} == pages


def test_the_generated_pages_are_up_to_date(reference):
    for file, page in reference.PAGES.items():
        assert (reference.FOLDER / file).read_text(encoding="utf-8") == page(), "Run `make docs`."


def test_every_public_argument_attribute_and_flag_is_described(reference):
    values = [
        getattr(import_module(package), name) for package, names in reference.public_names() for name in names
    ]
    kinds = list(filter(inspect.isclass, values))
    calls = [value for value in values if value not in kinds or "Args" in reference.described(value)[1]]
    for call in calls + [method for kind in kinds for method in reference.methods(kind).values()]:
        prose, entries = reference.described(call)
        assert (
            prose and {each.name for each in reference.parameters(call)} == entries.get("Args", {}).keys()
        ), call
    for kind in kinds:
        about = reference.attributes(kind) | reference.described(kind)[1].get("Args", {})
        fields = [name for name in getattr(kind, "__annotations__", ()) if not name.startswith("_")]
        assert all(map(about.get, [*about, *fields])), kind
    for command in reference.cli._COMMANDS:
        page = (reference.FOLDER / "cli.md").read_text(encoding="utf-8")
        for action in reference.command_parser(command)._actions[1:]:
            assert action.help and all(flag in page for flag in reference.flags_of(action)), action
