"""The plots of a comparison and of pruning."""

from collections.abc import Mapping, Sequence
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import (
    LogLocator,
    MaxNLocator,
    PercentFormatter,
    StrMethodFormatter,
    SymmetricalLogLocator,
)

from hf_sabpe._figures import BLUE, INK, MUTED, new_figure, plot_label
from hf_sabpe.analysis import SIGHTINGS, Audit, Comparison, PruningCurve, RareTokens
from hf_sabpe.vocabulary import NAME_STYLES

Curves = Mapping[str, Mapping[str, PruningCurve]]

MOST_LANGUAGES = 24
_COLOURS = ("#d98324", BLUE, "#2a9d8f", "#8e5ea2")  # The baseline's, then that of the one in focus.
_DASHES = ("-", "--", ":", "-.")
_LONGEST_NAME = 8
_CLOSE_GAIN = 0.01


def gains(comparison: Comparison, pair: Sequence[str]) -> Figure:
    names = list(comparison.evaluations)
    figure, (left, right) = new_figure(2, height=1 + 0.3 * len(names), share_y=True)
    colours = dict(zip(pair, _COLOURS, strict=False))
    for row, name in enumerate(names):
        colour = colours.get(name, MUTED)
        left.plot(comparison.gain(name), row, "o", color=colour)
        if name in comparison.gain_intervals:
            left.plot(comparison.gain_intervals[name], [row, row], color=colour, linewidth=2)
        bar = right.barh(row, comparison.evaluations[name].coverage, 0.6, color=colour)
        right.bar_label(bar, fmt="{:,.0f}", padding=4, fontsize=9)
    left.axvline(0, color=INK, linewidth=0.8, zorder=1)
    left.set_yticks(range(len(names)), [plot_label(name, limit=24) for name in names])
    left.set(xlabel="Gain in bytes per token", ylim=(len(names) - 0.4, -0.6))
    left.xaxis.set_major_locator(MaxNLocator(4))
    left.xaxis.set_major_formatter(PercentFormatter(1))
    if max(abs(comparison.gain(name)) for name in names) > 5 * _CLOSE_GAIN:
        # One distant tokenizer would squeeze the close ones, which are the point, into a dot.
        left.set_xscale("symlog", linthresh=_CLOSE_GAIN)
        left.xaxis.set_major_locator(SymmetricalLogLocator(linthresh=_CLOSE_GAIN, base=10))
        left.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        left.autoscale(axis="x")
        left.set(xlabel=f"Gain in bytes per token\n(logarithmic beyond {_CLOSE_GAIN:.0%})")
    right.set(xlabel="Tokens used")
    right.margins(x=0.3)
    _count_ticks(right, most=3)
    return figure


def sightings(found: Mapping[str, RareTokens], pair: Sequence[str]) -> Figure:
    figure, (axes,) = new_figure()
    colours = dict(zip(pair, _COLOURS, strict=False))
    for name, rare in found.items():
        # One point for each distinct count keeps the picture small.
        counts, tokens = np.unique(rare.sightings, return_counts=True)
        label = plot_label(name, limit=24) + ("" if rare.count is None else f": {rare.count:,} rare")
        look = (
            {"color": colours[name], "label": label}
            if name in colours
            else {"color": MUTED, "lw": 0.6, "zorder": 1}
        )
        axes.step([1, *tokens.cumsum()], [counts[0], *counts], where="pre", **look)
    if (first := found[pair[0]]).count is not None:
        border = SIGHTINGS * first.tokens / first.model_tokens
        axes.axhline(border, color=INK, linewidth=0.8, linestyle="--", label="The border of rare tokens")
    axes.set(xscale="log", xlabel="Learned tokens, from the rarest on", ylabel="Sightings")
    axes.set_yscale("symlog", linthresh=1, linscale=0.5)
    axes.set_ylim(bottom=-0.3)
    axes.minorticks_off()
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axes.legend(frameon=False, fontsize=9, loc="upper left")
    return figure


def language_gains(comparison: Comparison, pair: Sequence[str]) -> Figure:
    base, rival = (comparison.evaluations[name].languages for name in pair)
    largest = sorted(base.keys() & rival.keys(), key=lambda each: (-base[each].bytes, each))[:MOST_LANGUAGES]
    figure, panels = new_figure(2, height=1 + 0.22 * len(largest), share_y=True)
    for axes, key, title in zip(
        panels, ("compression", "coverage"), ("bytes per token", "tokens used"), strict=True
    ):
        change = [getattr(rival[each], key) / getattr(base[each], key) - 1 for each in largest]
        axes.barh(range(len(largest)), change, 0.65, color=[_COLOURS[each > 0] for each in change])
        axes.axvline(0, color=INK, linewidth=0.8)
        axes.xaxis.set_major_locator(MaxNLocator(5))
        axes.xaxis.set_major_formatter(PercentFormatter(1))
        axes.set(xlabel=f"Gain in {title}", ylim=(len(largest) - 0.4, -0.6))
    panels[0].set_yticks(range(len(largest)), [plot_label(each, limit=24) for each in largest])
    return figure


def name_lengths(lengths: Mapping[str, Mapping[str, Mapping[int, int]]]) -> Figure:
    """`lengths` is by tokenizer, style and number of parts."""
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
    _logarithmic_counts(panels[0])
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
            x, y = values[used] / counts.sum(), tokens.cumsum()[used]
            axes.step(x, y, where="post", color=colours[name], label=label)
        axes.set(xscale="log", xlabel=f"Probability in the {text} text", ylabel="Tokens at most this likely")
        axes.set_yscale("log")  # The few rarest tokens matter.
        axes.minorticks_off()
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:.0e}"))  # Formulas are slow to typeset.
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 3)))
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        axes.legend(frameon=False, fontsize=9, loc="lower right")
    low, high = panels[0].get_xlim()
    panels[0].set_xlim(min(low, high / 100), high)  # Two labels at least.
    return figure


def pruning(curves: Curves) -> Figure:
    orders = _orders(curves)
    figure, panels = new_figure(len(orders), share_y=True)
    for axes, order in zip(panels, orders, strict=True):
        for (name, own), colour in zip(curves.items(), cycle(_COLOURS)):
            if curve := own.get(order):
                axes.plot(
                    curve.removed,
                    curve.compression,
                    "o-",
                    color=colour,
                    ms=4,
                    label=plot_label(name, limit=24),
                )
        axes.set(xlabel=f"Tokens removed, in {plot_label(order)} order", ylabel="Bytes per token")
        _count_ticks(axes, most=4)
    panels[0].legend(frameon=False)
    return figure


def pruning_by_language(curves: Curves, languages: Sequence[str]) -> Figure:
    columns = min(len(languages), 6)
    rows = -(-len(languages) // columns)
    figure, panels = new_figure(columns, rows, height=1 + 1.5 * rows, share_y=True)
    dashes = dict(zip(_orders(curves), cycle(_DASHES)))
    for axes, language in zip(panels, languages, strict=False):
        for (name, own), colour in zip(curves.items(), cycle(_COLOURS)):
            for order, curve in own.items():
                if values := curve.languages.get(language):
                    label = f"{plot_label(name, limit=24)}, {plot_label(order)}"
                    change = np.divide(values, values[0]) - 1
                    axes.plot(curve.removed, change, dashes[order], color=colour, linewidth=1.2, label=label)
        axes.set_title(plot_label(language, limit=16), fontsize=10, y=1)
        _count_ticks(axes, most=2)
    for axes in panels[len(languages) :]:
        axes.set_axis_off()
    figure.supxlabel("Tokens removed", fontsize=10)
    panels[0].yaxis.set_major_formatter(PercentFormatter(1))
    figure.supylabel("Change in bytes per token", fontsize=10)
    figure.legend(
        *panels[0].get_legend_handles_labels(), loc="outside upper center", frameon=False, fontsize=9
    )
    return figure


def _orders(curves: Curves) -> list[str]:
    return list(dict.fromkeys(order for own in curves.values() for order in own))


def _logarithmic_counts(axes: Axes) -> None:
    top = axes.get_ylim()[1]
    axes.set_yscale("symlog", linthresh=1, linscale=0.3)
    axes.set_ylim(0, 8 * top)
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))


def _count_ticks(axes: Axes, most: int = 5) -> None:
    axes.xaxis.set_major_locator(MaxNLocator(most, integer=True))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
