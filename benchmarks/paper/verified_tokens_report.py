"""Print the tables of the runs that verified_tokens.py has finished, and draw their picture.

    python -m benchmarks.paper.verified_tokens_report PICTURE

PICTURE is a .png or .svg file.
"""

import argparse
import json
from collections import Counter, defaultdict
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from hf_sabpe._figures import BLUE, INK, RED, new_figure, save_figure

RESULTS = Path(__file__).parents[1] / "results" / "verified_tokens"
TITLES = {"bpe": "plain BPE", "sa-bpe": "`F*logR*L`", "sa-bpe-usage": "the same, `min_token_usage=3`"}
THRESHOLD = 0.01
BANDS = (0, 30, 100, 300, 1000, np.inf)

Runs = dict[str, list[dict]]


def table(corner: str, runs: Runs, rows: dict[str, Callable[[dict], object]]) -> str:
    """In Markdown. A cell has one value for each seed."""
    lines = [[corner, *map(TITLES.get, runs)], ["---", *["---:"] * len(runs)]]
    for title, value in rows.items():
        lines.append([title, *(", ".join(str(value(run)) for run in seeds) for seeds in runs.values())])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def failed_in_band(run: dict, least: float, limit: float) -> str:
    seen, failed = np.array(run["seen"]), np.array(run["failed_each"], dtype=bool)
    inside = (least <= seen) & (seen < limit)
    return f"{failed[inside].sum()} of {inside.sum()}"


def if_conclusive(counts: dict, name: str) -> object:
    return counts[name] if counts["verdict"] == "conclusive" else "inconclusive"


def tables(runs: Runs) -> list[str]:
    every = [run for seeds in runs.values() for run in seeds]
    totals = {
        "Verified, of all learned tokens": lambda run: if_conclusive(run, "failed"),
        "Verified, of the lowest 2%": lambda run: f"{run['failed_among_lowest']} of {run['lowest']}",
        "Single bytes that fail": lambda run: run["verified_bytes"],
        "Bits per byte": lambda run: f"{run['bits_per_byte']:.3f}",
    }
    steps = {
        f"{int(step):,}": lambda run, step=step: if_conclusive(run["by_step"][step], "failed")
        for step in every[0]["by_step"]
    }
    kinds = {
        kind: lambda run, kind=kind: run["categories"].get(kind, 0)
        for kind, _ in sum((Counter(run["categories"]) for run in every), Counter()).most_common()
    }
    bands = {
        f"{least:,} or more" if limit == np.inf else f"{least:,} to {limit - 1:,}": (
            lambda run, band=(least, limit): failed_in_band(run, *band)
        )
        for least, limit in pairwise(BANDS)
    }
    named = {"": totals, "Step": steps, "Category": kinds, "Times seen": bands}
    return [table(corner, runs, rows) for corner, rows in named.items()]


def picture(runs: Runs) -> Figure:
    """Of the first seed."""
    figure, panels = new_figure(2, width=9, height=3.7, share_y=True)
    for axes, name, title in zip(panels, ("bpe", "sa-bpe"), ("Plain BPE", "SA-BPE"), strict=True):
        run = runs[name][0]
        seen, probability = np.array(run["seen"]), np.array(run["probability"])
        colours = np.where(run["failed_each"], RED, BLUE)
        axes.scatter(seen, probability, s=7, c=colours, alpha=0.55, linewidths=0)
        axes.axhline(THRESHOLD, color=INK, linewidth=0.8, linestyle="--")
        axes.set_xscale("symlog", linthresh=1, linscale=0.5)
        axes.set(yscale="log", xlim=(-0.5, None), xlabel="Times that the model saw the token")
        axes.set_title(f"{title}: {run['failed']} under-trained tokens", loc="left", fontsize=11, color=INK)
    panels[0].set_ylabel("Chance that it repeats the token")
    return figure


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("picture", type=Path)
    args, found = parser.parse_args(), defaultdict(list)
    for file in sorted(RESULTS.glob("*.json")):
        run = json.loads(file.read_text())
        found[run["tokenizer"]].append(run | {"failed_each": np.less(run["probability"], THRESHOLD)})
    print(*tables(found), sep="\n\n")
    save_figure(picture(found), args.picture)
