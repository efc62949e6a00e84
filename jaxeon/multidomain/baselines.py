"""The searches that BBR-LGSA is compared with. Each gives a path's links, or none."""

import numpy as np

from jaxeon.multidomain.graph import FAR, Graph, dijkstra
from jaxeon.multidomain.layers import keep_starts
from jaxeon.support.kernels import kernel


@kernel()
def shortest_path(
    graph: Graph, length: np.ndarray, ends: np.ndarray, source: int, target: int
) -> np.ndarray:
    """The shortest path whatever the spectrum, by a Dijkstra that stops on arrival."""
    distance = np.empty(len(graph.first) - 1, np.int64)
    via = dijkstra(graph, length, target, source, 0, distance)
    links, node = [], source
    while node != target and distance[source] < FAR:
        links.append(np.int64(via[node]))
        node = ends[via[node], 0] + ends[via[node], 1] - node
    return np.array(links)


@kernel()
def _leads_on(graph: Graph, closed: np.ndarray, start: int, target: int, stack: np.ndarray) -> bool:
    """Whether a path from `start` to `target` avoids the `closed` nodes, which it adds to."""
    first, neighbour, _ = graph
    stack[0], closed[start], size = start, True, 1
    while size and not closed[target]:
        size -= 1
        node = stack[size]
        for arc in range(first[node], first[node + 1]):
            if not closed[neighbour[arc]]:
                stack[size], closed[neighbour[arc]] = neighbour[arc], True
                size += 1
    return closed[target]


@kernel()
def depth_first(
    graph: Graph,
    length: np.ndarray,
    free: np.ndarray,
    source: int,
    target: int,
    width: int,
    max_paths: int,
) -> tuple[np.ndarray, bool]:
    """Extend a path for as long as it has a free window, and backtrack.

    With `max_paths` 0, stop at the first path that arrives, entering no node twice in one layer.
    Otherwise go through all simple paths and keep the shortest, entering no dead end. Also returns
    whether the search ended before it had tried `max_paths`.
    """
    first, neighbour, edge = graph
    nodes, words = len(first) - 1, free.shape[1]
    entered = np.zeros((nodes, words), np.uint64)
    layers = np.empty((nodes + 1, words), np.uint64)  # this and the next four go by depth
    path, links = np.empty(nodes, np.int64), np.empty(nodes, np.int64)
    arcs, distance = np.empty(nodes, np.int64), np.empty(nodes, np.int64)
    layers[0] = entered[source] = ~np.uint64(0)
    path[0], arcs[0], distance[0] = source, first[source], 0
    best, shortest, depth, tried = links[:0].copy(), FAR, 0, 0
    closed, stack = np.empty(nodes, np.bool_), np.empty(nodes, np.int64)
    while depth >= 0:
        node, arc = path[depth], arcs[depth]
        if arc == first[node + 1]:
            if max_paths:
                entered[node] = 0
            depth -= 1
            continue
        arcs[depth] += 1
        onward, link, alive = neighbour[arc], edge[arc], np.uint64(0)
        for word in range(words):
            alive |= layers[depth, word] & ~entered[onward, word]
            layers[depth + 1, word] = free[link, word]
        if not alive:
            continue
        keep_starts(layers, depth + 1, width)
        alive = np.uint64(0)
        for word in range(words):
            layers[depth + 1, word] &= layers[depth, word] & ~entered[onward, word]
            alive |= layers[depth + 1, word]
        if not alive:
            continue
        if max_paths:
            closed[:] = False
            for step in range(depth + 1):
                closed[path[step]] = True
            if not _leads_on(graph, closed, onward, target, stack):
                continue
        tried += 1
        if tried == max_paths:
            return best, False
        links[depth], reached = link, distance[depth] + length[link]
        if onward != target:
            depth += 1
            path[depth], arcs[depth], distance[depth] = onward, first[onward], reached
            for word in range(words):
                entered[onward, word] |= layers[depth, word]
        elif reached < shortest:
            best, shortest = links[: depth + 1].copy(), reached
            if not max_paths:
                break
    return best, True
