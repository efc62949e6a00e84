"""Confidence intervals over independent runs."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit


def mean_interval(samples: ArrayLike, confidence: float = 0.95) -> tuple[float, float | None]:
    """The mean and the half-width of its Student interval, which one sample does not have."""
    values = np.asarray(samples, np.float64)
    if values.size < 2:
        return float(values.mean()), None
    error = values.std(ddof=1) / np.sqrt(values.size)
    return float(values.mean()), float(stdtrit(values.size - 1, (1 + confidence) / 2) * error)
