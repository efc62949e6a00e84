"""Lists of links: jaxeon's own CSV, and the bare lists of Optical RL-Gym and FUSION."""

import math
import os
import re
from pathlib import Path

import numpy as np
from numpy.dtypes import StringDType

from jaxeon.errors import InputError, unknown_name
from jaxeon.files.table import NoHeader, Table, parse_table, read_table
from jaxeon.topology.draft import Draft
from jaxeon.topology.geography import Point
from jaxeon.topology.links import LINK_COLUMNS, warn_about

_BARE_ROW = re.compile(r"([^\s,;]+)\s+([^\s,;]+)\s+([-+]?[\d.,]+(?:[eE][-+]?\d+)?)")


def read_link_table(text: str, path: Path) -> Draft:
    """A list of links, with a header or bare. `NAME.nodes.csv` beside it gives coordinates."""
    nodes_file = path.with_name(f"{path.stem}.nodes.csv")
    located = os.path.isfile(nodes_file)
    try:
        table = parse_table(text, path, LINK_COLUMNS)
    except NoHeader:
        if bare := _bare_list(text, path):
            table = bare
        elif located:
            table = parse_table(text, path, LINK_COLUMNS[:2])
            warn_about(str(path), "no column length_km, so lengths come from", [nodes_file.name])
        else:
            raise
    source, target = table.text("source"), table.text("target")
    km = np.full(len(table), math.nan)
    if "length_km" in table:
        km = table.numbers("length_km", blank=math.nan)
    nodes = _read_nodes(nodes_file, {*source, *target}) if located else {}
    return Draft(list(zip(source, target, km.tolist(), strict=True)), nodes, error=table.error)


def _bare_list(text: str, path: Path) -> Table | None:
    """Rows of `a b km`, perhaps below the counts of nodes and links; None if it is not that."""
    counts: list[int] = []
    rows, lines = [], []
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if row := _BARE_ROW.fullmatch(line.partition("#")[0].strip()):
            rows.append(row.groups())
            lines.append(number)
        elif not rows and len(counts) < 2 and re.fullmatch(r"\d{1,9}", line):
            counts.append(int(line))
        elif line and not line.startswith("#"):
            if len(rows) + len(counts) < 2:
                return None
            raise InputError(f"{path}, line {number}: expected `node node km`, not {line[:60]!r}")
    if not rows:
        return None
    nodes = len({node for row in rows for node in row[:2]})
    links = len({frozenset(row[:2]) for row in rows})
    if len(counts) == 2 and (counts[0] != nodes or counts[1] not in (links, len(rows))):
        raise InputError(
            f"{path}: it announces {counts[0]} nodes and {counts[1]} links, "
            f"but lists {nodes} and {links}"
        )
    cells = dict(zip(LINK_COLUMNS, np.array(rows, StringDType()).T, strict=True))
    return Table(path, cells, np.array(lines))


def _read_nodes(path: Path, linked: set[str]) -> dict[str, Point | None]:
    table = read_table(path, ["node", "longitude", "latitude"])
    x, y = (table.numbers(column, blank=math.nan).tolist() for column in ("longitude", "latitude"))
    nodes: dict[str, Point | None] = {}
    for row, node in enumerate(table.text("node")):
        if node in nodes:
            raise table.error(row, f"node {node!r} is listed twice")
        if node not in linked:
            raise table.error(
                row, f"no link ends here: {unknown_name('node', node, sorted(linked))}"
            )
        nodes[node] = None if math.isnan(x[row] + y[row]) else (x[row], y[row])
    return nodes
