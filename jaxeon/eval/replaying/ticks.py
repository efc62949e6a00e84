"""A trace's times as the simulator's ticks, with its events in exactly their order."""

from typing import Any, NamedTuple

import numpy as np

from jaxeon.eval.replaying.traces import Timeline
from jaxeon.network.traffic import LONGEST, TICKS, Request
from jaxeon.scenario import Scenario


class Clocked(NamedTuple):
    """Requests as NumPy arrays, and their instants on a clock that never wraps."""

    requests: Request  # gaps and durations are cut off at `LONGEST`
    arrivals: np.ndarray  # int64
    ends: np.ndarray  # int64


def clocked(
    timeline: Timeline, scenario: Scenario, mean_holding: float | None, seed: int
) -> Clocked:
    """A mean holding time, by default the trace's own, is `TICKS`. `seed` makes the noise."""
    mean, count = mean_holding or timeline.holding.mean() or 1, len(timeline.due)
    nominal = mean_holding or mean / scenario.true_load_factor
    arrivals, ends = _instants(timeline, mean)
    intervals = np.diff(arrivals, prepend=arrivals[0])
    columns: dict[str, Any] = {
        "source": timeline.source,
        "target": timeline.target,
        "size": timeline.size,
        "holding": (timeline.holding / nominal).clip(max=2**64).astype(np.float32),
        "gap": intervals.clip(max=LONGEST).astype(np.int32),
        "interval": intervals.astype(np.float32),
        "duration": (ends - arrivals).clip(max=LONGEST).astype(np.int32),
        "noise": np.random.default_rng(seed).integers(2**32, size=count, dtype=np.uint32),
    }
    return Clocked(Request(**columns), arrivals, ends)


def _instants(timeline: Timeline, mean: float) -> tuple[np.ndarray, np.ndarray]:
    """The arrivals and the ends in whole ticks. Only `timeline.due` decides their order."""
    count, since = len(timeline.due), timeline.arrival - timeline.arrival[0]
    times = np.concatenate([since, since + timeline.holding])
    order = np.lexsort((times, np.concatenate([2 * np.arange(count), 2 * timeline.due - 1])))
    # Nothing can tell a longer lull from one of `LONGEST`, and without them no sum overflows.
    steps = (np.diff(times[order], prepend=0) / mean).clip(-1, (LONGEST + 1) / TICKS) * TICKS
    whole = np.floor(steps)
    ticks = whole.astype(np.int64).cumsum() + np.round((steps - whole).cumsum()).astype(np.int64)
    # A lightpath that outlasts an arrival must end at least a tick after it.
    is_end = order >= count
    owed = np.append(False, is_end[1:] & ~is_end[:-1]).cumsum()
    instants = np.empty(2 * count, np.int64)
    instants[order] = np.maximum.accumulate(ticks - owed) + owed
    return instants[:count], instants[count:]
