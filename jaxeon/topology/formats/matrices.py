"""Distance matrices, in which a cell is a link's length or marks that there is none."""

import re

import numpy as np

from jaxeon.files.assumptions import warn_about
from jaxeon.files.grid import Grid
from jaxeon.files.lengths import km_per_unit, unit_of
from jaxeon.files.matrix import Matrix, other_matrices
from jaxeon.files.sheets import NoHeader
from jaxeon.topology.draft import Draft, Link

_STANDS_FOR_INFINITY = re.compile(r"9{4,}|10{5,}|65535|2147483647")


def without_header(grid: Grid) -> Matrix | None:
    """The matrix in a grid that is not labelled on both sides. A list has no empty diagonal."""
    readings = list(other_matrices(grid))
    # Few lists have five columns, so a wider square of bare numbers is a matrix in any case.
    start = next((row.line for row in grid), 0)
    wide = [m for m in readings if not m.side and len(m) > 4 and m.rows[0].line == start]
    return next(iter([matrix for matrix in readings if matrix.hollow] + wide), None)


def read(matrix: Matrix) -> Draft:
    """Nodes without labels are numbered from 1."""
    origin, size, km = matrix.grid.origin, len(matrix), matrix.values("length")
    numbers = [str(number) for number in range(1, size + 1)]
    side, top = matrix.side or numbers, matrix.top or numbers
    if not matrix.side or matrix.assumed:
        assumed = matrix.assumed or f"its nodes are named 1 to {size}, in the order of the rows"
        warn_about(origin, "read as a matrix of distances in km", [assumed])
    largest, next_largest = km.max(), km[km < km.max()].max(initial=0)
    if _STANDS_FOR_INFINITY.fullmatch(f"{largest:.0f}") and largest > 2 * next_largest > 0:
        warn_about(origin, "this is taken to mean that there is no link", [f"{largest:.0f}"])
        km[km == largest] = 0
    if (km == -1).any():
        warn_about(origin, "this is taken to mean that there is no link", ["-1"])
        km[km == -1] = 0
    if set(np.unique(km)) == {0, 1}:
        raise NoHeader(  # another sheet may have the lengths
            f"{origin}, line {matrix.rows[0].line}: a matrix of 0 and 1 says which nodes are "
            "linked, but gives no lengths; put each link's km in place of its 1"
        )
    rows, columns = (places.tolist() for places in np.nonzero(km))
    links = [
        Link(side[i], top[j], length, matrix.rows[i].line)
        for i, j, length in zip(
            rows, columns, (km[km != 0] * km_per_unit(matrix.corner)).tolist(), strict=True
        )
    ]
    if size > 3 and 2 * len({frozenset(link[:2]) for link in links}) >= size * (size - 1):
        warn_about(origin, "every pair has a distance, so this is taken for", ["a full mesh"])
    units = [matrix.corner] if unit_of(matrix.corner) else []
    return Draft(origin, links, dict.fromkeys(side), length_keys=units)
