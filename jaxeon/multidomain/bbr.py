"""BBR-LGSA (Xi et al., Sensors 2024): branch and bound over the layered graph, through relays.

The overlay is searched with the true spectrum on its links and a lower bound on each leg. Only
the legs of the best route are then searched, and only in the layers that the route leaves open.
If they meet their bounds, no route is shorter. If not, the bounds rise and the search repeats.
"""

import numpy as np
from numba import njit

from jaxeon.multidomain.graph import FAR, dijkstra
from jaxeon.multidomain.layers import is_empty, keep_starts
from jaxeon.multidomain.overlay import BASE, SIZE, TABLE, VERTEX_NODE, Overlay
from jaxeon.multidomain.search import (
    DISTANCE,
    EXACT,
    LENGTH,
    NEXT,
    PIECES,
    REQUEST,
    WIDTH,
    Workspace,
    new_piece,
    search,
    trace,
)

# Numba compiles a function anew for each literal argument, but only once for these.
_ZERO, _ONE, _TWO, _NO_LIMIT, _FAR = (np.int64(value) for value in (0, 1, 2, FAR, FAR))
_FIRST_PROBE = np.int64(12)


@njit(cache=True)
def _attach(overlay: Overlay, node: int, terminal: int, legs: np.ndarray) -> int:
    """The vertex for one end of a request: its own, or `terminal` with its `legs` opened."""
    domains, vertices, tables = overlay.domains, overlay.vertices, overlay.tables
    low, high = 0, len(domains) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if domains[middle, 0] <= node else (low, middle)
    base, size = domains[low, 0], domains[high, 0] - domains[low, 0]
    vertices[terminal, VERTEX_NODE] = node
    vertices[terminal, BASE], vertices[terminal, SIZE] = base, size
    legs[:] = FAR
    for vertex in range(domains[low, 1], domains[high, 1]):
        if vertices[vertex, VERTEX_NODE] == node:
            return vertex
    for vertex in range(domains[low, 1], domains[high, 1]):
        legs[vertex] = tables[vertices[vertex, TABLE] + node - base]
    return terminal


@njit(cache=True)
def _leg(overlay: Overlay, leg: int) -> tuple[int, int, np.ndarray, int]:
    """A leg's start and goal, the distances to that goal, and the node at which they begin."""
    goal, start = overlay.vertices[overlay.legs[leg, 0]], overlay.vertices[overlay.legs[leg, 1]]
    table = overlay.tables[goal[TABLE] : goal[TABLE] + goal[SIZE]]
    return start[VERTEX_NODE], goal[VERTEX_NODE], table, goal[BASE]


@njit(cache=True)
def _open_request(overlay: Overlay, source: int, target: int) -> tuple[int, int]:
    """Join a request's ends to the overlay, and return their vertices."""
    length, relays = overlay.length, len(overlay.vertices) - 2
    split = len(length) - relays - 1
    goal = _attach(overlay, target, relays, length[split - relays : split])
    start = _attach(overlay, source, relays + 1, length[split:])
    if min(start, goal) >= relays and overlay.vertices[start, BASE] == overlay.vertices[goal, BASE]:
        _, _, table, base = _leg(overlay, len(overlay.legs) - 1)
        dijkstra(overlay.inner, length, target, source, base, table)
        length[-1] = table[source - base]
        for node in range(len(table)):  # one that was not settled is at least as far as the source
            table[node] = min(table[node], length[-1])
    return start, goal


@njit(cache=True)
def _raise_bound(work: Workspace, edge: int, layers: np.ndarray, length: int, exact: bool) -> None:
    """Record that in `layers` an edge is at least, or exactly, `length` long."""
    if is_empty(layers):
        return
    pieces, piece_layers, piece = work.pieces, work.piece_layers, work.heads[edge, 1]
    raised = new_piece(work.counters, pieces, length, exact, piece)
    piece_layers[raised] = 0
    while piece >= 0:
        if pieces[piece, LENGTH] <= length:
            for word in range(len(layers)):
                piece_layers[raised, word] |= piece_layers[piece, word] & layers[word]
                piece_layers[piece, word] &= ~layers[word]
        piece = pieces[piece, NEXT]
    if length < FAR:
        work.heads[edge, 1] = raised


@njit(cache=True)
def _tighten(
    overlay: Overlay, free: np.ndarray, work: Workspace, edge: int, layers: np.ndarray, hoped: int
) -> np.ndarray:
    """Search a leg until its length is known in one of `layers`, or it is cut in all of them.

    Returns the layers in which it turned out to be as short as `hoped`.
    """
    start, goal, table, base = _leg(overlay, edge - len(free))
    inner, length = overlay.inner, overlay.length
    met, cut, limit = np.zeros_like(layers), layers.copy(), _FIRST_PROBE
    while True:
        # Traffic converges on relays, so that is where layers are cut. A short look around the
        # goal finds those, each of which would make the search from afar flood the domain.
        arrivals, layers, _ = search(
            inner, length, free, work, goal, start, table[:0], base, layers, limit, _ONE
        )
        for label in arrivals:
            for word in range(len(layers)):
                layers[word] |= work.label_layers[label, word]
        arrivals, layers, least = search(
            inner, length, free, work, start, goal, table, base, layers, 16 * limit, _TWO
        )
        if arrivals or is_empty(layers):
            break
        limit *= 4
    for label in arrivals:
        arrived, distance = work.label_layers[label], work.labels[label, DISTANCE]
        _raise_bound(work, edge, arrived, distance, np.bool_(True))
        for word in range(len(layers)):
            cut[word] &= ~arrived[word]
            if distance == hoped:
                met[word] |= arrived[word]
    for word in range(len(layers)):
        cut[word] &= ~layers[word]
    _raise_bound(work, edge, layers, least, np.bool_(False))
    _raise_bound(work, edge, cut, _FAR, np.bool_(False))
    return met


@njit(cache=True)
def _unfold(
    overlay: Overlay,
    free: np.ndarray,
    work: Workspace,
    hops: list[tuple[int, int, int]],
    layers: np.ndarray,
) -> np.ndarray:
    """The links of a route in the overlay, from its source, in the lowest of `layers`."""
    layer = np.zeros_like(layers)
    for word in range(len(layers)):
        if layers[word]:
            layer[word] = layers[word] & ~(layers[word] - np.uint64(1))
            break
    links = []
    for edge, _, vertex in hops:
        if edge < len(free):
            links.append(edge)
            continue
        start, goal, table, base = _leg(overlay, edge - len(free))
        inner, length = overlay.inner, overlay.length
        arrivals, _, _ = search(
            inner, length, free, work, start, goal, table, base, layer, _NO_LIMIT, _ONE
        )
        steps = trace(work.labels, arrivals[0])
        if overlay.vertices[vertex, VERTEX_NODE] != goal:
            steps.reverse()
        for link, _, _ in steps:
            links.append(link)
    links.reverse()
    return np.array(links)


@njit(cache=True)
def shortest_feasible(
    overlay: Overlay,
    free: np.ndarray,
    band: np.ndarray,
    work: Workspace,
    source: int,
    target: int,
    width: int,
) -> np.ndarray:
    """The links of a shortest walk with a free window of `width`; none if there is no such walk.

    The walk can pass a node twice only by a loop of length zero.
    """
    work.counters[REQUEST] += 1
    work.counters[PIECES], work.counters[WIDTH] = 0, width
    start, goal = _open_request(overlay, source, target)
    graph, length = overlay.graph, overlay.length
    bound, every = np.empty(len(overlay.vertices), np.int64), band.copy()
    dijkstra(graph, length, goal, -_ONE, _ZERO, bound)
    keep_starts(every, width)
    while True:
        arrivals, undecided, _ = search(
            graph, length, free, work, start, goal, bound, _ZERO, every, _NO_LIMIT, _ONE
        )
        if not arrivals:
            return np.empty(0, np.int64)
        hops, layers = trace(work.labels, arrivals[0]), work.label_layers[arrivals[0]].copy()
        for word in range(len(layers)):
            every[word] = undecided[word] | layers[word]
        confirmed = layers.copy()
        for edge, piece, _ in hops:
            if not work.pieces[piece, EXACT] and not is_empty(confirmed):
                met = _tighten(overlay, free, work, edge, layers, work.pieces[piece, LENGTH])
                for word in range(len(layers)):
                    confirmed[word] &= met[word]
        if not is_empty(confirmed):
            return _unfold(overlay, free, work, hops, confirmed)
