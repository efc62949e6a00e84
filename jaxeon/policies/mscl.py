"""Minimum slot-continuity capacity loss (Almeida et al., Electronics Letters 2013)."""

import jax.numpy as jnp
from jax import Array, lax
from jax.tree_util import Partial

from jaxeon import spectrum
from jaxeon.network import Network
from jaxeon.policies.demand_routes import DemandRoutes, demand_routes, overlapped, weighted_sums
from jaxeon.simulator import Placement, Policy, State
from jaxeon.support.loops import native


def mscl(network: Network) -> Policy:
    """The path, core and slot that take the fewest (start, width) positions from the first routes.

    Every feasible start is tried. A route's positions are counted for every width from the
    narrowest to the widest that its demands need. Ties go to the first path, core and slot.
    """
    return Policy(Partial(_least_loss, demand_routes(network, network.routes, 1)))


def _positions(network: Network, wanted: DemandRoutes, runs: Array) -> Array:
    """How many positions start, or end, at a slot, from the free run there: int32[..., routes]."""
    sizes = network.traffic.sizes
    narrowest, widest = (network.width(wanted.routes, size) for size in (sizes.min(), sizes.max()))
    return jnp.maximum(jnp.minimum(runs, widest) - narrowest + 1, 0)


def _at_once(network: Network, wanted: DemandRoutes, used: Array, weights: Array) -> list[Array]:
    """The weight of the positions that start, and that end, at each slot: [paths, cores, slots]."""

    def count(free: Array) -> Array:
        return _positions(network, wanted, spectrum.column_runs(free, network.widest))

    free, slots = wanted.free(network, used, batched=True), network.scenario.slots
    sums = weighted_sums(weights, jnp.stack([free, spectrum.column_mirror(free)]), count)
    return [sums[:, 0, :, :slots], sums[:, 1, :, ::-1][..., :slots]]


def _slot_by_slot(
    network: Network, wanted: DemandRoutes, used: Array, weights: Array
) -> list[Array]:
    def counts() -> list[Array]:
        free = wanted.free(network, used, batched=False)

        def extend(run: Array, slot: Array) -> tuple[Array, Array]:
            run = jnp.where(spectrum.column_has(free, slot), run + 1, 0)
            return run, _positions(network, wanted, run).astype(jnp.float32)

        no_run, slots = jnp.zeros(free[:, 0].shape, jnp.int32), jnp.arange(network.scenario.slots)
        return [lax.scan(extend, no_run, slots, reverse=down)[1] for down in (True, False)]

    return [
        jnp.einsum("pr,scr->pcs", jnp.float32(weights), n, precision="highest").astype(jnp.int32)
        for n in native(counts)()
    ]


def _least_loss(wanted: DemandRoutes, network: Network, state: State) -> Placement:
    routes, slots = network.candidates(state.request), network.scenario.slots
    pairs = jnp.maximum(jnp.round(16 * wanted.shares), 1).astype(jnp.int32)  # ties stay exact
    count = _at_once if state.batched else _slot_by_slot
    starting, ending = count(network, wanted, state.used, wanted.meeting(routes) * pairs)
    loss = overlapped(starting, ending, network.width(routes, state.request.size))
    fits = spectrum.unpack(network.starts(state.used, routes, state.request.size), slots)
    best = jnp.argmin(jnp.where(fits, loss, 2**31 - 1))
    return Placement(*jnp.unravel_index(best, loss.shape))
