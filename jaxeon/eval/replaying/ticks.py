"""A trace's times as the simulator's ticks."""

from typing import Any

import numpy as np

from jaxeon.eval.replaying.traces import Timeline
from jaxeon.network.traffic import Request
from jaxeon.scenario import Scenario


def requests_of(timeline: Timeline, scenario: Scenario, seed: int) -> Request:
    """The requests, every field a NumPy array. `seed` makes their noise."""
    _, holding, due, source, target, size = timeline
    count = len(due)
    index, gap = np.arange(count), max(min(1024, 2**30 // count), 1)
    mean = holding.mean() / scenario.true_load_factor
    columns: dict[str, Any] = {
        "source": source,
        "target": target,
        "size": size,
        "holding": (holding / (mean or 1)).astype(np.float32),
        "gap": np.full(count, gap, np.int32),
        "duration": ((due - index) * gap - index % gap).astype(np.int32),  # distinct, for pictures
        "noise": np.random.default_rng(seed).integers(2**32, size=count, dtype=np.uint32),
    }
    return Request(**columns)
