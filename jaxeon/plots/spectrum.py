"""The spectrum as a grid of links × slots, coloured by who holds each slot."""

from collections.abc import Sequence
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxeon.plots.figure import figure_of, one_panel

_MOST_LABELS = 350


def draw_spectrum(axes: Axes, owners: np.ndarray, row_labels: Sequence[str]) -> None:
    """`owners` is int[rows, slots]: -1 where a slot is free, else the number of its lightpath."""
    golden = (5**0.5 - 1) / 2  # steps of it round the colour circle keep near numbers apart
    hsv = np.stack([owners * golden % 1, 0.35 + owners % 3 * 0.2, 0.95 - owners % 2 * 0.2], -1)
    colours = np.where(owners[..., None] < 0, 1.0, matplotlib.colors.hsv_to_rgb(hsv))
    axes.imshow(colours, aspect="auto", interpolation="nearest")
    if len(row_labels) <= _MOST_LABELS:
        axes.set_yticks(range(len(row_labels)), row_labels, size=6)
    axes.set_xlabel("Slot")


def plot_spectrum(
    owners: np.ndarray,
    row_labels: Sequence[str],
    path: str | Path | None = None,
    title: str = "",
    ax: Axes | None = None,
) -> Figure:
    """One such grid."""
    with one_panel(path, ax, 8, 1.2 + 0.1 * min(len(owners), _MOST_LABELS)) as axes:
        draw_spectrum(axes, owners, row_labels)
        axes.set_title(title)
    return figure_of(axes)
