"""The spectrum as a grid of links × slots, coloured by who holds each slot."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from jaxeon.plots.figure import figure_of, one_panel

RESERVED = -2
"""A slot that is held for backups."""

_MOST_LABELS = 350


def draw_spectrum(axes: Axes, owners: np.ndarray, row_labels: Sequence[str]) -> None:
    """`owners` is int[rows, slots]: the number of each slot's lightpath, or -1, or `RESERVED`."""
    golden = (5**0.5 - 1) / 2  # steps of it round the colour circle keep near numbers apart
    hsv = np.stack([owners * golden % 1, 0.35 + owners % 3 * 0.2, 0.95 - owners % 2 * 0.2], -1)
    colours = np.where(owners[..., None] < 0, 1.0, matplotlib.colors.hsv_to_rgb(hsv))
    axes.imshow(colours, aspect="auto", interpolation="nearest")
    edges = np.diff(np.pad(owners == RESERVED, ((0, 0), (1, 1))), axis=1)
    if len(corners := np.argwhere(edges)[:, ::-1].reshape(-1, 2, 2) - 0.5):
        boxes = np.concatenate([corners, corners[:, ::-1] + (0, 1)], 1)
        style: Any = {"facecolor": "0.85", "edgecolor": "0.45", "hatch": "/////", "linewidth": 0}
        axes.add_collection(PolyCollection(list(boxes), **style), autolim=False)
        key = Patch(label="Reserved for backups", **style)
        axes.legend(
            handles=[key],
            loc="upper right",
            bbox_to_anchor=(1, 0),
            borderaxespad=1.6,
            frameon=False,
        )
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
