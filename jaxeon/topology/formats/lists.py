"""Lists of links: jaxeon's own CSV, and the bare lists of Optical RL-Gym and FUSION."""

import math
from pathlib import Path

import numpy as np

from jaxeon.errors import unknown_name
from jaxeon.files.table import parse_table, read_table
from jaxeon.topology.draft import Draft
from jaxeon.topology.geography import Point
from jaxeon.topology.links import LINK_COLUMNS


def read_link_table(text: str, path: Path) -> Draft:
    """A table of links. `NAME.nodes.csv` beside `NAME.csv` gives coordinates."""
    nodes_file = path.with_name(f"{path.stem}.nodes.csv")
    located = nodes_file.is_file()
    table = parse_table(text, path, LINK_COLUMNS[: 2 if located else 3], ["length_km"])
    source, target = table.text("source"), table.text("target")
    km = np.full(len(table), math.nan)
    if "length_km" in table:
        km = table.numbers("length_km", blank=math.nan)
    nodes = _read_nodes(nodes_file, {*source, *target}) if located else {}
    return Draft(list(zip(source, target, km.tolist(), strict=True)), nodes, error=table.error)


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
