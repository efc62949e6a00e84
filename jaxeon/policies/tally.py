"""Counting the positions on the wanted routes: anew, or on a CPU only where the spectrum changed.

A word of slots is recounted for all routes at once. Vector instructions make that faster than
picking out the routes that cross a changed link, which are up to a third of them.
"""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxeon import spectrum
from jaxeon.network import Network
from jaxeon.policies.demand_routes import DemandRoutes
from jaxeon.simulator import State


class Tally(NamedTuple):
    """Where demands of a few widths can start on each route."""

    used: Array  # uint32[fibres, cores, words]: the spectrum that was counted
    free: Array  # uint32[cores, words + those that a demand can reach above them, routes]
    starts: Array  # uint32[widths, cores, words, routes]
    counts: Array  # int32[widths, routes]: of those starts


def recount(
    wanted: DemandRoutes, widths: Array, network: Network, used: Array, earlier: Tally | None
) -> Tally:
    """The tally of `used` for demands of `widths` (int32[n, routes or 1]), from any earlier one."""
    if earlier and earlier.used is used:  # a second loop over its arrays would have them copied
        return earlier
    (_, cores, words), sizes, routes = used.shape, len(widths), len(wanted.routes.hops)
    above = spectrum.word_count(network.width_bound - 1)
    vacant = network.vacant(used)

    def place(row: Array) -> tuple[Array, Array]:
        return lax.div(row, words), lax.rem(row, words)

    def count(starts: Array, row: Array) -> Array:
        word = lax.dynamic_slice(starts, (0, *place(row), 0), (sizes, 1, 1, routes))
        return lax.population_count(word[:, 0, 0]).astype(jnp.int32)

    def cross(free: Array, row: Array) -> Array:
        core, word = place(row)
        common = wanted.on_routes(vacant[:, core, word])
        return lax.dynamic_update_slice(free, common[None, None], (core, word, 0))

    def fit(carry: tuple[Array, Array], row: Array) -> tuple[Array, Array]:
        window = lax.dynamic_slice(free, (*place(row), 0), (1, above + 1, routes))
        word = spectrum.fitting_starts(window, widths[:, None], network.width_bound, -2)[:, :, :1]
        starts = lax.dynamic_update_slice(carry[0], word, (0, *place(row), 0))
        return starts, carry[1] + count(starts, row)

    if earlier is None:
        changed = affected = spectrum.below(cores * words, spectrum.word_count(cores * words))
        free = jnp.zeros((cores, words + above, routes), jnp.uint32)
        starts = jnp.zeros((sizes, cores, words, routes), jnp.uint32)
        counts = jnp.zeros((sizes, routes), jnp.int32)
    else:
        _, free, starts, counts = earlier
        same = ~jnp.pad(spectrum.union(used ^ earlier.used, 0), ((0, 0), (0, above)))
        untouched = spectrum.fitting_starts(same, network.width_bound, network.width_bound)
        changed, affected = (spectrum.pack(~x[:, :words].ravel() != 0) for x in (same, untouched))
        counts = spectrum.fold_slots(affected, lambda n, row: n - count(starts, row), counts)
    free = spectrum.fold_slots(changed, cross, free)
    return Tally(used, free, *spectrum.fold_slots(affected, fit, (starts, counts)))


def count_anew(
    wanted: DemandRoutes,
    widths: Array,
    network: Network,
    state: State,
    spectra: list[Array],
    table: Array,
    first_route: int = 0,
) -> tuple[Array, Array]:
    """Enter the starts that each of some spectra leaves in the last moments of a table.

    That is uint32[moments, widths, cores, words, routes or more]. Also returns how many starts
    each route has: int32[spectra, widths, routes].
    """
    (_, sizes, cores, words, _), routes = table.shape, len(wanted.routes.hops)
    used, first = jnp.stack(spectra, 1), len(table) - len(spectra)
    if state.batched:
        free = wanted.free_by_hop(network, used)
        # A loop, because XLA would work the starts out again inside each of their users.
        fitting = partial(spectrum.fitting_starts, free, widest=network.width_bound, axis=-2)
        starts = lax.map(fitting, widths).swapaxes(0, 1)
        counts = lax.population_count(starts).sum((2, 3), dtype=jnp.int32)
        return lax.dynamic_update_slice(table, starts, (first, 0, 0, 0, first_route)), counts

    def enter(carry: tuple[Array, Array], route: Array, free: Array) -> tuple[Array, Array]:
        (table, counts), tile, column = carry, free.shape[-1], first_route + route
        own = widths if widths.shape[1] == 1 else lax.dynamic_slice_in_dim(widths, route, tile, 1)
        for size, width in enumerate(own):
            starts = spectrum.fitting_starts(free, width, network.width_bound, -2)[:, :, :words]
            table = lax.dynamic_update_slice(table, starts[:, None], (first, size, 0, 0, column))
        shape = len(spectra), sizes, cores, words, tile
        starts = lax.dynamic_slice(table, (first, 0, 0, 0, column), shape)
        count = jnp.int32(lax.population_count(starts)).sum((2, 3))
        return table, lax.dynamic_update_slice_in_dim(counts, count, route, 2)

    above = spectrum.word_count(network.width_bound - 1)
    none = jnp.zeros((len(spectra), sizes, routes), jnp.int32)
    return wanted.fold_tiles(network.vacant(used), above, enter, (table, none))
