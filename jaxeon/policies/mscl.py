"""Minimum slot-continuity capacity loss (Almeida et al., Electronics Letters 2013)."""

from collections.abc import Callable
from functools import partial
from typing import Any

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
from jaxeon.support.loops import at, put

_NO_FIT = 2**31 - 1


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
        return _positions(network, wanted, spectrum.column_runs(free, network.width_bound))

    free, slots = wanted.free_by_hop(network, used), network.slots
    sums = weighted_sums(weights, jnp.stack([free, spectrum.column_mirror(free)]), count)
    return jnp.stack([sums[:, 0, :, :slots], sums[:, 1, :, ::-1][..., :slots]]).cumsum(-1)


def _slot_by_slot(
    network: Network, wanted: DemandRoutes, used: Array, weights: Array, fits: Array, width: Array
) -> Array:
    """The number of the best block that `fits`, counted by path, core and slot.

    A block takes all positions but those wholly under it and over it. A pass each way along the
    band counts every route's, and weighs them only at the edge of such a block.
    """
    free, (paths, cores, _) = wanted.free_by_stretch(network, used), fits.shape
    slots, firsts = network.slots, jnp.concatenate(fits).T  # a column for each row
    above = jnp.repeat(jnp.minimum(width, network.width_bound), cores) - 1
    # A block may be narrower than `width` if its band, or the light of the moment, allows.
    beyond = network.width_bound - 1 if network.rates is not None else 0
    spare = ((0, spectrum.word_count(beyond)), (0, 0))
    free, firsts = jnp.pad(free, ((0, 0), *spare)), jnp.pad(firsts, spare)

    def weighed(counts: Array, row: Array) -> Array:
        terms = at(weights, lax.div(row, cores)) * at(counts, lax.rem(row, cores))
        half = len(terms) // 2  # two sums in one pass are faster than one
        return sum(totals([terms[:half], terms[half : 2 * half]]), terms[2 * half :].sum())

    def sweep(edges: Array, note: Callable[..., Any], noted: Any, down: bool) -> Any:
        def extend(step: Array, carry: tuple[Array, Array, Any]) -> tuple[Array, Array, Any]:
            (run, counts, noted), slot = carry, slots + beyond - 1 - step if down else step
            noted = spectrum.fold_slots(
                spectrum.pack(spectrum.column_has(edges, slot)),
                lambda noted, row: note(noted, weighed(counts, row), row, slot),
                noted,
            )
            run = jnp.where(spectrum.column_has(free, slot), run + 1, 0)
            return run, counts + _positions(network, wanted, run), noted

        none = jnp.zeros(free[:, 0].shape, jnp.int32)
        return lax.fori_loop(0, slots + beyond, extend, (none, none, noted))[1:]

    counts, under = sweep(firsts, put, jnp.zeros((paths * cores, slots), jnp.int32), down=False)
    everything = lax.map(partial(weighed, counts), jnp.arange(paths * cores))

    def compare(best: tuple[Array, Array], over: Array, row: Array, top: Array) -> Any:
        first = top - at(above, row)
        loss, number = at(everything, row) - at(under, row, first) - over, row * slots + first
        better = (loss < best[0]) | ((loss == best[0]) & (number < best[1]))
        return jnp.where(better, loss, best[0]), jnp.where(better, number, best[1])

    tops = spectrum.column_shift_up(firsts, above, network.width_bound - 1)
    return sweep(tops, compare, (jnp.int32(_NO_FIT), jnp.int32(0)), down=True)[1][1]


def _least_loss(wanted: DemandRoutes, network: Network, state: State) -> Placement:
    routes, slots = network.candidates(state.request), network.slots
    pairs = jnp.maximum(jnp.round(16 * wanted.shares), 1).astype(jnp.int32)  # ties stay exact
    width, fits = network.width(routes, state.request.size), feasible_starts(network, state, routes)
    weights = state.backend.map(lambda route: wanted.meeting(state.backend, route) * pairs, routes)
    if state.batched:
        starting, ending = _at_once(network, wanted, state.used, weights)
        loss = jnp.where(spectrum.unpack(fits, slots), overlapped(starting, ending, width), _NO_FIT)
        best = jnp.argmin(loss)
    else:
        best = _slot_by_slot(network, wanted, state.used, weights, fits, width)
    return Placement(*jnp.unravel_index(best, (*fits.shape[:2], slots)))
