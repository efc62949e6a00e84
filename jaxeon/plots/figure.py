"""The one style and the one way of saving that all figures share."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import matplotlib
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from jaxeon.errors import InputError
from jaxeon.files.output import atomic, check_writable

_SUFFIXES = (".png", ".pdf", ".svg", ".eps", ".jpg")
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999"]
MARKERS = "osD^vP*Xh"


def check_plot_file(flag: str, path: str | Path | None) -> None:
    """Refuse a figure's file that cannot be written, before any work is spent on it."""
    check_writable(flag, path)
    if path is not None and Path(path).suffix.lower() not in _SUFFIXES:
        raise InputError(f"{flag}: {path} must end in one of {', '.join(_SUFFIXES)}")


def _label_plainly(axis: Axis) -> None:
    """Matplotlib's own labels on a log axis are math text, which is switched off."""
    low, high = sorted(axis.get_view_interval())
    labelled = "123456789" if high < 3 * low else "25" if high < 300 * low else ""
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(lambda x, _: f"{x:g}" if f"{x:e}"[0] in labelled else "")


@contextmanager
def figure(path: str | Path, width: float = 5.0, height: float = 3.6) -> Iterator[Figure]:
    """Yield a figure of that size in inches, and save it to `path` when the block ends."""
    check_plot_file("plot", path)
    with matplotlib.rc_context(
        {
            "text.parse_math": False,  # a name with dollar signs stays as written
            "axes.prop_cycle": cycler(color=COLOURS),
            "axes.spines.top": False,
            "axes.spines.right": False,
            "font.size": 9,
            "grid.alpha": 0.3,
            "legend.frameon": False,
            "lines.markersize": 4,
            "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
        }
    ):
        drawing = Figure(figsize=(width, height), layout="constrained")
        yield drawing
        for axis in (axis for axes in drawing.axes for axis in (axes.xaxis, axes.yaxis)):
            if axis.get_scale() == "log":
                _label_plainly(axis)
        with atomic(path) as scratch:
            drawing.savefig(scratch, dpi=160)
