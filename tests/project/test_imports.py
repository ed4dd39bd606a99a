"""Imports point one way, and the package loads no heavy library."""

import ast
import subprocess
import sys
from pathlib import Path

import hf_sabpe

LAYERS = ["corpus", "counts", "_training", "hub", "analysis", "report", "pretrain", "cli"]
PACKAGE = Path(hf_sabpe.__file__).parent


def layer(module):
    """Top-level modules are the base. The package itself offers everything up to `hub`."""
    parts = module.split(".")
    if len(parts) == 1:
        return LAYERS.index("hub") + 0.5
    return LAYERS.index(parts[1]) if parts[1] in LAYERS else -1


def imports(node):
    if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
        return
    if isinstance(node, ast.ImportFrom) and node.module == "hf_sabpe":
        yield from (f"hf_sabpe.{name.name}" if name.name[0] == "_" else "hf_sabpe" for name in node.names)
    elif isinstance(node, ast.ImportFrom):
        yield node.module
    for child in ast.iter_child_nodes(node):
        yield from imports(child)


def test_imports_point_back_along_the_flow_of_data():
    forward = []
    for path in PACKAGE.rglob("*.py"):
        module = ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")
        for imported in imports(ast.parse(path.read_text(encoding="utf-8"))):
            if imported.startswith("hf_sabpe") and layer(imported) > layer(module):
                forward.append((module, imported))
    assert forward == [("hf_sabpe.__main__", "hf_sabpe.cli")]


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
