"""JSON with lists of nodes and links: NetworkX's, Flex Net Sim's, and jaxeon's own."""

from typing import Any

from jaxeon.errors import InputError
from jaxeon.topology.draft import Draft
from jaxeon.topology.formats.attributes import from_attributes
from jaxeon.topology.graph import Topology
from jaxeon.topology.summary import SUMMARY_FORMAT


def read(data: dict[str, Any], origin: str, name_key: str | None = None) -> Draft:
    """Read node-link data. Flex Net Sim's differs in calling a link's ends `src` and `dst`."""
    links = []
    for link in data["edges" if "edges" in data else "links"]:
        a, b = ("src", "dst") if "src" in link else ("source", "target")
        links.append((link[a], link[b], link))
    return from_attributes(((node["id"], node) for node in data["nodes"]), links, origin, name_key)


def read_summary(data: dict[str, Any], origin: str) -> Draft:
    """Read what `jaxeon topology --json` wrote."""
    if data["format_version"] > SUMMARY_FORMAT:
        raise InputError(f"{origin}: format {data['format_version']} needs a newer jaxeon")
    graph = Topology.from_dict({**data["topology"], "name": origin}).to_networkx()
    return from_attributes(graph.nodes(data=True), graph.edges(data=True), origin)
