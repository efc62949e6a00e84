"""Shortest paths found at run time, in compiled code, under weights that change."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxeon.network import FibreRoute
from jaxeon.network.paths import link_of, metres
from jaxeon.network.tables import RouteBuilder
from jaxeon.scenario import Scenario
from jaxeon.support.loops import repeat_while

CLOSED = 2**31 - 1
"""The weight of an arc that may not be used."""


class Graph(NamedTuple):
    """The arcs out of each node, by the far end's number. Rows are filled up with closed arcs."""

    far: Array  # int32[nodes, degree]
    fibre: Array  # int32[nodes, degree]
    metres: Array  # int32[nodes, degree]: `CLOSED` where there is no arc
    formats: Array  # int32[formats, 2]: reach in metres, rate


def build_graph(scenario: Scenario) -> Graph:
    """Lay the topology out for `shortest_route`."""
    builder, topology = RouteBuilder(scenario), scenario.topology
    lengths = dict(zip(topology.links, metres(topology), strict=True))
    arcs: list[list[tuple[int, int, int]]] = [[] for _ in topology.nodes]
    for (near, far), fibre in sorted(builder.fibre.items()):
        arcs[near].append((far, fibre, lengths[link_of(near, far)]))
    degree = max(map(len, arcs))
    table = np.array([row + [(0, 0, CLOSED)] * (degree - len(row)) for row in arcs], np.int32)
    columns = *table.transpose(2, 0, 1), np.array(builder.formats, np.int32)
    return Graph(*map(jnp.asarray, columns))


def shortest_route(graph: Graph, weights: Array, source: Array, target: Array) -> FibreRoute:
    """The route of least weight (int32[nodes, degree]), then fewest hops, then first by name."""
    nodes = len(graph.far)

    def best_arcs(distance: Array, hops: Array) -> tuple[Array, Array, Array]:
        beyond = distance[graph.far]
        total = jnp.where((weights < CLOSED) & (beyond < CLOSED), weights + beyond, CLOSED)
        least = total.min(1)
        steps = jnp.where(total == least[:, None], hops[graph.far] + 1, nodes)
        return least, jnp.minimum(steps.min(1), nodes), steps

    def relax(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:  # Bellman-Ford
        distance, hops = (jnp.where(at_target, 0, x) for x in best_arcs(*carry[:2])[:2])
        hops = jnp.where(distance < CLOSED, hops, nodes)
        return distance, hops, ((distance != carry[0]) | (hops != carry[1])).any()

    at_target = jnp.arange(nodes) == target
    start = (jnp.where(at_target, 0, CLOSED), jnp.where(at_target, 0, nodes), jnp.bool_(True))
    distance, hops, _ = repeat_while(lambda carry: carry[2], relax, start)
    onward = best_arcs(distance, hops)[2]
    length = jnp.where(distance[source] < CLOSED, hops[source], 0)

    def walk(hop: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        node, fibres, covered = carry
        arc = node, jnp.argmin(onward[node])
        fibres = jnp.where(jnp.arange(nodes - 1) >= hop, graph.fibre[arc].astype(jnp.int16), fibres)
        return graph.far[arc], fibres, covered + graph.metres[arc]

    no_fibres = jnp.zeros(nodes - 1, jnp.int16)
    _, fibres, covered = lax.fori_loop(0, length, walk, (source, no_fibres, jnp.int32(0)))
    rate = jnp.where(covered <= graph.formats[:, 0], graph.formats[:, 1], 0).max()
    return FibreRoute(fibres, jnp.where(rate > 0, length, 0), jnp.maximum(rate, 1))
