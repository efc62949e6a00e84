"""Blocking, utilization and hops against load, or against a varied setting."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from jaxeon.errors import check_choice
from jaxeon.eval.results import Report
from jaxeon.plots.arrangement import LABELS, Panel, arrange
from jaxeon.plots.figure import COLOURS, MARKERS, figure
from jaxeon.simulator.figures import FIGURES

_LINES = ("-", "--", ":", "-.")


def draw_curves(axes: Axes, report: Report, quantity: str = "blocking") -> None:
    """A curve per policy with its confidence band. Zero blocking is an arrow at its upper limit."""
    for panel in arrange(report):
        _draw_panel(axes, panel, quantity)


def _draw_panel(axes: Axes, panel: Panel, quantity: str) -> None:
    results = [result for series in panel.series for result in series.results]
    measured = [n for n in LABELS if any(isinstance(r.figure(n)[0], float | int) for r in results)]
    check_choice("quantity", quantity, dict.fromkeys([*(f.name for f in FIGURES), *measured]))
    styled = any(series.style for series in panel.series)
    for label, _, number, style, places, curve in panel.series:
        value, spread = np.array([result.figure(quantity) for result in curve], float).T
        limit = np.array([result.blocking_upper_limit for result in curve], float)
        x, low, unseen = np.array(places), value - spread, np.zeros(len(curve), bool)
        if quantity.endswith("blocking"):
            unseen, low = value == 0, np.maximum(low, value / 10)
            value[unseen] = np.nan
            axes.set_yscale("log")
        colour, marker = f"C{number}", MARKERS[(style if styled else number) % len(MARKERS)]
        line = _LINES[(style + number // len(COLOURS)) % len(_LINES)]
        axes.plot(x, value, marker=marker, label=label, color=colour, linestyle=line)
        if len(curve) == 1 or panel.ticks:
            axes.vlines(x, low, value + spread, color=colour)
        else:
            axes.fill_between(x, low, value + spread, color=colour, alpha=0.2, linewidth=0)
        if unseen.any():
            at, top = x[unseen], limit[unseen]
            axes.errorbar(at, top, top / 2, uplims=True, fmt="_", color=colour)
    if panel.ticks:
        axes.set_xticks(range(len(panel.ticks)), panel.ticks)
    elif all(isinstance(x, int) for series in panel.series for x in series.x):
        axes.locator_params("x", integer=True)
    axes.set(xlabel=panel.x_label, ylabel=LABELS[quantity])
    axes.grid(which="both")


def plot_curves(
    report: Report, path: str | Path, quantities: Sequence[str] = ("blocking", "utilization")
) -> None:
    """Save a panel per quantity, such as `bandwidth_blocking`, `mean_hops` or a metric.

    The first varied setting is the x axis if there is one load. The next sets the style of the
    lines, and further ones get a row of panels for each combination.
    """
    panels = arrange(report)
    beside = bool(report.variants)  # so many names would cover the curves
    width, height = 4.2 * len(quantities) + 1.4 * beside, 0.3 + 3.1 * len(panels)
    with figure(path, width, height) as drawing:
        grid = drawing.subplots(len(panels), len(quantities), squeeze=False, sharey="col")
        for row, panel in zip(grid, panels, strict=True):
            for axes, quantity in zip(row, quantities, strict=True):
                _draw_panel(axes, panel, quantity)
                axes.set_title(panel.title, size=9)
            # Left to itself, a legend drops the names that begin with an underscore.
            names = [series.label for series in panel.series]
            lines = [line for line in row[0].lines if line.get_label() in names]
            if beside:
                columns = 1 + (len(names) - 1) // 16
                row[-1].legend(lines, names, loc=(1.03, 0), ncols=columns, fontsize=8)
            else:
                row[0].legend(lines, names)
        drawing.suptitle(
            f"{report.scenario.name}, {report.confidence * 100:g} % intervals", size=10
        )
