"""Rows of cells that have no header to tell their delimiter: bare lists, and matrices."""

import csv
import itertools
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxeon.errors import InputError
from jaxeon.files.header_row import HEADER_LINES
from jaxeon.files.numbers import is_number, usual_mark
from jaxeon.files.sheets import NoHeader, Sheet
from jaxeon.files.table import Table

_DELIMITERS = ";\t|, "  # a comma may be a decimal mark, and a space may be part of a name
_COMMENT = re.compile(r"#(?!N/A|NAME\?|[A-Z/0]+!)")  # not a spreadsheet's error, such as #REF!
_FILLED = re.compile(r"[^\s,;|\"]")


class Row(NamedTuple):
    """A line's trimmed cells, without the empty ones at its end, which `width` still counts."""

    line: int
    cells: list[str]
    width: int
    comment: bool


class Grid:
    """A sheet as rows. They are split on demand, so a look at the top of a large file is quick."""

    def __init__(self, sheet: Sheet) -> None:
        self.sheet, self.origin = sheet, sheet.origin
        lines = (line for _, line in self._lines() if not line.lstrip().startswith("#"))
        sample = [line[:2000] for line in itertools.islice(lines, 2 * HEADER_LINES)]
        self.delimiter = "," if sheet.title else _delimiter(sample)
        # A table need not start in a spreadsheet's first column.
        rows = [
            cells for line in sample if sum(map(bool, cells := _split(line, self.delimiter))) > 1
        ]
        self.margin = min((_indent(cells) for cells in rows), default=0)

    def _lines(self) -> Iterator[tuple[int, str]]:
        lines = (found[0] for found in re.finditer("^.*$", self.sheet.text, re.MULTILINE))
        return ((number, line) for number, line in enumerate(lines, 1) if _FILLED.search(line))

    def __iter__(self) -> Iterator[Row]:
        """The rows that are not empty."""
        for number, line in self._lines():
            cells = _split(line, self.delimiter)
            cells = cells[min(self.margin, _indent(cells)) :]
            width = len(cells)
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield Row(number, cells, width, bool(_COMMENT.match(cells[0])))

    def quote(self, row: Row) -> str:
        """A row as a message shows it."""
        return repr(self.delimiter.join(row.cells)[:80])

    def table(self, lines: ArrayLike, **columns: Sequence[str]) -> Table:
        """Cells of this grid as a table, which reads their numbers and names their lines."""
        return Table.of(self.origin, lines, usual_mark(self.delimiter), **columns)


def _indent(cells: list[str]) -> int:
    return next((place for place, cell in enumerate(cells) if cell), 0)


def _split(line: str, delimiter: str) -> list[str]:
    if "#" in line:
        before = re.split(r"\s#|(?<=\d)#", line)[0]
        if len(before.split(delimiter.strip(" ") or None)) > 2 or before.replace(" ", "").isdigit():
            line = before
    if delimiter == " ":
        line = " ".join(line.split())
    if '"' not in line or len(line) > csv.field_size_limit():
        return [cell.strip() for cell in line.split(delimiter)]
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _delimiter(lines: list[str]) -> str:
    def fits(line: str, delimiter: str, least: int) -> bool:
        cells = _split(line, delimiter)
        if delimiter == "," and any(re.fullmatch(r"\d+(\s+\S+)*\s+\d+", cell) for cell in cells):
            return False  # decimal commas, between spaces
        return len(cells) >= least and (least == 2 or any(map(is_number, cells)))

    for least in (3, 2):
        counts = {d: sum(fits(line, d, least) for line in lines) for d in _DELIMITERS}
        if 4 * (most := max(counts.values())) > len(lines) or (most and least == 2):
            return next(delimiter for delimiter, count in counts.items() if 2 * count > most)
    return " "


def read_pairs(grid: Grid) -> tuple[Table, list[Row]] | None:
    """As `read_bare_list`, if each row is two nodes. A first row may count the nodes and rows."""
    # Between spaces, a title has any number of cells.
    if grid.delimiter != " " and any(len(row.cells) > 2 for row in grid if not row.comment):
        return None
    try:
        table, above = read_bare_list(grid, {"source": 0, "target": 1})
    except InputError:
        return None
    source, target = (table.cells[end].tolist() for end in ("source", "target"))
    first, nodes, rows = [source[0], target[0]], {*source[1:], *target[1:]}, len(table) - 1
    counts = ([str(len(nodes)), f"{count:.10g}"] for count in (rows, rows / 2, 2 * rows))
    if first in counts and not set(first) <= nodes:
        return table.only(np.arange(1, len(table))), [*above, Row(table.lines[0], first, 2, False)]
    return table, above


def read_bare_list(
    grid: Grid, places: dict[str, int], chosen: bool = False
) -> tuple[Table, list[Row]]:
    """Rows of two nodes and perhaps a number, and the rows of titles or counts above them.

    Args:
        places: The place of `source`, of `target` and of the number, under its column's name.
        chosen: Whether the user gave `places`. If not, more cells or a header are a `NoHeader`.
    """
    width, figures = max(places.values()) + 1, list(places.values())[2:]

    def misfit(row: Row) -> InputError:
        expected = f"expected {', '.join(places)} as in the other rows"
        return InputError(f"{grid.origin}, line {row.line}: {expected}, not {grid.quote(row)}")

    above: list[Row] = []
    rows: list[Row] = []
    for row in grid:
        if row.comment:
            continue
        cells = row.cells
        if grid.delimiter == "\t" and len(cells) != width and not chosen:  # aligned by eye
            cells = " ".join(cells).split()
        fits = len(cells) == width or (chosen and len(cells) > width)
        if fits and (rows or all(is_number(cells[place]) for place in figures)):
            rows.append(row._replace(cells=cells))
        elif rows:
            raise misfit(row)
        elif len(above) < HEADER_LINES:
            above.append(row)
        else:
            break
    wide = [row for row in above if len(row.cells) >= width and not chosen]
    if not rows or any(
        grid.delimiter != " " or len(row.cells) == width or is_number(row.cells[width - 1])
        for row in wide
    ):
        where = ", ".join(f"{name} in column {place + 1}" for name, place in places.items())
        raise NoHeader(f"{grid.origin}: no rows with {where}")
    columns = {name: [row.cells[place] for row in rows] for name, place in places.items()}
    nodes = {*columns["source"], *columns["target"]}
    for row in above:  # a first row that lacks its number must not pass for a title
        if len(row.cells) == 2 and nodes & set(row.cells) and not all(map(is_number, row.cells)):
            raise misfit(row)
    return grid.table([row.line for row in rows], **columns), above
