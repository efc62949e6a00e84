"""Topology files, told apart by their content."""

import json
import math
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError

import numpy as np
from defusedxml import DefusedXmlException, ElementTree

from jaxeon.errors import InputError, check_choice
from jaxeon.files.table import NoHeader, read_table, read_unheaded
from jaxeon.files.text import read_text
from jaxeon.topology.attributes import attributed_draft
from jaxeon.topology.draft import Draft

_MAX_STRUCTURED = 32 * 2**20  # characters; a link list may be far longer
_KM_PER_UNIT = {"km": 1.0, "m": 0.001}


def read_draft(path: Path, limit_mb: int = 64) -> Draft:
    """The nodes and links that a file lists."""
    text, origin = read_text(path, limit_mb), str(path)
    head = text[:20_000].lstrip()
    if head.startswith("<"):
        kind, parse = "XML", _xml
    elif head.startswith("{"):
        kind, parse = "JSON", _json
    elif re.search(r"^\s*graph\s*\[", head, re.MULTILINE):
        kind, parse = "GML", _gml
    elif head.startswith("?SNDlib") or re.search(r"^NODES\s*\(", head, re.MULTILINE):
        kind, parse = "SNDlib", _sndlib_native
    else:
        return _link_list(path, text)
    if len(text) > _MAX_STRUCTURED:
        raise InputError(f"{path} is larger than the limit of 32 MB for {kind}")
    try:
        return parse(origin, text)
    except InputError:
        raise
    except DefusedXmlException:
        raise InputError(f"{path}: XML entities are not allowed") from None
    except (
        ParseError,
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
        RecursionError,
    ) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error)[:200]
        raise InputError(f"{path} is not a topology in {kind}: {cause}") from None


def _link_list(path: Path, text: str) -> Draft:
    """A CSV, or the bare `a b km` rows of Optical RL-Gym and FUSION."""
    counts: list[int] = []
    try:
        table = read_table(path, ["source", "target"], ["length_km"], text=text)
    except NoHeader:
        if not (bare := read_unheaded(path, text, ["source", "target", "length_km"])):
            raise
        table, counts = bare
    ends = table.text("source"), table.text("target")
    if counts and counts != [len({*ends[0], *ends[1]}), len(ends[0])][: len(counts)]:
        raise InputError(f"{path}: the counts at its top, {counts}, are not its nodes and links")
    measured = "length_km" in table.columns
    km = table.numbers("length_km") if measured else np.full(len(ends[0]), math.nan)
    draft = Draft(str(path), *ends, km, error=table.error)
    if (beside := path.with_suffix(".nodes.csv")).is_file():
        nodes = read_table(beside, ["node", "longitude", "latitude"])
        places = zip(nodes.numbers("longitude"), nodes.numbers("latitude"), strict=True)
        draft.places = dict(zip(nodes.text("node"), places, strict=True))
    elif not measured:
        raise InputError(f"{path}: no column length_km, and no coordinates in {beside.name}")
    return draft


def _gml(origin: str, text: str) -> Draft:
    import networkx

    # The Topology Zoo has parallel links without saying so, which NetworkX refuses.
    text = re.sub(r"^\s*multigraph\s+\d", "", text, flags=re.MULTILINE)
    text = re.sub(r"^\s*graph\s*\[", "graph [ multigraph 1", text, count=1, flags=re.MULTILINE)
    try:
        graph = networkx.parse_gml(text.encode("ascii", "xmlcharrefreplace").decode(), label="id")
    except networkx.NetworkXError as error:
        raise ValueError(error) from None
    return attributed_draft(origin, graph.nodes(data=True), graph.edges(data=True), "label")


def _sndlib_native(origin: str, text: str) -> Draft:
    text = re.sub(r"#.*", "", text)

    def section(name: str, entry: str) -> Iterator[tuple[str, ...]]:
        body = re.search(rf"^\s*{name}\s*\((.*?)^\s*\)", text, re.MULTILINE | re.DOTALL)
        if not body:
            raise ValueError(f"it has no {name} section")
        for line in filter(str.strip, body[1].split("\n")):
            if not (found := re.match(entry, line)):
                raise ValueError(f"cannot read {line.strip()!r}")
            yield found.groups()

    nodes = section("NODES", r"\s*([^\s(]+)\s*(?:\(\s*([^\s,]+)[\s,]+([^\s)]+)\s*\))?\s*$")
    links = section("LINKS", r"\s*[^\s(]+\s*\(\s*(\S+)\s+([^\s)]+)\s*\)")
    placed = ((name, {"lon": east, "lat": north}) for name, east, north in nodes)
    return attributed_draft(origin, placed, ((a, b, {}) for a, b in links))


def _xml(origin: str, text: str) -> Draft:
    root = ElementTree.fromstring(text.lstrip())
    if root.tag.endswith("graphml"):
        return _graphml(origin, root)
    if (nodes := root.find("{*}networkStructure/{*}nodes")) is None:
        raise ValueError("it is neither GraphML nor an SNDlib network")
    draft = attributed_draft(
        origin,
        (
            (n.attrib["id"], {"lon": n.findtext("*/{*}x"), "lat": n.findtext("*/{*}y")})
            for n in nodes
        ),
        (
            (link.findtext("{*}source").strip(), link.findtext("{*}target").strip(), {})
            for link in root.iterfind("{*}networkStructure/{*}links/{*}link")
        ),
    )
    draft.in_degrees = nodes.get("coordinatesType") != "pixel"
    return draft


def _graphml(origin: str, root: Element) -> Draft:
    names = {key.attrib["id"]: key.get("attr.name", "") for key in root.iterfind("{*}key")}

    def data(element: Element) -> dict[str, Any]:
        return {names[item.attrib["key"]]: item.text for item in element.iterfind("{*}data")}

    nodes = ((node.attrib["id"], data(node)) for node in root.iterfind("{*}graph/{*}node"))
    edges = root.iterfind("{*}graph/{*}edge")
    links = ((edge.attrib["source"], edge.attrib["target"], data(edge)) for edge in edges)
    return attributed_draft(origin, nodes, links, "label")


def _json(origin: str, text: str) -> Draft:
    data = json.loads(text)
    if "elements" in data:
        return _gnpy(origin, data)
    return (
        own_draft(origin, data["topology"]) if "topology" in data else node_link_draft(origin, data)
    )


def own_draft(origin: str, data: Any) -> Draft:
    """From the data of `Topology.to_dict`."""
    places = data.get("coordinates") or [None] * len(data["nodes"])
    nodes = ((name, {"pos": place}) for name, place in zip(data["nodes"], places, strict=True))
    return attributed_draft(origin, nodes, ((a, b, {"km": km}) for a, b, km in data["links"]))


def node_link_draft(origin: str, data: Any, label: str | None = None) -> Draft:
    """NetworkX's node-link data, or Flex Net Sim's, which has `src` and `dst`."""
    links = [
        (link["src"], link["dst"], link)
        if "src" in link
        else (link["source"], link["target"], link)
        for link in (data["edges"] if "edges" in data else data["links"])
    ]
    return attributed_draft(origin, ((node["id"], node) for node in data["nodes"]), links, label)


def _gnpy(origin: str, data: Any) -> Draft:
    """Nodes are ROADMs, and transceivers that have none. A link is a chain of fibres between two."""
    elements = {element["uid"]: element for element in data["elements"]}
    onward, attached = defaultdict(list), set()
    for connection in data["connections"]:
        ends = connection["from_node"], connection["to_node"]
        onward[ends[0]].append(ends[1])
        if any(elements[end]["type"] == "Roadm" for end in ends):
            attached.update(ends)
    nodes = {
        uid: element.get("metadata", {}).get("location", {})
        for uid, element in elements.items()
        if element["type"] == "Roadm" or (element["type"] == "Transceiver" and uid not in attached)
    }
    links = []
    for start, uid in ((start, uid) for start in nodes for uid in onward[start]):
        km, passed = 0.0, set()
        while elements[uid]["type"] not in ("Roadm", "Transceiver"):
            if uid in passed or len(onward[uid]) != 1:
                raise ValueError(f"{uid!r} does not lead on to exactly one node")
            if "Fiber" in elements[uid]["type"]:
                unit = elements[uid]["params"].get("length_units", "km")
                check_choice(f"length unit in {origin}", unit, _KM_PER_UNIT)
                km += elements[uid]["params"]["length"] * _KM_PER_UNIT[unit]
            passed.add(uid)
            (uid,) = onward[uid]
        if uid in nodes:
            links.append((start, uid, {"km": round(km, 6)}))
    return attributed_draft(origin, nodes.items(), links, "city")
