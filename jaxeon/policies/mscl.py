"""Minimum slot-continuity capacity loss (Almeida et al., Electronics Letters 2013).

Here the bits of a word are routes, not slots, so one operation serves 32 routes. The positions
that start at a slot are a small number for each route, which is kept as its binary digits.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial

from jaxeon import spectrum
from jaxeon.backend import Backend
from jaxeon.network import Network
from jaxeon.policies.demand_routes import demand_routes
from jaxeon.simulator import Placement, Policy, State, feasible_starts
from jaxeon.spectrum import WORD
from jaxeon.support.loops import at

_NO_FIT = 2**31 - 1


class RouteSets(NamedTuple):
    """Each pair's first route as a bit. A group of them fills a word, and they weigh the same."""

    crossing: Array  # uint32[fibres, groups]: the routes on each fibre
    flips: Array  # uint32[widths, groups, digits]: those whose digit flips if that width fits too
    weights: Array  # int32[groups]
    widest: Array  # int32: the last width at which any digit flips


class Positions(NamedTuple):
    """The positions on all routes. A row is one word of slots in one core.

    Along a row of `digits`, the positions that start at each slot from the lowest up alternate
    with those that end at each from the highest down. Rows are flat, or XLA copies them slowly.
    """

    used: Array  # uint32[fibres, cores, words]: the spectrum that was counted
    free: Array  # uint32[rows, groups × 32]: the routes on which each slot is free
    digits: Array  # uint32[rows, groups × digits × 64]


def mscl(network: Network) -> Policy:
    """The path, core and slot that take the fewest (start, width) positions from the first routes.

    Every feasible start is tried. A route's positions are counted for every width from the
    narrowest to the widest that its demands need. Ties go to the first path, core and slot.
    """
    sets = _route_sets(network)
    return Policy(Partial(_least_loss, sets), refresh=Partial(_cache, sets))


def _route_sets(network: Network) -> RouteSets:
    wanted, sizes = demand_routes(network, network.routes, 1), np.asarray(network.traffic.sizes)
    weights = np.maximum(np.round(16 * np.asarray(wanted.shares)), 1)  # whole, so ties stay exact
    crossing = np.asarray(wanted.crossing)[:, : len(weights)]
    near = np.lexsort(crossing[crossing.sum(1).argsort()])  # so that a path misses whole groups
    alike = (near[weights[near] == weight] for weight in np.unique(weights))
    order = np.concatenate([np.pad(x, (0, -len(x) % WORD), constant_values=-1) for x in alike])

    def packed(flags: np.ndarray) -> np.ndarray:
        return spectrum.pack_on_host(flags[..., order] & (order >= 0))

    extremes = np.array([[sizes.min()], [sizes.max()]])
    narrowest, widest = np.asarray(network.width(wanted.routes, extremes))
    widest = np.minimum(widest, network.width_bound) * (np.asarray(wanted.routes.hops) > 0)
    values = 2 ** np.arange(max(int((widest - narrowest).max()) + 1, 1).bit_length())[:, None]
    widths = np.arange(1, network.width_bound + 1)[:, None, None]
    flips = (narrowest <= widths) & (widths <= widest) & ((widths - narrowest + 1) % values == 0)
    by_group = np.int32(weights[order[::WORD]])
    tables = packed(crossing), packed(flips).swapaxes(1, 2), by_group, np.int32(widest.max())
    return RouteSets(*jax.device_put(tables))


def _free_routes(sets: RouteSets, backend: Backend, taken: Array) -> Array:
    """A row of `Positions.free`, from that word of each fibre."""

    def crossing(fibre: Array) -> Array:
        full = spectrum.unpack(at(taken, fibre)[None], WORD)
        return jnp.where(full, at(sets.crossing, fibre)[:, None], 0)

    none = jnp.zeros((len(sets.weights), WORD), jnp.uint32)
    return ~backend.reduce_over(jnp.bitwise_or, spectrum.pack(taken != 0), crossing, none).ravel()


def _digits(sets: RouteSets, backend: Backend, words: int, free: Array, row: Array) -> Array:
    """A row of `Positions.digits`."""
    most, groups, digits = sets.flips.shape
    reach = spectrum.word_count(most - 1)

    def nearby(step: int) -> Array:
        word = lax.rem(row, words) + step
        return jnp.where((word >= 0) & (word < words), at(free, row + step), 0).reshape(-1, WORD)

    around = jnp.concatenate([nearby(step) for step in range(-reach, reach + 1)], 1)
    ways = [x[:, WORD * reach :][:, : WORD + most - 1] for x in (around, around[:, ::-1])]
    both = jnp.stack(ways, -1).reshape(groups, -1)  # XLA vectorizes no loop of only 32

    def next_slot(done: Array) -> tuple[Array, Array]:
        return lax.dynamic_slice_in_dim(both, 2 * done, 2 * WORD, 1), at(sets.flips, done)

    def widen(carry: tuple[Array, Array], wider: tuple[Array, Array]) -> tuple[Array, Array]:
        fitting = carry[0] & wider[0]
        return fitting, carry[1] ^ (fitting[:, None] & wider[1][..., None])

    none = jnp.zeros((groups, digits, 2 * WORD), jnp.uint32)
    start, unroll = (~none[:, 0], none), most <= 2 * WORD  # more would be slow to compile
    return backend.fold(sets.widest, most, next_slot, widen, start, unroll)[1].ravel()


def _positions(sets: RouteSets, network: Network, state: State) -> Positions:
    """Those of the state's spectrum. With a cache, only the rows near a change are counted."""
    earlier = state.cache if isinstance(state.cache, Positions) else None
    if earlier and earlier.used is state.used:  # a second loop over its arrays would copy them
        return earlier
    backend, rows = state.backend, network.cores * network.words
    if earlier:
        (_, free, digits), differing = earlier, spectrum.union(state.used ^ earlier.used, 0)
        near = spectrum.widened(differing, len(sets.flips) - 1)
        changed, affected = differing.ravel() != 0, near.ravel() != 0
    else:
        changed = affected = jnp.ones(rows, bool)
        free = jnp.zeros((rows, len(sets.weights) * WORD), jnp.uint32)
        digits = jnp.zeros((rows, sets.flips[0].size * 2 * WORD), jnp.uint32)
    taken = ~network.vacant(state.used).reshape(-1, rows)
    free = backend.update_where(
        changed, lambda n, _: _free_routes(sets, backend, taken[:, n]), free
    )
    count = partial(_digits, sets, backend, network.words, free)
    return Positions(
        state.used, free, backend.update_where(affected, lambda n, _: count(n), digits)
    )


def _cache(sets: RouteSets, network: Network, state: State) -> Positions | None:
    return None if state.batched else _positions(sets, network, state)


def _weighed(sets: RouteSets, network: Network, state: State, fibres: Array) -> Array:
    """The weight of the positions that start, and that end, at each slot on the routes that meet
    each path: int32[2, paths, cores, 32 × words]."""
    meeting, (_, groups, digits) = spectrum.union(sets.crossing[fibres], 1).T, sets.flips.shape
    table = _positions(sets, network, state).digits.reshape(-1, groups, digits, 2 * WORD)

    met_groups = spectrum.pack(spectrum.union(meeting, 1) != 0)

    def of_row(row: Array) -> Array:
        def of_group(group: Array) -> Array:
            met = (at(table, row, group, n) & at(meeting, group)[:, None] for n in range(digits))
            counts = (lax.population_count(digit) << n for n, digit in enumerate(met))
            return jnp.int32(sum(counts)) * at(sets.weights, group)

        none = jnp.zeros((len(fibres), 2 * WORD), jnp.int32)
        return state.backend.reduce_over(jnp.add, met_groups, of_group, none)

    sums = state.backend.map(of_row, jnp.arange(len(table)))
    sums = sums.reshape(network.cores, -1, len(fibres), WORD, 2).transpose(4, 2, 0, 1, 3)
    return jnp.stack([sums[0], sums[1, ..., ::-1]]).reshape(*sums.shape[:3], -1)


def _least_loss(sets: RouteSets, network: Network, state: State) -> Placement:
    def losses(path: tuple[Array, ...]) -> Array:
        """A block takes the positions that start up to its top, less those that end under it."""
        starting, ending, width, fits = path
        padded = jnp.pad(starting, ((0, 0), (0, network.width_bound)), "edge")
        up_to_top = lax.dynamic_slice_in_dim(padded, width - 1, starting.shape[-1], 1)
        under = jnp.pad(ending[:, :-1], ((0, 0), (1, 0)))
        return jnp.where(spectrum.unpack(fits, starting.shape[-1]), up_to_top - under, _NO_FIT)

    routes = network.candidates(state.request)
    sums = state.backend.cumsum(_weighed(sets, network, state, routes.fibres))
    width, fits = network.width(routes, state.request.size), feasible_starts(network, state, routes)
    loss = state.backend.map(losses, (*sums, width, fits))
    places = jnp.arange(loss.size).reshape(loss.shape)
    best = jnp.where(loss == loss.min(), places, _NO_FIT).min()  # far quicker than argmin
    return Placement(*jnp.unravel_index(best, loss.shape))
