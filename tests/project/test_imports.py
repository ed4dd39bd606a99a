"""Imports point one way and use each package's door, and the package loads no heavy library."""

import ast
import graphlib
import re
import subprocess
import sys
from collections import Counter, defaultdict
from pathlib import Path

import pytest

import hf_sabpe

LAYERS = [
    "vocabulary",
    "corpus",
    "encoding",
    "counts",
    "training",
    "runtimes",
    "hub",
    "recipes",
    "export",
    "models",
    "undertrained",
    "editing",
    "analysis",
    "inspection",
    "report",
    "pretrain",
    "adaptation",
    "cli",
]
PACKAGE = Path(hf_sabpe.__file__).parent
RUST = Path(__file__).parents[2] / "rust" / "src"
MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}
TREES = {module: ast.parse(path.read_text(encoding="utf-8")) for module, path in MODULES.items()}


def layer(module):
    """Top-level modules are the base. The package itself offers everything up to `export`."""
    parts = module.split(".")
    if len(parts) == 1:
        return LAYERS.index("export") + 0.5
    return LAYERS.index(parts[1]) if parts[1] in LAYERS else -1


def called(node):
    return ast.unparse(node.func).rpartition(".")[2] if isinstance(node, ast.Call) else None


def imported_by_name(call, module):
    """Every module that `import_module` may be asked for."""
    (name,) = call.args
    pieces = name.values if isinstance(name, ast.JoinedStr) else [name]
    own = {"{__name__}": re.escape(module)}
    pattern = [
        re.escape(piece.value) if isinstance(piece, ast.Constant) else own.get(ast.unparse(piece), ".+")
        for piece in pieces
    ]
    assert not pattern[0].startswith((".", r"\.")), (
        f"{module}: a name with no fixed start escapes these checks"
    )
    return [other for other in MODULES if re.fullmatch("".join(pattern), other)]


def imports(node, module, *, for_types):
    """Also those inside functions."""
    if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING" and not for_types:
        return
    if isinstance(node, ast.ImportFrom):
        assert not node.level, "a relative import would escape these checks"
        names = (f"{node.module}.{name.name}" for name in node.names)
        yield from (name if name in (*MODULES, "hf_sabpe._core") else node.module for name in names)
    elif isinstance(node, ast.Import):
        yield from (name.name for name in node.names)
    # `_moved` imports for `pickle`, not for itself.
    elif called(node) in ("import_module", "__import__") and module != "hf_sabpe._moved":
        yield from imported_by_name(node, module)
    for child in ast.iter_child_nodes(node):
        yield from imports(child, module, for_types=for_types)


def import_graph(trees=TREES, *, for_types=True):
    return {
        name: set(imports(tree, name, for_types=for_types)) & set(MODULES) for name, tree in trees.items()
    }


def private_names(tree):
    """Those that a module defines, and those that it takes from something other than `self`."""
    defined, used = set(), set()
    for node in ast.walk(tree):
        match node:
            case ast.FunctionDef(name) | ast.ClassDef(name) | ast.Name(name, ast.Store()):
                defined.add(name)
            case ast.Attribute(ast.Name("self" | "cls"), name, ast.Store()):
                defined.add(name)
            case ast.Attribute(_, name) | ast.Subscript(_, ast.Constant(str(name))):
                used.add(name)
            case ast.ImportFrom(module, names) if module.startswith("hf_sabpe"):
                used |= {
                    one.name for one in names if f"{module}.{one.name}" not in (*MODULES, "hf_sabpe._core")
                }
            case ast.Call(_, arguments) if called(node) in ("getattr", "hasattr", "setattr", "attrgetter"):
                used |= {str(one.value) for one in arguments if isinstance(one, ast.Constant)}
    # A name such as `_repr_html_` belongs to a protocol.
    return [{name for name in names if re.fullmatch(r"_\w*[^_]", name)} for names in (defined, used)]


def private_uses(trees=TREES):
    """By name, since types are unknown here. Unlike ruff's check, it has no `noqa` and sees `getattr`."""
    owners, uses = defaultdict(set), []
    for module, tree in trees.items():
        package, (defined, used) = tuple(module.split(".")[:2]), private_names(tree)
        uses += [(module, package, name) for name in sorted(used)]
        for name in defined:
            owners[name].add(package)
    return [(module, name) for module, package, name in uses if owners[name] and package not in owners[name]]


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
        if (module, other.rpartition(".")[0]) != ("hf_sabpe.cli", "hf_sabpe.cli.commands")  # One at a time.
    ]
    assert not trespasses


def test_no_modules_import_each_other():
    graphlib.TopologicalSorter(import_graph()).prepare()


@pytest.mark.parametrize(
    "line",
    [
        "from hf_sabpe.counts._count import Counting",
        "import hf_sabpe.counts._count",
        "importlib.import_module('hf_sabpe.counts._count')",
        "import_module(f'hf_sabpe.counts.{name}')",
    ],
)
def test_a_circle_inside_a_function_is_seen(line):
    graph = import_graph(TREES | {"hf_sabpe.counts._budget": ast.parse(f"def later(): {line}")})
    with pytest.raises(graphlib.CycleError):
        graphlib.TopologicalSorter(graph).prepare()


def test_no_package_uses_the_private_members_of_another():
    namesake = ("hf_sabpe.vocabulary._tokenizer_json", "_tokenizer")  # That one is the library's.
    assert [use for use in private_uses() if use != namesake] == []


@pytest.mark.parametrize(
    "line",
    [
        "counts._usages",
        "getattr(counts, '_usages')",
        "vars(counts)['_usages']",
        "from hf_sabpe import _usages",
    ],
)
def test_each_way_to_a_private_member_is_seen(line):
    assert ("hf_sabpe.hub._new", "_usages") in private_uses(TREES | {"hf_sabpe.hub._new": ast.parse(line)})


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
