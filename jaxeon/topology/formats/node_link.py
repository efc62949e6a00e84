"""Lists of nodes and links in JSON: NetworkX's, Flex Net Sim's, jaxeon's own and home-made."""

import ast
import re
from functools import cache
from typing import Any

from jaxeon.errors import InputError
from jaxeon.files.columns import Columns
from jaxeon.files.names import name_key
from jaxeon.topology.draft import Draft
from jaxeon.topology.formats.attributes import flatten, from_attributes
from jaxeon.topology.formats.json_tree import line_of
from jaxeon.topology.formats.link_columns import finder
from jaxeon.topology.graph import Topology
from jaxeon.topology.summary import SUMMARY_FORMAT

LINK_LISTS = ("edges", "links", "Edges", "Links")
EDGE_LIST_START = re.compile(r"\A(\s*+#.*+)*+\s*+\S++ \S++ \{['}]")

_NODE_LISTS = ("nodes", "vertices", "Nodes")
_NODE_KEYS = ("id", "name", "label", "uid", "node", "node_id", "ID", "Id", "Name", "city")


def read(data: dict[str, Any], origin: str, columns: Columns, label: str | None = None) -> Draft:
    """Read node-link data. A node is named by its attribute `label`, or as the links call it."""
    find = finder(columns)

    @cache  # links mostly have the same keys
    def end_keys(keys: tuple[str, ...]) -> list[str]:
        found = [find(end, list(keys)) for end in ("source", "target")]
        if any(len(places) != 1 for places in found):
            raise InputError(
                f"{origin}: cannot tell a link's ends among its keys {', '.join(keys):.200}; "
                "name them with --columns source=NAME,target=NAME"
            )
        return [keys[place] for (place,) in found]

    links, written = [], data[next((key for key in LINK_LISTS if key in data), "links")]
    lines = list(map(line_of, written))
    for link in written:
        if isinstance(link, list):
            a, b, rest = link if len(link) != 2 else (*link, {})
            links.append((a, b, rest if isinstance(rest, dict) else {"weight": rest}))
        else:
            link = flatten(link)
            a, b = map(link.pop, end_keys(tuple(link)))
            links.append((a, b, link))
    ends = {str(end) for link in links for end in link[:2]}
    listed = next((data[key] for key in _NODE_LISTS if key in data), None)
    if listed is None:
        draft = from_attributes(((end, {}) for end in sorted(ends)), links, origin, lines=lines)
        draft.distinct = False
        return draft
    if isinstance(listed, dict):
        return from_attributes(listed.items(), links, origin, label, lines)
    nodes = [flatten(node) if isinstance(node, dict) else {"id": node} for node in listed]
    ids = {key: [n[key] for n in nodes] for key in _NODE_KEYS if all(key in n for n in nodes)}
    wanted = set(map(name_key, ends))
    unknown = {key: len(wanted - {name_key(str(n)) for n in names}) for key, names in ids.items()}
    key = min(unknown, key=unknown.__getitem__, default=None)
    if "id" not in ids and (not key or unknown[key] == len(wanted)) and all(map(str.isdigit, ends)):
        return from_attributes(enumerate(nodes), links, origin, key, lines)  # by place, as in D3
    if not key:
        raise ValueError("each node needs an id or a name")
    return from_attributes(zip(ids[key], nodes, strict=True), links, origin, label, lines)


def read_edge_list(text: str, origin: str) -> Draft:
    """Read the rows of `a b {'key': value}` that NetworkX's `write_edgelist` makes."""
    links, lines = [], []
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if line and not line.startswith("#"):
            try:
                a, b, data = line.split(maxsplit=2)
                links.append((a, b, dict(ast.literal_eval(data))))
            except (ValueError, SyntaxError, TypeError, MemoryError):
                expected = "expected two nodes and a dictionary of plain values"
                raise InputError(
                    f"{origin}, line {number}: {expected}, not {line[:60]!r}"
                ) from None
            lines.append(number)
    nodes = sorted({end for link in links for end in link[:2]})
    draft = from_attributes(((node, {}) for node in nodes), links, origin, lines=lines)
    draft.distinct = False
    return draft


def read_summary(data: dict[str, Any], origin: str) -> Draft:
    """Read what `jaxeon topology --json` wrote."""
    if data["format_version"] > SUMMARY_FORMAT:
        raise InputError(f"{origin}: format {data['format_version']} needs a newer jaxeon")
    graph = Topology.from_dict({**data["topology"], "name": origin}).to_networkx()
    return from_attributes(graph.nodes(data=True), graph.edges(data=True), origin)
