"""The graph of relays, and the distances in the empty network that bound BBR-LGSA's search."""

from typing import NamedTuple

import numpy as np

from jaxeon.multidomain.graph import FAR, Graph, build_graph, dijkstra
from jaxeon.multidomain.network import MultiDomainNetwork

# A domain's tables grow with its relays, and its legs with their square. One with more relays
# than this joins the overlay whole, link by link.
MAX_RELAYS = 32

VERTEX_NODE, TABLE, BASE, SIZE = range(4)  # the columns of `Overlay.vertices`


class Overlay(NamedTuple):
    """The relays, joined by the links between domains and by legs: paths within one domain.

    The last two vertices stand for a request's target and source. They have a leg to every lower
    vertex, `FAR` long unless the request opens it. These are the last edges, the target's first.

    Attributes:
        graph: Over the vertices. Its edges are numbered as the links, and the legs follow.
        inner: Over the nodes, with the links that `graph` lacks.
        length: [edges] in the empty network, in mm.
        legs: [legs, 2] vertices, the lower first.
        vertices: [vertices, 4]: the node, where its table starts, and its domain's first node
            and size. A vertex of a domain that joined whole has the size 0.
        tables: For each vertex, the distances to it within its domain.
        domains: [domains + 1, 2]: each one's first node and first vertex.
    """

    graph: Graph
    inner: Graph
    length: np.ndarray
    legs: np.ndarray
    vertices: np.ndarray
    tables: np.ndarray
    domains: np.ndarray


def build_overlay(network: MultiDomainNetwork) -> Overlay:
    """Run Dijkstra from each relay within its domain."""
    domain, ends, length = network.domain, network.ends, network._mm
    sizes = np.bincount(domain)
    bases = np.concatenate([[0], np.cumsum(sizes)])
    whole = (np.bincount(domain[network.relays], minlength=len(sizes)) > MAX_RELAYS)[domain]
    nodes = np.union1d(network.relays, np.flatnonzero(whole))
    outer = (domain[ends[:, 0]] != domain[ends[:, 1]]) | whole[ends[:, 0]]
    inner = build_graph(len(domain), ends[~outer], np.flatnonzero(~outer))

    count = len(nodes)
    vertices = np.zeros((count + 2, 4), np.int64)
    vertices[:count, VERTEX_NODE], vertices[:count, BASE] = nodes, bases[domain[nodes]]
    vertices[:count, SIZE] = np.where(whole[nodes], 0, sizes[domain[nodes]])
    vertices[1:, TABLE] = np.cumsum(vertices[:-1, SIZE])
    tables = np.empty(vertices[count, TABLE] + sizes.max(), np.int64)
    firsts = np.searchsorted(nodes, bases)
    legs, lengths = [], [length]
    for vertex in np.flatnonzero(vertices[:, SIZE]):
        node, at, base, size = vertices[vertex]
        dijkstra(inner, length, node, -1, base, tables[at : at + size])
        later = np.arange(vertex + 1, firsts[domain[node] + 1])
        legs.append(np.stack([np.full_like(later, vertex), later], axis=1))
        lengths.append(tables[at + nodes[later] - base])
    for terminal in (count, count + 1):
        legs.append(np.stack([np.arange(terminal), np.full(terminal, terminal)], axis=1))
        lengths.append(np.full(terminal, FAR))
    pairs = np.concatenate(legs)
    graph = build_graph(
        count + 2,
        np.concatenate([np.searchsorted(nodes, ends[outer]), pairs]),
        np.concatenate([np.flatnonzero(outer), len(ends) + np.arange(len(pairs))]),
    )
    domains = np.stack([bases, firsts], axis=1)
    return Overlay(graph, inner, np.concatenate(lengths), pairs, vertices, tables, domains)
