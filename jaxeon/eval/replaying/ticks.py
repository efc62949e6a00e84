"""A trace's times as the simulator's ticks, with its events in exactly their order."""

from typing import Any, NamedTuple

import numpy as np

from jaxeon.eval.replaying.traces import Timeline
from jaxeon.files.assumptions import warn
from jaxeon.network.traffic import LONGEST, TICKS, Request
from jaxeon.scenario import Scenario

_MOST_HOLDINGS = 127  # of the 128 that the clock can count ahead


class Clocked(NamedTuple):
    """Requests as NumPy arrays, and their instants on a clock that never wraps."""

    requests: Request  # gaps and durations are cut off at `LONGEST`
    arrivals: np.ndarray  # int64
    ends: np.ndarray  # int64
    instants: np.ndarray  # int64: of the `Instants`

    def first(self, count: int | None) -> "Clocked":
        """With its first requests alone."""
        requests = Request(*(field[:count] for field in self.requests))
        return Clocked(requests, self.arrivals[:count], self.ends[:count], self.instants)


class Instants(NamedTuple):
    """Further events, in order. Each comes after the ends of its time, and before the arrivals."""

    times: np.ndarray  # float64, as the timeline's are
    before: np.ndarray  # for each, the first request that it precedes
    after: np.ndarray  # for each request, the first of them that comes once it has ended


def clocked(
    timeline: Timeline,
    scenario: Scenario,
    mean_holding: float | None,
    seed: int,
    instants: Instants | None = None,
) -> Clocked:
    """A mean holding time, by default the trace's own, is `TICKS`. `seed` makes the noise."""
    mean, count = mean_holding or timeline.holding.mean() or 1, len(timeline.due)
    nominal = mean_holding or mean / scenario.true_load_factor
    # Only a plain lightpath can be told its end anew, and so outlast the clock.
    if (instants or scenario.beyond_plain) and timeline.holding.max() > _MOST_HOLDINGS * mean:
        mean = timeline.holding.max() / _MOST_HOLDINGS
        warn(
            "trace",
            f"a request lasts over {_MOST_HOLDINGS} mean holding times, so a policy that "
            f"reads times in ticks sees them as if the mean were {mean:g}",
        )
    arrivals, ends, further = _among(timeline, instants or _no_instants(count), mean)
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
    return Clocked(Request(**columns), arrivals, ends, further)


def _no_instants(count: int) -> Instants:
    return Instants(np.zeros(0), np.zeros(0, int), np.zeros(count, int))


def _among(timeline: Timeline, instants: Instants, mean: float) -> tuple[np.ndarray, ...]:
    """The ticks of arrivals, ends and instants. An instant counts as a request of no length."""
    further = np.insert(np.zeros(len(timeline.due), bool), instants.before, True)
    requests, others = (np.append(np.flatnonzero(x), len(further)) for x in (~further, further))
    due = np.minimum(requests[timeline.due], others[instants.after])
    columns = timeline.arrival, timeline.holding, np.maximum(due, requests[:-1] + 1)
    added = zip(columns, (instants.times, 0 * instants.times, others[:-1] + 1), strict=True)
    arrival, holding, due = (np.insert(own, instants.before, more) for own, more in added)
    arrivals, ends = _instants(arrival, holding, due, mean)
    return arrivals[~further], ends[~further], arrivals[further]


def _instants(
    arrival: np.ndarray, holding: np.ndarray, due: np.ndarray, mean: float
) -> tuple[np.ndarray, np.ndarray]:
    """The arrivals and the ends in whole ticks. Only `due` decides their order."""
    count, since = len(due), arrival - arrival[0]
    times = np.concatenate([since, since + holding])
    order = np.lexsort((times, np.concatenate([2 * np.arange(count), 2 * due - 1])))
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
