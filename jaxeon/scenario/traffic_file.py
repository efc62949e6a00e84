"""Traffic files: lists of pairs, square matrices, and the demands in a network's file."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxeon.errors import InputError, unknown_name
from jaxeon.files.grid import Grid, read_bare_list
from jaxeon.files.headers import is_last_resort
from jaxeon.files.matrix import Matrix, labelled_matrix, misshapen, other_matrices
from jaxeon.files.names import natural_order, respell
from jaxeon.files.sheets import NoHeader, Sheet, from_one_sheet, read_sheets
from jaxeon.files.table import MAX_TABLE_BYTES, Table, sheet_table
from jaxeon.topology.formats import read_network_demands
from jaxeon.topology.links import warn_about

_COLUMNS = ("source", "target", "weight")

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
    ends, weights = map(table.text, _COLUMNS[:2]), table.numbers("weight").tolist()
    return _Entries(
        str(table.path), next(ends), next(ends), weights, table.lines.tolist(), directed
    )


def _without_header(grid: Grid, nodes: Sequence[str]) -> _Entries | None:
    """The network's nodes settle what the file leaves open: a list or a matrix, labelled or not."""

    def known(names: Sequence[str]) -> float:
        return float(np.isin(respell(names, nodes), nodes).mean())

    readings = list(other_matrices(grid, nodes))
    fitting = [m for m in readings if len(m) == len(nodes) and (not m.side or known(m.side) > 0.5)]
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
    if wrong := misshapen(grid):
        raise wrong
    return None


def _cells(matrix: Matrix, nodes: Sequence[str]) -> _Entries:
    origin, size, weights = matrix.grid.origin, len(matrix), matrix.values("weight")
    order = natural_order(nodes)
    side, top = matrix.side or order, matrix.top or order
    if not matrix.side:
        listed = ", ".join(order if size <= 50 else [*order[:20], "…", *order[-5:]])
        warn_about(origin, "with no labels, the rows and columns are taken in the order", [listed])
    elif matrix.assumed:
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
                raise InputError(
                    f"{origin}, line {line}: {unknown_name('node', min(unknown), nodes)}"
                )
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
