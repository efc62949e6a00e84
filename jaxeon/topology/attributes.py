"""Graphs whose nodes and links carry attributes: NetworkX, GML, GraphML and node-link JSON."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from jaxeon.errors import InputError
from jaxeon.topology.draft import Draft, Place

_LENGTHS = ("length_km", "km", "distance_km", "distance", "length", "dist")
_LONGITUDES, _LATITUDES = ("longitude", "lon", "lng"), ("latitude", "lat")

Attributes = Mapping[str, Any]


def _number(origin: str, attributes: Attributes, keys: Iterable[str]) -> float:
    lowered = {str(key).lower(): value for key, value in attributes.items() if value is not None}
    for key in keys:
        if key in lowered:
            try:
                return float(lowered[key])
            except (TypeError, ValueError):
                raise InputError(
                    f"{origin}: {key} must be a number, not {lowered[key]!r}"
                ) from None
    return math.nan


def place_of(origin: str, attributes: Attributes) -> Place | None:
    """A node's (longitude, latitude), if it has both."""
    if isinstance(position := attributes.get("pos"), list | tuple) and len(position) == 2:
        attributes = {"lon": position[0], "lat": position[1], **attributes}
    place = _number(origin, attributes, _LONGITUDES), _number(origin, attributes, _LATITUDES)
    return None if math.isnan(sum(place)) else place


def attributed_draft(
    origin: str,
    nodes: Iterable[tuple[Any, Attributes]],
    links: Iterable[tuple[Any, Any, Attributes]],
    label: str | None = None,
) -> Draft:
    """Nodes are named by the attribute `label` if that tells them all apart, else by their ids."""
    listed, links = [(str(node), attributes) for node, attributes in nodes], list(links)
    names = {node: node for node, _ in listed}
    if len(names) < len(listed):
        raise InputError(f"{origin}: two nodes have the same id")
    labels = {node: str(attributes.get(label or "") or "").strip() for node, attributes in listed}
    if len({text for text in labels.values() if text and ">" not in text}) == len(names):
        names = labels
    for end in (str(end) for link in links for end in link[:2]):
        if end not in names:
            raise InputError(f"{origin}: a link ends at {end!r}, which is not among the nodes")
    weighted = not any(place_of(origin, attributes) for _, attributes in listed)
    return Draft(
        origin,
        [names[str(link[0])] for link in links],
        [names[str(link[1])] for link in links],
        # `weight` can mean anything, so it is a length only where nothing else could give one.
        [_number(origin, link[2], _LENGTHS + ("weight",) * weighted) for link in links],
        {names[node]: place_of(origin, attributes) for node, attributes in listed},
    )
