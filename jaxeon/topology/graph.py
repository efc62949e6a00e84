"""A network of named nodes and fibre links."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Topology:
    """A connected, undirected network in a canonical order, so no result depends on a file's.

    Attributes:
        name: What results and plots call it.
        nodes: Node names, sorted as text. A node's number is its place here.
        links: Sorted pairs of node numbers, the lower first. A link's number is its place here.
        km: The length of each link.
        coordinates: (longitude, latitude) of each node in degrees, if they are known.
    """

    name: str
    nodes: tuple[str, ...]
    links: tuple[tuple[int, int], ...]
    km: tuple[float, ...]
    coordinates: tuple[tuple[float, float], ...] | None = None
