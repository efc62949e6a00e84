"""The k best simple paths of a large network, by a compiled depth-first search under a bound.

It meets paths in the order of their nodes, so of those that cost the same it keeps the first.
"""

import numpy as np

from jaxeon.support.kernels import kernel

GAVE_UP = -1
_STEPS = 4000  # for each path wanted. Behind a bridge the search could wander through every path


@kernel()
def _keep(found: np.ndarray, costs: np.ndarray, count: int, path: np.ndarray, cost: int) -> None:
    place = min(count, len(costs) - 1)
    while place and costs[place - 1] > cost:
        costs[place] = costs[place - 1]
        for column in range(found[place - 1, 0] + 1):
            found[place, column] = found[place - 1, column]
        place -= 1
    costs[place], found[place, 0] = cost, len(path)
    for column, node in enumerate(path):
        found[place, column + 1] = node


@kernel()
def _pair(
    arcs: np.ndarray, first: np.ndarray, left: np.ndarray, source: int, found: np.ndarray
) -> int:
    nodes, k, steps = len(left), len(found), 0
    path, arc, spent = (
        np.empty(nodes, np.int64),
        np.empty(nodes, np.int64),
        np.empty(nodes, np.int64),
    )
    costs, on_path, bound = np.empty(k, np.int64), np.zeros(nodes, np.bool_), left[source]
    while True:
        path[0], arc[0], spent[0], on_path[source] = source, first[source], 0, True
        depth, count, beyond = 0, 0, -1
        while depth >= 0:
            if arc[depth] == first[path[depth] + 1]:
                on_path[path[depth]] = False
                depth -= 1
                continue
            far, cost = arcs[arc[depth], 0], spent[depth] + arcs[arc[depth], 1]
            arc[depth] += 1
            if on_path[far]:
                continue
            if cost + left[far] > bound:
                beyond = cost + left[far] if beyond < 0 else min(beyond, cost + left[far])
                continue
            steps += 1
            if steps > _STEPS * k:
                return GAVE_UP
            path[depth + 1] = far
            if left[far]:
                depth += 1
                arc[depth], spent[depth], on_path[far] = first[far], cost, True
                continue
            _keep(found, costs, count, path[: depth + 2], cost)
            count = min(count + 1, k)
            if count == k:
                bound = costs[k - 1] - 1
        if count == k or beyond < 0:
            return count
        bound = max(beyond, bound + (bound - left[source]) // 2)


@kernel()
def paths_to(
    arcs: np.ndarray, first: np.ndarray, left: np.ndarray, found: np.ndarray, counts: np.ndarray
) -> None:
    """Fill `found` [sources, k, 1 + nodes] with each path's size and nodes, and `counts` likewise.

    Node v has the rows `first[v]:first[v + 1]` of `arcs`: (far end, cost), by the far end. `left`
    is each node's cost to the target. A count may be `GAVE_UP`.
    """
    for source in range(len(left)):
        counts[source] = _pair(arcs, first, left, source, found[source]) if left[source] else 0
