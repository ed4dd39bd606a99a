"""The plots of a comparison and of pruning."""

from collections.abc import Mapping, Sequence
from itertools import cycle, product
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import (
    MaxNLocator,
    PercentFormatter,
    StrMethodFormatter,
)

from hf_sabpe._figures import BLUE, INK, MUTED, new_figure, plot_label
from hf_sabpe.analysis import SIGHTINGS, Audit, Comparison, PruningCurve, RareTokens, SizeFigures
from hf_sabpe.vocabulary import NAME_STYLES

Curves = Mapping[str, Mapping[str, PruningCurve]]

_COLOURS = ("#d98324", BLUE, "#2a9d8f", "#8e5ea2")  # The baseline's, then that of the one in focus.
_DASHES = ("-", "--", ":", "-.")
_LONGEST_NAME = 8
_FEWEST_SIGHTINGS = 10
_VALUES: dict[str, Any] = {"padding": 4, "fontsize": 9}


def gains(comparison: Comparison, pair: Sequence[str]) -> Figure:
    """Draw the gain on code, on prose if there is any, and the tokens used."""
    names, by_name = list(comparison.evaluations), comparison.gains_by_kind
    kinds = sorted({kind for own in by_name.values() for kind in own})
    figure, (*panels, right) = new_figure(len(kinds) + 1, height=1.2 + 0.3 * len(names), share_y=True)
    colours = [dict(zip(pair, _COLOURS, strict=False)).get(name, MUTED) for name in names]
    for axes, kind in zip(panels, kinds, strict=True):
        for row, (name, colour) in enumerate(zip(names, colours, strict=True)):
            gain, interval = by_name.get(name, {}).get(kind, (0.0, None))
            axes.plot(gain, row, "o", color=colour)
            axes.plot(interval or (gain, gain), [row, row], color=colour, linewidth=2)
            _label_at(axes, f"{gain:+.2%}" if row else "baseline", max(interval or [gain]), row)
        axes.axvline(0, color=INK, linewidth=0.8, zorder=1)
        _percent_axis(axes, f"Gain in bytes per token, {kind}")
    used = [comparison.evaluations[name].coverage for name in names]
    right.bar_label(right.barh(range(len(names)), used, 0.6, color=colours), fmt="{:,.0f}", **_VALUES)
    right.set_yticks(range(len(names)), [plot_label(name, limit=24) for name in names])
    right.set(xlabel="Tokens used", ylim=(len(names) - 0.4, -0.6))
    right.margins(x=0.3)
    _count_ticks(right, most=3)
    return figure


def sizes(figures: Sequence[SizeFigures], choice: str | None) -> Figure:
    _, size, compression, rare, at_risk, embeddings, cost = zip(*figures, strict=True)
    shown = {
        "Bytes per token": (compression, "{:.3f}"),
        "Tokens at risk" if None in rare else "Rare tokens": (at_risk if None in rare else rare, "{:,.0f}"),
        "Embeddings, in millions": ([each / 1e6 for each in embeddings], "{:,.1f}"),
        "Cost of a byte, over the least": (cost, "{:+.1%}"),
    }
    shown = {title: found for title, found in shown.items() if None not in found[0]}
    figure, panels = new_figure(len(shown), height=1.2 + 0.4 * len(figures), share_y=True)
    colours = [BLUE if row.name == choice else MUTED for row in figures]
    for axes, (title, (values, style)) in zip(panels, shown.items(), strict=True):
        axes.bar_label(axes.barh(range(len(size)), values, 0.6, color=colours), fmt=style, **_VALUES)
        axes.set(xlabel=title, xticks=[], xlim=(0, 1.4 * max(values) or 1), ylim=(len(size) - 0.4, -0.6))
    labels = (plot_label(row.name, limit=24) + "\n(our choice)" * (row.name == choice) for row in figures)
    panels[0].set_yticks(range(len(size)), list(labels))
    return figure


def sightings(found: Mapping[str, RareTokens], pair: Sequence[str]) -> Figure:
    figure, (axes,) = new_figure(height=3.4 + 0.2 * len(found))
    first, others = found[pair[0]], cycle(product(_DASHES[1:], (*_COLOURS[2:], MUTED, INK)))
    border = SIGHTINGS * first.tokens / first.model_tokens
    times = np.unique(np.linspace(0, max(3 * border, _FEWEST_SIGHTINGS), 200).astype(int))
    for name, rare in found.items():
        tokens = np.searchsorted(rare.sightings, times, side="right")
        dashes, colour = ("-", _COLOURS[pair.index(name)]) if name in pair else next(others)
        value = f"{tokens[0]:,} never seen" if rare.count is None else f"{rare.count:,} rare"
        label = f"{plot_label(name, limit=24)}: {value}"
        axes.plot(times, tokens, dashes, color=colour, lw=2 if name in pair else 1, label=label)
    if first.count is not None:
        axes.axvline(border, color=INK, linewidth=0.8, label="The border of rare tokens")
    axes.set(xlabel="Sightings in the held-out text", ylabel="Tokens with at most so many", ylim=(0, None))
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    _count_ticks(axes)
    figure.legend(loc="outside lower center", frameon=False, fontsize=9)
    return figure


def language_gains(comparison: Comparison, pair: Sequence[str]) -> Figure:
    base, rival = (comparison.evaluations[name].languages for name in pair)
    languages = sorted(base.keys() & rival.keys(), key=lambda each: (-base[each].bytes, each))
    figure, panels = new_figure(2, height=1.4 + 0.22 * len(languages), share_y=True)
    names = "\n{1}\nagainst {0}".format(*(plot_label(name, limit=28) for name in pair))
    for axes, key, title in zip(
        panels, ("compression", "coverage"), ("bytes per token", "tokens used"), strict=True
    ):
        change = [getattr(rival[each], key) / getattr(base[each], key) - 1 for each in languages]
        axes.barh(range(len(languages)), change, 0.65, color=[_COLOURS[each > 0] for each in change])
        for row, value in enumerate(change):
            _label_at(axes, f"{value:+.1%}", max(value, 0), row)
        axes.axvline(0, color=INK, linewidth=0.8)
        _percent_axis(axes, f"Gain in {title}:{names}")
        axes.set(ylim=(len(languages) - 0.4, -0.6))
    panels[0].set_yticks(range(len(languages)), [plot_label(each, limit=24) for each in languages])
    return figure


def name_lengths(lengths: Mapping[str, Mapping[str, Mapping[int, int]]]) -> Figure:
    """Draw the lengths. `lengths` is by tokenizer, style and number of parts."""
    styles = [style for style in NAME_STYLES if any(each[style] for each in lengths.values())]
    figure, panels = new_figure(len(styles), height=3.2, share_y=True)
    longest = max(at for each in lengths.values() for style in styles for at in each[style])
    parts = np.arange(2, min(longest + 1, _LONGEST_NAME) + 1)
    width = 0.8 / len(lengths)
    for axes, style in zip(panels, styles, strict=True):
        for place, ((name, found), colour) in enumerate(zip(lengths.items(), cycle(_COLOURS))):
            counts = [sum(n for at, n in found[style].items() if min(at, _LONGEST_NAME) == p) for p in parts]
            bars = axes.bar(
                parts - 0.4 + (place + 0.5) * width,
                counts,
                width,
                color=colour,
                label=plot_label(name, limit=24),
            )
            axes.bar_label(bars, fmt="{:,.0f}", fontsize=8, padding=2, rotation=90)
        axes.set_xticks(parts, [f"{each}+" if each == _LONGEST_NAME else str(each) for each in parts])
        axes.set(xlabel=f"Parts of a {style} name", ylabel="Tokens")
    panels[0].set_ylim(0, 1.15 * panels[0].get_ylim()[1])
    panels[0].legend(frameon=False, fontsize=9)
    return figure


def token_probabilities(
    comparison: Comparison | None, pair: Sequence[str], audits: Mapping[str, Audit]
) -> Figure:
    texts = {
        "training": {name: np.array([t.emitted for t in audit.tokens]) for name, audit in audits.items()},
        "evaluation": {name: comparison.evaluations[name].token_counts for name in pair if comparison},
    }
    shown = {text: counts for text, counts in texts.items() if counts}
    colours = dict(zip(dict.fromkeys([*pair, *audits]), cycle(_COLOURS)))
    figure, panels = new_figure(len(shown), share_y=True)
    panels[-1].sharex(panels[0])
    for axes, (text, by_name) in zip(panels, shown.items(), strict=True):
        for name, counts in by_name.items():
            # Cumulative, because bins would cut arbitrarily between the counts 1, 2 and 3.
            values, tokens = np.unique(counts, return_counts=True)
            used = values > 0
            label = f"{plot_label(name, limit=24)}:\n{tokens[~used].sum():,} never emitted"
            x, y = np.log10(values[used] / counts.sum()), tokens[used].cumsum()
            axes.step(x, y, where="post", color=colours[name], label=label)
        axes.set(xlabel=f"log10 of the probability in the {text} text", ylabel="Tokens at most this likely")
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        axes.legend(frameon=False, fontsize=9, loc="lower right")
    return figure


def pruning(curves: Curves) -> Figure:
    orders = _orders(curves)
    figure, panels = new_figure(len(orders), share_y=True)
    for axes, order in zip(panels, orders, strict=True):
        for (name, own), colour in zip(curves.items(), cycle(_COLOURS)):
            if curve := own.get(order):
                label = (
                    f"{plot_label(name, limit=24)}: {curve.compression[0]:.3f} to {curve.compression[-1]:.3f}"
                )
                axes.plot(curve.removed, curve.compression, "o-", color=colour, ms=4, label=label)
        axes.legend(frameon=False, fontsize=9)
        axes.set(xlabel=f"Tokens removed, in {plot_label(order)} order", ylabel="Bytes per token")
        _count_ticks(axes, most=4)
    return figure


def pruning_by_language(curves: Curves, languages: Sequence[str]) -> Figure:
    """Draw what each language has lost at the end of each curve."""
    orders, rows, width = _orders(curves), np.arange(len(languages)), 0.8 / len(curves)
    figure, panels = new_figure(len(orders), height=1.4 + 0.17 * len(rows) * len(curves), share_y=True)
    for axes, order in zip(panels, orders, strict=True):
        for place, ((name, own), colour) in enumerate(zip(curves.items(), cycle(_COLOURS))):
            if curve := own.get(order):
                values = (curve.languages.get(each, [1]) for each in languages)
                losses = [1 - each[-1] / each[0] for each in values]
                label = f"{plot_label(name, limit=24)}, less {curve.removed[-1]:,}"
                bars = axes.barh(rows - 0.4 + (place + 0.5) * width, losses, width, color=colour, label=label)
                axes.bar_label(bars, fmt="{:.1%}", padding=3, fontsize=8)
        _percent_axis(axes, f"Loss in bytes per token, in {plot_label(order)} order")
        axes.set(ylim=(len(rows) - 0.4, -0.6))
    panels[0].set_yticks(rows, [plot_label(each, limit=24) for each in languages])
    figure.legend(
        *panels[0].get_legend_handles_labels(), loc="outside upper center", frameon=False, fontsize=9
    )
    return figure


def _orders(curves: Curves) -> list[str]:
    return list(dict.fromkeys(order for own in curves.values() for order in own))


def _label_at(axes: Axes, text: str, x: float, row: int) -> None:
    axes.annotate(text, (x, row), xytext=(6, 0), textcoords="offset points", va="center", fontsize=9)


def _percent_axis(axes: Axes, title: str) -> None:
    """Show percentages, and leave room on the right for the values."""
    low, high = axes.get_xlim()
    axes.set(xlabel=title, xlim=(low, high + 0.3 * (high - low)))
    axes.xaxis.set_major_locator(MaxNLocator(4))
    axes.xaxis.set_major_formatter(PercentFormatter(1))


def _count_ticks(axes: Axes, most: int = 5) -> None:
    axes.xaxis.set_major_locator(MaxNLocator(most, integer=True))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
