"""The names under which people keep a link's length, and the units that they state."""

import re
from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from jaxeon.files.assumptions import warn_about
from jaxeon.files.headers import find_column, unit_column_for
from jaxeon.files.table import Table
from jaxeon.files.units import split_units

_KM = {"km", "kms", "kilometre", "kilometres", "kilometer", "kilometers"}
_METRES = {"m", "metre", "metres", "meter", "meters"}
_MILES = {"mi", "mile", "miles", "mileage"}
_UNITS = {
    "km": _KM,
    "nautical miles": {"nmi", "nautical"},
    "metres": _METRES,
    "miles": _MILES,
    "feet": {"ft", "feet", "foot"},
}
_KM_PER_UNIT = {"nautical miles": 1.852, "metres": 0.001, "miles": 1.609344, "feet": 0.0003048}
_LENGTH = re.compile(r"(?!wave).*(length|distance)s?(km)?|len|dist")
_ANOTHER_QUANTITY = re.compile(
    r"per|db|loss|speed|cost|reach|max(imum)?|min(imum)?|units?|type|wave|hops?|queue|buffer"
    r"|packet|slots?|delay|ms|[cmn]m|ft|feet|px|pixels?"
)


@lru_cache(maxsize=1024)
def _words(header: str) -> frozenset[str]:
    """`spanLength (dB/km)` has span, length, db, per and km."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header).replace("/", " per ")
    return frozenset(re.findall(r"[^\W\d_]+", re.sub(r"^(\w*length) per ", r"\1 ", spaced.lower())))


def find_length(headers: list[str]) -> list[int]:
    """The places of the headers that may hold lengths: the usual names, or else the best others."""
    if usual := find_column("length_km", headers):
        return usual
    ranks = {}
    for place, words in enumerate(map(_words, headers)):
        if not any(map(_ANOTHER_QUANTITY.fullmatch, words)):
            named = any(map(_LENGTH.fullmatch, words))
            ranks[place] = 2 * bool(words & _KM) + named + bool(words & (_MILES | _METRES - {"m"}))
    best = max([1, *ranks.values()])
    return [place for place, rank in ranks.items() if rank == best]


def unit_of(header: str) -> str | None:
    """The unit that a header states, such as km, metres or miles."""
    return next((unit for unit, words in _UNITS.items() if _words(header) & words), None)


def km_per_unit(header: str) -> float:
    """What turns the lengths under a header into km."""
    return _KM_PER_UNIT.get(unit_of(header) or "", 1)


def is_length_unit(text: str) -> bool:
    """Whether a text is a unit of length and nothing else, unlike `dB/km`."""
    return bool(unit_of(text)) and _words(text) <= set().union(*_UNITS.values())


def names_length_unit(key: str) -> bool:
    """Whether a column or a key holds the unit of lengths."""
    owner = unit_column_for(key)
    return owner is not None and (not owner or bool(find_length([owner])))


def with_unit(header: str, unit: str) -> str:
    """A header with the unit that is stated beside it, unless it states one itself."""
    return f"{header} ({unit})" if is_length_unit(unit) and not unit_of(header) else header


def warn_of_unheeded(origin: object, stated: Iterable[tuple[str, str]]) -> None:
    """Name each unit, beside its header, that is unknown or that the header overrules."""
    unheeded = {
        f"{unit!r} beside {header}"
        for header, unit in stated
        if unit and unit_of(with_unit(header, unit)) != (is_length_unit(unit) and unit_of(unit))
    }
    warn_about(origin, "this unit is passed over", sorted(unheeded))


def warn_of_conversions(origin: object, keys: Iterable[str]) -> None:
    """Name each header whose lengths were not in km."""
    for key in keys:
        if (unit := unit_of(key)) not in (None, "km"):
            warn_about(origin, f"lengths are taken to be in {unit}, and converted", [key])


def read_lengths(
    table: Table, column: str, blank: float | None = None
) -> tuple[np.ndarray, list[str]]:
    """A column in km, and its header with each unit that its rows state."""
    header = table.headers.get(column, column)
    numbers, units, codes, aside = split_units(table, column, is_length_unit)
    values = numbers.numbers(column, blank)
    if aside:
        keys = [with_unit(header, unit) for unit in units]
        if "" in units and any(km_per_unit(key) != km_per_unit(header) for key in keys):
            table.refuse((codes == units.index("")) & (values > 0), f"{column} has no unit")
    else:  # a unit in the cell itself overrules any header
        keys = [with_unit("length", unit) if unit else header for unit in units]
        named = [cells for name, cells in table.others if names_length_unit(name)]
        units = [] if any(units) else [unit for cells in named for unit in set(cells.tolist())]
    warn_of_unheeded(table.path, ((header, unit) for unit in units))
    return values * np.array(list(map(km_per_unit, keys)))[codes], sorted(set(keys))
