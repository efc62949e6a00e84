"""Square matrices of distances or traffic, with labels on both sides, on one, or on none."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from jaxeon.errors import InputError, warn_caller
from jaxeon.files.grid import Grid, Row
from jaxeon.files.header_row import HEADER_LINES
from jaxeon.files.names import name_key, natural_order, respell
from jaxeon.files.numbers import is_number
from jaxeon.files.workbook import NO_RESULT, UNCALCULATED

MAX_MATRIX_NODES = 1000

_WORDS_FOR_NOTHING = {"x", "∞", "inf", "infinity", "nan", "na", "n/a"}
_NOTHING = {"", "-", "--", "–", "—", *_WORDS_FOR_NOTHING}


@dataclass(frozen=True)
class Matrix:
    """A square of cells.

    Attributes:
        rows: The cells of each row, without its label. They may stop short.
        side, top: The names of the rows and of the columns, or None if there are no labels.
        assumed: What had to be assumed to find the labels, if anything.
        corner: The cell above the side's labels, which may state a unit.
    """

    grid: Grid
    rows: list[Row]
    side: list[str] | None = None
    top: list[str] | None = None
    assumed: str = ""
    corner: str = ""

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def hollow(self) -> bool:
        """Whether the diagonal holds nothing, for a matrix whose columns are in its rows' order."""
        cells = (row.cells[i] for i, row in enumerate(self.rows) if i < len(row.cells))
        return all(cell.lower() in _NOTHING or _is_zero(cell) for cell in cells)

    def values(self, what: str) -> np.ndarray:
        """float64[rows, columns], with 0 for an empty cell, a dash, `inf` and the like."""
        size = len(self)
        if size > MAX_MATRIX_NODES:
            raise _too_large(self.grid, self.rows[0])
        if UNCALCULATED in (*(self.side or ()), *(self.top or ())):
            raise InputError(f"{self.grid.origin}: a label of the matrix is {NO_RESULT}")
        for row in self.rows:
            if len(row.cells) > size or (self.grid.delimiter == " " and not self._aligned(row)):
                raise InputError(
                    f"{self.grid.origin}, line {row.line}: {len(row.cells)} values in a row of a "
                    f"matrix of {size} nodes"
                )
        cells = [cell for row in self.rows for cell in row.cells + [""] * (size - len(row.cells))]
        off_diagonal = {cell for place, cell in enumerate(cells) if place % (size + 1)}
        if words := sorted(cell for cell in off_diagonal if cell.lower() in _WORDS_FOR_NOTHING):
            message = f"{self.grid.origin}: taken for an empty cell: {', '.join(words)}"
            warn_caller(message)
        cells = ["0" if cell.lower() in _NOTHING else cell for cell in cells]
        lines = np.repeat([row.line for row in self.rows], size)
        return self.grid.table(lines, **{what: cells}).numbers(what).reshape(size, size)

    def _aligned(self, row: Row) -> bool:
        """Spaces leave no trace of an empty cell, so only a lower triangle may stop short."""
        return len(row.cells) == len(self) or _is_triangle(self.rows)


def labelled_matrix(grid: Grid, nodes: Sequence[str] = ()) -> Matrix | None:
    """The matrix with the same names across its top and down its side, if the grid is one.

    `nodes` are the names to expect, if they are known.
    """
    rows, fault = _rows(grid), None
    for place, head in enumerate(rows[:HEADER_LINES]):
        if place and len(head.cells) == len(rows[place - 1].cells) == 3:
            continue  # a row of a list, whose last three may happen to look like a matrix of two
        below = (row for row in rows[place + 1 :] if not row.comment or row.cells[0] in head.cells)
        body = list(itertools.islice(below, len(head.cells) + 1))
        if not any(all(map(_is_value, row.cells[1:])) for row in body):
            continue
        side = [row.cells[0] for row in body]
        own, folded = set(side), {name_key(name).casefold(): name for name in side}
        tops = [] if _starts_with_values(head, body, nodes) else [head.cells[1:]]
        counts = len(head.cells) == 2 and all(map(is_number, head.cells))  # of nodes and links
        if not counts and any(len(row.cells) > len(head.cells) for row in body):
            tops.append(head.cells)  # there is no corner
        for top in tops:
            top = respell(top, side)
            if not own & set(top):  # a header row may be set in capitals
                top = [folded.get(name_key(name).casefold(), name) for name in top]
            if len(own) == len(top) > 1 and sorted(side) == sorted(top):
                corner = head.cells[0] if len(head.cells) > len(top) else ""
                return Matrix(grid, _without_labels(body), side, top, corner=corner)
            square = len(body) >= len(top) - 1 and place + len(body) + 2 >= len(rows)
            first = place == 0 or len(rows[place - 1].cells) < len(top)  # not a row of some list
            if square and first and 2 * len(own & set(top)) > len(top) > 2 and not fault:
                odd = (Counter(side) - Counter(set(top))) + (Counter(top) - Counter(own))
                fault = InputError(
                    f"{grid.origin}, line {head.line}: a matrix needs each name once across its "
                    f"top and once down its side, which does not hold for {next(iter(odd))!r}"
                )
    if fault:
        raise fault
    return None


def _starts_with_values(head: Row, body: list[Row], nodes: Sequence[str]) -> bool:
    """Whether a first row holds values. In a symmetric matrix they recur down the side."""
    corner, *top = head.cells
    if is_number(corner) or corner.lower() in ("inf", "nan"):
        return True
    if not all(map(_is_value, head.cells)):
        return False
    diagonal = {(row.cells[place : place + 1] or [""])[0] for place, row in enumerate(body, 1)}
    if diagonal != {corner}:
        return False
    if nodes:
        return len(body) + 1 == len(nodes)
    return not _are_labels(natural_order(top), ()) or len(top) < 3


def other_matrices(grid: Grid, nodes: Sequence[str] = ()) -> Iterator[Matrix]:
    """Each way to read a grid as a matrix with doubtful labels or none, the most labelled first."""
    rows = [row for row in _rows(grid) if not row.comment]
    first = next((place for place, row in enumerate(rows) if _holds_values(row)), len(rows))
    for start in range(first, min(first + 3, len(rows) - 1)):
        body, size = rows[start:], len(rows) - start
        head = rows[start - 1] if start == first > 0 else None
        headless = not head or len(head.cells) < size or grid.delimiter == " "
        top, side = body[0].cells, [row.cells[0] for row in body]
        inner = _without_labels(body)
        framed = _are_labels(top[1:], nodes) and _are_labels(side[1:], nodes)
        if framed and size > 3 - bool(nodes) and _fills(body, size):
            yield Matrix(grid, inner[1:], side[1:], top[1:], "the first row and column are names")
        if _are_labels(top, nodes) and len(top) == size - 1 and _fills(body[1:], size - 1):
            yield Matrix(grid, body[1:], top, top, f"line {body[0].line} names the nodes")
        worded = 2 * sum(map(_is_value, side)) < size
        if (worded or _are_labels(side, nodes)) and _distinct(side) and _fills(inner, size):
            if headless:
                yield Matrix(grid, inner, side, side, "the first column names the nodes")
        elif _fills(body, size) and not worded:
            if head and len(names := head.cells) == size and all(names) and _distinct(names):
                yield Matrix(grid, body, names, names, f"line {head.line} names the nodes")
            if headless:
                yield Matrix(grid, body)
        if len(top) > 2:  # only counts of nodes and links may stand between a title and the values
            return


def size_per_line(grid: Grid, stamps: int = 0) -> int:
    """N, if rows have N × N numbers after their first `stamps`, and make no square. Else 0."""
    rows = (row for row in grid if not row.comment and _holds_values(row) and len(row.cells) > 2)
    top = list(itertools.islice(rows, 2))
    width = len(top[0].cells) if top else 0
    size = math.isqrt(max(width - stamps, 0))
    if size < 3 or size**2 + stamps != width or any(len(row.cells) != width for row in top):
        return 0
    if not all(map(is_number, top[0].cells[stamps:])):
        return 0
    square = len(top) + sum(1 for _ in itertools.islice(rows, width)) in (width, width + 1)
    return 0 if square and Matrix(grid, top).hollow else size


def matrix_per_line(grid: Grid) -> InputError | None:
    """The refusal of a grid with a whole matrix, whose diagonal is empty, on each line."""
    for stamps in (0, 1):  # a time may come first
        if not (size := size_per_line(grid, stamps)):
            continue
        row = next(row for row in grid if len(row.cells) == size**2 + stamps and _holds_values(row))
        if all(map(_is_zero, row.cells[stamps :: size + 1])):
            return InputError(
                f"{grid.origin}, line {row.line}: each line seems to be a whole {size} × {size} "
                f"matrix{' after its first value' * stamps}; give one matrix, with a line for "
                "each node of the network"
            )
    return None


def misshapen(grid: Grid) -> InputError | None:
    """Why a block of numbers that starts like a matrix is not one."""
    every = [row for row in _rows(grid) if not row.comment]
    rows = [row for row in every if _holds_values(row) and len(row.cells) > 2]
    if len(rows) < 2 or not Matrix(grid, rows[:2]).hollow:
        return None
    ((width, _),) = Counter(row.width for row in rows).most_common(1)
    if width < 4 or len(rows) > 2 * width:
        return None
    if odd := next((row for row in rows if row.width != width), None):
        cause = f"line {odd.line}: {odd.width} values, where the matrix's other rows have {width}"
    elif not any(_is_value(row.cells[-1]) for row in rows):
        cause = f"line {rows[0].line}: a matrix's labels go in its first column, not in its last"
    elif len(rows) != width:
        cause = f"line {rows[-1].line}: a matrix is square, not {len(rows)} rows of {width} values"
    elif odd := next((row for row in every if row.line > rows[0].line and row not in rows), None):
        cause = f"line {odd.line}: {grid.quote(odd)} is not a row of the matrix"
    else:
        return None
    return InputError(f"{grid.origin}, {cause}")


def _rows(grid: Grid) -> list[Row]:
    """All rows, or none if there are far too many for their width."""
    rows, width = [], 0
    for row in grid:
        rows.append(row)
        width = max(width, len(row.cells))
        if len(rows) > width + 2 * HEADER_LINES:
            return []
        if len(row.cells) > MAX_MATRIX_NODES + 1 and _holds_values(row):
            raise matrix_per_line(grid) or _too_large(grid, row)
    return rows


def _too_large(grid: Grid, row: Row) -> InputError:
    return InputError(
        f"{grid.origin}, line {row.line}: the limit for a matrix is {MAX_MATRIX_NODES:,} nodes; "
        "list the pairs instead"
    )


def _without_labels(rows: list[Row]) -> list[Row]:
    return [row._replace(cells=row.cells[1:], width=row.width - 1) for row in rows]


def _is_value(cell: str) -> bool:
    return is_number(cell) or cell.lower() in _NOTHING or cell == UNCALCULATED


def _is_zero(cell: str) -> bool:
    return is_number(cell) and not cell.lower().partition("e")[0].strip("+-0.,")


def _holds_values(row: Row) -> bool:
    cells = row.cells[1:] or row.cells
    return 2 * sum(map(_is_value, cells)) > len(cells)


def _distinct(names: list[str]) -> bool:
    return len(set(names)) == len(names)


def _are_labels(cells: list[str], nodes: Sequence[str]) -> bool:
    """Whether cells that could be values are all the nodes, or else count up from 0 or 1."""
    keys = list(map(name_key, cells))
    if nodes:
        return sorted(keys) == sorted(map(name_key, nodes))
    return any(keys == [str(n + first) for n in range(len(keys))] for first in (0, 1))


def _is_triangle(rows: list[Row]) -> bool:
    return all(len(row.cells) == place for place, row in enumerate(rows, 1))


def _fills(rows: list[Row], size: int) -> bool:
    """Whether the rows make a square of that size."""
    widest = max(len(row.cells) for row in rows)
    full = all(row.width >= size for row in rows)
    return size > 1 and size - 1 <= widest <= size and (full or _is_triangle(rows))
