"""Columns of times, exactly as they are written: numbers, lengths of time, clock times or dates."""

import re
from collections.abc import Sequence
from fractions import Fraction
from functools import reduce
from typing import Literal, NamedTuple

import numpy as np

from jaxeon.files.assumptions import warn_about
from jaxeon.files.clocks import CLOCK, DAY, ZONE, clock_seconds, zone_of
from jaxeon.files.dates import holds_dates, read_dates
from jaxeon.files.exact import Exact, gathered
from jaxeon.files.shapes import by_shape, shape_of
from jaxeon.files.table import Table
from jaxeon.files.units import split_header, split_units

SECOND = Fraction(1)
_UNITS = {
    SECOND / 10**9: "nanosecond ns nsec nano",
    SECOND / 10**6: "microsecond us μs usec μsec micro",
    SECOND / 10**3: "millisecond ms msec milli",
    SECOND: "second s sec",
    SECOND * 60: "minute m min",
    SECOND * 3600: "hour h hr",
    SECOND * DAY: "day d",
    SECOND * DAY * 7: "week w wk",
    SECOND * DAY * 365 / 12: "month",
    SECOND * DAY * 365: "year y yr",
}
_SECONDS = {
    spelling: seconds
    for seconds, names in _UNITS.items()
    for name in names.split()
    for spelling in (name, name + "s" * (not name.endswith("s") and len(name) > 1))
}
_PART = re.compile(r"(0+(?:[.,]0+)?) *([^\W\d_]+?)(?:T(?=0)|(?![^\W\d_])),? *")
_SPAN = re.compile(rf"(?:PT?)?(?P<parts>(?:{_PART.pattern})*)(?:{CLOCK}{ZONE})?", re.I)
_STOPWATCH = re.compile(r"(0+):(00[.,]0+)")  # minutes and seconds, as only those have decimals
_SAMPLE = 1000  # cells that show how a column is written


class Times(NamedTuple):
    """A column of times.

    Attributes:
        exact: In seconds, or as written if no unit is stated.
        unit: The seconds in the unit that the column is written in, if that is stated.
        note: What the header says in place of a known unit, or the zone of dates and clock times.
    """

    exact: Exact
    unit: Fraction | None
    kind: Literal["number", "clock", "date"] = "number"
    note: str = ""


def seconds_in(unit: str) -> Fraction | None:
    """The length of a unit of time, or None if it is not one."""
    return _SECONDS.get(unit.casefold().rstrip("."))


def unit_name(seconds: Fraction) -> str:
    """A unit of time in words, such as `minutes`."""
    return _UNITS[seconds].split()[0] + "s"


def read_times(table: Table, columns: Sequence[str], lengths: Sequence[str]) -> dict[str, Times]:
    """Columns of one table. Those among `lengths` say how long something is, not when."""
    for column in columns:
        table.refuse(table.cells[column] == "", f"{column} is empty")
    dated = [c for c in columns if c not in lengths and holds_dates(table.cells[c])]
    seconds, zone = read_dates(table, dated) if dated else ([], "")
    times = {c: Times(exact, SECOND, "date", zone) for c, exact in zip(dated, seconds, strict=True)}
    for column in (column for column in columns if column not in dated):
        note = split_header(table.headers.get(column, column), seconds_in)[1]
        if any(map(_is_compound, set(map(shape_of, table.cells[column][:_SAMPLE])))):
            times[column] = _spans(table, column, note)
        else:
            times[column] = _numbers(table, column, note, column in lengths)
    return times


def _is_compound(shape: str) -> bool:
    """Whether a cell has more than one number with one unit."""
    found = _SPAN.fullmatch(shape[:200])
    return ":" in shape or bool(found and found["parts"] and not _PART.fullmatch(shape[:200]))


def _numbers(table: Table, column: str, note: str, is_length: bool) -> Times:
    """Numbers, in the unit of their own row or else in the header's."""
    numbers, names, codes, _ = split_units(table, column, seconds_in, nameless=is_length)
    exact, usual = numbers.exact(column), seconds_in(note)
    units = [seconds_in(name) if name else usual for name in names]
    if not any(units):
        return Times(exact, None, note=note)
    parts = []
    for code, unit in enumerate(units):
        rows = np.flatnonzero(codes == code)
        if not unit and exact.counts[rows].any():  # 0 needs no unit
            row = rows[exact.counts[rows] != 0][0]
            raise table.cell_error(column, row, "has no known unit, although other rows have one")
        parts.append((rows, Exact(exact.counts[rows], exact.step * (unit or 1))))
    stated = set(filter(None, units))
    return Times(gathered(parts), usual or (stated.pop() if len(stated) == 1 else SECOND))


def _spans(table: Table, column: str, note: str) -> Times:
    """Cells such as `1h30m`, `PT90M`, `2 days, 0:00:15` and `1:30 PM`."""
    in_minutes = bool(re.match(r"(mm?|min):s", note, re.I)) or seconds_in(note) == 60
    parts, zones, doubtful, clocks = [], set(), [], True
    for cells in by_shape(table.cells[column]):
        found, first = _SPAN.fullmatch(cells.shape), int(cells.rows[0])
        if cells.shape == "0" and not cells.whole((0, 1)).any():
            parts.append((cells.rows, cells.decimal((0, 1))))
            continue
        if lap := _STOPWATCH.fullmatch(cells.shape):
            minutes, seconds = cells.decimal(lap.span(1)), cells.decimal(lap.span(2))
            parts.append((cells.rows, minutes.times(60).plus(seconds)))
            clocks = False
            continue
        if not found:
            raise table.cell_error(column, first, "is not a time, such as 1:30:00 or 1h30m")
        terms = []
        for part in _PART.finditer(cells.shape, *found.span("parts")):
            months = cells.shape[0] in "Pp" and "T" not in cells.shape[: part.start()].upper()
            if not (unit := seconds_in("month" if months and part[2] in "Mm" else part[2])):
                raise table.cell_error(column, first, f"has the unknown unit {part[2]!r}")
            terms.append(cells.decimal(part.span(1)).times(unit))
        if found["hour"]:
            seconds, wrong = clock_seconds(cells, found)
            if wrong.any():
                raise table.cell_error(column, cells.rows[wrong][0], "is no time on a clock")
            short = not (found["second"] or found["half"] or terms)
            terms.append(seconds.times(SECOND / 60) if short and in_minutes else seconds)
            if short and not in_minutes and not note.lower().startswith("h"):
                doubtful.append(repr(table.cells[column][first]))
            zones.add(zone_of(found))
        if not terms or len(zones) > 1:
            raise table.cell_error(column, first, "is not written as the other times are")
        clocks &= not found["parts"]
        parts.append((cells.rows, reduce(Exact.plus, terms)))
    what = f"{column} is taken for hours and minutes, unless its header ends with (mm:ss)"
    warn_about(table.path, what, doubtful[:1])
    kind: Literal["clock", "number"] = "clock" if clocks and not in_minutes else "number"
    return Times(gathered(parts), seconds_in(note) or SECOND, kind, "".join(zones))
