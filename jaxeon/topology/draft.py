"""A network as a file gives it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from jaxeon.errors import InputError
from jaxeon.topology.geography import Point

Attributes = Mapping[Any, Any]


class Link(NamedTuple):
    """A link as it is listed. `km` is NaN if no length is given, and `line` is 0 if unknown.

    `route_km` is the length of the route that is drawn for it, or NaN if there is none.
    """

    source: str
    target: str
    km: float = math.nan
    line: int = 0
    route_km: float = math.nan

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
        unit: What the file as a whole says that its lengths are in.
    """

    origin: str
    links: list[Link]
    nodes: dict[str, Point | None] = field(default_factory=dict)
    not_degrees: str = ""
    distinct: bool = False
    attributes: list[Attributes] = field(default_factory=list)
    length_keys: list[str] = field(default_factory=list)
    other_keys: list[str] = field(default_factory=list)
    unit: str = ""

    def error(self, link: Link, cause: str) -> InputError:
        """An error that names the file, and the link's line if that is known."""
        return InputError(f"{self.origin}{f', line {link.line}' if link.line else ''}: {cause}")
