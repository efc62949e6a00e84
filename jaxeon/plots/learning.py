"""Learning curves."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxeon.plots.figure import colour_of, figure_of, one_panel

_POINTS = 100


def plot_learning(
    runs: Mapping[str, Sequence[Mapping[str, float]]],
    metric: str = "blocking",
    path: str | Path | None = None,
    levels: Mapping[str, float] | None = None,
    *,
    ax: Axes | None = None,
) -> Figure:
    """Draw a curve per run from its rows of metrics, and a dashed line for each of `levels`."""
    with one_panel(path, ax) as axes:
        for label, rows in runs.items():
            table = np.array([(row["requests"], row[metric]) for row in rows])
            spans = np.array_split(table, min(len(table), _POINTS))
            points = np.array([span.mean(0) for span in spans])
            axes.plot(*points.T, label=label, marker="." if len(points) < 10 else "")
        for number, (label, level) in enumerate((levels or {}).items(), len(runs)):
            axes.axhline(level, label=label, color=colour_of(number), linestyle="--")
        axes.set(xlabel="Requests", ylabel=f"{metric.capitalize()} while training")
        if metric == "blocking" and all(r[metric] > 0 for rows in runs.values() for r in rows):
            axes.set_yscale("log")
        axes.grid(which="both")
        axes.legend()
    return figure_of(axes)
