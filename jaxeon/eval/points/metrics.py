"""Measures of the spectrum that an evaluation can average, as arriving requests find it."""

from collections.abc import Callable

from jax import Array

from jaxeon import spectrum
from jaxeon.fragmentation import bfn_order, fragmentation_degree, link_matrix, shannon_entropy
from jaxeon.network import Network
from jaxeon.rmsf import network_rmsf


def _degree(network: Network, used: Array) -> Array:
    matrix = link_matrix(network, used, bfn_order(network.scenario.topology))
    return fragmentation_degree(matrix, network.scenario.slots)


def _entropy(network: Network, used: Array) -> Array:
    return shannon_entropy(used, network.scenario.slots).mean()


def _rmsf(network: Network, used: Array) -> Array:
    return network_rmsf(used.reshape(-1, network.words), network.scenario.slots)


def _link_occupancy(network: Network, used: Array) -> Array:
    by_link = spectrum.count(used).reshape(len(network.scenario.topology.links), -1)
    return by_link.mean(1) / network.scenario.slots


METRICS: dict[str, Callable[[Network, Array], Array]] = {
    "fragmentation_degree": _degree,
    "entropy": _entropy,
    "rmsf": _rmsf,
    "link_occupancy": _link_occupancy,
}
