"""GNPy's networks, in which a link is a chain of fibres and amplifiers."""

from collections import defaultdict
from typing import Any

from jaxeon.errors import InputError
from jaxeon.files.assumptions import warn_about
from jaxeon.files.headers import plain
from jaxeon.topology.draft import Draft, Link
from jaxeon.topology.formats.attributes import from_attributes
from jaxeon.topology.formats.json_tree import line_of

_KINDS = ("roadm", "transceiver", "fiber", "ramanfiber", "edfa", "multibandamplifier", "fused")
_UNITS_PER_KM = {"km": 1, "m": 1000}


def read(data: dict[str, Any], origin: str) -> Draft:
    """The nodes are the ROADMs, and any transceiver with a fibre of its own. Cities name them."""
    elements = {element["uid"]: element for element in data["elements"]}
    if len(elements) < len(data["elements"]):
        raise ValueError("two elements have the same uid")
    onward: dict[str, set[str]] = defaultdict(set)
    for connection in data["connections"]:
        onward[connection["from_node"]].add(connection["to_node"])
    # In the YANG form, a module's name may come before a type.
    kinds = {uid: plain(element["type"].rpartition(":")[2]) for uid, element in elements.items()}
    strange = {elements[uid]["type"] for uid, kind in kinds.items() if kind not in _KINDS}
    warn_about(origin, "an element of an unknown type is taken for part of a link", sorted(strange))
    roadms = {uid for uid, kind in kinds.items() if kind == "roadm"}
    ends = roadms | {uid for uid, kind in kinds.items() if kind == "transceiver"}

    links, passed = [], set()
    for start in sorted(ends):
        for uid in sorted(onward[start]):
            fibres = []
            while uid not in ends:
                if kinds[uid].endswith("fiber") or "length" in (elements[uid].get("params") or ()):
                    fibres.append(_km(elements[uid], origin))
                if uid in passed or len(onward[uid]) != 1:
                    raise _fault(origin, elements[uid], "is not on one line between two nodes")
                passed.add(uid)
                (uid,) = onward[uid]
            if fibres or {start, uid} <= roadms:
                links.append((start, uid, {"length_km": round(sum(fibres), 6)}))
    nodes = sorted(roadms | {uid for link in links for uid in link[:2]})
    located = ((uid, elements[uid].get("metadata", {}).get("location", {})) for uid in nodes)
    return from_attributes(located, links, origin, "city")


def _fault(origin: str, element: dict[str, Any], cause: str) -> InputError:
    return InputError(f"{origin}, line {line_of(element)}: {element['uid']!r} {cause}")


def _km(fibre: dict[str, Any], origin: str) -> float:
    length, unit = float(fibre["params"]["length"]), fibre["params"].get("length_units", "km")
    unit = unit.rpartition(":")[2]
    if unit not in _UNITS_PER_KM or not length >= 0:
        raise _fault(origin, fibre, f"needs a length from 0 up in km or m, not {length} {unit}")
    return length / _UNITS_PER_KM[unit]


def join_spans(draft: Draft, types: dict[str, str]) -> None:
    """Make one link of the spans through a workbook's amplifier sites, given each site's type.

    GNPy also takes a site with two links and no type for an amplifier. That is followed only
    where ROADMs are marked, or nothing would be left of a ring.
    """
    types = {site: kind.upper() for site, kind in types.items()}
    marked = list(types.values()).count("ROADM") > 1
    onward: dict[str, list[Link]] = defaultdict(list)
    for link in draft.links:
        onward[link.source].append(link)
    passing = {
        site
        for site, kind in types.items()
        if (kind in ("ILA", "FUSED") or (marked and kind != "ROADM"))
        and len(onward[site]) == len({link.target for link in onward[site]} - {site}) == 2
    }
    pairs = {link[:2] for link in draft.links}
    if any((b, a) not in pairs for a, b in pairs):  # not GNPy's sheet, whose rows go both ways
        return
    links, passed = [], set()
    for link in (link for link in draft.links if link.source not in passing):
        behind = link.source
        while link.target in passing:
            (span,) = (span for span in onward[link.target] if span.target != behind)
            passed.add(behind := link.target)
            link = link._replace(target=span.target, km=round(link.km + span.km, 6))
        links.append(link)
    warn_about(draft.origin, "an amplifier site is part of a link, not a node", sorted(passed))
    draft.links = links + [link for site in sorted(passing - passed) for link in onward[site]]
    draft.nodes = {site: point for site, point in draft.nodes.items() if site not in passed}
