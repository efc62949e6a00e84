"""Blocking, utilization and hops against load."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from jaxeon.errors import check_choice
from jaxeon.plots.figure import MARKERS, figure

if TYPE_CHECKING:
    from jaxeon.eval import Report

_LABELS = {
    "blocking": "Request blocking",
    "bandwidth_blocking": "Bandwidth blocking",
    "utilization": "Spectrum utilization",
    "mean_hops": "Mean hops",
}


def draw_curves(axes: Axes, report: "Report", quantity: str = "blocking") -> None:
    """A curve per policy with its confidence band. Zero blocking is an arrow at its upper limit."""
    check_choice("quantity", quantity, _LABELS)
    for number, (policy, curve) in enumerate(report.by_policy().items()):
        load, value, spread, limit = (
            np.array([getattr(result, name) for result in curve], float)
            for name in ("load", quantity, f"{quantity}_ci", "blocking_upper_limit")
        )
        low, unseen = value - spread, np.zeros(len(curve), bool)
        if quantity.endswith("blocking"):
            unseen, low = value == 0, np.maximum(low, value / 10)
            value[unseen] = np.nan
            axes.set_yscale("log")
        style = {"color": f"C{number}", "linestyle": "-" if number < 8 else "--"}
        axes.plot(load, value, marker=MARKERS[number % len(MARKERS)], label=policy, **style)  # type: ignore[arg-type]
        axes.fill_between(load, low, value + spread, color=style["color"], alpha=0.2, linewidth=0)
        if len(curve) == 1:
            axes.vlines(load, low, value + spread, color=style["color"])
        if unseen.any():
            at, top = load[unseen], limit[unseen]
            axes.errorbar(at, top, top / 2, uplims=True, fmt="_", color=style["color"])
    factor = report.scenario.true_load_factor
    axes.set_xlabel(
        "Load (Erlang)" if factor == 1 else f"Nominal load (Erlang; true × {factor:.3f})"
    )
    axes.set_ylabel(_LABELS[quantity])
    axes.grid(which="both")


def plot_curves(
    report: "Report", path: str | Path, quantities: Sequence[str] = ("blocking", "utilization")
) -> None:
    """Save a panel per quantity: `blocking`, `bandwidth_blocking`, `utilization` or `mean_hops`."""
    with figure(path, width=4.2 * len(quantities), height=3.4) as drawing:
        panels = drawing.subplots(1, len(quantities), squeeze=False)[0]
        for axes, quantity in zip(panels, quantities, strict=True):
            draw_curves(axes, report, quantity)
        panels[0].legend()
        drawing.suptitle(
            f"{report.scenario.name}, {report.confidence * 100:g} % intervals", size=10
        )
