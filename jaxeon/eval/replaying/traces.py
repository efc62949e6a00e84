"""Recorded requests: reading them, and turning their times into the simulator's ticks."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from jaxeon.errors import InputError, unknown_name
from jaxeon.files.names import respell
from jaxeon.files.table import read_table
from jaxeon.network.traffic import Request, size_unit
from jaxeon.scenario import Scenario
from jaxeon.scenario.model import MAX_DEMAND


@dataclass(frozen=True)
class Trace:
    """Requests in order of arrival, as equally long sequences. Times are in any one unit.

    `source` and `target` are node names. `demand` is in Gb/s, or slots if the scenario's is.
    """

    arrival: np.ndarray
    holding: np.ndarray
    source: list[str]
    target: list[str]
    demand: np.ndarray


class _Fault(InputError):
    """Something wrong with one request."""

    def __init__(self, row: int, cause: object) -> None:
        super().__init__(f"trace, request {row}: {cause}")
        self.row, self.cause = row, str(cause)


def load_requests(trace: str | Path | Trace, scenario: Scenario, seed: int) -> Request:
    """A trace or its file as requests, every field a NumPy array. `seed` makes their noise."""
    if isinstance(trace, Trace):
        return _requests(trace, scenario, seed)
    demand = "gbps" if scenario.in_gbps else "slots"
    table = read_table(trace, ["arrival", "holding", "source", "target", demand])
    times = table.numbers("arrival"), table.numbers("holding")
    try:
        read = Trace(
            *times, list(table.text("source")), list(table.text("target")), table.numbers(demand)
        )
        return _requests(read, scenario, seed)
    except _Fault as fault:
        raise table.error(fault.row, fault.cause) from None


def _refuse(wrong: np.ndarray, cause: str) -> None:
    if wrong.any():
        raise _Fault(int(wrong.argmax()), cause)


def _node_numbers(names: list[str], scenario: Scenario) -> np.ndarray:
    known = {name: number for number, name in enumerate(scenario.topology.nodes)}
    numbers = np.array([known.get(name, -1) for name in respell(map(str, names), known)], np.int32)
    if (numbers < 0).any():
        row = int(numbers.argmin())
        raise _Fault(row, unknown_name("node", str(names[row]), known))
    return numbers


def _requests(trace: Trace, scenario: Scenario, seed: int) -> Request:
    arrival, holding, demand = (
        np.asarray(column, np.float64) for column in (trace.arrival, trace.holding, trace.demand)
    )
    source, target = _node_numbers(trace.source, scenario), _node_numbers(trace.target, scenario)
    count = len(arrival)
    if not count or any(len(column) != count for column in (holding, demand, source, target)):
        raise InputError("a trace needs at least one request, and columns of equal length")
    _refuse(~np.isfinite(arrival), "the arrival is not a finite number")
    _refuse(
        np.diff(arrival, prepend=arrival[0]) < 0, "arrives before the one above; sort by arrival"
    )
    _refuse(~(np.isfinite(holding) & (holding >= 0)), "the holding time must be finite, from 0 up")
    _refuse(source == target, "the source is also the target")
    _refuse(
        ~((demand > 0) & (demand <= MAX_DEMAND)), f"the demand must be over 0, up to {MAX_DEMAND:,}"
    )
    if not scenario.in_gbps:
        _refuse(demand % 1 != 0, "slots must be a whole number")

    # Only the order of events matters, so it is worked out here in float64. Arrivals are then
    # spaced evenly, and a departure falls just before the arrival that it must precede.
    index, gap = np.arange(count), max(min(1024, 2**30 // count), 1)
    due = np.maximum(np.searchsorted(arrival, arrival + holding), index + 1)
    mean = holding.mean() / scenario.true_load_factor
    columns: dict[str, Any] = {
        "source": source,
        "target": target,
        "size": np.ceil(np.round(demand * size_unit(scenario), 6)).astype(np.int32),
        "holding": (holding / (mean or 1)).astype(np.float32),
        "gap": np.full(count, gap, np.int32),
        "duration": ((due - index) * gap - index % gap).astype(np.int32),  # distinct, for pictures
        "noise": np.random.default_rng(seed).integers(2**32, size=count, dtype=np.uint32),
    }
    return Request(**columns)
