"""The positions left on the wanted routes, recounted on a CPU only where the spectrum changed.

A word of slots is recounted for all routes at once. Vector instructions make that faster than
picking out the routes that cross a changed link, which are up to a third of them.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxeon import spectrum
from jaxeon.network import Network
from jaxeon.policies.demand_routes import DemandRoutes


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
        common = jnp.where(wanted.routes.hops > 0, wanted.common(vacant[:, core, word]), 0)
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
