"""Blocking, utilization and other figures against load, or against a varied setting."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from jaxeon.errors import check_choice
from jaxeon.eval.results import Report
from jaxeon.plots.arrangement import LABELS, Panel, arrange, heading, main_quantities
from jaxeon.plots.figure import (
    COLOURS,
    HOLLOW,
    MARKERS,
    TOO_FEW_BLOCKS,
    colour_of,
    figure,
    figure_of,
    given_axes,
)
from jaxeon.plots.nines import nines_axis
from jaxeon.simulator.figures import FIGURES

_LINES = ("-", "--", ":", "-.")
_MOST_ACROSS = 3


def draw_curves(axes: Axes, report: Report, quantity: str = "blocking") -> None:
    """A curve per policy with its confidence band. Zero blocking is an arrow at its upper limit."""
    for panel in arrange(report):
        _draw_panel(axes, report, panel, quantity)


def _draw_panel(axes: Axes, report: Report, panel: Panel, quantity: str) -> None:
    measured = [
        n for n in LABELS if any(isinstance(r.figure(n)[0], float | int) for r in report.results)
    ]
    measured += report.scalar_metrics
    check_choice("quantity", quantity, dict.fromkeys([*(f.name for f in FIGURES), *measured]))
    styled = any(series.style for series in panel.series)
    for label, _, number, style, places, curve in panel.series:
        value, spread = np.array([result.figure(quantity) for result in curve], float).T
        limit = np.array([result.blocking_upper_limit for result in curve], float)
        x, low, unseen = np.array(places), value - spread, np.zeros(len(curve), bool)
        if quantity in LABELS and quantity.endswith("blocking"):
            unseen, low = value == 0, np.maximum(low, value / 10)
            value[unseen] = np.nan
            axes.set_yscale("log")
        colour, marker = colour_of(number), MARKERS[(style if styled else number) % len(MARKERS)]
        line = _LINES[(style + number // len(COLOURS)) % len(_LINES)]
        axes.plot(x, value, marker=marker, label=label, color=colour, linestyle=line)
        doubted = np.array([result.trusts(quantity) is False for result in curve])
        if doubted.any():
            axes.plot(x[doubted], value[doubted], marker=marker, color=colour, **HOLLOW)
        if len(curve) == 1 or panel.ticks:
            axes.vlines(x, low, value + spread, color=colour)
        else:
            axes.fill_between(x, low, value + spread, color=colour, alpha=0.2, linewidth=0)
        if unseen.any():
            at, top = x[unseen], limit[unseen]
            axes.errorbar(at, top, top / 2, uplims=True, fmt="_", color=colour)
    if nines := nines_axis(report.results, quantity):
        axes.set_yscale("function", functions=(nines.place, nines.value))
        axes.set_yticks(list(nines.ticks()), list(nines.ticks().values()))
        axes.set_ylim(*nines.value(nines.span()))
    if panel.ticks:
        axes.set_xticks(range(len(panel.ticks)), panel.ticks)
        axes.set_xlim(-0.5, len(panel.ticks) - 0.5)
    else:  # steps of 2.5 would add a decimal place, for which the labels have no room
        whole = all(isinstance(x, int) for series in panel.series for x in series.x)
        axes.locator_params("x", integer=whole, steps=[1, 2, 5, 10])
    axes.set(xlabel=panel.x_label, ylabel=heading(report, quantity))
    axes.grid(which="both")


def plot_curves(
    report: Report,
    path: str | Path | None = None,
    quantities: str | Sequence[str] | None = None,
    *,
    ax: Axes | Sequence[Axes] | np.ndarray | None = None,
) -> Figure:
    """Draw a panel for each quantity, with a curve for each policy against the load.

    If there is only one load, the horizontal axis is the first varied setting. The next one sets
    the style of the lines, and further ones get a row of panels for each combination.

    Args:
        report: What `evaluate` or `combine` returns.
        path: A file to save the figure in.
        quantities: Names such as `bandwidth_blocking` and `mean_hops`, or those of metrics. By
            default they are the blocking, the utilization and the metrics, as far as `ax` has room.
        ax: Axes of your own to draw into, or one for each quantity.

    Example:
        >>> from jaxeon.plots.curves import plot_curves
        >>> figure = plot_curves(report, "curves.png", ["blocking", "mean_hops"])
    """
    panels = arrange(report)
    if quantities is None:
        room = None if ax is None else max(np.size(np.array(ax, object)) // len(panels), 1)
        quantities = main_quantities(report)[:room]
    quantities = [quantities] if isinstance(quantities, str) else quantities
    if ax is not None:
        with given_axes(path, ax, len(panels) * len(quantities)) as given:
            _draw_grid(np.reshape(np.array(given), (len(panels), -1)), report, quantities, False)
        return figure_of(given[0])
    beside = bool(report.variants)  # so many names would cover the curves
    lines = math.ceil(len(quantities) / _MOST_ACROSS)  # of the figure, for each panel
    across = math.ceil(len(quantities) / lines)
    with figure(path, 4.2 * across + 1.4 * beside, 0.3 + 3.1 * len(panels) * lines) as drawing:
        grid = drawing.subplots(len(panels) * lines, across, squeeze=False).reshape(len(panels), -1)
        for spare in grid[:, len(quantities) :].flat:
            spare.remove()
        for row in grid[1:]:
            for axes, above in zip(row[: len(quantities)], grid[0], strict=False):
                axes.sharey(above)
        _draw_grid(grid[:, : len(quantities)], report, quantities, beside and across)
        title = f"{report.scenario.name}, {report.confidence * 100:g} % intervals"
        drawing.suptitle(title, size=10)
    return drawing


def _draw_grid(grid: np.ndarray, report: Report, quantities: Sequence[str], beside: int) -> None:
    """A row of axes for each panel. Its legend is `beside` so many of them, or in the first."""
    for row, panel in zip(grid, arrange(report), strict=True):
        for axes, quantity in zip(row, quantities, strict=True):
            _draw_panel(axes, report, panel, quantity)
            axes.set_title(panel.title, size=9)
        # Left to itself, a legend drops the names that begin with an underscore.
        names = [series.label for series in panel.series]
        lines = [line for line in row[0].lines if line.get_label() in names][-len(names) :]
        results = [result for series in panel.series for result in series.results]
        doubted = {name for name in quantities for r in results if r.trusts(name) is False}
        if doubted:
            lines.append(Line2D([], [], color="grey", marker="o", **HOLLOW))
            names.append("too few events to trust" if "availability" in doubted else TOO_FEW_BLOCKS)
        if beside:
            columns = 1 + (len(names) - 1) // 16
            row[beside - 1].legend(lines, names, loc=(1.03, 0), ncols=columns, fontsize=8)
        elif names != panel.ticks:
            row[0].legend(lines, names)
