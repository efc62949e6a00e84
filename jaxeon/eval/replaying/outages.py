"""Given outages of links: reading and checking them, and their instants on a trace's clock."""

from collections.abc import Iterable, Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxeon.errors import InputError
from jaxeon.eval.replaying.trace_times import Clock
from jaxeon.files.assumptions import warn
from jaxeon.files.exact import Exact, in_one_step
from jaxeon.files.headers import find_column
from jaxeon.files.sheets import Sheet, from_one_sheet, read_sheets
from jaxeon.files.table import MAX_TABLE_BYTES, Table, sheet_table
from jaxeon.files.times import Times, read_times, seconds_in
from jaxeon.files.units import split_header
from jaxeon.scenario.link_tables import link_numbers
from jaxeon.topology import Topology

OutageSource = str | Path | Iterable[Sequence[Any]]
"""A file, or rows of (time, duration, source, target)."""

_COLUMNS = ("time", "duration", "source", "target")


class Changes(NamedTuple):
    """Each instant's repairs, and then its cuts, in order of time."""

    times: Exact  # in the unit of the trace's holding times
    links: list[np.ndarray]  # those that are repaired, or cut


def load_outages(source: OutageSource, topology: Topology, clock: Clock) -> Changes:
    """Times are read as the trace's arrivals are, and durations as its holding times."""
    if isinstance(source, str | Path):
        table = from_one_sheet(
            read_sheets(source, MAX_TABLE_BYTES), _table_of, "outage|failure|cut"
        )
    elif rows := [tuple(map(str, row)) for row in source]:
        if any(len(row) != len(_COLUMNS) for row in rows):
            raise InputError(f"outages: each must be ({', '.join(_COLUMNS)})")
        columns = dict(zip(_COLUMNS, zip(*rows, strict=True), strict=True))
        table = Table.of("outages", range(1, len(rows) + 1), ".", **columns)
    else:
        return Changes(Exact(np.zeros(0, np.int64)), [])
    links, times = (
        np.array(link_numbers(table, topology)),
        read_times(table, _COLUMNS[:2], ["duration"]),
    )
    table.refuse(times["time"].exact.counts < 0, "the time is negative")
    table.refuse(times["duration"].exact.counts <= 0, "the duration must be over 0")
    (starts, lasts), step = in_one_step(*_on_clock(table, times["time"], times["duration"], clock))
    _refuse_overlaps(table, links, starts, starts + lasts)

    changes: dict[tuple[int, bool], list[int]] = {}
    for link, start, last in zip(links.tolist(), starts.tolist(), lasts.tolist(), strict=True):
        changes.setdefault((start, True), []).append(link)
        changes.setdefault((start + last, False), []).append(link)
    order = sorted(changes)
    instants = np.array([instant for instant, _ in order], starts.dtype)
    return Changes(Exact(instants, step), [np.array(changes[key]) for key in order])


def _table_of(sheet: Sheet) -> Table:
    def find(column: str, headers: list[str]) -> list[int]:
        bare = [split_header(header, seconds_in)[0] for header in headers]
        return find_column(column, headers) or find_column(column, bare)

    return sheet_table(sheet, _COLUMNS, (), find)


def _on_clock(table: Table, time: Times, duration: Times, clock: Clock) -> tuple[Exact, Exact]:
    if time.kind == "date" and clock.origin is None:
        raise table.error(0, "the time is a date, but the trace's arrivals are not")
    if time.kind != "date" and clock.origin is not None:
        raise table.error(0, "the trace's arrivals are dates, so the time must be one too")
    if time.kind == "date" and time.note != clock.zone:
        raise table.error(0, "the outages and the trace must both have a time zone, or neither")
    stated = time.unit or duration.unit
    if stated and not clock.holding_unit:
        header = table.headers.get(name := "time" if time.unit else "duration", name)
        warn(table.path, f"the trace states no unit, so it is taken to have that of {header}")
    unit = clock.holding_unit or stated or Fraction(1)
    start = time.exact if time.unit else time.exact.times(clock.arrival_unit or unit)
    if clock.origin:
        start = start.plus(
            Exact(np.array([-clock.origin.numerator]), Fraction(1, clock.origin.denominator))
        )
    return start.times(1 / unit), duration.exact.times(1 / unit if duration.unit else 1)


def _refuse_overlaps(table: Table, links: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> None:
    latest: dict[int, int] = {}
    for row in np.argsort(starts, kind="stable").tolist():
        before = latest.get(links[row])
        if before is not None and starts[row] < ends[before]:
            cause = f"the link is still out from the outage on line {table.lines[before]}"
            raise table.error(row, cause)
        latest[links[row]] = row
