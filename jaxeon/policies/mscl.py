"""Minimum slot-continuity capacity loss (Almeida et al., Electronics Letters 2013)."""

import jax.numpy as jnp
from jax import Array, lax
from jax.tree_util import Partial

from jaxeon import spectrum
from jaxeon.network import Network
from jaxeon.policies.demand_routes import (
    DemandRoutes,
    demand_routes,
    overlapped,
    totals,
    weighted_sums,
)
from jaxeon.simulator import Placement, Policy, State, feasible_starts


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


def _at_once(network: Network, wanted: DemandRoutes, used: Array, weights: Array) -> Array:
    """The weight of positions that start, and that end, up to a slot: [2, paths, cores, slots]."""

    def count(free: Array) -> Array:
        return _positions(network, wanted, spectrum.column_runs(free, network.widest))

    free, slots = wanted.free(network, used, batched=True), network.scenario.slots
    sums = weighted_sums(weights, jnp.stack([free, spectrum.column_mirror(free)]), count)
    return jnp.stack([sums[:, 0, :, :slots], sums[:, 1, :, ::-1][..., :slots]]).cumsum(-1)


def _slot_by_slot(network: Network, wanted: DemandRoutes, used: Array, weights: Array) -> Array:
    """The same in one pass down the band and one up it, with no array of slots × routes."""
    free, slots = wanted.free(network, used, batched=False), jnp.arange(network.scenario.slots)

    def extend(run: Array, slot: Array) -> tuple[Array, Array]:
        run = jnp.where(spectrum.column_has(free, slot), run + 1, 0)
        positions = _positions(network, wanted, run)
        return run, jnp.stack(totals([positions * row for row in weights]))

    no_run = jnp.zeros(free[:, 0].shape, jnp.int32)
    sums = jnp.stack(
        [lax.scan(extend, no_run, slots, reverse=down)[1] for down in (True, False)], 1
    )
    return jnp.moveaxis(lax.scan(lambda total, x: (total + x,) * 2, 0 * sums[0], sums)[1], 0, -1)


def _least_loss(wanted: DemandRoutes, network: Network, state: State) -> Placement:
    routes, slots = network.candidates(state.request), network.scenario.slots
    pairs = jnp.maximum(jnp.round(16 * wanted.shares), 1).astype(jnp.int32)  # ties stay exact
    if state.batched:
        weights = wanted.meeting(routes, batched=True) * pairs
        starting, ending = _at_once(network, wanted, state.used, weights)
    else:
        weights = lax.map(lambda route: wanted.meeting(route, batched=False) * pairs, routes)
        starting, ending = _slot_by_slot(network, wanted, state.used, weights)
    loss = overlapped(starting, ending, network.width(routes, state.request.size))
    fits = spectrum.unpack(feasible_starts(network, state, routes), slots)
    best = jnp.argmin(jnp.where(fits, loss, 2**31 - 1))
    return Placement(*jnp.unravel_index(best, loss.shape))
