"""A network as a file gives it, and what the user says about reading it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from jaxeon.errors import InputError, unknown_name
from jaxeon.files.headers import find_column
from jaxeon.topology.geography import Point
from jaxeon.topology.links import LINK_COLUMNS

Attributes = Mapping[Any, Any]
Columns = Mapping[str, str]
"""What the file calls some of `LINK_COLUMNS`. An empty `length_km` says that it has none."""


class Link(NamedTuple):
    """A link as it is listed. `km` is NaN if no length is given, and `line` is 0 if unknown."""

    source: str
    target: str
    km: float = math.nan
    line: int = 0

    def __str__(self) -> str:
        return f"link {self.source!r} to {self.target!r}"


@dataclass
class Draft:
    """What every format is read into.

    Attributes:
        origin: The file or network, for messages.
        nodes: The nodes that the file lists apart from its links, each with its position or None.
        not_degrees: Why the positions are not longitudes and latitudes, if the file tells.
        distinct: Whether the file declares its nodes, so that names which look alike stay apart.
        attributes: Those of each link, if its length has yet to be found among them.
        length_keys: The columns or keys that the lengths came from.
        other_keys: Those that might have held lengths, and were passed over.
    """

    origin: str
    links: list[Link]
    nodes: dict[str, Point | None] = field(default_factory=dict)
    not_degrees: str = ""
    distinct: bool = False
    attributes: list[Attributes] = field(default_factory=list)
    length_keys: list[str] = field(default_factory=list)
    other_keys: list[str] = field(default_factory=list)

    def error(self, link: Link, cause: str) -> InputError:
        """An error that names the file, and the link's line if that is known."""
        return InputError(f"{self.origin}{f', line {link.line}' if link.line else ''}: {cause}")


def parse_columns(given: str | Sequence[Any] | Mapping[str, Any] | None) -> Columns:
    """From `"Origem,Destino,km"`, `"length_km=cost"`, or the list or mapping that says the same."""
    if not given:
        return {}
    items = given.split(",") if isinstance(given, str) else given
    pairs: list[tuple[Any, Any]]
    if isinstance(items, Mapping):
        pairs = list(items.items())
    elif isinstance(items, Sequence) and all("=" in str(item) for item in items):
        pairs = [str(item).partition("=")[::2] for item in items]
    elif isinstance(items, Sequence) and len(items) in (2, 3):
        pairs = list(zip(LINK_COLUMNS, items, strict=False))
    else:
        raise InputError(f"columns must be like FROM,TO,LENGTH or length_km=NAME, not {given!r}")
    columns: dict[str, str] = {}
    for key, header in pairs:
        meant = [column for column in LINK_COLUMNS if find_column(column, [str(key)])]
        if not meant:
            raise unknown_name("name in columns", key, LINK_COLUMNS)
        if str(header).strip() in columns.values():
            raise InputError(f"columns: {header!r} is named twice")
        columns[meant[0]] = str(header).strip()
    return columns
