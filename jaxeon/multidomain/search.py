"""A* on all layers of the layered graph at once.

A label is a path with the set of layers in which it exists. A node keeps the layers in which it
is settled, and a later label goes on only in the others, so each layer sees a plain A*.

An edge may have different lengths in different layers. It is a list of pieces: a set of layers,
and their length, which is a lower bound until a path proves it. A link is a single piece.
"""

import heapq
from typing import NamedTuple

import numpy as np

from jaxeon.multidomain.graph import FAR, Graph
from jaxeon.multidomain.layers import keep_starts
from jaxeon.support.kernels import kernel

NODE, DISTANCE, PARENT, EDGE, PIECE, UNDER = range(6)  # the columns of a label
LENGTH, PROOF, NEXT = range(3)  # of a piece; PROOF is the label of a path that short, or -1
REQUEST, SEARCH, LABELS, PIECES, WIDTH = range(5)  # the counters


class OutOfRoom(Exception):
    """The workspace needs more rows. Nothing else has changed, so the request can be repeated."""


class Workspace(NamedTuple):
    """Scratch arrays. Entries carry the number of their request or search, to spare clearing."""

    counters: np.ndarray  # [5]
    labels: np.ndarray  # [rows, 6]
    label_layers: np.ndarray  # [rows, words]
    pieces: np.ndarray  # [rows, 3]
    piece_layers: np.ndarray  # [rows, words]
    heads: np.ndarray  # [edges, 2]: the request, and the edge's first piece in it
    visited: np.ndarray  # [nodes]: the search in which `settled` holds
    settled: np.ndarray  # [nodes, words]


def workspace(nodes: int, edges: int, words: int, rows: int) -> Workspace:
    """A workspace with room for `rows` labels and as many pieces."""
    return Workspace(
        np.zeros(5, np.int64),
        np.zeros((rows, 6), np.int64),
        np.zeros((rows, words), np.uint64),
        np.zeros((rows, 3), np.int64),
        np.zeros((rows, words), np.uint64),
        np.zeros((edges, 2), np.int64),
        np.zeros(nodes, np.int64),
        np.zeros((nodes, words), np.uint64),
    )


@kernel(inline="always")
def open_edge(
    counters: np.ndarray,
    pieces: np.ndarray,
    piece_layers: np.ndarray,
    heads: np.ndarray,
    free: np.ndarray,
    edge: int,
    length: int,
) -> None:
    """Give an edge its first piece, when a request first meets it. There must be room for it."""
    is_link, piece = edge < len(free), counters[PIECES]
    counters[PIECES] += 1
    pieces[piece, LENGTH], pieces[piece, PROOF], pieces[piece, NEXT] = length, -1, -1
    heads[edge, 0], heads[edge, 1] = counters[REQUEST], piece
    for word in range(free.shape[1]):
        piece_layers[piece, word] = free[edge, word] if is_link else ~np.uint64(0)
    keep_starts(piece_layers, piece, counters[WIDTH] if is_link else 1)


@kernel()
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
    keep: bool,
) -> tuple[list[int], np.ndarray, int]:
    """Search from `start` to `goal` in `layers`.

    Args:
        length: Of each edge, in the empty network. Those past the rows of `free` are not links.
        bound: `bound[v - base]` is a consistent lower bound from v to the goal.
        limit: How many labels to expand before giving up, if none arrives.
        patience: Once one arrives, stop at this multiple of the expansions it took.
        keep: Whether the paths that arrive must outlast the next search.

    Returns:
        The labels that arrived, shortest first; the layers that are still undecided; and a lower
        bound for those. The remaining layers have no path.
    """
    first, neighbour, edges = graph
    counters, labels, label_layers, pieces, piece_layers, heads, visited, settled = work
    counters[SEARCH] += 1
    request, stamp, words = counters[REQUEST], counters[SEARCH], len(layers)
    root = counters[LABELS]
    if root == len(labels):
        raise OutOfRoom
    labels[root, NODE], labels[root, DISTANCE] = start, 0
    labels[root, PARENT] = labels[root, EDGE] = -1
    visited[start] = visited[goal] = stamp
    for word in range(words):
        label_layers[root, word] = layers[word]
        settled[start, word] = settled[goal, word] = 0
    arrivals = [0][:0]
    heap = [(0, -root)]  # labels are negated, so that the newest wins a tie and the search dives
    # A step straight towards the goal leaves the estimate as it is, and most nodes have one. Such
    # labels would come next from the heap, so they wait on a stack, each naming the one under it.
    count, expanded, estimate, top = root + 1, 0, 0, -1
    while (top >= 0 or len(heap) > 0) and expanded < limit:
        if top >= 0:
            label, top = top, labels[top, UNDER]
        else:
            estimate, label = heapq.heappop(heap)
            label = -label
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
            ahead = bound[onward - base]
            if ahead >= FAR or length[edge] >= FAR or edge == labels[label, EDGE]:
                continue
            if visited[onward] != stamp:
                visited[onward] = stamp
                for word in range(words):
                    settled[onward, word] = 0
            if heads[edge, 0] != request:
                if counters[PIECES] == len(pieces):
                    raise OutOfRoom
                open_edge(counters, pieces, piece_layers, heads, free, edge, length[edge])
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
                    if distance + ahead == estimate:
                        labels[count, UNDER], top = top, count
                    else:
                        heapq.heappush(heap, (distance + ahead, -count))
                    count += 1
                piece = pieces[piece, NEXT]
    while top >= 0:
        heapq.heappush(heap, (estimate, -top))
        top = labels[top, UNDER]
    undecided = np.zeros(words, np.uint64)
    for _, negated in heap:
        node = labels[-negated, NODE]
        for word in range(words):
            done = settled[node, word] | settled[goal, word]
            undecided[word] |= label_layers[-negated, word] & ~done
    work.counters[LABELS] = count if keep and arrivals else root
    return arrivals, undecided, heap[0][0] if heap else FAR


@kernel()
def flood(
    graph: Graph,
    length: np.ndarray,
    free: np.ndarray,
    work: Workspace,
    start: int,
    layers: np.ndarray,
    limit: int,
) -> np.ndarray:
    """Spread from `start` along links, breadth first, for `limit` nodes. Lengths play no part.

    Returns the layers that are still spreading. `work.settled` has those that reached each node.
    """
    first, neighbour, edges = graph
    counters, _, _, pieces, piece_layers, heads, visited, settled = work
    counters[SEARCH] += 1
    request, stamp, words = counters[REQUEST], counters[SEARCH], len(layers)
    queue, waiting = work.labels[counters[LABELS] :], work.label_layers[counters[LABELS] :]
    if not len(queue):
        raise OutOfRoom
    queue[0, NODE], visited[start] = start, stamp
    for word in range(words):
        waiting[0, word] = settled[start, word] = layers[word]
    done, count = 0, 1
    while done < min(count, limit):
        node = queue[done, NODE]
        for arc in range(first[node], first[node + 1]):
            onward, edge = neighbour[arc], edges[arc]
            if visited[onward] != stamp:
                visited[onward] = stamp
                for word in range(words):
                    settled[onward, word] = 0
            if heads[edge, 0] != request:
                if counters[PIECES] == len(pieces):
                    raise OutOfRoom
                open_edge(counters, pieces, piece_layers, heads, free, edge, length[edge])
            if count == len(queue):
                raise OutOfRoom
            piece, alive = heads[edge, 1], np.uint64(0)
            for word in range(words):
                fresh = waiting[done, word] & piece_layers[piece, word] & ~settled[onward, word]
                waiting[count, word] = fresh
                settled[onward, word] |= fresh
                alive |= fresh
            if alive:
                queue[count, NODE] = onward
                count += 1
        done += 1
    spreading = np.zeros(words, np.uint64)
    for entry in range(done, count):
        for word in range(words):
            spreading[word] |= waiting[entry, word]
    return spreading


@kernel()
def trace(labels: np.ndarray, label: int) -> list[tuple[int, int, int]]:
    """The (edge, piece, node it leads to) of each hop of a label's path, from the last back."""
    hops = []
    while labels[label, PARENT] >= 0:
        hops.append((labels[label, EDGE], labels[label, PIECE], labels[label, NODE]))
        label = labels[label, PARENT]
    return hops
