"""Draws the speed ratios against their targets."""

from pathlib import Path

import matplotlib

from benchmarks.speed.measuring import TIMES, Row


def draw(rows: list[Row], path: Path) -> None:
    matplotlib.use("Agg")
    from matplotlib import pyplot

    ratios = [row for row in reversed(rows) if row.target and not row.at_most and row.unit == TIMES]
    figure, axes = pyplot.subplots(figsize=(9, 0.45 * len(ratios) + 1.2), layout="constrained")
    places = range(len(ratios))
    colours = ["#2a7f62" if row.met else "#c2571a" for row in ratios]
    axes.barh(places, [row.value for row in ratios], 0.6, color=colours)
    targets = [row.target for row in ratios]
    axes.scatter(targets, places, 320, "black", marker="|", label="target", zorder=3)
    for place, row in enumerate(ratios):
        end = max(row.value, row.target)
        axes.annotate(
            f"{row.value:.2f}{row.unit}", (end, place), (8, -4), textcoords="offset points"
        )
    axes.set_yticks(places, [row.measure for row in ratios])
    axes.set_xlabel("Speed as a multiple of the peer's, in CPU time")
    axes.margins(x=0.12)
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(loc="lower right", frameon=False)
    figure.savefig(path, dpi=110)
