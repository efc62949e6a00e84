"""Whether a run's blocking can be trusted: has it seen enough, and had it reached steady state?

Blocks come in bursts. While a run has seen only a few, most replicas have none, and Student's
interval is too narrow and lies too low. n independent events give a standard error of 1 / √n of the
mean, so the spread of the replicas tells how many bursts the blocks are worth.
"""

import math
from typing import Any

import numpy as np

from jaxeon.eval.points.worker import BLOCKED_EARLY, LIT_AT_END, LIT_AT_START, Totals
from jaxeon.simulator.figures import blocked
from jaxeon.support.statistics import mean_interval, student

FEWEST_BURSTS, FEWEST_BLOCKED = 16, 50
FEWEST_DISRUPTIONS = 100
"""The cuts that must have taken a connection down, for an availability to be trusted."""

_MARGIN = 2  # on the requests that are advised, since the advice is itself an estimate
_DRIFT_CONFIDENCE = 0.999  # a sweep makes this test twice at every point
_FEWEST_TO_TEST = 5  # replicas; fewer counts may all be alike by chance


def is_reliable(blocks: Any, blocking: Any, error: Any) -> Any:
    """Whether so many blocks, with that mean and standard error, are enough. Arrays will do."""
    return (blocks >= FEWEST_BLOCKED) & (blocking**2 >= FEWEST_BURSTS * error**2)


def judged(replica_blocking: list[float], requests: int) -> dict[str, Any]:
    """A result's `reliable` and `requests_needed`. `requests` is over all replicas."""
    shares = np.array(replica_blocking)
    mean, blocks = shares.mean(), round(shares.mean() * requests)
    error = shares.std(ddof=1) / math.sqrt(len(shares)) if len(shares) > 1 else 0
    if is_reliable(blocks, mean, error):
        return {"reliable": True, "requests_needed": None}
    short = max(FEWEST_BLOCKED / max(blocks, 1), FEWEST_BURSTS * (error / mean) ** 2 if mean else 0)
    each = _rounded_up(_MARGIN * short * requests / len(shares))
    return {"reliable": False, "requests_needed": each * len(shares)}


def _rounded_up(number: float) -> int:
    """To two significant digits."""
    step = 10 ** max(math.floor(math.log10(number)) - 1, 0)
    return math.ceil(number / step) * step


def _halves(totals: Totals, requests: int) -> tuple[np.ndarray, np.ndarray]:
    """Each replica's blocking in the first half of its requests, and in the second."""
    early, half = totals[BLOCKED_EARLY], requests // 2
    late = (totals[blocked.__name__] - early) / (requests - half)
    return early / half if half else late, late


def spread_within(totals: Totals, requests: int, confidence: float) -> float:
    """A second opinion on `blocking_ci`, from how the two halves of each replica differ."""
    if BLOCKED_EARLY not in totals:  # an estimate does not count them apart
        return 0.0
    early, late = _halves(totals, requests)
    error = math.sqrt(np.mean((late - early) ** 2) / 4 / len(late))
    return (student(len(late), confidence) or 0) * error


def is_drifting(totals: Totals, requests: int, warmup_holdings: float) -> bool:
    """Whether the slots in use, or the blocking, still changed while it was measured.

    Like is compared with like: the first instant with the last, and one half with the other. In
    steady state such a difference is symmetric about 0, so bursts raise no false alarm. Too few
    replicas for a test show a drift only after a warm-up of under two mean holding times.
    """
    if LIT_AT_END not in totals:  # an estimate has no spectrum
        return False
    start, end = totals[LIT_AT_START], totals[LIT_AT_END]
    if warmup_holdings < 2 and end.mean() > 1.1 * start.mean():
        return True
    return _differ(start, end, 0.01) or _differ(*_halves(totals, requests), 0.05)


def _differ(first: np.ndarray, second: np.ndarray, least: float) -> bool:
    """Beyond the noise, and by over the share `least`, since many replicas show any trifle."""
    change, spread = mean_interval(second - first, _DRIFT_CONFIDENCE)
    enough = len(first) >= _FEWEST_TO_TEST
    return enough and bool(abs(change) > max(spread or 0, least * (first + second).mean() / 2))
