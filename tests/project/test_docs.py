"""The README's code and every example run, and the docs' links lead somewhere."""

import re
import runpy
import shlex
from pathlib import Path

import datasets
import pytest
from corpus_samples import write_tree
from hub_server import HubServer
from training import code_rows

from hf_sabpe.cli import main

ROOT = Path(__file__).parents[2]


def readme_blocks(language):
    return re.findall(
        rf"```{language}\n(.*?)```", (ROOT / "README.md").read_text(encoding="utf-8"), re.DOTALL
    )


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("example", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.name)
def test_example(example, capsys):
    runpy.run_path(str(example), run_name="__main__")
    assert capsys.readouterr().out.strip()


@pytest.mark.filterwarnings(
    "ignore:The eligible merges ran out"
)  # This corpus is too small for the README's size.
def test_readme(tmp_path):
    rows = [dict(zip(("content", "repo_name", "lang"), row, strict=True)) for row in code_rows()]
    for folder, part in (("code", rows[:40]), ("held-out", rows[40:])):
        datasets.Dataset.from_list(part).to_parquet(tmp_path / folder / "0.parquet")
    wiki = [{"text": f"Article {number} is on the history of the alphabet."} for number in range(9)]
    datasets.Dataset.from_list(wiki).to_parquet(tmp_path / "wiki" / "0.parquet")
    for number, (text, repo, _) in enumerate(code_rows()):
        write_tree(tmp_path / "repos" / repo, {f"{number}.py": text})
    names = {}
    with HubServer() as hub:
        exec("\n".join(readme_blocks("python")).replace('"me/', f'"{hub.user}/'), names)
    text = "def main(): return 'ünïcode'"
    assert names["loaded"](text)["input_ids"] == names["tokenizer"].encode(text).ids
    assert (tmp_path / "llama" / "model.safetensors").exists()

    commands = [
        line for block in readme_blocks("sh") for line in block.splitlines() if line.startswith("hf-sabpe")
    ]
    assert commands
    for command in commands:
        assert main(shlex.split(command, comments=True)[1:]) == 0


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))], ids=lambda path: path.name
)
def test_links(page):
    for target in re.findall(r"\]\((?!https?:)([^)\s]+)\)", page.read_text(encoding="utf-8")):
        name, _, anchor = target.partition("#")
        linked = page.parent / name if name else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w\- ]", "", heading).lower().replace(" ", "-") for heading in headings
            ], target
