"""SNDlib's native and XML formats. Neither has lengths; their costs and demands are ignored."""

import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element

from jaxeon.errors import InputError
from jaxeon.topology.draft import Draft
from jaxeon.topology.formats.attributes import Links, from_attributes

NATIVE_START = re.compile(r"^[ \t]*(\?SNDlib|NODES[ \t]*\([ \t]*$)", re.MULTILINE)

_ENTRIES = {
    "NODES": re.compile(r"([^\s()]+)(?:\s*\(\s*([^\s,()]+)[\s,]+([^\s,()]+)\s*\))?"),
    "LINKS": re.compile(r"[^\s()]+\s*\(\s*([^\s()]+)\s+([^\s()]+)\s*\).*"),
}


def read_native(text: str, origin: str) -> Draft:
    """Read the NODES and LINKS sections."""
    nodes = ((n, {"longitude": x, "latitude": y}) for n, x, y in _section("NODES", text, origin))
    links: Links = ((a, b, {}) for a, b in _section("LINKS", text, origin))
    return from_attributes(nodes, links, origin)


def _section(name: str, text: str, origin: str) -> Iterator[tuple[str, ...]]:
    inside = False
    for number, line in enumerate(text.split("\n"), 1):
        line = line.partition("#")[0].strip()
        if not inside:
            inside = "".join(line.split()) == f"{name}("
        elif line == ")":
            return
        elif entry := _ENTRIES[name].fullmatch(line):
            yield entry.groups()
        elif line:
            raise InputError(f"{origin}, line {number}: not an entry of {name}: {line[:60]!r}")
    raise InputError(f"{origin}: the {name} section is {'not closed' if inside else 'missing'}")


def read_xml(root: Element, origin: str) -> Draft:
    """Read the `networkStructure` element."""
    nodes = (
        (n.attrib["id"], {"longitude": n.findtext("*/{*}x"), "latitude": n.findtext("*/{*}y")})
        for n in root.iterfind("{*}networkStructure/{*}nodes/{*}node")
    )
    links: Links = (
        (link.findtext("{*}source", "").strip(), link.findtext("{*}target", "").strip(), {})
        for link in root.iterfind("{*}networkStructure/{*}links/{*}link")
    )
    draft = from_attributes(nodes, links, origin)
    if root.find("{*}networkStructure/{*}nodes[@coordinatesType='pixel']") is not None:
        draft.not_degrees = "their coordinatesType is pixel"
    return draft
