"""A* on all layers of the layered graph at once.

A label is a path with the set of layers in which it exists. A node keeps the layers in which it
is settled, and a later label goes on only in the others, so each layer sees a plain A*.

An edge may have different lengths in different layers. It is a list of pieces: a set of layers,
their length, and whether that is exact or only a lower bound. A link is a single exact piece.
"""

import heapq
from typing import NamedTuple

import numpy as np
from numba import njit

from jaxeon.multidomain.graph import FAR, Graph
from jaxeon.multidomain.layers import keep_starts

NODE, DISTANCE, PARENT, EDGE, PIECE = range(5)  # the columns of a label
LENGTH, EXACT, NEXT = range(3)  # of a piece
REQUEST, SEARCH, PIECES, WIDTH = range(4)  # the counters


class OutOfRoom(Exception):
    """The workspace needs more rows. Nothing else has changed, so the request can be repeated."""


class Workspace(NamedTuple):
    """Scratch arrays. Entries carry the number of their request or search, to spare clearing."""

    counters: np.ndarray  # [4]
    labels: np.ndarray  # [rows, 5]
    label_layers: np.ndarray  # [rows, words]
    pieces: np.ndarray  # [rows, 3]
    piece_layers: np.ndarray  # [rows, words]
    heads: np.ndarray  # [edges, 2]: the request, and the edge's first piece in it
    visited: np.ndarray  # [nodes]: the search in which `settled` holds
    settled: np.ndarray  # [nodes, words]


def workspace(nodes: int, edges: int, words: int, rows: int) -> Workspace:
    """A workspace with room for `rows` labels and as many pieces."""
    return Workspace(
        np.zeros(4, np.int64),
        np.zeros((rows, 5), np.int64),
        np.zeros((rows, words), np.uint64),
        np.zeros((rows, 3), np.int64),
        np.zeros((rows, words), np.uint64),
        np.zeros((edges, 2), np.int64),
        np.zeros(nodes, np.int64),
        np.zeros((nodes, words), np.uint64),
    )


@njit(cache=True, inline="always")
def new_piece(counters: np.ndarray, pieces: np.ndarray, length: int, exact: bool, rest: int) -> int:
    """Put a piece before the list `rest`, leaving its layers to the caller."""
    piece = counters[PIECES]
    if piece == len(pieces):
        raise OutOfRoom
    counters[PIECES] += 1
    pieces[piece, LENGTH], pieces[piece, EXACT], pieces[piece, NEXT] = length, exact, rest
    return piece


@njit(cache=True)
def search(
    graph: Graph,
    length: np.ndarray,
    free: np.ndarray,
    work: Workspace,
    start: int,
    goal: int,
    bound: np.ndarray,
    base: int,
    layers: np.ndarray,
    limit: int,
    patience: int,
) -> tuple[list[int], np.ndarray, int]:
    """Search from `start` to `goal` in `layers`.

    Args:
        length: Of each edge, in the empty network. Those past the rows of `free` are not links.
        bound: `bound[v - base]` is a consistent lower bound from v to the goal. Empty for none.
        limit: How many labels to expand before giving up, if none arrives.
        patience: Once one arrives, stop at this multiple of the expansions it took.

    Returns:
        The labels that arrived, shortest first; the layers that are still undecided; and a lower
        bound for those. The remaining layers have no path.
    """
    first, neighbour, edges = graph
    counters, labels, label_layers, pieces, piece_layers, heads, visited, settled = work
    counters[SEARCH] += 1
    request, stamp, words, guided = counters[REQUEST], counters[SEARCH], len(layers), len(bound) > 0
    labels[0, NODE], labels[0, DISTANCE], labels[0, PARENT] = start, 0, -1
    visited[start] = visited[goal] = stamp
    for word in range(words):
        label_layers[0, word] = layers[word]
        settled[start, word] = settled[goal, word] = 0
    arrivals = [0][:0]
    heap = [(0, 0)]  # labels are negated, so that the newest wins a tie and the search dives
    count, expanded = 1, 0
    while heap and expanded < limit:
        label = -heapq.heappop(heap)[1]
        node, alive = labels[label, NODE], np.uint64(0)
        for word in range(words):
            fresh = label_layers[label, word] & ~(settled[node, word] | settled[goal, word])
            label_layers[label, word] = fresh
            settled[node, word] |= fresh
            alive |= fresh
        if not alive:
            continue
        expanded += 1
        if node == goal:
            if not arrivals:
                limit = patience * expanded
            arrivals.append(label)
            continue
        for arc in range(first[node], first[node + 1]):
            onward, edge = neighbour[arc], edges[arc]
            ahead = bound[onward - base] if guided else 0
            if ahead >= FAR or length[edge] >= FAR or (label and edge == labels[label, EDGE]):
                continue
            if visited[onward] != stamp:
                visited[onward] = stamp
                for word in range(words):
                    settled[onward, word] = 0
            if heads[edge, 0] != request:
                is_link = edge < len(free)
                piece = new_piece(counters, pieces, length[edge], is_link, -1)
                heads[edge, 0], heads[edge, 1] = request, piece
                for word in range(words):
                    piece_layers[piece, word] = free[edge, word] if is_link else ~np.uint64(0)
                if is_link:
                    keep_starts(piece_layers[piece], counters[WIDTH])
            piece = heads[edge, 1]
            while piece >= 0:
                if count == len(labels):
                    raise OutOfRoom
                alive = np.uint64(0)
                for word in range(words):
                    fresh = label_layers[label, word] & piece_layers[piece, word]
                    label_layers[count, word] = fresh & ~settled[onward, word]
                    alive |= label_layers[count, word]
                if alive:
                    distance = labels[label, DISTANCE] + pieces[piece, LENGTH]
                    labels[count, NODE], labels[count, DISTANCE] = onward, distance
                    labels[count, PARENT], labels[count, EDGE] = label, edge
                    labels[count, PIECE] = piece
                    heapq.heappush(heap, (distance + ahead, -count))
                    count += 1
                piece = pieces[piece, NEXT]
    undecided = np.zeros(words, np.uint64)
    for _, negated in heap:
        node = labels[-negated, NODE]
        for word in range(words):
            done = settled[node, word] | settled[goal, word]
            undecided[word] |= label_layers[-negated, word] & ~done
    return arrivals, undecided, heap[0][0] if heap else FAR


@njit(cache=True)
def trace(labels: np.ndarray, label: int) -> list[tuple[int, int, int]]:
    """The (edge, piece, node it leads to) of each hop of a label's path, from the last back."""
    hops = []
    while labels[label, PARENT] >= 0:
        hops.append((labels[label, EDGE], labels[label, PIECE], labels[label, NODE]))
        label = labels[label, PARENT]
    return hops
