"""Finding the columns of a trace's file, by the usual names or as the user gives them."""

import itertools
import re
from contextlib import suppress
from functools import cache
from pathlib import Path

from jaxeon.errors import InputError
from jaxeon.files.assumptions import warn_about
from jaxeon.files.columns import Columns, GivenColumns, find_named, parse_columns
from jaxeon.files.dates import holds_dates
from jaxeon.files.grid import Grid
from jaxeon.files.header_row import HEADER_LINES, Header, TwoHeaders
from jaxeon.files.headers import find_column
from jaxeon.files.rates import bits_per_second
from jaxeon.files.sheets import NoHeader, Sheet, from_one_sheet, read_sheets
from jaxeon.files.table import MAX_TABLE_BYTES, Table, sheet_table, table_below
from jaxeon.files.times import seconds_in
from jaxeon.files.units import split_header

_FLAG = "--trace-columns"
_STAND_INS = {"arrival": ("gap", "date"), "holding": ("end",)}
_MEANINGS = {"gap": "the time between arrivals", "end": "the time at which a request ends"}
_OPTIONAL = ("gap", "end", "date", "end_date", "event", "request")
_IN_SLOTS = re.compile(r"[(\[](in )?(slots|fsus?|fs)[)\]]", re.IGNORECASE)
_STARTS_AS_A_VALUE = re.compile(r"[-+.,]?\d")


def read_trace_table(path: str | Path, demand: str, given: GivenColumns) -> Table:
    """A trace's columns, with all its others. `demand` is `gbps` or `slots`.

    In place of `arrival` there may be `gap`, the time since the arrival before. In place of
    `holding` there may be `end`, or nothing, as in a log of events. `date` and `end_date` may go
    with clock times.
    """
    order = ("arrival", "holding", "source", "target", demand)
    forms = "ARRIVAL,HOLDING,SOURCE,TARGET,RATE or holding=NAME"
    named = parse_columns(given, "trace columns", forms, [order], "end", "gap", "event", "request")

    def read(sheet: Sheet) -> Table:
        if len(named) >= len(order) and all(map(str.isdecimal, named.values())):
            return _by_places(sheet, named)
        try:
            return _by_headers(sheet, order, named)
        except TwoHeaders as fault:
            raise TwoHeaders(f"{fault}, or choose it, as in {_FLAG} holding=NAME") from None
        except NoHeader as fault:
            if named:
                given = ", ".join(f"{column}={name}" for column, name in named.items())
                raise NoHeader(f"{fault}. {_FLAG} gave {given}") from None
            raise NoHeader(
                f"{fault}. Name the columns, in that order, with {_FLAG}, or give their places, "
                f"as in {_FLAG} 1,2,3,4,5"
            ) from None

    table = from_one_sheet(read_sheets(path, MAX_TABLE_BYTES), read, "")
    for column, stand_ins in _STAND_INS.items():
        if column in table and (meant := _meaning(table, column, stand_ins, named)):
            warn_about(table.path, f"this is taken for {_MEANINGS[meant]}", [table.headers[column]])
            table.cells[meant] = table.cells.pop(column)
            table.headers[meant] = table.headers.pop(column)
    return table


def _meaning(table: Table, column: str, stand_ins: tuple[str, ...], named: Columns) -> str | None:
    """The flag's list has no place for an end or a gap, so a user puts it in the nearest one."""
    name = [_without_unit(table.headers[column])]
    if column not in named or stand_ins[0] in table:
        return None
    dated = column == "holding" and holds_dates(table.cells[column])
    return stand_ins[0] if dated or find_column(stand_ins[0], name) else None


def _by_headers(sheet: Sheet, order: tuple[str, ...], named: Columns) -> Table:
    places = cache(lambda headers: _places(list(headers), order[-1], named))

    def find(column: str, headers: list[str]) -> list[int]:
        return places(tuple(headers)).get(column, [])

    def read(needed: tuple[str, ...]) -> Table:
        def find_any(column: str, headers: list[str]) -> list[int]:
            found = (find(other, headers) for other in (column, *_STAND_INS.get(column, ())))
            return next(filter(None, found), [])

        table = sheet_table(sheet, needed, _OPTIONAL, find_any, keep=lambda header: True)
        for column, (stand_in, *_) in _STAND_INS.items():
            if column in table and table.headers[column] == table.headers.get(stand_in):
                del table.cells[column], table.headers[column]
        if "date" in table and table.headers["date"] == table.headers.get("arrival"):
            del table.cells["date"], table.headers["date"]
        return table

    try:
        return read(order)
    except NoHeader:
        if "holding" not in named:
            with suppress(NoHeader):
                return read(tuple(column for column in order if column != "holding"))
        raise


def _places(headers: list[str], demand: str, named: Columns) -> dict[str, list[int]]:
    """The places that may be each column. No place serves for two."""
    places = {column: find_named(name, headers) for column, name in named.items()}
    for column, name in named.items():
        if not places[column] and name.isdecimal() and 0 < int(name) <= len(headers):
            places[column] = [int(name) - 1]
    bare = list(map(_without_unit, headers))

    def candidates(column: str) -> list[int]:
        taken = {place for found in places.values() if len(found) == 1 for place in found}
        if column in named:
            return places[column]
        for names in (headers, bare):
            free = ["" if place in taken else name for place, name in enumerate(names)]
            if found := find_column(column, free):
                return found
        if column == "slots":  # as in `Bandwidth (slots)`
            return [p for p, header in enumerate(headers) if _IN_SLOTS.search(header)]
        rates = (place for place, header in enumerate(headers) if len(header) > 2)
        return [p for p in rates if column == "gbps" and bits_per_second(headers[p])]

    # `t` may be the target or the time, and `start` the source or the time: the other names tell.
    for column in ("source", "target", "arrival", "source", "target", "holding", demand):
        if len(places.get(column, ())) != 1:
            places[column] = candidates(column)
    for column, (stand_in, *_) in _STAND_INS.items():
        if stand_in in named and column not in named:
            places[column] = []
        elif not places[column]:
            places[stand_in] = candidates(stand_in)
    if not (places["holding"] or places.get("end")):
        places["end"] = candidates("end_date")
    for column in ("date", "end_date", "event", "request"):
        places[column] = candidates(column)[:1]
    return places


def _without_unit(header: str) -> str:
    def is_unit(word: str) -> object:
        return seconds_in(word) or bits_per_second(word) or word.lower() in ("utc", "local", "iso")

    return split_header(header, is_unit)[0]


def _by_places(sheet: Sheet, named: Columns) -> Table:
    """The header, if there is one, is the row above the first that holds values."""
    places = {column: int(place) - 1 for column, place in named.items()}
    if min(places.values()) < 0:
        raise InputError("trace columns are numbered from 1")
    figures = [p for column, p in places.items() if column not in ("source", "target", "event")]
    grid, above = Grid(sheet), None
    skipped: list[str] = []
    for row in itertools.islice(grid, HEADER_LINES):
        if row.width <= max(places.values()):
            skipped += [] if above or row.comment else [grid.quote(row)]
            continue
        cells = row.cells + [""] * (row.width - len(row.cells))
        counting = cells == [str(place) for place in range(row.width)]  # as pandas names columns
        if counting or row.comment or not any(_STARTS_AS_A_VALUE.match(cells[p]) for p in figures):
            above = row
            continue
        names = [*(above.cells if above else ()), *[""] * row.width][: row.width]
        names = [name or f"column {place}" for place, name in enumerate(names, 1)]
        warn_about(sheet.origin, "taken for a title, and skipped", skipped)
        line = above.line if above else row.line - 1
        header = Header(line, grid.delimiter, [""] * grid.margin + names, bool(sheet.title))
        places = {column: place + grid.margin for column, place in places.items()}
        return table_below(sheet, header, places, keep=lambda header: True)
    raise NoHeader(f"{sheet.origin}: no rows with values in columns {','.join(named.values())}")
