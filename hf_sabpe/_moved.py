"""Stored pickles name each class by its module, so the modules of earlier releases must still resolve."""

import re
import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_NEW_NAMES = {
    "_training": "training",
    "_training.history": "training",
    "_training.trainer": "training",
    "analysis._table": "_table",
    "analysis._undertrained_table": "undertrained",
    "corpus._types": "corpus",
    "pretrain._undertrained": "undertrained",
    "pretrain._undertrained_callback": "undertrained",
}
# The insides of a corpus, which a trainer's callback can hold. `Corpus` makes them anew.
_RETIRED = re.compile(
    r"corpus\.(readers|selection|_(arrow_files|csv_files|datasets|folders|git|iterables|json_files|repo_lists"
    r"|source|tables|worktree))\b.*"
)


class Retired:
    """Takes the place of any class in a retired module, and keeps its attributes."""

    def __new__(cls, *fields: object) -> "Retired":
        return super().__new__(cls)


class _Finder:
    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        old = name.removeprefix("hf_sabpe.")
        is_ours = old != name and (old in _NEW_NAMES or _RETIRED.fullmatch(old))
        return ModuleSpec(name, self, is_package=True) if is_ours else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        if new_name := _NEW_NAMES.get(module.__name__.removeprefix("hf_sabpe.")):
            sys.modules[module.__name__] = import_module(f"hf_sabpe.{new_name}")
        else:
            vars(module)["__getattr__"] = _retired


def _retired(name: str) -> Any:
    if name.startswith("__"):
        raise AttributeError(name)
    return Retired


def find_moved_modules() -> None:
    sys.meta_path.append(_Finder())
