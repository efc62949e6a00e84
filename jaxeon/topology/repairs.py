"""The repairs that make a `Topology` of a draft. Each comes with a warning."""

import unicodedata
from collections import defaultdict

import networkx as nx

from jaxeon.errors import InputError
from jaxeon.files.assumptions import warn_about
from jaxeon.files.columns import Columns
from jaxeon.topology.draft import Draft
from jaxeon.topology.geography import Point, is_degrees, place_among_neighbours
from jaxeon.topology.graph import Topology, assemble
from jaxeon.topology.links import LOOP_DROPPED, merge_links, one_spelling
from jaxeon.topology.measure import check_stated, derive_lengths, take_lengths


def finish(
    draft: Draft, name: str, route_factor: float, largest_part: bool, columns: Columns
) -> Topology:
    """Tidy the names and links, fill in missing lengths and places, and check the result."""
    origin, chosen = draft.origin, columns.get("length_km")
    if draft.attributes:
        take_lengths(draft, chosen)
    _tidy(draft)
    graph = nx.Graph(link[:2] for link in draft.links)
    graph.add_nodes_from(draft.nodes)
    if not draft.links:
        raise InputError(f"{origin}: the network has no links")
    if not nx.is_connected(graph):
        _keep_largest_part(draft, graph, largest_part)
    places = _places(draft)
    check_stated(draft, places, chosen is not None)
    if places and (unplaced := sorted(set(graph) - set(places))):
        warn_about(origin, "a node without coordinates was placed among its neighbours", unplaced)
        places = place_among_neighbours(graph, places)
    km = derive_lengths(draft, places, route_factor)
    source, target = [link.source for link in draft.links], [link.target for link in draft.links]
    links = merge_links(
        source, target, km, origin, lambda row, why: draft.error(draft.links[row], why)
    )
    _warn_of_lookalikes(links.nodes, origin)
    return assemble(name, links, places, origin)


def _tidy(draft: Draft) -> None:
    """Give each node one spelling, and drop the links from a node to itself."""
    names = {*draft.nodes, *(end for link in draft.links for end in link[:2])}
    if not draft.distinct and (spelt := one_spelling(names, draft.origin)):
        draft.links = [
            link._replace(source=spelt.get(link[0], link[0]), target=spelt.get(link[1], link[1]))
            for link in draft.links
        ]
        for old, new in spelt.items():
            if point := draft.nodes.pop(old, None):
                draft.nodes[new] = point
    looped = sorted({link.source for link in draft.links if link.source == link.target})
    warn_about(draft.origin, LOOP_DROPPED, looped)
    draft.nodes = dict.fromkeys(looped) | draft.nodes
    draft.links = [link for link in draft.links if link.source != link.target]


def _keep_largest_part(draft: Draft, graph: nx.Graph, allowed: bool) -> None:
    parts = list(nx.connected_components(graph))
    largest = min(parts, key=lambda part: (-len(part), min(part)))
    dropped = sorted(set(graph) - largest)
    if not allowed:
        stray = next((link for link in draft.links if link.source not in largest), None)
        cause = (
            f"the network is disconnected, in {len(parts):,} parts: no path joins "
            f"{stray.source if stray else dropped[0]!r} to {min(largest)!r}; "
            f"--largest-part keeps {len(largest):,} of the {len(graph):,} nodes"
        )
        raise draft.error(stray, cause) if stray else InputError(f"{draft.origin}: {cause}")
    warn_about(draft.origin, "only the largest part is kept, which leaves out", dropped)
    graph.remove_nodes_from(dropped)
    draft.links = [link for link in draft.links if link.source in largest]
    draft.nodes = {node: point for node, point in draft.nodes.items() if node in largest}


def _places(draft: Draft) -> dict[str, Point]:
    """The positions that are given, if they can be longitudes and latitudes."""
    places = {node: point for node, point in draft.nodes.items() if point is not None}
    draft.not_degrees = draft.not_degrees or next(
        (f"{n!r} is at {p[0]:g}, {p[1]:g}" for n, p in places.items() if not is_degrees(p)), ""
    )
    return {} if draft.not_degrees or len(set(places.values())) < 2 else places


def _warn_of_lookalikes(nodes: list[str], origin: str) -> None:
    """`Bonn` and `bonn` are two nodes, which the user may not have meant."""
    alike = defaultdict(list)
    for node in nodes:
        alike[unicodedata.normalize("NFKC", node).casefold().removesuffix(".0")].append(node)
    groups = [" and ".join(map(repr, group)) for group in alike.values() if len(group) > 1]
    warn_about(origin, "these look alike, but are read as different nodes", groups)
