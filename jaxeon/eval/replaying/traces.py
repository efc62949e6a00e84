"""Recorded requests: reading and checking them."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxeon.errors import InputError, unknown_name
from jaxeon.files.names import respell
from jaxeon.files.table import read_table
from jaxeon.network.traffic import size_unit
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


class Timeline(NamedTuple):
    """A checked trace in order of arrival. Each field has an entry for each request."""

    arrival: np.ndarray  # float64
    holding: np.ndarray  # float64, in the same unit
    due: np.ndarray  # the number of the first later request that arrives once this one has ended
    source: np.ndarray  # int32: node number
    target: np.ndarray  # int32: node number
    size: np.ndarray  # int32: as `Request.size`


class _Fault(InputError):
    """Something wrong with one request."""

    def __init__(self, row: int, cause: object) -> None:
        super().__init__(f"trace, request {row}: {cause}")
        self.row, self.cause = row, str(cause)


def load_trace(trace: str | Path | Trace, scenario: Scenario) -> Timeline:
    """A trace or its file, once it is checked against the scenario."""
    if isinstance(trace, Trace):
        return _timeline(trace, scenario)
    demand = "gbps" if scenario.in_gbps else "slots"
    table = read_table(trace, ["arrival", "holding", "source", "target", demand])
    times = table.numbers("arrival"), table.numbers("holding")
    try:
        read = Trace(
            *times, list(table.text("source")), list(table.text("target")), table.numbers(demand)
        )
        return _timeline(read, scenario)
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


def _timeline(trace: Trace, scenario: Scenario) -> Timeline:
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

    due = np.maximum(np.searchsorted(arrival, arrival + holding), np.arange(count) + 1)
    size = np.ceil(np.round(demand * size_unit(scenario), 6)).astype(np.int32)
    return Timeline(arrival, holding, due, source, target, size)
