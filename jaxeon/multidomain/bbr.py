"""BBR-LGSA (Xi et al., Sensors 2024): branch and bound over the layered graph, through relays.

The overlay is searched with the true spectrum on its links and a lower bound on each leg. Only
the legs of the best route are then searched, and only in the layers that the route leaves open.
If they meet their bounds, no route is shorter. If not, the bounds rise and the search repeats.
"""

from typing import Any

import numpy as np

from jaxeon.multidomain.graph import FAR, dijkstra
from jaxeon.multidomain.layers import is_empty, keep_starts
from jaxeon.multidomain.lessons import Lessons, note, recall
from jaxeon.multidomain.overlay import BASE, SIZE, TABLE, VERTEX_NODE, Overlay
from jaxeon.multidomain.search import (
    DISTANCE,
    LABELS,
    LENGTH,
    NEXT,
    PIECES,
    PROOF,
    REQUEST,
    SEARCH,
    WIDTH,
    OutOfRoom,
    Workspace,
    flood,
    open_edge,
    search,
    trace,
)
from jaxeon.support.kernels import kernel

# Numba compiles a function anew for each literal argument, but only once for these.
_int64: Any = np.int64
_bool: Any = np.bool_
_ZERO, _ONE, _TWO, _UNPROVEN, _FAR = map(_int64, (0, 1, 2, -1, FAR))
_KEEP, _DISCARD = _bool(True), _bool(False)
_FIRST_PROBE = _int64(16)


@kernel()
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


@kernel()
def _leg(overlay: Overlay, leg: int) -> tuple[int, int, np.ndarray, int]:
    """A leg's start and goal, the distances to that goal, and the node at which they begin."""
    goal, start = overlay.vertices[overlay.legs[leg, 0]], overlay.vertices[overlay.legs[leg, 1]]
    table = overlay.tables[goal[TABLE] : goal[TABLE] + goal[SIZE]]
    return start[VERTEX_NODE], goal[VERTEX_NODE], table, goal[BASE]


@kernel()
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


@kernel()
def _raise_bound(work: Workspace, edge: int, layers: np.ndarray, length: int, proof: int) -> None:
    """Record that in `layers` an opened leg is at least `length` long; with a `proof`, exactly."""
    counters, _, _, pieces, piece_layers, heads, _, _ = work
    raised, moved, piece = counters[PIECES], np.uint64(0), heads[edge, 1]
    if raised == len(pieces):
        raise OutOfRoom
    for word in range(len(layers)):
        piece_layers[raised, word] = 0
    heads[edge, 1] = -1  # the list is built anew, of the pieces that keep a layer
    while piece >= 0:
        following, kept = pieces[piece, NEXT], np.uint64(0)
        for word in range(len(layers)):
            if pieces[piece, LENGTH] <= length:
                piece_layers[raised, word] |= piece_layers[piece, word] & layers[word]
                piece_layers[piece, word] &= ~layers[word]
            kept |= piece_layers[piece, word]
            moved |= piece_layers[raised, word]
        if kept:
            pieces[piece, NEXT], heads[edge, 1] = heads[edge, 1], piece
        piece = following
    if moved and length < FAR:
        counters[PIECES] += 1
        pieces[raised, LENGTH], pieces[raised, PROOF] = length, proof
        pieces[raised, NEXT], heads[edge, 1] = heads[edge, 1], raised


@kernel()
def _cut_off(
    overlay: Overlay,
    free: np.ndarray,
    work: Workspace,
    vertex: int,
    layers: np.ndarray,
    alive: np.ndarray,
) -> None:
    """Learn from the last search, from `vertex` in `layers`, which died in all but `alive`.

    There it has covered all that the vertex can reach, so every leg out of that part is cut.
    """
    dead = layers & ~alive
    if is_empty(dead):
        return
    first, neighbour, edges = overlay.graph
    length, vertices = overlay.length, overlay.vertices
    counters, _, _, pieces, piece_layers, heads, visited, settled = work
    stamp, cut, members = counters[SEARCH], np.empty_like(dead), [vertex]
    for arc in range(first[vertex], first[vertex + 1]):
        if edges[arc] >= len(free) and length[edges[arc]] < FAR:
            members.append(_int64(neighbour[arc]))
    for member in members:
        inside = vertices[member, VERTEX_NODE]
        if visited[inside] != stamp:
            continue
        for arc in range(first[member], first[member + 1]):
            edge, other = _int64(edges[arc]), vertices[neighbour[arc], VERTEX_NODE]
            if edge >= len(free) and length[edge] < FAR:
                for word in range(len(cut)):
                    cut[word] = dead[word] & settled[inside, word]
                    if visited[other] == stamp:
                        cut[word] &= ~settled[other, word]
                if is_empty(cut):
                    continue
                if heads[edge, 0] != counters[REQUEST]:
                    if counters[PIECES] == len(pieces):
                        raise OutOfRoom
                    open_edge(counters, pieces, piece_layers, heads, free, edge, length[edge])
                _raise_bound(work, edge, cut, _FAR, _UNPROVEN)


@kernel()
def _tighten(
    overlay: Overlay,
    free: np.ndarray,
    work: Workspace,
    edge: int,
    layers: np.ndarray,
    every: np.ndarray,
    hoped: int,
    limit: int,
) -> np.ndarray:
    """Search a leg until its length is known in one of `layers`, or it is cut in all of them.

    `every` holds the layers that the request may still use, and `limit` is the size of the first
    look around the goal. Returns the layers in which the leg turned out to be as short as `hoped`.
    """
    leg = edge - len(free)
    start, goal, table, base = _leg(overlay, leg)
    inner, length = overlay.inner, overlay.length
    met = np.zeros_like(layers)
    while True:
        # Traffic converges on relays, so that is where layers are cut. A short look around the
        # goal finds those, each of which would make the search from afar flood the domain.
        alive = flood(inner, length, free, work, goal, every, limit)
        for word in range(len(layers)):
            if work.visited[start] == work.counters[SEARCH]:
                layers[word] &= alive[word] | work.settled[start, word]
            else:
                layers[word] &= alive[word]
        _cut_off(overlay, free, work, overlay.legs[leg, 0], every, alive)
        if is_empty(layers):
            return met
        arrivals, undecided, least = search(
            inner, length, free, work, start, goal, table, base, layers, 12 * limit, _TWO, _KEEP
        )
        _cut_off(overlay, free, work, overlay.legs[leg, 1], layers, undecided | work.settled[goal])
        layers = undecided
        if arrivals or is_empty(layers):
            break
        limit *= 4
    for label in arrivals:
        arrived, distance = work.label_layers[label], work.labels[label, DISTANCE]
        _raise_bound(work, edge, arrived, distance, label)
        if distance == hoped:
            met |= arrived
    _raise_bound(work, edge, layers, least, _UNPROVEN)
    return met


@kernel()
def _unfold(
    overlay: Overlay,
    free: np.ndarray,
    work: Workspace,
    hops: list[tuple[int, int, int]],
    layers: np.ndarray,
) -> np.ndarray:
    """The links of a route in the overlay, from its source, in the lowest of `layers`."""
    word = np.flatnonzero(layers)[0]
    layer = layers[word] & ~(layers[word] - np.uint64(1))
    links = []
    for edge, _, vertex in hops:
        if edge < len(free):
            links.append(edge)
            continue
        piece = work.heads[edge, 1]
        while not work.piece_layers[piece, word] & layer:
            piece = work.pieces[piece, NEXT]
        steps = trace(work.labels, work.pieces[piece, PROOF])
        if vertex != overlay.legs[edge - len(free), 0]:
            steps.reverse()
        for link, _, _ in steps:
            links.append(link)
    links.reverse()
    return np.array(links)


@kernel()
def shortest_feasible(
    overlay: Overlay,
    free: np.ndarray,
    band: np.ndarray,
    work: Workspace,
    lessons: Lessons,
    source: int,
    target: int,
    width: int,
    learn: bool,
) -> np.ndarray:
    """The links of a shortest walk with a free window of `width`; none if there is no such walk.

    The walk can pass a node twice only by a loop of length zero.
    """
    work.counters[REQUEST] += 1
    work.counters[LABELS], work.counters[PIECES], work.counters[WIDTH] = 0, 0, width
    recall(lessons, work, len(free), width)
    links = _branch_and_bound(overlay, free, band, work, source, target, width)
    if learn:
        note(lessons, work, overlay.length, len(free), width)
    return links


@kernel()
def _branch_and_bound(
    overlay: Overlay,
    free: np.ndarray,
    band: np.ndarray,
    work: Workspace,
    source: int,
    target: int,
    width: int,
) -> np.ndarray:
    start, goal = _open_request(overlay, source, target)
    graph, length = overlay.graph, overlay.length
    bound, every = np.empty(len(overlay.vertices), np.int64), band.copy()
    dijkstra(graph, length, goal, -_ONE, _ZERO, bound)
    keep_starts(every.reshape(1, -1), 0, width)
    limit = _FIRST_PROBE
    while True:
        arrivals, undecided, _ = search(
            graph, length, free, work, start, goal, bound, _ZERO, every, _FAR, _ONE, _DISCARD
        )
        if not arrivals:
            return np.empty(0, np.int64)
        hops, layers = trace(work.labels, arrivals[0]), work.label_layers[arrivals[0]].copy()
        for word in range(len(layers)):
            every[word] = undecided[word] | layers[word]
        confirmed = layers.copy()
        for edge, piece, _ in hops:
            if edge >= len(free) and work.pieces[piece, PROOF] < 0 and not is_empty(confirmed):
                hoped = work.pieces[piece, LENGTH]
                met = _tighten(overlay, free, work, edge, layers.copy(), every, hoped, limit)
                for word in range(len(layers)):
                    confirmed[word] &= met[word]
        if not is_empty(confirmed):
            return _unfold(overlay, free, work, hops, confirmed)
        limit += _FIRST_PROBE  # each failure makes it likelier that wider cuts are the cause
