"""Each algorithm's preparation, behind one interface."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxeon.errors import InputError
from jaxeon.multidomain.baselines import depth_first, shortest_path
from jaxeon.multidomain.bbr import shortest_feasible
from jaxeon.multidomain.graph import walk
from jaxeon.multidomain.lessons import forget, no_lessons
from jaxeon.multidomain.network import MultiDomainNetwork
from jaxeon.multidomain.overlay import build_overlay
from jaxeon.multidomain.search import OutOfRoom, workspace


class Finder(NamedTuple):
    """An algorithm on one spectrum, which it reads as it is at each call."""

    # From (source, target, width, whether it may learn from it) to a path's links, or to none.
    find: Callable[[int, int, int, bool], np.ndarray]
    freed: Callable[[np.ndarray, int, int], None] = lambda links, first_slot, slots: None


# Enumeration's limits. Paths grow exponentially with the links that a spanning tree leaves out.
MAX_SPARE_LINKS = 50
MAX_PATHS = 30_000_000  # for one request, partial paths included
FIRST_ROWS = 4096


def _without_loops(ends: np.ndarray, source: int, links: np.ndarray) -> np.ndarray:
    nodes = walk(ends, source, links).tolist()
    last_visit = {node: hop for hop, node in enumerate(nodes)}
    kept, hop = [], last_visit[source]
    while hop < len(links):
        kept.append(hop)
        hop = last_visit[nodes[hop + 1]]
    return links[kept]


def _bbr_lgsa(network: MultiDomainNetwork, free: np.ndarray) -> Finder:
    overlay, band, may_loop = build_overlay(network), free[0].copy(), not network._mm.all()
    shape = len(network.nodes) + 2, len(overlay.length), len(band)
    work, lessons = workspace(*shape, FIRST_ROWS), no_lessons(overlay, len(band))

    def find(source: int, target: int, width: int, learn: bool) -> np.ndarray:
        nonlocal work
        while True:
            try:
                links = shortest_feasible(
                    overlay, free, band, work, lessons, source, target, width, learn
                )
            except OutOfRoom:
                work = workspace(*shape, 4 * len(work.labels))
            else:
                return _without_loops(network.ends, source, links) if may_loop else links

    def freed(links: np.ndarray, first_slot: int, slots: int) -> None:
        domains = np.unique(network.domain[network.ends[links, 0]])
        forget(lessons, overlay, overlay.domains[domains, 0], first_slot, slots)

    return Finder(find, freed)


def _dijkstra(network: MultiDomainNetwork, free: np.ndarray) -> Finder:
    graph, length, ends = network._graph, network._mm, network.ends
    return Finder(lambda source, target, *_: shortest_path(graph, length, ends, source, target))


def _dfs(network: MultiDomainNetwork, free: np.ndarray) -> Finder:
    graph, length = network._graph, network._mm

    def find(source: int, target: int, width: int, learn: bool) -> np.ndarray:
        return depth_first(graph, length, free, source, target, width, 0)[0]

    return Finder(find)


def _enumeration(network: MultiDomainNetwork, free: np.ndarray) -> Finder:
    if len(network.km) - len(network.nodes) > MAX_SPARE_LINKS:
        raise InputError(
            f"the network ({network}) is too large for enumeration, which takes at most "
            f"{MAX_SPARE_LINKS} more links than nodes; bbr-lgsa finds routes of the same length"
        )
    graph, length = network._graph, network._mm

    def find(source: int, target: int, width: int, learn: bool) -> np.ndarray:
        links, finished = depth_first(graph, length, free, source, target, width, MAX_PATHS)
        if not finished:
            raise InputError(
                f"the network is too large for enumeration: over {MAX_PATHS:,} paths start at "
                f"{network.nodes[source]!r}; bbr-lgsa finds routes of the same length"
            )
        return links

    return Finder(find)


ALGORITHMS = {
    "bbr-lgsa": _bbr_lgsa,
    "dijkstra-rf": _dijkstra,
    "dfs-ff": _dfs,
    "enumeration": _enumeration,
}
