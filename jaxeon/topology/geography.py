"""Coordinates: distances on the globe, and a place for nodes that have none."""

import itertools
import math
from collections.abc import Iterable, Mapping

import networkx as nx
import numpy as np

EARTH_RADIUS_KM = 6371.0

Point = tuple[float, float]


def is_degrees(point: Point) -> bool:
    """Whether a point can be a (longitude, latitude)."""
    return abs(point[0]) <= 180 and abs(point[1]) <= 90


def great_circle_km(a: Point, b: Point) -> float:
    """The distance between two (longitude, latitude) points, by the haversine formula."""
    lon_a, lat_a, lon_b, lat_b = map(math.radians, (*a, *b))
    haversine = (
        math.sin((lat_b - lat_a) / 2) ** 2
        + math.cos(lat_a) * math.cos(lat_b) * math.sin((lon_b - lon_a) / 2) ** 2
    )
    return 2 * EARTH_RADIUS_KM * math.asin(min(1.0, math.sqrt(max(0.0, haversine))))


def line_km(points: Iterable[Point]) -> float:
    """The length of the great circles from each point to the next."""
    return sum(itertools.starmap(great_circle_km, itertools.pairwise(points)))


def place_among_neighbours(graph: nx.Graph, known: Mapping[str, Point]) -> dict[str, Point]:
    """A place for every node of a connected graph: each unknown one at its neighbours' centre.

    Unknown nodes may neighbour each other, so this is one linear system, in the graph's Laplacian.
    It is solved on unit vectors, which keeps it right across the date line.
    """
    from scipy.sparse.linalg import splu

    fixed, free = sorted(known), sorted(set(graph) - set(known))
    laplacian = nx.laplacian_matrix(graph, free + fixed).astype(float).tocsc()
    lon, lat = np.radians([known[node] for node in fixed]).T
    vectors = np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=1)
    count = len(free)
    x, y, z = splu(laplacian[:count, :count]).solve(-laplacian[:count, count:] @ vectors).T
    points = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]).T.round(9).tolist()
    return {**known, **{node: (x, y) for node, (x, y) in zip(free, points, strict=True)}}
