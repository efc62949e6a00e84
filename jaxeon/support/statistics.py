"""Confidence intervals over independent runs."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit


def mean_interval(samples: ArrayLike, confidence: float = 0.95) -> tuple[float, float | None]:
    """The mean and the half-width of its Student interval, which one sample does not have."""
    values = np.asarray(samples, np.float64)
    if (factor := student(values.size, confidence)) is None:
        return float(values.mean()), None
    return float(values.mean()), float(factor * (values.std(ddof=1) / np.sqrt(values.size)))


def student(samples: int, confidence: float) -> float | None:
    """The half-width of an interval in standard errors, if there are samples enough for one."""
    return float(stdtrit(samples - 1, (1 + confidence) / 2)) if samples > 1 else None


def ratio_errors(amounts: np.ndarray, per: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The ratio of two sums over independent runs, the first axis, and its standard error.

    The error is by the delta method, and 0 with one run. Where `per` is all 0, so is the ratio.
    """
    runs, whole = len(amounts), np.where(per.any(0), per.sum(0), 1)
    ratio = amounts.sum(0) / whole
    squares = ((amounts - ratio * per) ** 2).sum(0)
    return ratio, np.sqrt(squares * runs / max(runs - 1, 1)) / whole
