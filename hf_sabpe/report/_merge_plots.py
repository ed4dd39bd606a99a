"""The plots that give each merge a dot."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter
from numpy.typing import NDArray

from hf_sabpe._figures import BLUE, RED, new_figure, plot_label
from hf_sabpe.analysis import Audit, UndertrainedTable

_TITLES = {"rank": "Merge", "repos": "Repositories (R)", "languages": "Languages (L)"}


def merge_scatter(
    audits: Mapping[str, Audit], tables: Mapping[str, UndertrainedTable], views: Sequence[tuple[str, str]]
) -> Figure:
    """Draw a column for each tokenizer, and a row for each (x, y) of `rank`, `repos`, `languages`
    or `score`.
    """
    figure, panels = new_figure(len(audits), len(views), height=0.5 + 2.9 * len(views))
    for column, (name, audit) in enumerate(audits.items()):
        values = _merges(audit, tables.get(name))
        sole = np.rint(values["repos"]) == 1
        for row, (x, y) in enumerate(views):
            axes = panels[row * len(audits) + column]
            if column:
                axes.sharex(panels[row * len(audits)])
                axes.sharey(panels[row * len(audits)])
            # As an image: an SVG of 30,000 circles is too slow to open.
            dots: dict[str, Any] = {"s": 3, "linewidths": 0, "rasterized": True, "alpha": 0.5}
            if "score" in values and y != "score":
                last = np.argsort(-values["score"])  # The under-trained go on top.
                # By rank: the indicator itself is too skewed to tell the low values apart.
                percentile = np.linspace(100, 0, len(last))
                drawn = axes.scatter(values[x][last], values[y][last], c=percentile, **dots)
                figure.colorbar(drawn, ax=axes, label=f"Percentile of {tables[name].indicator}")
            else:
                for chosen, colour in ((~sole, BLUE), (sole, RED)):
                    axes.scatter(values[x][chosen], values[y][chosen], color=colour, **dots)
            _label(axes, x, y, tables[name].indicator if name in tables else "")
            title = f"{plot_label(name, limit=28)}\n{np.count_nonzero(sole):,} merges from one repository"
            axes.set_title(title, fontsize=10, loc="left", y=1)
    return figure


def _merges(audit: Audit, table: UndertrainedTable | None) -> dict[str, NDArray[np.float64]]:
    merges = [token for token in audit.tokens if token.rank is not None and token.repos]
    values = {key: np.array([getattr(token, key) for token in merges], float) for key in _TITLES}
    random = np.random.default_rng(0)
    for key in ("repos", "languages"):  # Whole numbers would hide thousands of dots behind one.
        spread = 0.12 * values[key].clip(max=3.5) if key == "repos" else 0.35
        values[key] += spread * random.uniform(-1, 1, len(merges))
    if table:
        values["score"] = np.array(table.scores)[[token.id for token in merges]]
    return values


def _label(axes: Axes, x: str, y: str, indicator: str) -> None:
    for axis, key in ((axes.xaxis, x), (axes.yaxis, y)):
        axis.set_label_text(_TITLES.get(key, indicator))
        if key != "score":
            axis.set_major_locator(MaxNLocator(4, integer=True))
            axis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
