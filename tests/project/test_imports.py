"""Imports point one way and use each package's door, and the package loads no heavy library."""

import ast
import graphlib
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

import hf_sabpe

LAYERS = [
    "vocabulary",
    "corpus",
    "counts",
    "training",
    "hub",
    "undertrained",
    "editing",
    "analysis",
    "report",
    "pretrain",
    "cli",
]
PACKAGE = Path(hf_sabpe.__file__).parent
RUST = Path(__file__).parents[2] / "rust" / "src"
MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}


def layer(module):
    """Top-level modules are the base. The package itself offers everything up to `hub`."""
    parts = module.split(".")
    if len(parts) == 1:
        return LAYERS.index("hub") + 0.5
    return LAYERS.index(parts[1]) if parts[1] in LAYERS else -1


def imports(node, *, for_types):
    if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING" and not for_types:
        return
    if isinstance(node, ast.ImportFrom):
        assert not node.level, "a relative import would escape these checks"
        names = (f"{node.module}.{name.name}" for name in node.names)
        yield from (name if name in (*MODULES, "hf_sabpe._core") else node.module for name in names)
    elif isinstance(node, ast.Import):
        yield from (name.name for name in node.names)
    for child in ast.iter_child_nodes(node):
        yield from imports(child, for_types=for_types)


def import_graph(*, for_types=True):
    trees = {module: ast.parse(path.read_text(encoding="utf-8")) for module, path in MODULES.items()}
    return {module: set(imports(tree, for_types=for_types)) & set(MODULES) for module, tree in trees.items()}


def test_imports_point_back_along_the_flow_of_data():
    graph = import_graph(for_types=False)
    forward = [(module, other) for module in graph for other in graph[module] if layer(other) > layer(module)]
    assert forward == [("hf_sabpe.__main__", "hf_sabpe.cli")]


def test_a_package_is_entered_only_through_its_door():
    trespasses = [
        (module, other)
        for module, imported in import_graph().items()
        for other in imported
        if other != "hf_sabpe" and not f"{module}.".startswith(other.rpartition(".")[0] + ".")
    ]
    assert not trespasses


def test_no_modules_import_each_other():
    graphlib.TopologicalSorter(import_graph()).prepare()


@pytest.mark.parametrize("folder", ["count", "merge", "split"])
def test_no_rust_modules_use_each_other(folder):
    graph = {
        path.stem: re.findall(r"super::([a-z_]+)", path.read_text(encoding="utf-8"))
        for path in (RUST / folder).glob("*.rs")
    }
    assert any(graph.values())
    graphlib.TopologicalSorter(graph).prepare()


def test_a_folder_can_be_taken_in_at_a_glance():
    files = Counter(path.parent for path in (*MODULES.values(), *RUST.rglob("*.rs")))
    assert {folder: count for folder, count in files.items() if count > 16} == {}


def test_training_and_saving_load_no_heavy_library(tmp_path):
    script = """
import sys, hf_sabpe
tokenizer = hf_sabpe.new_tokenizer()
tokenizer.train_from_iterator([("ab", "one"), ("ab", "two")], hf_sabpe.SourceAttributedBpeTrainer(257))
hf_sabpe.save_pretrained(tokenizer, sys.argv[1])
print(*sys.modules)
"""
    loaded = subprocess.run(
        [sys.executable, "-c", script, tmp_path], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "hf_sabpe._core" in loaded
    assert not {"torch", "transformers", "datasets", "ray", "matplotlib", "pandas"} & set(loaded)
