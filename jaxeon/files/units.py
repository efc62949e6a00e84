"""Where a table states a unit: in a header, after a number, or in a column of units."""

import re
import string
import unicodedata
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxeon.files.headers import find_column, plain, unit_column_for
from jaxeon.files.table import Table, distinct

_LETTERS = string.ascii_letters + "µμ/ \u00a0\u202f"
_BRACKETED = re.compile(r"(.*?)\s*[(\[]\s*(?:in )?([^()\[\]]*?)\s*[)\]]")
_CAMEL = re.compile(r"(?<=[a-z]{2})(?=[A-Z])")


def split_header(header: str, is_unit: Callable[[str], object]) -> tuple[str, str]:
    """A header's name, and what follows it: anything in brackets, or else a known unit."""
    header = unicodedata.normalize("NFKC", header[:200])
    if bracketed := _BRACKETED.fullmatch(header):
        return bracketed[1], bracketed[2]
    spaced = _CAMEL.sub(" ", header)
    for gap in re.finditer(r"^|(?:[\s_,]+[iI][nN])?[\s_,./-]+", spaced):
        name, unit = spaced[: gap.start()], spaced[gap.end() :]
        if is_unit(unit) and max(len(name), len(unit)) > 1:  # `t_h` is a symbol, not hours
            return name, unit
    return header, ""


class Quantities(NamedTuple):
    """A column whose numbers are parted from their units.

    Attributes:
        table: Has the column, with only the numbers in it.
        units: Each unit that a row states, as it is written. It is "" for a row that states none.
        codes: Each row's place in `units`.
        aside: Whether the units come from a column of their own.
    """

    table: Table
    units: list[str]
    codes: np.ndarray
    aside: bool = False


def split_units(
    table: Table, column: str, is_unit: Callable[[str], object], nameless: bool = True
) -> Quantities:
    """The units in a column's cells, or else those in a column of units that belongs to it.

    A cell that ends in anything else stays whole, to be refused as no number. Unless `nameless`,
    a column of units must say whose they are.
    """
    cells = table.cells[column]
    numbers = np.strings.rstrip(cells, _LETTERS)
    if (suffixed := (numbers != cells) & (numbers != "")).any():
        endings = np.strings.strip(np.strings.replace(cells, numbers, "", 1))
        units, codes = distinct(np.where(suffixed, endings, ""))
        known = np.array([bool(is_unit(unit)) for unit in units])[codes]
        return Quantities(table.with_cells(column, np.where(known, numbers, cells)), units, codes)
    own = plain(table.headers.get(column, column))
    for header, stated in table.others:
        owner = unit_column_for(header)
        if owner is None or not (owner in own or find_column(column, [owner])):
            continue
        units, codes = distinct(stated)
        if any(map(is_unit, units)) and (owner or nameless):
            return Quantities(table, units, codes, aside=True)
    return Quantities(table, [""], np.zeros(len(table), int))
