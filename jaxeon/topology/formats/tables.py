"""Topologies in tables: a text file with perhaps a file of nodes beside it, or a workbook."""

import itertools
import math
import os
from contextlib import suppress
from pathlib import Path

from jaxeon.errors import InputError, unknown_name
from jaxeon.files.columns import Columns
from jaxeon.files.grid import Grid, Row
from jaxeon.files.header_row import HEADER_LINES, TwoHeaders
from jaxeon.files.headers import find_column
from jaxeon.files.matrix import labelled_matrix, matrix_per_line, misshapen
from jaxeon.files.names import respell
from jaxeon.files.sheets import NoHeader, Sheet, from_one_sheet, read_sheets
from jaxeon.files.table import MAX_TABLE_BYTES, Table, sheet_table
from jaxeon.topology.draft import Draft
from jaxeon.topology.formats import gnpy, lists, matrices
from jaxeon.topology.geography import Point

_PLACE = ("longitude", "latitude")


def read(sheets: list[Sheet], path: Path, columns: Columns, largest_part: bool) -> Draft:
    """A list of links or a matrix. Another sheet, or `NAME.nodes.csv`, may give coordinates."""
    beside = path.with_name(f"{path.stem}.nodes.csv")
    listing = next((sheet for sheet in sheets if sheet.title and _lists_nodes(sheet)), None)
    if listing and len(sheets) > 1:
        sheets = [sheet for sheet in sheets if sheet is not listing]
    else:
        listing = read_sheets(beside, MAX_TABLE_BYTES)[0] if os.path.isfile(beside) else None
    draft = from_one_sheet(
        sheets, lambda sheet: _links(sheet, columns, listing, beside), "link|edge|dist"
    )
    if listing:
        _add_nodes(draft, listing, largest_part)
    return draft


def _links(sheet: Sheet, columns: Columns, nodes: Sheet | None, beside: Path) -> Draft:
    grid = Grid(sheet)
    if columns and all(place.isdecimal() for place in columns.values()):
        return lists.by_places(grid, columns)
    if matrix := labelled_matrix(grid):
        return matrices.read(matrix)
    try:
        return lists.with_header(sheet, columns)
    except TwoHeaders as error:
        raise TwoHeaders(f"{error}, or name it with --columns, as in length_km=NAME") from None
    except NoHeader as error:
        fault = error
    if not any(columns.values()):
        if matrix := matrices.without_header(grid):
            return matrices.read(matrix)
        if wrong := matrix_per_line(grid) or misshapen(grid):
            raise wrong
    if nodes:
        with suppress(NoHeader):
            return lists.without_lengths(grid, columns, nodes)
    if not any(columns.values()):
        with suppress(NoHeader):
            return lists.without_header(grid)
    if lists.lacks_lengths(grid):
        raise NoHeader(
            f"{sheet.origin}: the links have no lengths; add a third column with each one's km "
            f"(1 for all, to count hops), or put node,longitude,latitude in {beside.name}"
        )
    raise NoHeader(
        f'{fault}. Name the columns, in that order, with --columns "FROM,TO,LENGTH", '
        "or by their places, as in --columns 2,3,4"
    )


def _lists_nodes(sheet: Sheet) -> bool:
    def names(row: Row, *columns: str) -> bool:
        return all(find_column(column, row.cells) for column in columns)

    return any(
        (names(row, "node", *_PLACE) or names(row, "city", "type"))
        and not names(row, "source", "target")
        for row in itertools.islice(Grid(sheet), HEADER_LINES)
    )


def _add_nodes(draft: Draft, sheet: Sheet, largest_part: bool) -> None:
    linked = {end for link in draft.links for end in link[:2]}
    table = _node_table(sheet, linked)
    x, y = (
        table.numbers(column, blank=math.nan).tolist()
        if column in table
        else [math.nan] * len(table)
        for column in _PLACE
    )
    names = respell(table.text("node"), linked)
    nodes: dict[str, Point | None] = {}
    for row, node in enumerate(names):
        if node in nodes:
            raise table.error(row, f"node {node!r} is listed twice")
        if node not in linked and not largest_part:
            cause = unknown_name("node", node, sorted(linked))
            raise table.error(row, f"no link ends here (--largest-part leaves it out): {cause}")
        nodes[node] = None if math.isnan(x[row] + y[row]) else (x[row], y[row])
    draft.nodes |= nodes
    if sheet.title and "type" in table:
        gnpy.join_spans(draft, dict(zip(names, table.cells["type"].tolist(), strict=True)))


def _node_table(sheet: Sheet, linked: set[str]) -> Table:
    """Of two columns that may name the nodes, such as ID and City, the one that the links use."""
    columns = ["node"] if sheet.title else ["node", *_PLACE]

    def read(choice: int) -> Table:
        def find(column: str, headers: list[str]) -> list[int]:
            found = find_column(column, headers)
            if column != "node":
                return found
            placed = find_column("latitude", headers) or find_column("type", headers)
            return found[choice : choice + 1] if placed else []

        return sheet_table(sheet, columns, [*_PLACE, "type"], find)

    tables = [read(0)]
    with suppress(InputError):
        tables.append(read(1))
    return max(tables, key=lambda t: len(linked & set(respell(t.cells["node"].tolist(), linked))))
