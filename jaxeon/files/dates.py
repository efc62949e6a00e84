"""Dates, with or without a time of day, as exact seconds since 1970."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxeon.errors import InputError
from jaxeon.files.assumptions import warn
from jaxeon.files.clocks import CLOCK, DAY, ZONE, clock_seconds, zone_of
from jaxeon.files.exact import Exact, gathered
from jaxeon.files.shapes import Shaped, by_shape, shape_of
from jaxeon.files.table import Table

_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec"
_NAME = rf"(?P<name>{_MONTHS.replace(' ', '|')})[a-z]*"
_DAY, _YEAR, _GAP = r"(?P<day>00?)(?:st|nd|rd|th)?", r"(?P<year>0000|00)", r"[-/., ]+"
_DATES = [
    re.compile(rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[., ]+)?{date}\.?[T_:, -]*", re.I)
    for date in (
        rf"(?P<year>0000)(?P<gap>[-/.])(?P<month>00?)(?P=gap){_DAY}",
        r"(?P<year>0000)(?P<month>00)(?P<day>00)",
        rf"(?P<day>00?)(?P<gap>[-/.])(?P<either>00?)(?P=gap){_YEAR}",
        rf"{_DAY}{_GAP}{_NAME}{_GAP}{_YEAR}",
        rf"{_NAME}{_GAP}{_DAY}{_GAP}{_YEAR}",
        rf"(?P<year>0000){_GAP}{_NAME}{_GAP}{_DAY}",
    )
]
_CLOCKS = [
    re.compile(rf"(?<=[T_:, -])(?!0000:){CLOCK}{ZONE}", re.I),
    re.compile(
        rf"(?<=^0{{8}})[T_ -]?(?P<hour>00)(?P<minute>00)(?P<second>00(?:[.,]0+)?)?(?P<half>){ZONE}",
        re.I,
    ),
]
_DIGITS_ALONE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])([0-2]\d([0-5]\d){2})?")
_FEW_DECIMALS = 2e-7
DAY_NUMBERS = (30_000, 80_000)  # a spreadsheet's dates from 1982 to 2119


class _Fields(NamedTuple):
    """The cells of one shape. If `gap` is set, `day` and `month` may be the other way round."""

    column: str
    rows: np.ndarray
    year: np.ndarray
    month: np.ndarray
    day: np.ndarray
    clock: Exact
    zone: str
    gap: str


def holds_dates(cells: np.ndarray) -> bool:
    """Whether a column starts with a date. Digits alone count only if every cell is such a date."""
    if str(cells[0]).replace(".", "", 1).isdigit():
        return all(map(_DIGITS_ALONE.fullmatch, cells))
    return _match(shape_of(cells[0][:200]))[0] is not None


def from_day_numbers(days: Exact) -> Exact | None:
    """The seconds, if long decimals are a spreadsheet's fractions of a day for whole ones."""
    if days.step > _FEW_DECIMALS or np.abs(values := days.floats()).max() > DAY_NUMBERS[1]:
        return None
    seconds = np.round(values * DAY)
    return Exact(seconds.astype(np.int64)) if np.abs(values * DAY - seconds).max() < 1e-3 else None


def read_dates(table: Table, columns: Sequence[str]) -> tuple[list[Exact], str]:
    """Columns that share one order of day and month and one kind of zone, and that zone."""
    groups = [_fields(table, c, cells) for c in columns for cells in by_shape(table.cells[c])]
    if odd := next((group for group in groups if group.zone != groups[0].zone), None):
        zones = f"{odd.zone or 'no zone'}, but the first date is in {groups[0].zone or 'none'}"
        raise _fault(table, odd, 0, f"is in {zones}; give each an offset such as +01:00, or none")
    if _month_first(table, [group for group in groups if group.gap]):
        groups = [g._replace(month=g.day, day=g.month) if g.gap else g for g in groups]
    for column in columns:
        if (first := table.cells[column][0]).isdigit():
            warn(table.path, f"{column} {first} is taken for a date, with the year first")
    seconds = [
        gathered([(group.rows, _seconds(table, group)) for group in groups if group.column == name])
        for name in columns
    ]
    return seconds, groups[0].zone


def _match(shape: str) -> tuple[re.Match[str] | None, re.Match[str] | None]:
    """The date and the clock time in a shape. The year may come after the clock."""
    if clock := next(filter(None, (pattern.search(shape) for pattern in _CLOCKS)), None):
        shape = shape[: clock.start()] + " " * len(clock[0]) + shape[clock.end() :]
    return next(filter(None, (pattern.fullmatch(shape) for pattern in _DATES)), None), clock


def _fields(table: Table, column: str, cells: Shaped) -> _Fields:
    date, clock = _match(cells.shape)
    first, zeros = int(cells.rows[0]), np.zeros(len(cells.rows), np.int64)
    if not date:
        raise table.cell_error(column, first, "is not a date, such as 2024-03-01 12:00:55")
    named = date.groupdict()
    if "name" in named:
        month = zeros + _MONTHS.split().index(date["name"].lower()) + 1
    else:
        month = cells.whole(date.span("either" if "either" in named else "month"))
    year = cells.whole(date.span("year"))
    if len(date["year"]) == 2:
        year += np.where(year < 69, 2000, 1900)
        warn(table.path, f"the last two digits of a date in {column} are taken for its year")
    seconds, wrong = clock_seconds(cells, clock) if clock else (Exact(zeros), zeros > 0)
    if clock and (wrong := wrong | (cells.whole(clock.span("hour")) > 24)).any():
        raise table.cell_error(column, cells.rows[wrong][0], "has no such time of day")
    day, gap = cells.whole(date.span("day")), date["gap"] if "either" in named else ""
    return _Fields(column, cells.rows, year, month, day, seconds, zone_of(clock), gap)


def _month_first(table: Table, groups: list[_Fields]) -> bool:
    """Which way round `01/03/2024` is. Within one day it makes no difference."""
    headers = " ".join(table.headers.get(group.column, "") for group in groups).lower()
    if stated := re.search(r"\b(dd?\Wmm?|mm?\Wdd?)\b", headers):
        return stated[0].startswith("m")
    if all(group.gap == "." for group in groups) or any((g.day > 12).any() for g in groups):
        return False
    if any((group.month > 12).any() for group in groups):
        return True
    for group in groups:
        other = (group.day != groups[0].day[0]) | (group.month != groups[0].month[0])
        if other.any() and any((g.day != g.month).any() for g in groups):
            raise _fault(table, group, int(other.argmax()), _AMBIGUOUS)
    return False


_AMBIGUOUS = (
    "is ambiguous, as the day or the month may come first; write dates as 2024-03-01, "
    "or end the header with (dd/mm) or (mm/dd)"
)


def _seconds(table: Table, group: _Fields) -> Exact:
    month = (12 * (group.year - 1970) + group.month - 1).astype("datetime64[M]")
    day = month.astype("datetime64[D]") + (group.day - 1)
    wrong = (group.month < 1) | (group.month > 12) | (day.astype("datetime64[M]") != month)
    if wrong.any():
        raise _fault(table, group, int(wrong.argmax()), "is no day of the calendar")
    return Exact(day.astype(np.int64)).times(DAY).plus(group.clock)


def _fault(table: Table, group: _Fields, place: int, cause: str) -> InputError:
    return table.cell_error(group.column, group.rows[place], cause)
