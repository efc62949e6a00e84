"""SNDlib's native and XML formats. Neither has lengths; their costs are ignored."""

import re
from collections.abc import Iterator
from typing import Any
from xml.etree.ElementTree import Element

from jaxeon.errors import InputError
from jaxeon.topology.draft import Draft
from jaxeon.topology.formats.attributes import Links, from_attributes
from jaxeon.topology.formats.xml_tree import line_of

NATIVE_START = re.compile(r"^[ \t]*(\?SNDlib|(NODES|DEMANDS)[ \t]*\([ \t]*$)", re.MULTILINE)

_ENTRIES = {
    "NODES": re.compile(r"([^\s()]+)(?:\s*\(\s*([^\s,()]+)[\s,]+([^\s,()]+)\s*\))?"),
    "LINKS": re.compile(r"[^\s()]+\s*\(\s*([^\s()]+)\s+([^\s()]+)\s*\).*"),
    "DEMANDS": re.compile(r"[^\s()]+\s*\(\s*([^\s()]+)\s+([^\s()]+)\s*\)\s*\S+\s+(\S+)\s+\S+"),
}


def read_native(text: str, origin: str) -> Draft:
    """Read the NODES and LINKS sections."""
    nodes = [(n, {"longitude": x, "latitude": y}) for _, n, x, y in _section("NODES", text, origin)]
    rows = list(_section("LINKS", text, origin))
    links: Links = ((a, b, {}) for _, a, b in rows)
    return from_attributes(nodes, links, origin, lines=[row[0] for row in rows])


def native_demands(text: str, origin: str) -> list[tuple[int, str, str, str]]:
    """The line, source, target and value of each entry of the DEMANDS section."""
    return list(_section("DEMANDS", text, origin))


def _section(name: str, text: str, origin: str) -> Iterator[tuple[Any, ...]]:
    """The line and the fields of each entry."""
    inside = False
    for number, line in enumerate(text.split("\n"), 1):
        line = line.partition("#")[0].strip()
        if not inside:
            inside = "".join(line.split()) == f"{name}("
            if "".join(line.split()) == f"{name}()":
                return
        elif line == ")":
            return
        elif entry := _ENTRIES[name].fullmatch(line):
            yield number, *entry.groups()
        elif line:
            raise InputError(f"{origin}, line {number}: not an entry of {name}: {line[:60]!r}")
    raise InputError(f"{origin}: the {name} section is {'not closed' if inside else 'missing'}")


def read_xml(root: Element, origin: str) -> Draft:
    """Read the `networkStructure` element."""
    nodes = (
        (n.attrib["id"], {"longitude": n.findtext("*/{*}x"), "latitude": n.findtext("*/{*}y")})
        for n in root.iterfind("{*}networkStructure/{*}nodes/{*}node")
    )
    elements = root.findall("{*}networkStructure/{*}links/{*}link")
    links: Links = ((_text(link, "source"), _text(link, "target"), {}) for link in elements)
    draft = from_attributes(nodes, links, origin, lines=list(map(line_of, elements)))
    if root.find("{*}networkStructure/{*}nodes[@coordinatesType='pixel']") is not None:
        draft.not_degrees = "their coordinatesType is pixel"
    return draft


def xml_demands(root: Element) -> list[tuple[int, str, str, str]]:
    """The line, source, target and value of each `demand` element."""
    return [
        (line_of(d), _text(d, "source"), _text(d, "target"), _text(d, "demandValue"))
        for d in root.iterfind("{*}demands/{*}demand")
    ]


def _text(element: Element, child: str) -> str:
    return element.findtext("{*}" + child, "").strip()
