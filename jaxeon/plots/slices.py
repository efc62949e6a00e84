"""Pictures of a defragmentation plan and of a comparison of triggers."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jaxeon.plots.figure import figure
from jaxeon.plots.spectrum import draw_spectrum
from jaxeon.slices.defragmentation.encoding import slot_owners
from jaxeon.slices.defragmentation.plan import Plan

Row = Mapping[str, Any]


def plot_plan(plan: Plan, path: str | Path) -> None:
    """Save the spectrum before and after. A virtual link has the same colour in both."""
    topology, slots = plan.before.model.topology, plan.before.model.slots
    labels = [f"{topology.nodes[a]} – {topology.nodes[b]}" for a, b in topology.links]
    colours = {split["vlink"]: number for number, split in enumerate(plan.before.splits)}
    states = {
        f"Before: RMSF {plan.rmsf[0]:.1f}": plan.before.splits,
        f"After {len(plan.actions):,} actions: RMSF {plan.rmsf[-1]:.1f}": plan.after,
    }
    with figure(path, width=9, height=1 + 0.1 * min(len(labels), 300)) as drawing:
        for axes, (title, splits) in zip(
            drawing.subplots(1, 2, sharey=True), states.items(), strict=True
        ):
            of_split = np.array([*(colours[split["vlink"]] for split in splits), -1])
            draw_spectrum(axes, of_split[slot_owners(topology, slots, splits)], labels)
            axes.set_title(title)


def draw_bars(axes: Axes, rows: Sequence[Row], series: str, along: str, quantity: str) -> None:
    """A bar for each row's `quantity`, grouped by its `along` and coloured by its `series`."""
    names, groups = (list(dict.fromkeys(row[key] for row in rows)) for key in (series, along))
    for number, name in enumerate(names):
        own, width = [row for row in rows if row[series] == name], 0.8 / len(names)
        places = [groups.index(row[along]) - 0.4 + (number + 0.5) * width for row in own]
        errors = [row.get(f"{quantity}_ci95") or np.nan for row in own]
        heights = [row[quantity] for row in own]
        axes.bar(places, heights, width, yerr=errors, label=str(name), error_kw={"linewidth": 0.7})
    labels = [f"{group:g}" if isinstance(group, float) else str(group) for group in groups]
    axes.set_xticks(range(len(groups)), labels)
    axes.set_axisbelow(True)
    axes.grid(axis="y")


def plot_bars(
    rows: Sequence[Row], path: str | Path, series: str, along: str, label: str, **panels: str
) -> None:
    """Save a panel of bars for each quantity in `panels`, which gives its axis label."""
    with figure(path, width=max(3.4 * len(panels), 6), height=3.2) as drawing:
        grid = drawing.subplots(1, len(panels), squeeze=False)[0]
        for axes, (quantity, title) in zip(grid, panels.items(), strict=True):
            draw_bars(axes, rows, series, along, quantity)
            axes.set(xlabel=label, ylabel=title)
        drawing.legend(*grid[0].get_legend_handles_labels(), loc="outside upper center", ncols=7)


def plot_triggers(
    rows: Sequence[Row],
    path: str | Path,
    along: str = "rate",
    label: str = "Slices per 100 time units",
) -> None:
    """Save acceptance, its gain over `never` if that was run, and operations."""
    gain = {"gain": "Acceptance gained over never"} if "gain" in rows[0] else {}
    panels = {"acceptance": "Acceptance ratio", **gain, "operations": "Operations per episode"}
    plot_bars(rows, path, "trigger", along, label, **panels)
