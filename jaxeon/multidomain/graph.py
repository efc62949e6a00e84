"""Sparse undirected graphs, and shortest paths that ignore the spectrum."""

import heapq
from typing import NamedTuple

import numpy as np

from jaxeon.support.kernels import kernel

# Lengths are whole millimetres, so that sums do not depend on their order and ties are exact.
MM_PER_KM = 1_000_000
FAR = 2**61  # the length of no path; three of them still fit in int64


class Graph(NamedTuple):
    """Node v has the arcs `first[v]:first[v + 1]`, each to a `neighbour` along an `edge`."""

    first: np.ndarray
    neighbour: np.ndarray
    edge: np.ndarray


def build_graph(nodes: int, ends: np.ndarray, edges: np.ndarray) -> Graph:
    """The graph whose edge with the number `edges[i]` joins the two nodes `ends[i]`."""
    tails = ends.ravel()
    order = np.argsort(tails, kind="stable")
    first = np.concatenate([[0], np.cumsum(np.bincount(tails, minlength=nodes))])
    return Graph(first, tails[order ^ 1].astype(np.int32), edges[order // 2].astype(np.int32))


@kernel()
def dijkstra(
    graph: Graph, length: np.ndarray, start: int, stop: int, base: int, distance: np.ndarray
) -> np.ndarray:
    """Fill `distance[v - base]` from `start`, until `stop` is settled; -1 never is.

    Returns the edge by which each node was reached, indexed likewise.
    """
    first, neighbour, edge = graph
    via = np.empty(len(distance), np.int32)
    distance[:] = FAR
    distance[start - base] = 0
    heap = [(0, start)]
    while heap:
        reached, node = heapq.heappop(heap)
        if node == stop:
            break
        if reached > distance[node - base]:
            continue
        for arc in range(first[node], first[node + 1]):
            onward, further = np.int64(neighbour[arc]), reached + length[edge[arc]]
            if further < distance[onward - base]:
                distance[onward - base], via[onward - base] = further, edge[arc]
                heapq.heappush(heap, (further, onward))  # type: ignore[misc]
    return via


@kernel()
def walk(ends: np.ndarray, source: int, links: np.ndarray) -> np.ndarray:
    """The nodes passed on following `links` from `source`, both ends included."""
    nodes = np.full(len(links) + 1, source)
    for hop, link in enumerate(links):
        nodes[hop + 1] = ends[link, 0] + ends[link, 1] - nodes[hop]
    return nodes
