"""What every plot shares: its look, safe labels, and saving."""

import io
from functools import cache

import matplotlib
import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from hf_sabpe._files import StrPath, atomic_file, output_format
from hf_sabpe._text import visible

INK = "#1f2933"
MUTED = "#8a94a0"
BLUE = "#1f6fb5"
RED = "#d1495b"
FIGURE_FORMATS = ("png", "svg")
_DPI = 140
_PHONE_INCHES = 3.9


def new_figure(
    columns: int = 1, rows: int = 1, *, width: float = 10, height: float = 3.6, share_y: bool = False
) -> tuple[Figure, list[Axes]]:
    """Return a figure, sized in inches, and its axes row by row.

    It needs no display and leaves pyplot alone.
    """
    figure = Figure(figsize=(width, height), layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False, sharey=share_y).flat)
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
        axes.spines[["left", "bottom"]].set_color(MUTED)
        axes.tick_params(which="both", color=MUTED, labelcolor=INK, labelsize=9)
        axes.grid(color="#e8ebef", linewidth=0.8)
        axes.set_axisbelow(True)
        axes.set_title("", y=1)  # Without a height, each drawing would search for one.
    return figure, panels


def fit_phone(figure: Figure) -> bool:
    """Rearrange the panels for a phone, unless their places carry a meaning. Return whether it was done."""
    places = {axes: place for axes in figure.axes if axes.axison and (place := axes.get_subplotspec())}
    if not places:
        return False
    grid = next(iter(places.values())).get_gridspec()
    if np.ptp(np.asarray(grid.get_width_ratios())):
        return False
    for axes in figure.axes:
        axes.set_visible(axes.axison)
    columns = 2 if grid.ncols > 4 else 1
    rows = -(-len(places) // columns)
    stacked = figure.add_gridspec(rows, columns)
    for at, axes in enumerate(places):
        axes.set_subplotspec(stacked[at])
        axes.tick_params(labelleft=at % columns == 0)
    figure.set_size_inches(_PHONE_INCHES, figure.get_figheight() * rows / grid.nrows)
    return True


def plot_label(text: str | bytes, *, limit: int = 48) -> str:
    """Return users' text as a label that is drawn as it is: no formula, no missing glyph, no hidden legend
    entry.
    """
    drawable = _glyphs()
    label = "".join(
        char if ord(char) in drawable else char.encode("unicode_escape").decode() for char in visible(text)
    )
    if len(label) > limit:
        label = label[: limit - 1] + "…"
    # A legend leaves out a label that starts with an underscore, so a hair space goes first.
    return ("\u200a" if label.startswith("_") else "") + label.replace("$", r"\$")


def render_figure(figure: Figure, file_format: str) -> bytes:
    """Return the figure as PNG or SVG. The same figure always gives the same bytes."""
    buffer = io.BytesIO()
    # Placing a label measures all the ticks beside it, which is wasted on one that is empty.
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        if not axis.get_label_text():
            axis.set_label_coords(0.5, 0.5)
    if file_format == "png":  # `savefig` would go through the drawing twice.
        figure.set_dpi(_DPI)
        quick = {"compress_level": 3}  # The default's files are no smaller.
        FigureCanvasAgg(figure).print_png(buffer, pil_kwargs=quick)  # type: ignore[no-untyped-call]
    else:
        with matplotlib.rc_context({"svg.hashsalt": "hf_sabpe"}):
            figure.savefig(buffer, format=file_format, dpi=_DPI, metadata={"Date": None})
    return buffer.getvalue()


def save_figure(figure: Figure, path: StrPath) -> None:
    """Write a figure.

    Args:
        figure: A matplotlib `Figure`.
        path: A `.png` or `.svg` file.
    """
    file_format = output_format(path, *FIGURE_FORMATS)
    with atomic_file(path) as staged:
        staged.write_bytes(render_figure(figure, file_format))


@cache
def _glyphs() -> frozenset[int]:
    return frozenset(
        font_manager.get_font(font_manager.findfont(font_manager.FontProperties())).get_charmap()
    )
