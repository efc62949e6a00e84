"""GML and GraphML, as the Internet Topology Zoo and NetworkX write them."""

import re
from xml.etree.ElementTree import Element

import networkx as nx

from jaxeon.topology.draft import Attributes, Draft
from jaxeon.topology.formats.attributes import from_attributes
from jaxeon.topology.formats.xml_tree import line_of
from jaxeon.topology.measure import stated_unit

GML_START = re.compile(r"^[ \t]*graph\s*\[", re.MULTILINE)
_LINE = "lineinthefile"


def read_gml(text: str, origin: str) -> Draft:
    """Nodes are named by their labels."""
    # The Zoo has parallel links without declaring them, which NetworkX would refuse.
    text = GML_START.sub("graph [ multigraph 1 ", text, count=1)
    graph = nx.parse_gml(_numbered(text), label=None)
    links = list(graph.edges(data=True))
    lines = [data.pop(_LINE, 0) for *_, data in links]
    draft = from_attributes(graph.nodes(data=True), links, origin, "label", lines)
    draft.unit = stated_unit(graph.graph)
    return draft


def _numbered(text: str) -> str:
    """With each edge's line as an attribute of it, since NetworkX keeps none."""
    line, place = 1, 0

    def mark(found: re.Match[str]) -> str:
        nonlocal line, place
        line, place = line + text.count("\n", place, found.start()), found.start()
        return f"{found[0]} {_LINE} {line} " if found[1] else found[0]

    return re.sub(r'"[^"]*"|#.*|\b(edge)\s*\[', mark, text)


def read_graphml(root: Element, origin: str) -> Draft:
    """Nodes are named by their labels, or else by their ids."""
    keys = root.findall("{*}key")
    names = {key.attrib["id"]: key.get("attr.name", key.attrib["id"]) for key in keys}
    defaults = {
        kind: {
            names[key.attrib["id"]]: key.findtext("{*}default")
            for key in keys
            if key.get("for", "all") in (kind, "all") and key.findtext("{*}default")
        }
        for kind in ("node", "edge", "graph")
    }

    def data(element: Element, kind: str) -> Attributes:
        given = ((item.attrib["key"], item.text) for item in element.iterfind("{*}data"))
        return defaults[kind] | {names.get(key, key): value for key, value in given}

    graphs = root.findall(".//{*}graph")
    if len(graphs) != 1:
        raise ValueError(f"it holds {len(graphs)} graphs, not one")
    nodes = ((node.attrib["id"], data(node, "node")) for node in graphs[0].iterfind("{*}node"))
    edges = graphs[0].findall("{*}edge")
    links = ((edge.attrib["source"], edge.attrib["target"], data(edge, "edge")) for edge in edges)
    draft = from_attributes(nodes, links, origin, "label", list(map(line_of, edges)))
    draft.unit = stated_unit(data(graphs[0], "graph"))
    return draft
