"""Net2Plan's `.n2p`: XML with nodes, and layers of one-way links and demands."""

import re
from typing import Any
from xml.etree.ElementTree import Element

from jaxeon.files.assumptions import warn_about
from jaxeon.files.lengths import find_length
from jaxeon.topology.draft import Draft
from jaxeon.topology.formats.attributes import from_attributes, node_names
from jaxeon.topology.formats.xml_tree import line_of

_OPTICAL = re.compile("wdm|optic|physical|fib", re.IGNORECASE)


def is_network(root: Element) -> bool:
    """Whether an XML document is one of Net2Plan's."""
    return root.tag == "network" and root.find("networkStructure") is None and bool(_nodes(root))


def read(root: Element, origin: str) -> Draft:
    """Nodes go by their names."""
    elements = _of_one_layer(root, "link", origin)
    links = [
        (link.attrib["originNodeId"], link.attrib["destinationNodeId"], _length(link))
        for link in elements
    ]
    down = [f"line {line_of(link)}" for link in elements if link.get("isUp") == "false"]
    warn_about(origin, "a link that is marked as down is kept (see --fail)", down)
    return from_attributes(_nodes(root), links, origin, "name", list(map(line_of, elements)))


def demands(root: Element, origin: str) -> list[tuple[int, str, str, str]]:
    """The line, source, target and offered traffic of each demand."""
    names, rows = node_names(_nodes(root), "name", origin), []
    for demand in _of_one_layer(root, "demand", origin):
        a, b = (demand.attrib[f"{end}NodeId"] for end in ("ingress", "egress"))
        rows.append((line_of(demand), names[a], names[b], demand.attrib["offeredTraffic"]))
    return rows


def _nodes(root: Element) -> list[tuple[str, dict[str, Any]]]:
    """Early versions nest the nodes, and number them by their place."""
    nodes = root.findall("node") or root.findall("physicalTopology/node")
    keys = {"name": "name", "longitude": "xCoord", "latitude": "yCoord"}
    return [
        (node.get("id", str(place)), {key: node.get(written) for key, written in keys.items()})
        for place, node in enumerate(nodes)
    ]


def _length(link: Element) -> dict[str, str]:
    keys = list(link.attrib)
    return {keys[place]: link.attrib[keys[place]] for place in find_length(keys)}


def _of_one_layer(root: Element, tag: str, origin: str) -> list[Element]:
    """The links or demands of the optical layer, or else the default one, or else the first."""
    layers = [layer for layer in root if layer.find(tag) is not None]
    layers.sort(key=lambda layer: layer.get("isDefaultLayer") != "true")
    layers.sort(key=lambda layer: not _OPTICAL.search(layer.get("name", "")))
    names = [repr(layer.get("name") or layer.get("id")) for layer in layers]
    if not layers:
        return []
    warn_about(origin, f"the {tag}s are those of layer {names[0]}, and not of", names[1:])
    return layers[0].findall(tag)
