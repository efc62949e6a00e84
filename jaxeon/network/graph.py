"""The topology as arrays, for searches that run in compiled code."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxeon.network.paths import link_of, metres
from jaxeon.network.routes import RouteBuilder
from jaxeon.scenario import Scenario

CLOSED = 2**31 - 1
"""The weight of an arc that may not be used."""


class Graph(NamedTuple):
    """The arcs out of each node, by the far end's number. Rows are filled up with closed arcs."""

    far: Array  # int32[nodes, degree]
    fibre: Array  # int32[nodes, degree]
    metres: Array  # int32[nodes, degree]: `CLOSED` where there is no arc
    costs: Array  # int32[fibres, bands], and
    formats: Array  # int32[formats, 2]: those of `RouteBuilder`


def build_graph(scenario: Scenario) -> Graph:
    """Lay the scenario's topology out."""
    builder, topology = RouteBuilder(scenario), scenario.topology
    lengths = dict(zip(topology.links, metres(topology), strict=True))
    arcs: list[list[tuple[int, int, int]]] = [[] for _ in topology.nodes]
    for (near, far), fibre in sorted(builder.fibre.items()):
        arcs[near].append((far, fibre, lengths[link_of(near, far)]))
    degree = max(map(len, arcs))
    table = np.array([row + [(0, 0, CLOSED)] * (degree - len(row)) for row in arcs], np.int32)
    columns = *table.transpose(2, 0, 1), builder.costs.astype(np.int32), builder.formats
    return Graph(*map(jnp.asarray, columns))
