"""Bit rates, in whichever unit a table states."""

import re

import numpy as np

from jaxeon.files.assumptions import warn_about
from jaxeon.files.headers import plain
from jaxeon.files.table import Table
from jaxeon.files.units import split_header, split_units

_BITS = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12}
_PER_SECOND = r"(?:b|bits?)(?:ps|s|sec|persec|persecond)"
_UNIT = re.compile(rf"(k|m|g|t|kilo|mega|giga|tera)(?:{_PER_SECOND}|b|bit|b?e)?|{_PER_SECOND}")
_BYTES = re.compile(r"[kKMGT]B(/s|ps)")
_OF_SPECTRUM = re.compile(r"hz\b|baud|bd\b|slot|fsu", re.IGNORECASE)


def bits_per_second(unit: str) -> float | None:
    """What one of a unit such as `G`, `Mb/s` or `GbE` is, or None if it is not a rate."""
    found = _UNIT.fullmatch(plain(unit))
    return _BITS[(found[1] or "")[:1]] if found and unit != "m" else None


def read_weights(table: Table, column: str) -> np.ndarray:
    """A column whose unit does not matter, unless its rows state different rates."""
    numbers, units, *_ = split_units(table, column, bits_per_second)
    return read_rates(table, column) if len(units) > 1 else numbers.numbers(column)


def read_rates(table: Table, column: str) -> np.ndarray:
    """A column in Gb/s, which is also what a number with no unit is in."""
    header = table.headers.get(column, column)
    stated = split_header(header, bits_per_second)[1]
    usual = bits_per_second(stated)
    if stated and not usual and _OF_SPECTRUM.search(stated):
        raise table.error(0, f"{header!r} is an amount of spectrum, but a rate in Gb/s is needed")
    numbers, units, codes, _ = split_units(table, column, bits_per_second)
    values = numbers.numbers(column)
    strange = [repr(unit) for unit in (stated, *units) if unit and not bits_per_second(unit)]
    warn_about(table.path, "not a known unit of a rate, so passed over", strange)
    in_bytes = [unit for unit in (stated, *units) if _BYTES.fullmatch(unit)]
    warn_about(table.path, "taken for bits a second, not bytes", in_bytes)
    scale = np.array([bits_per_second(unit) or usual or 1e9 for unit in units])[codes]
    return np.where(scale < 1e9, values / (1e9 / scale), values * (scale / 1e9))
