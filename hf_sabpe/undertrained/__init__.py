"""Asking any model for its under-trained tokens. The table of the answers needs no PyTorch."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hf_sabpe._checks import require_extra
from hf_sabpe.undertrained._table import (
    INDICATORS,
    TABLE_FILE,
    TokenIndicators,
    UndertrainedTable,
    check_table_path,
)

if TYPE_CHECKING:
    from hf_sabpe.undertrained._callback import UndertrainedTokenCallback
    from hf_sabpe.undertrained._plots import check_tree_ids, indicator_scatter, merge_tree, save_plots
    from hf_sabpe.undertrained._search import Search, SearchOptions, find_undertrained
    from hf_sabpe.undertrained._verification import evaluating
    from hf_sabpe.undertrained._weights import input_device, is_plain, load_model, without_weights

__all__ = ["UndertrainedTable", "UndertrainedTokenCallback", "find_undertrained"]

# These load PyTorch or matplotlib, so each is imported when it is first asked for.
_HEAVY = {
    "_callback": ["UndertrainedTokenCallback"],
    "_plots": ["check_tree_ids", "indicator_scatter", "merge_tree", "save_plots"],
    "_search": ["Search", "SearchOptions", "find_undertrained"],
    "_verification": ["evaluating"],
    "_weights": ["input_device", "is_plain", "load_model", "without_weights"],
}
# Whoever has a model to give these has all that they need.
_FOR_A_LOADED_MODEL = ("evaluating", "input_device", "is_plain")


def __getattr__(name: str) -> Any:
    for module, names in _HEAVY.items():
        if name in names:
            if module != "_plots" and name not in _FOR_A_LOADED_MODEL:
                require_extra()
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
