"""Figures that an evaluation gives only if it is asked to.

The measures of the spectrum are averaged over the states that arriving requests find. They count
only the slots in service, so neither a failed link nor a gap between bands.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxeon import spectrum
from jaxeon.fragmentation import bfn_order, fragmentation_degree, link_matrix, shannon_entropy
from jaxeon.network import Network
from jaxeon.rmsf import free_run_counts, rmsf_of_counts
from jaxeon.simulator.figures import Figure, Served


def _for_each_request(value: Array, served: Served) -> Array:
    """The state in which a block ends stands for all of its requests."""
    return value[..., None] * served.counted.sum()


def _without_gaps(network: Network, slot: Array) -> Array:
    """How many slots of the bands lie under `slot`."""
    starts, sizes = np.array([(band.start, len(band)) for band in network.bands]).T
    return jnp.clip(slot[..., None] - starts, 0, sizes).sum(-1)


def _mean_in_service(by_core: Array, served: Served) -> Array:
    return by_core.mean(where=served.state.in_service.any(-1))


def _degree(network: Network, served: Served) -> Array:
    links, state = bfn_order(network.scenario.topology), served.state
    lit, in_service = (link_matrix(network, x, links) for x in (state.lit, state.in_service))
    return _for_each_request(fragmentation_degree(lit, network.slots, in_service), served)


def _entropy(network: Network, served: Served) -> Array:
    taken, slots = served.state.used | ~served.state.in_service, sum(map(len, network.bands))
    by_core = shannon_entropy(taken, network.slots, slots)
    return _for_each_request(_mean_in_service(by_core, served), served)


def _rmsf(network: Network, served: Served) -> Array:
    state, slots = served.state, sum(map(len, network.bands))
    runs, squares, _ = free_run_counts(state.used | ~state.in_service, network.slots)
    top = _without_gaps(network, spectrum.highest(state.lit) + 1)
    mean = _mean_in_service(rmsf_of_counts(runs, squares, top), served)
    return _for_each_request(mean * top.max() / slots, served)


def _link_occupancy(network: Network, served: Served) -> Array:
    lit, in_service = (
        spectrum.count(slots.reshape(network.fibres // network.fibres_per_link, -1))
        for slots in (served.state.lit, served.state.in_service)
    )
    return _for_each_request(lit / jnp.maximum(in_service, 1), served)


METRICS = {
    figure.name: figure
    for figure in (
        Figure("fragmentation_degree", "Fragmentation degree", _degree, sampled=True),
        Figure("entropy", "Shannon entropy", _entropy, sampled=True),
        Figure("rmsf", "Root mean square fragmentation", _rmsf, sampled=True),
        Figure("link_occupancy", "Link occupancy", _link_occupancy, sampled=True),
    )
}
