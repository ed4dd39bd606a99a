"""Pictures of a model's under-trained tokens: the indicator scatter, and one token's merge tree."""

from collections.abc import Iterable
from itertools import accumulate
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from tokenizers import Tokenizer

from hf_sabpe._errors import ConfigError
from hf_sabpe._figures import BLUE, INK, MUTED, RED, new_figure, plot_label, save_figure
from hf_sabpe.undertrained._table import TokenIndicators, UndertrainedTable
from hf_sabpe.vocabulary import Vocabulary

_AMBER = "#e9a23b"
_AXIS_TITLES = {
    "cosine": "Cosine distance from the unused tokens",
    "euclidean": "Euclidean distance from the unused tokens",
    "input_norm": "Norm of the input embedding",
}
_BINS = 60
_CHARACTER_INCHES = 0.09
_ROW_INCHES = 0.3


def indicator_scatter(
    table: UndertrainedTable, highlight: Iterable[int] = (), *, highlight_label: str = "highlighted"
) -> Figure:
    """Draw two indicators of every token, each with its histogram.

    Under-trained tokens lie at the lower left.

    Args:
        table: An `UndertrainedTable`.
        highlight: The ids of tokens to mark, such as those that another tokenizer lacks.
        highlight_label: What the legend calls them.
    """
    marked = set(highlight)
    if unknown := marked - set(range(len(table.tokens))):
        raise ConfigError(f"Cannot highlight {min(unknown)!r}. Give token ids below {len(table.tokens)}.")
    across, up = "cosine", "input_norm" if table.indicator == "input_norm" else "euclidean"
    ordinary = [token for token in table.tokens if token.excluded is None]
    groups = [
        ("tokens", MUTED, ordinary),
        ("candidates", _AMBER, table.candidates),
        ("verified", RED, table.verified or []),
        (highlight_label, BLUE, [table.tokens[index] for index in sorted(marked)]),
    ]

    figure, (top, corner, main, side) = new_figure(2, 2, width=7.5, height=6.5)
    main.get_gridspec().set_width_ratios([5, 1])  # type: ignore[union-attr]
    main.get_gridspec().set_height_ratios([1, 5])  # type: ignore[union-attr]
    corner.set_axis_off()
    top.sharex(main)
    side.sharey(main)
    x_bins, y_bins = (
        np.histogram_bin_edges(_column(ordinary, name), _BINS).tolist() for name in (across, up)
    )
    for label, colour, tokens in groups:
        if tokens:
            x, y = _column(tokens, across), _column(tokens, up)
            legend = f"{plot_label(label)} ({len(tokens):,})"
            # As an image: an SVG of 100,000 circles is too slow to open.
            main.scatter(x, y, s=7, color=colour, alpha=0.6, linewidths=0, label=legend, rasterized=True)
            top.hist(x, x_bins, color=colour, log=True)
            side.hist(y, y_bins, color=colour, log=True, orientation="horizontal")
    if unused := [token for token in table.tokens if token.excluded == "reference"]:
        label = f"known unused ({len(unused):,})"
        main.scatter(_column(unused, across), _column(unused, up), s=24, color=INK, marker="x", label=label)
    main.set(xlabel=_AXIS_TITLES[across], ylabel=_AXIS_TITLES[up])
    main.legend(loc="upper left", frameon=False, markerscale=1.6, fontsize=9)
    top.tick_params(labelbottom=False)
    side.tick_params(labelleft=False)
    top.set_ylabel("Tokens")
    side.set_xlabel("Tokens")
    return figure


def _column(tokens: Iterable[TokenIndicators], name: str) -> list[float]:
    return [getattr(token, name) for token in tokens]


class _Node(NamedTuple):
    id: int
    level: int
    row: float
    half_rows: tuple[float, ...]


def merge_tree(tokenizer: Tokenizer, token_id: int, table: UndertrainedTable, *, levels: int = 6) -> Figure:
    """Draw the last merges that build a token, with its under-trained pieces marked.

    Args:
        tokenizer: A BPE `Tokenizer`.
        token_id: The token.
        table: The `UndertrainedTable` of the tokenizer's model.
        levels: How many levels of merges to draw.
    """
    check_tree_ids(tokenizer, [token_id])
    table.check_fits(tokenizer)
    vocabulary = Vocabulary(tokenizer)
    nodes = _lay_out(token_id, vocabulary.parents, levels)
    labels = {node.id: plot_label(vocabulary.tokens[node.id].replace(b" ", "·".encode())) for node in nodes}
    widths = [
        max(len(labels[node.id]) for node in nodes if node.level == level) + 5
        for level in range(max(node.level for node in nodes) + 1)
    ]
    starts = [0, *accumulate(widths)]
    rows = max(node.row for node in nodes) + 1
    span = max(starts[-1], 60)  # A short tree still needs room for its title and legend.

    figure, (axes,) = new_figure(width=span * _CHARACTER_INCHES, height=rows * _ROW_INCHES + 0.9)
    axes.set(xlim=(-1, span), ylim=(rows - 0.4, -0.6))
    axes.set_axis_off()
    axes.set_title(f"Merge tree of token {token_id}", loc="left", fontsize=11, color=INK)
    for node in nodes:
        token = table.tokens[node.id]
        fill = RED if token.verified else _AMBER if token.candidate else "white"
        axes.text(
            starts[node.level],
            node.row,
            labels[node.id],
            family="monospace",
            fontsize=10,
            verticalalignment="center",
            color="white" if token.verified else INK,
            bbox={"boxstyle": "round,pad=0.25", "facecolor": fill, "edgecolor": MUTED},
        )
        end = starts[node.level + 1]
        for row in node.half_rows:
            path = [starts[node.level], end - 2, end - 2, end], [node.row, node.row, row, row]
            axes.plot(*path, color=MUTED, linewidth=1)
    key = [Patch(color=_AMBER, label="candidate")]
    if table.verdict == "conclusive":
        key.append(Patch(color=RED, label="verified as under-trained"))
    figure.legend(handles=key, loc="outside lower left", ncols=2, frameon=False, fontsize=9)
    return figure


def check_tree_ids(tokenizer: Tokenizer, ids: Iterable[int]) -> None:
    """Fail now if one of these merge trees cannot be drawn."""
    for token_id in ids:
        vocabulary = Vocabulary(tokenizer)
        vocabulary.require_bpe("draw a merge tree of")
        if token_id not in vocabulary.strings:
            last = len(vocabulary.tokens) - 1
            raise ConfigError(f"No token has the id {token_id!r}. Give a token's id; the last is {last}.")


def save_plots(
    table: UndertrainedTable, tokenizer: Tokenizer, folder: Path, file_format: str, trees: list[int] | None
) -> list[Path]:
    """Write the scatter and the merge trees of the ids `trees`, by default the longest flagged token's."""
    if trees is None:
        longest = sorted(table.flagged, key=lambda token: -len(token.token))[:1]
        trees = [token.id for token in longest if Vocabulary(tokenizer).is_bpe]
    figures = {folder / f"indicators.{file_format}": indicator_scatter(table)}
    for token_id in trees:
        figures[folder / f"merge-tree-{token_id}.{file_format}"] = merge_tree(tokenizer, token_id, table)
    for path, figure in figures.items():
        save_figure(figure, path)
    return list(figures)


def _lay_out(root: int, parents: dict[int, tuple[int, int]], levels: int) -> list[_Node]:
    """Give each leaf a row, in reading order, and put each merge midway between its halves."""
    nodes: list[_Node] = []

    def place(token_id: int, level: int) -> float:
        halves = parents.get(token_id, ()) if level < levels else ()
        half_rows = tuple(place(half, level + 1) for half in halves)
        row = sum(half_rows) / 2 if half_rows else sum(not node.half_rows for node in nodes)
        nodes.append(_Node(token_id, level, row, half_rows))
        return row

    place(root, 0)
    return nodes
