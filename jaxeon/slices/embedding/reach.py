"""The reach table: what a transponder can send, in how many slots, and how far."""

import itertools
import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxeon.files.table import read_table

MOST_GBPS = 100_000
"""Rates are counted in Mb/s as int32, so that their sums are exact. This leaves room for sums."""

_BITS = {"QPSK": 2, "8QAM": 3, "16QAM": 4, "32QAM": 5, "64QAM": 6}
_REACH_BY_FEC = {7: 0.5, 15: 0.75, 25: 1.0}


class Configuration(NamedTuple):
    """A row of a reach table. `baud` is in GBd and `fec` is the overhead in percent."""

    gbps: float
    slots: int
    reach_km: float
    baud: float | None = None
    modulation: str | None = None
    fec: float | None = None


ReachTable = tuple[Configuration, ...]


def megabits(gbps: float) -> int:
    """A rate as the compiled code counts it."""
    return round(gbps * 1000)


def gigabits(rate: int) -> float:
    """The inverse of `megabits`; a whole number where it is one."""
    return rate / 1000 if rate % 1000 else rate // 1000


def default_reach_table() -> ReachTable:
    """100 to 800 Gb/s on two polarizations of at most 130 GBd, in slots of 25 GHz.

    A signal takes 1.1 × its baud rate and 12.5 GHz of guard band. QPSK with 25 % FEC reaches
    4000 km; each further bit per symbol halves that, and 15 % and 7 % FEC keep 3/4 and 1/2 of it.
    """
    rows = []
    for gbps, modulation, fec in itertools.product(range(100, 900, 100), _BITS, _REACH_BY_FEC):
        baud = gbps * (1 + fec / 100) / (2 * _BITS[modulation])
        reach = 4000 / 2 ** (_BITS[modulation] - 2) * _REACH_BY_FEC[fec]
        slots = math.ceil((1.1 * baud + 12.5) / 25)
        if baud <= 130:
            rows.append(Configuration(gbps, slots, reach, round(baud, 2), modulation, fec))
    return tuple(rows)


def read_reach_table(path: str | Path) -> ReachTable:
    """Read a CSV of `gbps,slots,reach_km` and, if it has them, `baud,modulation,fec`."""
    table = read_table(path, Configuration._fields[:3], Configuration._fields[3:])
    gbps, slots = table.numbers("gbps"), table.integers("slots")
    reach = table.numbers("reach_km")
    table.refuse((gbps < 0.001) | (gbps > MOST_GBPS), f"gbps must be from 0.001 to {MOST_GBPS:,}")
    table.refuse(slots < 1, "slots must be at least 1")
    table.refuse(reach <= 0, "reach_km must be above 0")

    def described(column: str) -> list:
        if column not in table:
            return [None] * len(table)
        if column == "modulation":
            return [cell or None for cell in table.cells[column].tolist()]
        return [None if np.isnan(x) else x for x in table.numbers(column, np.nan).tolist()]

    notes = map(described, Configuration._fields[3:])
    return tuple(map(Configuration, gbps.tolist(), slots.tolist(), reach.tolist(), *notes))


def narrowest(table: ReachTable, rate: int, km: float) -> Configuration | None:
    """The row that carries `rate` Mb/s over `km` in the fewest slots, with the most reach left."""
    able = (row for row in table if megabits(row.gbps) >= rate and row.reach_km >= km)
    return min(able, key=lambda row: (row.slots, row.gbps, -row.reach_km), default=None)
