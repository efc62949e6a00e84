"""Minimum slot-continuity capacity loss (Almeida et al., Electronics Letters 2013)."""

import jax.numpy as jnp
from jax import Array, lax
from jax.tree_util import Partial

from jaxeon import spectrum
from jaxeon.network import Network
from jaxeon.policies.demand_routes import DemandRoutes, demand_routes
from jaxeon.simulator import Placement, Policy, State
from jaxeon.support.loops import native


def mscl(network: Network) -> Policy:
    """The path, core and slot that take the fewest (start, width) positions from the first routes.

    Every feasible start is tried. A route's positions are counted for every width from the
    narrowest to the widest that its demands need. Ties go to the first path, core and slot.
    """
    return Policy(Partial(_least_loss, demand_routes(network, network.routes, 1)))


def _positions(network: Network, wanted: DemandRoutes, used: Array) -> list[Array]:
    """How many positions start, and how many end, at each slot: each [slots, cores, routes]."""
    slots, sizes = network.scenario.slots, network.traffic.sizes
    narrowest, widest = (network.width(wanted.routes, size) for size in (sizes.min(), sizes.max()))
    free = wanted.free(network, used)

    def extend(run: Array, slot: Array) -> tuple[Array, Array]:
        run = jnp.where(spectrum.column_has(free, slot), run + 1, 0)
        return run, jnp.maximum(jnp.minimum(run, widest) - narrowest + 1, 0).astype(jnp.float32)

    no_run = jnp.zeros(free[:, 0].shape, jnp.int32)
    return [lax.scan(extend, no_run, jnp.arange(slots), reverse=down)[1] for down in (True, False)]


def _least_loss(wanted: DemandRoutes, network: Network, state: State) -> Placement:
    routes, slots = network.candidates(state.request), network.scenario.slots
    pairs = jnp.maximum(jnp.round(16 * wanted.shares), 1)  # whole numbers keep ties exact
    weights = wanted.meeting(routes) * pairs
    starting, ending = (
        jnp.einsum("pr,scr->pcs", weights, count, precision="highest").astype(jnp.int32).cumsum(-1)
        for count in native(_positions)(network, wanted, state.used)
    )
    # A block takes the positions that start at or under its top, less those that end under it.
    top = jnp.arange(slots) + network.width(routes, state.request.size)[:, None, None] - 1
    under = jnp.pad(ending[..., :-1], ((0, 0), (0, 0), (1, 0)))
    loss = jnp.take_along_axis(starting, top, -1, mode="clip") - under
    fits = spectrum.unpack(network.starts(state.used, routes, state.request.size), slots)
    best = jnp.argmin(jnp.where(fits, loss, 2**31 - 1))
    return Placement(*jnp.unravel_index(best, loss.shape))
