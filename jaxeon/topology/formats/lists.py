"""Lists of links, with a header or bare."""

import math
import re

import numpy as np

from jaxeon.errors import InputError
from jaxeon.files.assumptions import warn_about
from jaxeon.files.columns import Columns
from jaxeon.files.grid import Grid, Row, read_bare_list, read_pairs
from jaxeon.files.headers import plain
from jaxeon.files.lengths import read_lengths
from jaxeon.files.names import name_key
from jaxeon.files.numbers import is_number
from jaxeon.files.sheets import NoHeader, Sheet
from jaxeon.files.table import Table, sheet_table
from jaxeon.topology.draft import Draft, Link
from jaxeon.topology.formats.link_columns import BACK, finder
from jaxeon.topology.links import LINK_COLUMNS

_GNPY_DEFAULT_KM = 80
_PLACES = {column: place for place, column in enumerate(LINK_COLUMNS)}


def with_header(sheet: Sheet, columns: Columns) -> Draft:
    """A list whose header names the ends and the length."""
    table = sheet_table(sheet, LINK_COLUMNS, [BACK], finder(columns))
    draft = _draft(table)
    if BACK in table or (sheet.title and plain(table.headers["target"]) == "nodez"):
        draft.links = _east_and_west(draft, table)
    return draft


def without_lengths(grid: Grid, columns: Columns, nodes: Sheet) -> Draft:
    """A list of ends alone, whose lengths will come from the coordinates in `nodes`."""
    if columns.get("length_km"):
        raise NoHeader("the lengths that were named are missing")
    try:
        table = sheet_table(grid.sheet, LINK_COLUMNS[:2], (), finder(columns))
        # A first link from A to B looks like a header.
        ends = (rf"(?m)^\W*{re.escape(header)}\W" for header in table.headers.values())
        if any(map(is_number, table.unused)) or all(re.search(end, nodes.text) for end in ends):
            raise NoHeader("the first row is a link")
    except NoHeader:
        if not (pairs := read_pairs(grid)):
            raise
        table, above = pairs
        warn_about(
            grid.origin, "taken for a title or counts, and skipped", list(map(grid.quote, above))
        )
    warn_about(grid.origin, "no column length_km, so lengths come from", [nodes.origin])
    draft = _draft(table)
    draft.other_keys = [] if "length_km" in columns else list(table.unused)
    return draft


def lacks_lengths(grid: Grid) -> bool:
    """Whether a grid is a list of two ends a row, with or without a header, and nothing else."""
    pairs = read_pairs(grid)
    ends = [name for cells in pairs[0].cells.values() for name in cells.tolist()] if pairs else []
    return len(set(ends)) < len(ends)


def without_header(grid: Grid) -> Draft:
    """Rows of `a b km`, perhaps below a title and the counts of nodes and links."""
    table, above = read_bare_list(grid, _PLACES)
    draft = _draft(table)
    titles = _check_counts(draft, above)
    if titles or grid.delimiter not in " \t":  # else it is how Optical RL-Gym and FUSION write
        warn_about(grid.origin, "with no header, the columns are taken for", LINK_COLUMNS)
        warn_about(
            grid.origin, "taken for a title, and skipped", [grid.quote(row) for row in titles]
        )
    return draft


def by_places(grid: Grid, columns: Columns) -> Draft:
    """A list whose columns the user has numbered, from 1."""
    places = _PLACES | {column: int(place) - 1 for column, place in columns.items()}
    if min(places.values()) < 0 or len(set(places.values())) < len(places):
        raise InputError("columns: number the source, the target and the length apart, from 1")
    table, above = read_bare_list(grid, places, chosen=True)
    draft = _draft(table)
    titles = [grid.quote(row) for row in _check_counts(draft, above)]
    warn_about(grid.origin, "taken for a title or a header, and skipped", titles)
    return draft


def _draft(table: Table) -> Draft:
    km = np.full(len(table), math.nan)
    keys: list[str] = []
    if "length_km" in table:
        km, keys = read_lengths(table, "length_km", blank=math.nan)
    rows = table.text("source"), table.text("target"), km.tolist(), table.lines.tolist()
    return Draft(str(table.path), list(map(Link, *rows)), length_keys=keys)


def _east_and_west(draft: Draft, table: Table) -> list[Link]:
    """Both directions of GNPy's links. The west's length is by default the east's."""
    east = np.array([link.km for link in draft.links])
    west = east
    if BACK in table:
        west = read_lengths(table, BACK, blank=math.nan)[0]
    east, west = np.where(np.isnan(east), west, east), np.where(np.isnan(west), east, west)
    blank = [f"{a}–{b}" for (a, b, *_), km in zip(draft.links, east, strict=True) if np.isnan(km)]
    warn_about(draft.origin, f"an empty distance is {_GNPY_DEFAULT_KM} km, as in GNPy", blank)
    lengths = np.nan_to_num(np.stack([east, west], axis=1), nan=_GNPY_DEFAULT_KM).tolist()
    return [
        link
        for (a, b, _, line, _), (there, back) in zip(draft.links, lengths, strict=True)
        for link in (Link(a, b, there, line), Link(b, a, back, line))
    ]


def _check_counts(draft: Draft, above: list[Row]) -> list[Row]:
    """Hold the list to the counts above it, so that a file cut short shows. Returns the rest."""
    counting = [row for row in above if re.fullmatch(r"\d{1,9}( +\d{1,9})?", " ".join(row.cells))]
    counts = [int(word) for row in counting for word in " ".join(row.cells).split()]
    nodes = len(set(map(name_key, {end for link in draft.links for end in link[:2]})))
    links = len({frozenset(link[:2]) for link in draft.links})
    listed = (links, 2 * links, len(draft.links))
    if len(counts) == 2 and counts not in ([links, nodes], *([nodes, count] for count in listed)):
        raise InputError(
            f"{draft.origin}, line {counting[0].line}: it announces {counts[0]} nodes and "
            f"{counts[1]} links, but lists {nodes} and {links}"
        )
    checked = len(counts) == 2 or set(counts) <= {nodes, *listed}
    return [row for row in above if not (checked and row in counting)]
