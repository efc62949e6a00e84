"""Graphs whose nodes and links carry named attributes: NetworkX, GML, GraphML, node-link JSON."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

from jaxeon.errors import InputError
from jaxeon.files.headers import find_column
from jaxeon.topology.draft import Draft
from jaxeon.topology.geography import Point, is_degrees
from jaxeon.topology.links import warn_about

Attributes = Mapping[Any, Any]
Links = Iterable[tuple[Any, Any, Attributes]]


def from_attributes(
    nodes: Iterable[tuple[Any, Attributes]],
    links: Links,
    origin: str,
    name_key: str | None = None,
) -> Draft:
    """A draft of (id, attributes) nodes and (id, id, attributes) links.

    A node is named by its attribute `name_key` if it has one, and else by its id.
    """
    nodes, links = [(str(node), data) for node, data in nodes], list(links)
    if twice := [node for node, count in Counter(node for node, _ in nodes).items() if count > 1]:
        raise InputError(f"{origin}: two nodes are called {twice[0]!r}")
    names = _names(nodes, name_key, origin)
    draft = Draft(
        [], {names[node]: _position(data, f"node {node!r}", origin) for node, data in nodes}
    )
    points = [point for point in draft.nodes.values() if point]
    if not points and any("x" in data or "graphics" in data for _, data in nodes):
        draft.not_degrees = "x and y are positions in a drawing"
    elif points and max(abs(x) for p in points for x in p) <= 1 and "pos" in nodes[0][1]:
        draft.not_degrees = "pos lies between -1 and 1, as in a drawing"
    # `weight` is where NetworkX keeps a length, but other tools put costs and capacities there.
    located = points and not draft.not_degrees and all(map(is_degrees, points))
    weighted = not located and all(
        "weight" in data and _find("length_km", data, origin) is None for *_, data in links
    )
    if weighted and links:
        warn_about(origin, "links have no length, so this is taken for km", ["weight"])
    for a, b, data in links:
        what = f"link {str(a)!r} to {str(b)!r}"
        if unknown := [end for end in (str(a), str(b)) if end not in names]:
            raise InputError(f"{origin}: {what}: {unknown[0]!r} is not among the nodes")
        length = data["weight"] if weighted else _find("length_km", data, origin)
        km = math.nan if length is None else _number(length, f"{what}: the length", origin)
        draft.links.append((names[str(a)], names[str(b)], km))
    return draft


def _number(value: Any, what: str, origin: str) -> float:
    """A finite number, which a file may have written as text."""
    try:
        if not isinstance(value, bool) and math.isfinite(float(value)):
            return float(value)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{origin}: {what} must be a finite number, not {value!r:.40}")


def _position(data: Attributes, what: str, origin: str) -> Point | None:
    """A node's `longitude` and `latitude`, or else its `pos`, if it has them."""
    pair = _find("longitude", data, origin), _find("latitude", data, origin)
    if any(value is None for value in pair):
        pair = data.get("pos")  # type: ignore[assignment]
        if not hasattr(pair, "__len__") or isinstance(pair, str | Mapping) or len(pair) != 2:
            return None
    x, y = (_number(value, f"{what}: a coordinate", origin) for value in pair)
    return x, y


def _find(name: str, data: Attributes, origin: str) -> Any:
    given = {str(key): value for key, value in data.items() if not _is_blank(value)}
    keys = list(given)
    found = [keys[place] for place in find_column(name, keys)]
    if len(found) > 1 and given[found[0]] != given[found[1]]:
        raise InputError(f"{origin}: both {found[0]!r} and {found[1]!r} may be {name}; drop one")
    return given[found[0]] if found else None


def _is_blank(value: Any) -> bool:
    if isinstance(value, float):
        return math.isnan(value)
    return value is None or (isinstance(value, str) and not value.strip())


def _names(nodes: list[tuple[str, Attributes]], key: str | None, origin: str) -> dict[str, str]:
    labels = {n: n if _is_blank(d.get(key)) else str(d[key]).strip() for n, d in nodes}
    labels = {node: node if ">" in label else label for node, label in labels.items()}
    shared = {label for label, count in Counter(labels.values()).items() if count > 1}
    warn_about(origin, "nodes share a label, so their ids were added to it", sorted(shared))
    names = {n: f"{label} ({n})" if label in shared else label for n, label in labels.items()}
    return names if len(set(names.values())) == len(names) else {n: n for n in names}
