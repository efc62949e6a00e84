"""When each request of a trace's file arrives and ends, exactly and in one unit."""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from jaxeon.errors import InputError
from jaxeon.eval.replaying.trace_events import Events, find_events, mirrored_events, pair_events
from jaxeon.files.assumptions import warn, warn_about
from jaxeon.files.clocks import DAY
from jaxeon.files.dates import DAY_NUMBERS, from_day_numbers
from jaxeon.files.exact import Exact, in_one_step
from jaxeon.files.table import Table
from jaxeon.files.times import SECOND, Times, read_times, unit_name

_DATE_OF = {"arrival": "date", "end": "end_date"}
_UNIX_SECONDS = (0.9e9, 4e9)  # from 1998 to 2096


class Clock(NamedTuple):
    """How a trace writes its times. The units are in seconds, if any is stated."""

    arrival_unit: Fraction | None = None
    holding_unit: Fraction | None = None
    origin: Fraction | None = None  # if arrivals are dates, the one that they count from
    zone: str = ""

    @classmethod
    def of(cls, arrival: Times, holding_unit: Fraction | None) -> "Clock":
        """Of a trace with those arrivals. Dates count from the first."""
        first = int(arrival.exact.counts.min()) * arrival.exact.step
        return cls(
            arrival.unit, holding_unit, first if arrival.kind == "date" else None, arrival.note
        )


class Stays(NamedTuple):
    """Each request's arrival and holding time, as whole numbers of `step`."""

    arrival: np.ndarray
    holding: np.ndarray
    step: Fraction
    clock: Clock

    def only(self, rows: np.ndarray | slice) -> "Stays":
        """Those of some requests."""
        return self._replace(arrival=self.arrival[rows], holding=self.holding[rows])


def read_stays(table: Table, demand: str) -> tuple[Table, Stays]:
    """The rows that are requests, and their times in the unit of the holding time's column."""
    events = find_events(table)
    lengths = [column for column in ("holding", "end") if column in table]
    if events and not (lengths and all(table.cells[lengths[0]][~events.departs] != "")):
        return _from_log(table, events, demand)
    if not lengths:
        raise InputError(
            f"{table.path}: no column holding in the header, nor an end time, nor events called "
            "arrival and departure; name it with --trace-columns holding=NAME or end=NAME"
        )
    if events:
        table = _arrivals(table, events, f"as {table.headers[lengths[0]]} tells when each ends")
    stays = _with_holding(table) if "holding" in table else _with_end(table)
    if not events and (events := mirrored_events(table, stays[0], stays[0] + stays[1])):
        table = _arrivals(table, events, "as they repeat the others at their ends")
        stays = stays.only(~events.departs)
    return table, stays


def _arrivals(table: Table, events: Events, why: str) -> Table:
    lines = table.line_names(events.departs)
    warn_about(
        table.path, f"rows whose {events.header} is a departure are no requests, {why}", lines
    )
    return table.only(~events.departs)


def _from_log(table: Table, events: Events, demand: str) -> tuple[Table, Stays]:
    (times,) = _read(table)
    time, step = _origin_moved(times).times(1 / (times.unit or SECOND))
    partner = pair_events(table, events, time, demand)
    table, arrival = _arrivals(table, events, "but end one"), time[~events.departs]
    end = _open_ends(table, time[partner], partner < 0, time.max())
    return table, Stays(arrival, end - arrival, step, Clock.of(times, times.unit))


def _with_holding(table: Table) -> Stays:
    arrival, holding = _in_one_unit(table, "holding", *_read(table, "holding"))
    counts, step = in_one_step(_origin_moved(arrival), holding.exact)
    return Stays(counts[0], counts[1], step / (holding.unit or 1), Clock.of(arrival, holding.unit))


def _with_end(table: Table) -> Stays:
    unended = table.cells["end"] == ""
    for column in ("end", "end_date"):
        if column in table:  # any value of the column's kind will do, as it is not used
            cells = table.cells[column]
            table = table.with_cells(column, np.where(unended, cells[unended.argmin()], cells))
    start, stop = _in_one_unit(table, "end", *_read(table, "end"))
    of_the_day = stop.kind == "clock" and start.kind != "number" and _within_a_day(stop)
    if (start.kind == "date") != (stop.kind == "date") and not of_the_day:
        raise table.error(0, "the arrival and the end must both be dates, or neither")
    if start.note != stop.note and "number" not in (start.kind, stop.kind):
        raise table.error(0, "the arrival and the end must both have a time zone, or neither")
    one_day = Exact(np.array([DAY]))
    (arrival, end, (day,)), step = in_one_step(start.exact, stop.exact, one_day)
    if of_the_day:
        late = table.line_names((end % day < arrival % day) & ~unended)
        warn_about(table.path, "an end before its arrival is taken to be on the next day", late)
        end = arrival + (end - arrival) % day
    end = _open_ends(table, end, unended, max(arrival.max(), end.max()))
    table.refuse(end < arrival, "the request ends before it arrives")
    origin = arrival.min() if start.kind == "date" else 0
    return Stays(
        arrival - origin, end - arrival, step / (stop.unit or 1), Clock.of(start, stop.unit)
    )


def _open_ends(table: Table, end: np.ndarray, unended: np.ndarray, last: int) -> np.ndarray:
    lines = table.line_names(unended)
    warn_about(table.path, "a request with no end is taken to outlast the trace", lines)
    end[unended] = last + 1
    return end


def _origin_moved(arrival: Times) -> Exact:
    """Dates count from the first one, which leaves a float all its digits for what follows."""
    counts, step = arrival.exact
    return Exact(counts - counts.min(), step) if arrival.kind == "date" else arrival.exact


def _read(table: Table, *others: str) -> list[Times]:
    """The arrivals and some other columns, with each clock time on its day."""
    first = "arrival" if "arrival" in table else "gap"
    times = read_times(table, [first, *others], lengths=("holding", "gap"))
    if first == "gap":
        counts, step = times["gap"].exact
        table.refuse(counts < 0, "the time between arrivals is negative")
        summed = Exact(counts.astype(object).cumsum(), step)
        times["arrival"] = times["gap"]._replace(exact=summed, kind="number")
    times |= _day_numbers(table, times)
    clocks = [
        c for c in _DATE_OF if c in times and times[c].kind == "clock" and _DATE_OF[c] in table
    ]
    days = read_times(table, [_DATE_OF[column] for column in clocks], lengths=())
    for column in clocks:
        day = days[_DATE_OF[column]]
        midnight = day.exact if day.unit else day.exact.times(DAY)
        times[column] = times[column]._replace(
            exact=midnight.plus(times[column].exact), kind="date"
        )
    if times["arrival"].kind == "clock" and _within_a_day(times["arrival"]):
        times["arrival"] = _past_midnight(table, times["arrival"])
    return [times[column] for column in ("arrival", *others)]


def _day_numbers(table: Table, times: dict[str, Times]) -> dict[str, Times]:
    """A spreadsheet's dates and lengths of time that have lost their format, as 45352.50063657."""
    found = {c: from_day_numbers(t.exact) for c, t in times.items() if not t.unit}
    if not found.get("arrival") or times["arrival"].exact.floats().min() < DAY_NUMBERS[0]:
        return {}
    read = {
        column: Times(seconds, SECOND, "number" if column == "holding" else "date")
        for column, seconds in found.items()
        if seconds
    }
    what = "taken for a spreadsheet's numbers of days, to the second"
    warn_about(table.path, what, [table.headers.get(column, column) for column in read])
    return read


def _within_a_day(times: Times) -> bool:
    return bool(
        np.ptp(times.exact.floats()) < DAY and (times.note or times.exact.floats().max() < DAY)
    )


def _past_midnight(table: Table, arrival: Times) -> Times:
    """A clock that runs forward, but for falls of over half a day, has passed midnight."""
    seconds = arrival.exact.floats()
    change = np.diff(seconds, prepend=seconds[0])
    if not (falls := change < 0).any():
        return arrival
    if (change[falls] > -DAY / 2).any():
        warn(table.path, "the clock times are out of order, and are all taken to be of one day")
        return arrival
    lines = table.line_names(falls)
    warn_about(table.path, "the clock goes back, so a new day is taken to start at", lines)
    return arrival._replace(exact=arrival.exact.plus(Exact(falls.cumsum() * DAY)))


def _in_one_unit(table: Table, column: str, arrival: Times, other: Times) -> tuple[Times, Times]:
    """Both in seconds if either states a unit, and else both as they are written."""
    first = table.headers.get("arrival") or table.headers["gap"]
    second = table.headers[column]
    if not (arrival.unit or other.unit):
        if arrival.note != other.note:
            warn_about(table.path, "these are taken to be in one unit", [first, second])
        return arrival, other

    def assumed(times: Times, header: str, unit: Fraction) -> Times:
        warn(table.path, f"{header} states no known unit, so it is taken for {unit_name(unit)}")
        return times._replace(exact=times.exact.times(unit), unit=unit)

    if not arrival.unit:
        unit = _unix_unit(arrival) if column == "holding" else None
        return assumed(arrival, first, unit or other.unit or SECOND), other
    return arrival, other if other.unit else assumed(other, second, arrival.unit)


def _unix_unit(arrival: Times) -> Fraction | None:
    """The unit in which all arrivals are Unix times of these decades, if there is one."""
    values, (low, high) = arrival.exact.floats(), _UNIX_SECONDS
    units = (SECOND / 1000**power for power in range(4))
    return next((u for u in units if low < values.min() * u <= values.max() * u < high), None)
