"""Figures that an evaluation gives only if it is asked to.

The measures of the spectrum are averaged over the states that arriving requests find. They count
only the slots in service, so neither a failed link nor a gap between bands.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxeon import spectrum
from jaxeon.eval.points.breakdowns import FAIRNESS
from jaxeon.fragmentation import bfn_order, fragmentation_degree, link_matrix, shannon_entropy
from jaxeon.network import Network
from jaxeon.rmsf import free_run_counts, rmsf_of_counts
from jaxeon.scenario.physical import SLOT_THZ
from jaxeon.simulator import Outcome, State
from jaxeon.simulator.figures import Figure, Served, accepted
from jaxeon.support.loops import at_each

OCCUPANCY = "link_occupancy"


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


def _km(network: Network, before: State, after: State, outcome: Outcome) -> Array:
    km = np.repeat(np.array(network.scenario.topology.km, np.float32), network.fibres_per_link)
    return jnp.where(outcome.route.real, at_each(jnp.asarray(km), outcome.route.fibres), 0).sum()


def _path_km(network: Network, served: Served) -> Array:
    return served.noted(_km)


def carried(network: Network, served: Served) -> Array:
    """A request's demand, if it was accepted."""
    return accepted(network, served) * served.request.size


def _slots(network: Network, served: Served) -> Array:
    return served.slots


def _per_hertz(network: Network) -> float:
    """From Mb/s a slot to b/s/Hz."""
    return 1e-6 / SLOT_THZ


METRICS = {
    figure.name: figure
    for figure in (
        Figure("fragmentation_degree", "Fragmentation degree", _degree, sampled=True),
        Figure("entropy", "Shannon entropy", _entropy, sampled=True),
        Figure("rmsf", "Root mean square fragmentation", _rmsf, sampled=True),
        Figure(OCCUPANCY, "Link occupancy", _link_occupancy, sampled=True),
        Figure("path_km", "Path length (km)", _path_km, accepted, note=_km),
        Figure("spectral_efficiency", "Spectral efficiency (b/s/Hz)", carried, _slots, _per_hertz),
    )
}
METRIC_NAMES = (*METRICS, FAIRNESS)
"""Fairness is no ratio of two sums, and so no `Figure`."""
