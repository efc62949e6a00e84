"""Traffic files: lists of pairs, square matrices, and the demands in a network's file."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxeon.errors import InputError
from jaxeon.files.assumptions import warn, warn_about
from jaxeon.files.grid import Grid, read_bare_list, read_pairs
from jaxeon.files.header_row import TwoHeaders
from jaxeon.files.headers import is_last_resort
from jaxeon.files.matrix import (
    Matrix,
    labelled_matrix,
    matrix_per_line,
    misshapen,
    other_matrices,
    size_per_line,
)
from jaxeon.files.names import natural_order, respell, unknown_node
from jaxeon.files.numbers import is_number
from jaxeon.files.rates import read_weights
from jaxeon.files.sheets import NoHeader, Sheet, from_one_sheet, read_sheets
from jaxeon.files.table import MAX_TABLE_BYTES, Table, sheet_table
from jaxeon.files.text import MEGABYTE
from jaxeon.topology.formats import read_network_demands

_COLUMNS = ("source", "target", "weight")

MAX_SERIES_BYTES = 32 * MEGABYTE  # of a file with a matrix on each line

Weights = dict[tuple[str, str], float]


class _Entries(NamedTuple):
    """A file's weights as they are listed, with the line of each."""

    origin: str
    source: list[str]
    target: list[str]
    weight: list[float]
    lines: list[int]
    directed: bool = True


def read_traffic(
    path: str | Path, nodes: Sequence[str], largest_part: bool = False
) -> tuple[tuple[str, str, float], ...]:
    """The (source, target, weight) of each pair in a file, by the names in `nodes`.

    With `largest_part`, the traffic of other nodes is dropped instead of refused.
    """
    sheets = read_sheets(path, MAX_TABLE_BYTES)
    entries = from_one_sheet(sheets, lambda s: _entries(s, nodes), "traffic|demand|service")
    weights = _add_up(entries, nodes, largest_part)
    if not any(weights.values()):
        raise InputError(f"{entries.origin}: every weight between two nodes is 0")
    if not entries.directed:
        _mirror(weights, entries.origin)
    return tuple((a, b, weight) for (a, b), weight in weights.items())


def _entries(sheet: Sheet, nodes: Sequence[str]) -> _Entries:
    if demands := read_network_demands(sheet):
        return _listed(*demands)
    grid = Grid(sheet)
    if size_per_line(grid) == len(nodes):
        return _summed(grid, nodes)
    if matrix := labelled_matrix(grid, nodes):
        return _cells(matrix, nodes)
    try:
        table = sheet_table(sheet, _COLUMNS)
    except NoHeader:
        if entries := _without_header(grid, nodes):
            return entries
        raise
    if is_last_resort("weight", header := table.headers["weight"]):  # such as a rate
        what = "this column is taken for each pair's share of the requests, not for their size"
        warn_about(sheet.origin, what, [header])
    return _listed(table)


def _listed(table: Table, directed: bool = True) -> _Entries:
    ends, weights = map(table.text, _COLUMNS[:2]), read_weights(table, "weight").tolist()
    return _Entries(
        str(table.path), next(ends), next(ends), weights, table.lines.tolist(), directed
    )


def _without_header(grid: Grid, nodes: Sequence[str]) -> _Entries | None:
    """The network's nodes settle what the file leaves open: a list or a matrix, labelled or not."""

    def known(names: Sequence[str]) -> float:
        return float(np.isin(respell(names, nodes), nodes).mean())

    readings = list(other_matrices(grid, nodes))
    fitting = [m for m in readings if len(m) == len(nodes) and (not m.side or known(m.side) > 0.5)]
    # Rows of two values are a matrix only if they could not be this network's pairs.
    if not (fitting and len(nodes) == 2) and (pairs := _pairs(grid, nodes)):
        rivals = fitting or [matrix for matrix in readings if matrix.hollow]
        if known(pairs.source + pairs.target) == 1 or not rivals:
            warn(grid.origin, "the pairs have no weights, so each row counts 1")
            return pairs
    # Three rows of three numbers may as well be a list, unless their diagonal is empty.
    if fitting and (fitting[0].hollow or max(len(row.cells) for row in grid) > 3):
        return _cells(fitting[0], nodes)
    hollow = [matrix for matrix in readings if matrix.hollow]
    if not hollow:
        with suppress(InputError if fitting else NoHeader):
            table, above = read_bare_list(grid, {name: _COLUMNS.index(name) for name in _COLUMNS})
            if not fitting or known(table.text("source") + table.text("target")) == 1:
                warn_about(grid.origin, "with no header, the columns are taken for", _COLUMNS)
                warn_about(
                    grid.origin, "taken for a title, and skipped", list(map(grid.quote, above))
                )
                return _listed(table)
    named = [matrix for matrix in hollow if matrix.side and not all(map(str.isdigit, matrix.side))]
    if fitting or named:
        return _cells((fitting or named)[0], nodes)
    if bare := [
        matrix for matrix in readings if not matrix.side and (matrix.hollow or len(matrix) > 4)
    ]:
        raise InputError(
            f"{grid.origin}, line {bare[0].rows[0].line}: a matrix of {len(bare[0])} rows with no "
            f"labels, but the network has {len(nodes)} nodes; name its rows and columns"
        )
    if wrong := matrix_per_line(grid) or misshapen(grid):
        raise wrong
    return None


def _pairs(grid: Grid, nodes: Sequence[str]) -> _Entries | None:
    """A list of a source and a target in each row, with nothing that might be a weight."""
    with suppress(NoHeader, TwoHeaders):
        table = sheet_table(grid.sheet, _COLUMNS[:2], keep=lambda header: True)
        if not set(respell(table.headers.values(), nodes)) <= set(nodes):  # as A and B may be
            figures = (re.match(r"[-+.]?\d", cell) for _, cells in table.others for cell in cells)
            return None if any(figures) else _counted(table)
    if not (found := read_pairs(grid)):
        return None
    table, above = found
    counts = [row for row in above if len(row.cells) == 1 and row.cells[0].isdecimal()]
    for row in counts:
        if row.cells[0] not in (str(len(table)), str(len(nodes))):
            cause = f"it announces {row.cells[0]} pairs, but lists {len(table)}"
            raise InputError(f"{grid.origin}, line {row.line}: {cause}")
    titles = [grid.quote(row) for row in above if row not in counts]
    warn_about(grid.origin, "taken for a title, and skipped", titles)
    return _counted(table)


def _counted(table: Table) -> _Entries:
    pairs = list(zip(table.text("source"), table.text("target"), strict=True))
    counts = Counter(pairs)
    first_line = dict(zip(pairs[::-1], table.lines[::-1].tolist(), strict=True))
    source, target = ([pair[end] for pair in counts] for end in (0, 1))
    weights, lines = list(map(float, counts.values())), [first_line[pair] for pair in counts]
    return _Entries(str(table.path), source, target, weights, lines)


def _summed(grid: Grid, nodes: Sequence[str]) -> _Entries:
    """A series of matrices, each on one line and row after row."""
    if len(grid.sheet.text) > MAX_SERIES_BYTES:
        limit = f"{MAX_SERIES_BYTES // MEGABYTE} MB"
        raise InputError(f"{grid.origin}: larger than the limit of {limit} for a matrix a line")
    size, rows = len(nodes), [row for row in grid if not row.comment]
    start = next(
        place
        for place, row in enumerate(rows)
        if len(row.cells) == size**2 and is_number(row.cells[0])
    )
    warn_about(grid.origin, "taken for a title, and skipped", list(map(grid.quote, rows[:start])))
    rows = rows[start:]
    if odd := next((row for row in rows if len(row.cells) != size**2), None):
        cause = f"{len(odd.cells)} values, where the other lines hold a {size} × {size} matrix"
        raise InputError(f"{grid.origin}, line {odd.line}: {cause}")
    lines = np.repeat([row.line for row in rows], size**2)
    table = grid.table(lines, weight=[cell for row in rows for cell in row.cells])
    weights = table.numbers("weight")
    table.refuse(weights < 0, "a weight is negative")
    what = (
        f"each line is taken for a whole {size} × {size} matrix, and the {len(rows):,} are added up"
    )
    warn(grid.origin, what)
    order, total = _assumed_order(nodes, grid.origin), weights.reshape(len(rows), -1).sum(0)
    sources = [name for name in order for _ in order]
    return _Entries(grid.origin, sources, order * size, total.tolist(), lines[: size**2].tolist())


def _assumed_order(nodes: Sequence[str], origin: str) -> list[str]:
    order = natural_order(nodes)
    listed = ", ".join(order if len(order) <= 50 else [*order[:20], "…", *order[-5:]])
    warn_about(origin, "with no labels, the rows and columns are taken in the order", [listed])
    return order


def _cells(matrix: Matrix, nodes: Sequence[str]) -> _Entries:
    origin, size, weights = matrix.grid.origin, len(matrix), matrix.values("weight")
    order = natural_order(nodes) if matrix.side else _assumed_order(nodes, origin)
    side, top = matrix.side or order, matrix.top or order
    if matrix.assumed:
        warn_about(origin, "read as a matrix", [matrix.assumed])
    if set(named := respell(side, nodes)) < set(nodes):
        absent = [node for node in order if node not in named]
        warn_about(origin, "the matrix's labels leave out nodes, which get no traffic", absent)
    if side == top and size > 2 and np.triu(weights, 1).any() != np.tril(weights, -1).any():
        warn_about(
            origin, "half of the matrix is empty, so traffic goes", ["from row to column only"]
        )
    sources = [name for name in side for _ in top]
    lines = [row.line for row in matrix.rows for _ in top]
    return _Entries(origin, sources, top * size, weights.ravel().tolist(), lines)


def _add_up(entries: _Entries, nodes: Sequence[str], largest_part: bool) -> Weights:
    origin, known = entries.origin, set(nodes)
    weights: Weights = {}
    repeats: Counter[str] = Counter()
    strangers, looped = set(), set()
    ends = respell(entries.source, nodes), respell(entries.target, nodes)
    for a, b, weight, line in zip(*ends, entries.weight, entries.lines, strict=True):
        if weight < 0:
            raise InputError(f"{origin}, line {line}: the weight from {a} to {b} is negative")
        if unknown := {a, b} - known:
            if not largest_part:
                cause = unknown_node(min(unknown), [*entries.source, *entries.target], nodes)
                raise InputError(f"{origin}, line {line}: {cause}")
            strangers |= unknown
            continue
        if a == b and weight:
            looped.add(a)
        elif (a, b) in weights:
            repeats[f"{a} to {b}"] += 1
        weights[a, b] = weights.get((a, b), 0.0) + (a != b) * weight
    for what, names in (
        ("the traffic of nodes that are not in the largest part is dropped", strangers),
        ("the diagonal, a node's traffic to itself, is dropped", looped),
        ("the weights of a repeated pair are added up", repeats),
    ):
        warn_about(origin, what, sorted(names))
    return weights


def _mirror(weights: Weights, origin: str) -> None:
    """SNDlib's files do not say whether demands have a direction. If so, most come in pairs."""
    lone = {(b, a): weight for (a, b), weight in weights.items() if (b, a) not in weights}
    if 2 * len(lone) >= len(weights) - len(lone):
        warn_about(origin, "a demand that is listed one way is taken to go", ["in both directions"])
        weights |= lone
    elif lone:
        one_way = [f"{b} to {a}" for a, b in lone]
        warn_about(origin, "most demands are listed both ways, so these go one way only", one_way)
