"""A network as a file gives it, and the repairs that make a `Topology` of it."""

import math
import unicodedata
from collections import defaultdict
from dataclasses import dataclass, field

import networkx as nx
import numpy as np

from jaxeon.errors import InputError
from jaxeon.topology.geography import Point, great_circle_km, is_degrees, place_among_neighbours
from jaxeon.topology.graph import Topology, assemble
from jaxeon.topology.links import RowError, check_connected, merge_links, warn_about


@dataclass
class Draft:
    """What every format is read into.

    Attributes:
        links: (source, target, km) rows, with NaN where no length is given.
        nodes: The nodes that the file lists apart from its links, each with its position or None.
        not_degrees: Why the positions are not longitudes and latitudes, if the file tells.
        error: Makes an error that names the line of a row of `links`, if lines are known.
    """

    links: list[tuple[str, str, float]]
    nodes: dict[str, Point | None] = field(default_factory=dict)
    not_degrees: str = ""
    error: RowError | None = None


def finish(draft: Draft, name: str, origin: str, route_factor: float) -> Topology:
    """Fill in missing lengths and places, merge parallel links, and check the result."""
    places = {node: point for node, point in draft.nodes.items() if point is not None}
    not_degrees = draft.not_degrees or next(
        (f"{n!r} is at {p[0]:g}, {p[1]:g}" for n, p in places.items() if not is_degrees(p)), ""
    )
    unmeasured = [row for row, link in enumerate(draft.links) if math.isnan(link[2])]
    if unmeasured and (not_degrees or len(set(places.values())) < 2):
        a, b, _ = draft.links[unmeasured[0]]
        cause = (
            f"the coordinates are not degrees of longitude and latitude ({not_degrees})"
            if not_degrees
            else "there are no coordinates to derive it from"
        )
        cause = (
            f"link {a!r} to {b!r} has no length, and {cause}; give each link a length_km, "
            "or each node a longitude and latitude in degrees"
        )
        raise draft.error(unmeasured[0], cause) if draft.error else InputError(f"{origin}: {cause}")

    places = {} if not_degrees else _all_places(draft, places, origin)
    source, target = [link[0] for link in draft.links], [link[1] for link in draft.links]
    km = [link[2] for link in draft.links]
    for row in unmeasured:
        km[row] = route_factor * great_circle_km(places[source[row]], places[target[row]])
    if len(unmeasured) < len(km):
        derived = [f"{source[row]}–{target[row]}" for row in unmeasured]
        warn_about(origin, "no length is given, so it comes from the coordinates", derived)
    links = merge_links(source, target, km, origin, draft.error, draft.nodes)
    _warn_of_lookalikes(links.nodes, origin)
    if route_factor != 1 and not unmeasured:
        warn_about(origin, "every link has a length, so this is unused", ["the route factor"])
    return assemble(name, links, places, origin)


def _warn_of_lookalikes(nodes: list[str], origin: str) -> None:
    """`Bonn` and `bonn`, or `7` and `7.0`, are two nodes, which the user may not have meant."""
    alike = defaultdict(list)
    for node in nodes:
        alike[unicodedata.normalize("NFKC", node).casefold().removesuffix(".0")].append(node)
    groups = [" and ".join(map(repr, group)) for group in alike.values() if len(group) > 1]
    warn_about(origin, "these look alike, but are read as different nodes", groups)


def _all_places(draft: Draft, places: dict[str, Point], origin: str) -> dict[str, Point]:
    graph = nx.Graph(link[:2] for link in draft.links if link[0] != link[1])
    graph.add_nodes_from(draft.nodes)
    unplaced = sorted(set(graph) - set(places))
    if len(set(places.values())) < 2 or not graph.edges:
        return {}
    if not unplaced:
        return places
    numbered = nx.convert_node_labels_to_integers(graph)
    check_connected(list(graph), np.array(numbered.edges), origin)
    warn_about(origin, "a node without coordinates was placed among its neighbours", unplaced)
    return place_among_neighbours(graph, places)
