"""Signal quality along the spectrum."""

from pathlib import Path
from typing import Any

import numpy as np

from jaxeon.physical import gsnr
from jaxeon.plots.figure import COLOURS, figure
from jaxeon.scenario.physical import SLOT_THZ, Line


def plot_gsnr(spans_km: Any, channels: Any, path: str | Path, **settings: Any) -> None:
    """Save each channel's GSNR, and its SNR by each kind of noise, for the arguments of `gsnr`."""
    quality = gsnr(spans_km, channels, **settings)
    first, slots = np.asarray(channels).T
    low = settings.get("start_thz", Line.start_thz) + first * SLOT_THZ
    labels = ("Amplifier noise alone", "Nonlinear interference alone", "GSNR")
    with figure(path, 6.4) as drawing:
        axes = drawing.add_subplot()
        for levels, label, colour in zip(quality, labels, COLOURS, strict=False):
            axes.hlines(levels, low, low + slots * SLOT_THZ, colour, linewidth=2.5, label=label)
        axes.set(xlabel="Frequency, THz", ylabel="SNR, dB")
        axes.grid()
        drawing.legend(loc="outside upper center", ncols=3)
