"""Shortest simple paths, in an order that depends on nothing but the network itself."""

import heapq
import itertools
import math
from collections.abc import Collection, Iterator, Sequence
from functools import cached_property

import numpy as np

from jaxeon.topology import Topology

Path = tuple[int, ...]
"""Node numbers from the source on. Nodes are numbered in name order, so paths compare by name."""

Rows = np.ndarray
"""Paths as int16[..., most nodes], each filled up with -1. One of no nodes stands for no path."""

_MANY_PATHS = 40_000  # from here on, compiled code repays the second that it takes to load


def metres(topology: Topology) -> list[int]:
    """Link lengths as whole metres, in which sums and ties are exact."""
    return [round(km * 1000) for km in topology.km]


class PathFinder:
    """Finds paths by length, then hops, then names (`km`), or by hops first (`hops`)."""

    def __init__(self, topology: Topology, order: str = "km") -> None:
        lengths, count = metres(topology), len(topology.nodes)
        per_metre, per_hop = (count, 1) if order == "km" else (1, sum(lengths) + 1)
        self._costs: list[dict[int, int]] = [{} for _ in range(count)]
        for (a, b), length in zip(topology.links, lengths, strict=True):
            self._costs[a][b] = self._costs[b][a] = length * per_metre + per_hop
        self._distances: dict[int, list[float]] = {}

    def without(self, links: Collection[tuple[int, int]]) -> "PathFinder":
        """A finder for the network less some links."""
        finder = object.__new__(PathFinder)
        finder._costs, finder._distances = [dict(steps) for steps in self._costs], {}
        for a, b in links:
            del finder._costs[a][b], finder._costs[b][a]
        return finder

    def _distances_to(self, target: int) -> list[float]:
        if target in self._distances:
            return self._distances[target]
        distances, queue = [math.inf] * len(self._costs), [(0, target)]
        while queue:
            distance, node = heapq.heappop(queue)
            if distance < distances[node]:
                distances[node] = distance
                for far, cost in self._costs[node].items():
                    heapq.heappush(queue, (distance + cost, far))
        return self._distances.setdefault(target, distances)

    def _complete(
        self, start: Path, bound: float, target: int, avoided: Collection[tuple[int, int]] = ()
    ) -> tuple[float, Path] | None:
        """A*: the best simple path that begins with `start`, which costs at least `bound`."""
        left, seen, queue = self._distances_to(target), set(start[:-1]), [(bound, start)]
        while queue:
            bound, path = heapq.heappop(queue)
            node = path[-1]
            if node == target:
                return bound, path
            if node in seen:
                continue
            seen.add(node)
            for far, cost in self._costs[node].items():
                if far not in seen and not (avoided and link_of(node, far) in avoided):
                    heapq.heappush(queue, (bound - left[node] + cost + left[far], (*path, far)))
        return None

    def shortest(
        self, source: int, target: int, avoided: Collection[tuple[int, int]] = ()
    ) -> Path | None:
        """The best path that uses none of the `avoided` links (see `link_of`), if there is one."""
        found = self._complete((source,), 0, target, avoided)
        return found[1] if found else None

    def in_order(self, source: int, target: int) -> Iterator[Path]:
        """Every simple path, best first: Yen's deviations, each completed only when it is due."""
        left = self._distances_to(target)
        # (cost or its lower bound, path or its start, nodes that its deviations share with it)
        queue: list[tuple[float, Path, int]] = [(left[source], (source,), 1)]
        while queue and left[source] < math.inf:
            cost, path, fixed = heapq.heappop(queue)
            if path[-1] != target:
                if found := self._complete(path, cost, target):
                    heapq.heappush(queue, (*found, fixed))
                continue
            yield path
            for end in range(len(path) - 1, fixed - 1, -1):
                start, steps = path[:end], self._costs[path[end - 1]]
                cost -= steps[path[end]]
                for far, step in steps.items():
                    if far != path[end] and far not in start:
                        heapq.heappush(queue, (cost + step + left[far], (*start, far), end + 1))

    def best_to(self, target: int, k: int) -> tuple[Rows, np.ndarray]:
        """The first `k` of `in_order` from each node, and those at which this search gave up."""
        from jaxeon.network.bounded_search import GAVE_UP, paths_to

        nodes = len(self._costs)
        found, counts = np.empty((nodes, k, nodes + 1), np.int16), np.empty(nodes, np.int64)
        paths_to(*self._arcs, np.array(self._distances_to(target), np.int64), found, counts)
        sizes = np.where(np.arange(k) < counts[:, None], found[..., 0], 0)
        places = np.arange(sizes.max())
        rows = np.where(places < sizes[..., None], found[..., 1 : 1 + len(places)], np.int16(-1))
        return rows, np.flatnonzero(counts == GAVE_UP)

    @cached_property
    def _arcs(self) -> tuple[np.ndarray, np.ndarray]:
        arcs = [arc for steps in self._costs for arc in sorted(steps.items())]
        return np.array(arcs, np.int64), np.cumsum([0, *map(len, self._costs)])


def link_of(a: int, b: int) -> tuple[int, int]:
    """The link between two nodes, as `Topology.links` writes it."""
    return (a, b) if a < b else (b, a)


def links_of(path: Path) -> list[tuple[int, int]]:
    """The links of a path, from the source on."""
    return [link_of(a, b) for a, b in itertools.pairwise(path)]


def as_rows(paths: Sequence[Path | None]) -> Rows:
    """A row for each path, or for None one of no nodes."""
    sizes = np.fromiter((len(path or ()) for path in paths), np.int32, len(paths))
    rows = np.full((len(paths), sizes.max(initial=2)), -1, np.int16)
    nodes = itertools.chain.from_iterable(filter(None, paths))
    rows[np.arange(rows.shape[1]) < sizes[:, None]] = np.fromiter(nodes, np.int16)
    return rows


def by_pair(table: Rows) -> dict[tuple[int, int], list[Path]]:
    """The paths of a table [source, target, k]."""
    rows, sizes = table.tolist(), (table >= 0).sum(-1).tolist()
    return {
        (a, b): [tuple(row[:n]) for row, n in zip(rows[a][b], sizes[a][b], strict=True) if n]
        for a, b in itertools.permutations(range(len(table)), 2)
    }


def k_shortest_paths(topology: Topology, k: int, order: str = "km") -> Rows:
    """A table [source, target, k] of the best paths, in order `km` or `hops`."""
    finder, nodes = PathFinder(topology, order), len(topology.nodes)
    found, pairs = [], list(itertools.permutations(range(nodes), 2))
    if k * nodes**2 >= _MANY_PATHS:
        found = [finder.best_to(target, k) for target in range(nodes)]
        pairs = [(a, b) for b, (_, gave_up) in enumerate(found) for a in gave_up.tolist()]
    endless = (itertools.chain(finder.in_order(*pair), itertools.repeat(None)) for pair in pairs)
    rest = as_rows([path for paths in endless for path in itertools.islice(paths, k)])

    most = max([rest.shape[-1], *(rows.shape[-1] for rows, _ in found)])
    table = np.full((nodes, nodes, k, most), -1, np.int16)
    for target, (rows, _) in enumerate(found):
        table[:, target, :, : rows.shape[-1]] = rows
    for pair, rows in zip(pairs, rest.reshape(-1, k, rest.shape[-1]), strict=True):
        table[pair][:, : rows.shape[-1]] = rows
    return table
