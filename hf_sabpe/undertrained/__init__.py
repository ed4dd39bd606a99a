"""Asking any model for its under-trained tokens. The table of the answers needs no PyTorch."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hf_sabpe._checks import require_extra
from hf_sabpe.undertrained._table import (
    TABLE_FILE,
    TokenIndicators,
    UndertrainedTable,
    check_table_path,
)

if TYPE_CHECKING:
    from hf_sabpe.undertrained._callback import UndertrainedTokenCallback
    from hf_sabpe.undertrained._plots import check_tree_ids, indicator_scatter, merge_tree, save_plots
    from hf_sabpe.undertrained._search import Search, SearchOptions, find_undertrained

__all__ = ["UndertrainedTokenCallback", "find_undertrained"]

# These load PyTorch or matplotlib, so each is imported when it is first asked for.
_HEAVY = {
    "_callback": ["UndertrainedTokenCallback"],
    "_plots": ["check_tree_ids", "indicator_scatter", "merge_tree", "save_plots"],
    "_search": ["Search", "SearchOptions", "find_undertrained"],
}


def __getattr__(name: str) -> Any:
    for module, names in _HEAVY.items():
        if name in names:
            if module != "_plots":
                require_extra()
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
