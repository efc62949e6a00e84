"""MF-RSA, the heuristic baseline of MFDRL-RSA (Jiang et al., Photonics 2025)."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.tree_util import Partial

from jaxeon import spectrum
from jaxeon.fragmentation import bfn_order, fragmentation_degree, link_matrix
from jaxeon.network import FibreRoute, Network
from jaxeon.policies.fit import fit
from jaxeon.simulator import Placement, Policy, State


def mf_rsa(network: Network) -> Policy:
    """Of each path's first fit, the one that leaves the highest fragmentation degree."""
    return Policy(
        Partial(_most_compact, jnp.asarray(bfn_order(network.scenario.topology), jnp.int32))
    )


def _most_compact(links: Array, network: Network, state: State) -> Placement:
    def degree_after(route: FibreRoute, core: Array, first: Array) -> Array:
        block = spectrum.block(first, network.width(route, state.request.size), network.words)
        used = jnp.where(route.rows(state.used, core), state.used | block, state.used)
        return fragmentation_degree(link_matrix(network, used, links), network.scenario.slots)

    routes = network.candidates(state.request)
    cores, slots = fit(network, state, routes)
    degrees = jax.vmap(degree_after)(routes, cores, slots)
    path = jnp.argmax(jnp.where(slots < spectrum.NONE, degrees, -1))
    return Placement(path, cores[path], slots[path])
