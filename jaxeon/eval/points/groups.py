"""Counting the requests, and those that are blocked, in each group: a pair, a demand or a window.

A device only labels each request, and the host counts the labels. The cost of a request then does
not grow with the number of groups, of which 300 nodes make 90,000.
"""

from collections.abc import Iterable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxeon.network import Network
from jaxeon.network.traffic import demand_sizes
from jaxeon.simulator.figures import Served, blocked

WINDOWS = 20


class Grouping(NamedTuple):
    """One way to put requests into groups, which are numbered from 0."""

    name: str  # pair, demand or time
    groups: int
    sizes: tuple[int, ...] = ()  # by demand: each group's `Request.size`, rising

    def labels(self, network: Network, served: Served) -> Array:
        """0 for filling, and else 1 + 2 × a request's group, + 1 if it was blocked: int32[block].

        Only the host knows how far a run has come, so by time the group is left at 0.
        """
        request = served.request
        group = request.source * network.nodes + request.target if self.name == "pair" else 0
        if self.sizes:
            sizes = np.array(self.sizes, np.int32)
            group = jnp.searchsorted(sizes, request.size, method="scan_unrolled")
        return jnp.int32(served.counted * (1 + 2 * group + blocked(network, served)))


def grouping(name: str, network: Network) -> Grouping:
    """The grouping of that name, on a network."""
    if name == "demand":
        sizes = tuple(sorted(set(demand_sizes(network.scenario))))
        return Grouping(name, len(sizes), sizes)
    return Grouping(name, network.nodes**2 if name == "pair" else WINDOWS)


class Tally:
    """The counts of some replicas, each of which measures `requests`."""

    def __init__(self, groupings: Iterable[Grouping], replicas: int, requests: int) -> None:
        self._counts = {g.name: np.zeros((replicas, 1 + 2 * g.groups)) for g in groupings}
        self._requests = requests

    def add(self, labels: dict[str, np.ndarray], replicas: np.ndarray, done: np.ndarray) -> None:
        """Count rows of labels, each of a replica that had measured `done` requests before."""
        for name, counts in self._counts.items():
            rows = labels[name]
            if name == "time":
                number = done[:, None] + np.arange(rows.shape[-1])
                rows = (rows + 2 * (number * WINDOWS // self._requests)) * (rows > 0)
            np.add.at(counts.ravel(), (rows + replicas[:, None] * counts.shape[1]).ravel(), 1.0)

    def totals(self) -> dict[str, np.ndarray]:
        """For each grouping, the accepted and the blocked: float64[replicas, groups, 2]."""
        return {f"by {k}": x[:, 1:].reshape(len(x), -1, 2) for k, x in self._counts.items()}
