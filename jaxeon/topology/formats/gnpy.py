"""GNPy's network JSON, in which a link is a chain of fibres and amplifiers."""

from collections import defaultdict
from typing import Any

from jaxeon.topology.draft import Draft
from jaxeon.topology.formats.attributes import from_attributes

_UNITS_PER_KM = {"km": 1, "m": 1000}


def read(data: dict[str, Any], origin: str) -> Draft:
    """The nodes are the ROADMs, and any transceiver with a fibre of its own. Cities name them."""
    elements = {element["uid"]: element for element in data["elements"]}
    if len(elements) < len(data["elements"]):
        raise ValueError("two elements have the same uid")
    onward: dict[str, set[str]] = defaultdict(set)
    for connection in data["connections"]:
        onward[connection["from_node"]].add(connection["to_node"])
    roadms = {uid for uid, element in elements.items() if element["type"] == "Roadm"}
    ends = roadms | {uid for uid, element in elements.items() if element["type"] == "Transceiver"}

    links, passed = [], set()
    for start in sorted(ends):
        for uid in sorted(onward[start]):
            fibres = []
            while uid not in ends:
                if elements[uid]["type"].endswith("Fiber"):
                    fibres.append(_km(elements[uid]))
                if uid in passed or len(onward[uid]) != 1:
                    raise ValueError(f"{uid!r} is not on one line between two nodes")
                passed.add(uid)
                (uid,) = onward[uid]
            if fibres or {start, uid} <= roadms:
                links.append((start, uid, {"length_km": round(sum(fibres), 6)}))
    nodes = sorted(roadms | {uid for link in links for uid in link[:2]})
    located = ((uid, elements[uid].get("metadata", {}).get("location", {})) for uid in nodes)
    return from_attributes(located, links, origin, "city")


def _km(fibre: dict[str, Any]) -> float:
    length, unit = float(fibre["params"]["length"]), fibre["params"].get("length_units", "km")
    if unit not in _UNITS_PER_KM or not length >= 0:
        raise ValueError(
            f"{fibre['uid']!r} needs a length from 0 up in km or m, not {length} {unit}"
        )
    return length / _UNITS_PER_KM[unit]
