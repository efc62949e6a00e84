"""Graphs whose nodes and links carry named attributes: NetworkX, GML, GraphML, node-link JSON."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from jaxeon.errors import InputError
from jaxeon.files.assumptions import warn_about
from jaxeon.files.headers import find_column
from jaxeon.files.lengths import find_length
from jaxeon.files.names import respell
from jaxeon.topology.draft import Attributes, Draft, Link
from jaxeon.topology.formats.routes import find_route, route_km
from jaxeon.topology.geography import Point
from jaxeon.topology.measure import as_number

Links = Iterable[tuple[Any, Any, Attributes]]

_NESTS = ("data", "attributes", "attrs", "properties", "params", "metadata", "location")


def from_attributes(
    nodes: Iterable[tuple[Any, Attributes]],
    links: Links,
    origin: str,
    label: str | None = None,
    lines: Sequence[int] = (),
) -> Draft:
    """A draft of (id, attributes) nodes and (id, id, attributes) links, each perhaps on a line.

    A node is named by its attribute `label` if it has one, and else by its id.
    """
    nodes, links = [(str(node), flatten(data)) for node, data in nodes], list(links)
    names = node_names(nodes, label, origin)
    places = {names[node]: _position(data, f"node {node!r}", origin) for node, data in nodes}
    draft = Draft(origin, [], places, distinct=True, attributes=[flatten(d) for *_, d in links])
    points = [point for point in draft.nodes.values() if point]
    if not points and any("x" in data or "graphics" in data for _, data in nodes):
        draft.not_degrees = "x and y are positions in a drawing"
    elif points and max(abs(x) for p in points for x in p) <= 1 and "pos" in nodes[0][1]:
        draft.not_degrees = "pos lies between -1 and 1, as in a drawing"
    source, target = (respell((str(link[end]) for link in links), names) for end in (0, 1))
    unmeasured = []
    for a, b, data, line in zip(
        source, target, draft.attributes, lines or [0] * len(links), strict=True
    ):
        if unknown := [end for end in (a, b) if end not in names]:
            link = Link(a, b, line=line)
            raise draft.error(link, f"{link}: {unknown[0]!r} is not among the nodes")
        link = Link(names[a], names[b], line=line)
        if route := find_route(data):
            km = route_km(route, places[link.source], places[link.target])
            if math.isnan(km) and points and not find_length(list(data)):
                unmeasured.append(f"{link.source}–{link.target}")
            link = link._replace(route_km=math.nan if draft.not_degrees else km)
        draft.links.append(link)
    what = "the points of a route are passed over, as they are not longitudes and latitudes"
    warn_about(origin, what, unmeasured)
    return draft


def flatten(data: Attributes) -> dict[str, Any]:
    """The attributes that are not blank, with those in a nest such as `properties`."""
    nested = [flatten(data[key]) for key in _NESTS if isinstance(data.get(key), Mapping)]
    own = {str(key): value for key, value in data.items() if not _is_blank(value)}
    return {key: value for part in (*nested, own) for key, value in part.items()}


def _position(data: Attributes, what: str, origin: str) -> Point | None:
    """A node's `longitude` and `latitude`, or else its `pos`, if it has them."""
    pair = _find("longitude", data, origin), _find("latitude", data, origin)
    if any(value is None for value in pair):
        pair = data.get("pos")  # type: ignore[assignment]
        if not hasattr(pair, "__len__") or isinstance(pair, str | Mapping) or len(pair) != 2:
            return None
    x, y = map(as_number, pair)
    if x is None or y is None:
        wrong = pair[x is not None]
        raise InputError(
            f"{origin}: {what}: a coordinate must be a finite number, not {wrong!r:.40}"
        )
    return x, y


def _find(name: str, data: Attributes, origin: str) -> Any:
    keys = list(data)
    found = [keys[place] for place in find_column(name, keys)]
    if len(found) > 1 and data[found[0]] != data[found[1]]:
        raise InputError(f"{origin}: both {found[0]!r} and {found[1]!r} may be {name}; drop one")
    return data[found[0]] if found else None


def _is_blank(value: Any) -> bool:
    if isinstance(value, float):
        return math.isnan(value)
    return value is None or (isinstance(value, str) and not value.strip())


def node_names(
    nodes: Sequence[tuple[str, Attributes]], key: str | None, origin: str
) -> dict[str, str]:
    """From each id to a name of its own: the attribute `key`, if it has one that will do."""
    if twice := [node for node, count in Counter(node for node, _ in nodes).items() if count > 1]:
        raise InputError(f"{origin}: two nodes are called {twice[0]!r}")
    labels = {n: n if _is_blank(d.get(key)) else str(d[key]).strip() for n, d in nodes}
    labels = {node: node if ">" in label else label for node, label in labels.items()}
    shared = {label for label, count in Counter(labels.values()).items() if count > 1}
    warn_about(origin, "nodes share a label, so their ids were added to it", sorted(shared))
    names = {n: f"{label} ({n})" if label in shared else label for n, label in labels.items()}
    return names if len(set(names.values())) == len(names) else {n: n for n in names}
