"""LEMON's graph format: sections of nodes and of edges or arcs, each a table below its captions."""

import re
import shlex

from jaxeon.errors import InputError
from jaxeon.topology.draft import Draft
from jaxeon.topology.formats.attributes import from_attributes

START = re.compile(r"^[ \t]*@(nodes|edges|arcs)\b", re.MULTILINE)

Rows = list[tuple[int, list[str]]]


def read(text: str, origin: str) -> Draft:
    """Nodes go by their `name`, or else by their `label`."""
    sections = _sections(text, origin)
    listed = sections.get("edges") or sections.get("arcs")
    if not (sections.get("nodes") and listed):
        raise ValueError("it needs a section @nodes, and one of @edges or @arcs")
    line, captions = listed[0]
    if set(captions) <= {"label", "-"}:
        raise InputError(
            f"{origin}, line {line}: this LEMON file's links have labels at most, and no lengths; "
            "add a column length, in km"
        )
    nodes = [(data["label"], data) for _, data in _records(sections["nodes"], 0, origin)]
    links = [(a, b, data) for (a, b), data in _records(listed, 2, origin)]
    for *_, data in links:
        data.pop("label", None)
    return from_attributes(nodes, links, origin, "name", [line for line, _ in listed[1:]])


def _sections(text: str, origin: str) -> dict[str, Rows]:
    sections: dict[str, Rows] = {}
    rows: Rows = []
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if line.startswith("@"):
            kind = line.split()[0][1:]
            if kind in sections and kind in ("nodes", "edges", "arcs"):
                raise InputError(f"{origin}, line {number}: a second section @{kind}; keep one")
            rows = sections[kind] = []
        elif line and not line.startswith("#"):
            rows.append((number, shlex.split(line) if '"' in line else line.split()))
    return sections


def _records(rows: Rows, ends: int, origin: str) -> list[tuple[list[str], dict[str, str]]]:
    """Of each row, its first `ends` values, which have no captions, and the rest by caption."""
    (_, captions), *body = rows
    for line, values in body:
        if len(values) != ends + len(captions):
            cause = f"{len(values)} values, where LEMON's captions ask for {ends + len(captions)}"
            raise InputError(f"{origin}, line {line}: {cause}")
    return [(row[:ends], dict(zip(captions, row[ends:], strict=True))) for _, row in body]
