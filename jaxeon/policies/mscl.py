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
from jaxeon.network import FibreRoute, Network
from jaxeon.policies.demand_routes import demand_routes
from jaxeon.simulator import Placement, Policy, State, feasible_starts
from jaxeon.spectrum import WORD
from jaxeon.support.loops import at

_NO_FIT = 2**31 - 1
_SAMPLES = 256  # of the candidate paths, by which the routes are grouped
_CHOICE = 2048  # the most routes that are grouped at once, since the time grows with their square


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
    order = _in_groups(network, crossing, weights)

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


def _in_groups(network: Network, crossing: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The routes' numbers, group after group, with -1 where a group is not full.

    A decision is quicker the more often a path meets all of a group or none of it.
    """
    paths = np.asarray(network.routes.fibres)
    samples = np.random.default_rng(0).choice(paths.reshape(-1, paths.shape[-1]), _SAMPLES)
    met = spectrum.pack_on_host(np.stack([crossing[path].any(0) for path in samples], 1)).T
    near, groups = np.lexsort(crossing[crossing.sum(1).argsort()]), []
    for alike in (near[weights[near] == weight] for weight in np.unique(weights)):
        for left in np.split(alike, range(_CHOICE, len(alike), _CHOICE)):
            while len(left) > WORD:
                group = _closest(met[:, left].copy())
                groups.append(left[group])
                left = np.delete(left, group)
            groups.append(np.pad(left, (0, WORD - len(left)), constant_values=-1))
    return np.concatenate(groups)


def _closest(met: np.ndarray) -> list[int]:
    """A group on which few paths differ, from the paths that meet each route: [words, routes]."""
    group = [int(np.bitwise_count(met).sum(0).argmax())]
    differing = met ^ met[:, group]
    while len(group) < WORD:
        splits = np.bitwise_count(differing).sum(0)
        splits[group] = _SAMPLES + 1
        group.append(int(splits.argmin()))
        differing &= ~differing[:, group[-1:]]
    return group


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


def _weight(sets: RouteSets, table: Array, group: Array, routes: Array) -> Array:
    """Of the positions on some routes of one group: int32[rows, 64]."""
    digits = sets.flips.shape[-1]

    def counted(digit: int) -> Array:
        first = jnp.uint32(group * digits + digit) * 2 * WORD
        bits = lax.dynamic_slice_in_dim(table, first, 2 * WORD, 1)
        return lax.population_count(bits & routes) << digit

    return jnp.int32(sum(map(counted, range(digits)))) * at(sets.weights, group)


def _weigh_all(sets: RouteSets, backend: Backend, table: Array, meeting: Array) -> Array:
    """For each path, the `_weight` of the routes that meet it (uint32[paths, groups])."""
    weight, groups = partial(_weight, sets, table), jnp.arange(meeting.shape[1])
    return backend.map(lambda routes: jax.vmap(weight)(groups, routes).sum(0), meeting)


def _weigh_distinct(sets: RouteSets, backend: Backend, table: Array, meeting: Array) -> Array:
    """The same on a CPU. Paths that meet the same routes of a group have those weighed once."""
    paths = len(meeting)

    def is_new(path: Array) -> Array:
        own, earlier = at(meeting, path), jnp.arange(paths)[:, None] < path
        return (own != 0) & ~((meeting == own) & earlier).any(0)

    def add(sums: Array, place: Array) -> Array:
        group, path = lax.div(place, paths), lax.rem(place, paths)
        routes = at(meeting, path, group)
        weight = _weight(sets, table, group, routes)
        return backend.add_where(meeting[:, group] == routes, lambda _: weight, sums)

    new = backend.map(is_new, jnp.arange(paths)).T
    none = jnp.zeros((paths, len(table), 2 * WORD), jnp.int32)
    return spectrum.fold_slots(spectrum.pack(new.ravel()), add, none)


def _meeting(sets: RouteSets, backend: Backend, path: FibreRoute) -> Array:
    """The routes that share a fibre with a path: uint32[groups]."""

    def on_hop(hop: Array) -> Array:
        return at(sets.crossing, jnp.int32(at(path.fibres, hop)))

    none = jnp.zeros_like(sets.crossing[0])
    return backend.reduce(jnp.bitwise_or, path.hops, len(path.fibres), on_hop, none)


def _weighed(sets: RouteSets, network: Network, state: State, paths: FibreRoute) -> list[Array]:
    """The weight of the positions that start, and that end, at each slot on the routes that meet
    each path: int32[paths, cores, 32 × words] each."""
    meeting = state.backend.map(partial(_meeting, sets, state.backend), paths)
    table = _positions(sets, network, state).digits
    sums = (_weigh_all if state.batched else _weigh_distinct)(sets, state.backend, table, meeting)
    sums = jnp.moveaxis(sums.reshape(len(meeting), network.cores, -1, WORD, 2), -1, 0)
    return [x.reshape(*x.shape[:2], -1) for x in (sums[0], sums[1, ..., ::-1])]


def _least_loss(sets: RouteSets, network: Network, state: State) -> Placement:
    bound, band = network.width_bound, WORD * network.words

    def changes(path: tuple[Array, ...]) -> Array:
        """As a block moves up from under the band, it takes the positions that start at its top,
        and leaves those that end under it."""
        starting, ending, width = path
        padded = jnp.pad(starting, ((0, 0), (bound, bound)))
        at_top = lax.dynamic_slice_in_dim(padded, width - 1, bound + band, 1)
        return at_top - jnp.pad(ending[:, :-1], ((0, 0), (bound + 1, 0)))

    routes, backend = network.candidates(state.request), state.backend
    width, fits = network.width(routes, state.request.size), feasible_starts(network, state, routes)
    by_slot = backend.map(changes, (*_weighed(sets, network, state, routes), width))
    by_word = backend.cumsum(by_slot)[..., bound:].reshape(*fits.shape, WORD)
    loss = jnp.where(spectrum.unpack(fits[..., None], WORD), by_word, _NO_FIT)
    places = jnp.arange(loss.size).reshape(loss.shape)
    best = jnp.where(loss == loss.min(), places, _NO_FIT).min()  # far quicker than argmin
    return Placement(*jnp.unravel_index(best, (*fits.shape[:2], band)))
