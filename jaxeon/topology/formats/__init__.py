"""The file formats of topologies, and the demands that some hold, told apart by their content."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

import networkx as nx
from defusedxml import DefusedXmlException

from jaxeon.errors import InputError
from jaxeon.files.columns import Columns
from jaxeon.files.sheets import Sheet, read_sheets
from jaxeon.files.table import Table
from jaxeon.files.text import MEGABYTE
from jaxeon.topology.draft import Draft
from jaxeon.topology.formats import geojson, gnpy, lemon, net2plan, node_link, sndlib, tables, zoo
from jaxeon.topology.formats.attributes import flatten
from jaxeon.topology.formats.json_tree import parse_json
from jaxeon.topology.formats.xml_tree import parse_xml
from jaxeon.topology.measure import stated_unit

MAX_TOPOLOGY_BYTES = 32 * MEGABYTE

_STARTS = {
    "XML": re.compile(r"\A\s*<(\?xml|!|graphml|network)"),
    # A comment is not JSON, but a file that has one should get the JSON parser's message.
    "JSON": re.compile(r"""\A\s*(//.*\n\s*)*(\{\s*["'}/]|\[\s*[\[{\]])"""),
    "GML": zoo.GML_START,
    "SNDlib": sndlib.NATIVE_START,
    "LEMON file": lemon.START,
    "edge list": node_link.EDGE_LIST_START,
}
_UNREAD = {
    "Pajek": re.compile(r"\A(\s*(%|\*network)[^\n]*\n)*\s*\*vertices\s", re.IGNORECASE),
    "Graphviz": re.compile(r"\A\s*(strict\s+)?(di)?graph\b[^\n,;\[]*\{", re.IGNORECASE),
}
_LATE_START = re.compile(r'^[ \t]*(<\?xml|<graphml|<network|\{\s*")', re.MULTILINE)
# What a parser, or a walk over its result, raises for a file with the wrong structure.
_MALFORMED = (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError)


def read_draft(path: Path, columns: Columns, largest_part: bool) -> Draft:
    """Read a topology file of any format."""
    sheets = read_sheets(path, MAX_TOPOLOGY_BYTES)
    text, origin, _ = sheets[0]
    if not (kind := _kind(sheets[0])):
        return tables.read(sheets, path, columns, largest_part)
    with _reading(kind, "a topology", origin):
        if kind == "JSON":
            return _read_json(parse_json(text), origin, columns)
        readers = {
            "XML": _read_xml,
            "GML": zoo.read_gml,
            "SNDlib": sndlib.read_native,
            "LEMON file": lemon.read,
        }
        return readers.get(kind, node_link.read_edge_list)(text, origin)


def read_network_demands(sheet: Sheet) -> tuple[Table, bool] | None:
    """The `source,target,weight` of a network file's demands, and whether they have a direction.

    None if the sheet is a table.
    """
    text, origin, _ = sheet
    if not (kind := _kind(sheet)):
        return None
    if len(text) > MAX_TOPOLOGY_BYTES:
        raise InputError(f"{origin}: larger than the limit of {MAX_TOPOLOGY_BYTES // MEGABYTE} MB")
    with _reading(kind, "traffic", origin):
        if kind == "SNDlib":
            rows, directed = sndlib.native_demands(text, origin), False
        elif kind != "XML":
            raise ValueError("traffic is a table, a matrix, or a file of SNDlib or Net2Plan")
        elif net2plan.is_network(root := parse_xml(text)):
            rows, directed = net2plan.demands(root, origin), True
        else:
            rows, directed = sndlib.xml_demands(root), False
        if not rows:
            raise ValueError("it lists no demands")
    lines, source, target, weight = zip(*rows, strict=True)
    return Table.of(origin, lines, ".", source=source, target=target, weight=weight), directed


def _kind(sheet: Sheet) -> str | None:
    """The format, unless it is a table."""
    if sheet.title:
        return None
    kind = next((kind for kind, start in _STARTS.items() if start.search(sheet.text)), None)
    for name, start in _UNREAD.items():
        if start.match(sheet.text, 0, 1000):
            raise InputError(
                f"{sheet.origin}: {name} files are not read; save it as GraphML or CSV"
            )
    if not kind and (late := _LATE_START.search(sheet.text, 0, 1000)):
        line, kind = (
            sheet.text.count("\n", 0, late.start()) + 1,
            "XML" if "<" in late[1] else "JSON",
        )
        raise InputError(
            f"{sheet.origin}, line {line}: {kind} starts here; remove what is above it"
        )
    return kind


@contextmanager
def _reading(kind: str, what: str, origin: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except DefusedXmlException:
        raise InputError(f"{origin}: XML entities are not allowed; remove the DOCTYPE") from None
    except (ParseError, nx.NetworkXError, *_MALFORMED) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)
        raise InputError(f"{origin}: cannot read this {kind} as {what}: {cause:.200}") from None


def _read_xml(text: str, origin: str) -> Draft:
    root = parse_xml(text)
    if root.tag.endswith("graphml"):
        return zoo.read_graphml(root, origin)
    if root.find("{*}networkStructure") is not None:
        return sndlib.read_xml(root, origin)
    if net2plan.is_network(root):
        return net2plan.read(root, origin)
    raise ValueError("it is neither GraphML nor a network of SNDlib or Net2Plan")


def _read_json(data: Any, origin: str, columns: Columns) -> Draft:
    draft = _read_json_kind(data, origin, columns)
    if isinstance(data, dict):
        own = flatten(data)
        about = own["graph"] if isinstance(own.get("graph"), dict) else {}
        draft.unit = draft.unit or stated_unit(own) or stated_unit(about)
    return draft


def _read_json_kind(data: Any, origin: str, columns: Columns) -> Draft:
    if geojson.is_geojson(data):
        with _reading("GeoJSON", "a topology", origin):
            return geojson.read(data, origin, columns)
    if isinstance(data, list):
        return node_link.read({"links": data}, origin, columns)
    if isinstance(data.get("elements"), list):
        return gnpy.read(data, origin)
    if "topology" in data and "format_version" in data:
        return node_link.read_summary(data, origin)
    if not data.keys() & node_link.LINK_LISTS:
        for key, inner in data.items():  # a YANG module's name may come before a colon
            if key.rpartition(":")[2] in ("topology", "network", "graph", "elements", "api"):
                return _read_json(inner, origin, columns)
    return node_link.read(data, origin, columns)
