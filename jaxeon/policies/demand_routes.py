"""The routes that future requests will want, whose capacity `mscl` and `scarcity` protect."""

from collections.abc import Callable, Sequence
from functools import lru_cache, reduce
from itertools import pairwise
from operator import add
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxeon import spectrum
from jaxeon.backend import Backend
from jaxeon.errors import InputError
from jaxeon.network import FibreRoute, Network, build_network
from jaxeon.network.traffic import pair_shares
from jaxeon.scenario import Scenario
from jaxeon.support.loops import Carry, at_each, put, written_out

Tables = TypeVar("Tables")

MAX_POSITIONS = 200_000_000
_TILE = 96  # routes, whose words stay in the nearest cache

Stretches = tuple[Array, ...]
"""Routes share stretches of fibres, so they are put together in rounds, from ever longer ones.

A round is uint32[parts, stretches]: the parts of each, among the stretches of the round before.
Those of the first are fibres, or one past the last for an unusable route. The last makes routes.
"""


class DemandRoutes(NamedTuple):
    """The first few routes of each pair that has traffic. Route `j` of pair `p` is `j × pairs + p`.

    Pairs with the same routes, such as the two directions on shared spectrum, count as one.
    """

    routes: FibreRoute  # [depth × pairs]
    shares: Array  # float32[pairs]: of the traffic, relative to a pair under uniform traffic
    by_hop: Array  # int32[longest path, depth × pairs]: the routes' fibres
    crossing: Array  # bool[fibres, depth × pairs], filled up to whole vectors
    halves: Stretches
    quarters: Stretches

    def ranks(self, first: int, stop: int) -> "DemandRoutes":
        """With only each pair's routes from number `first` up to `stop`. It runs on the host."""
        (fibres, hops, rates), shares = jax.device_get(self[:2])
        own = slice(first * len(shares), stop * len(shares))
        return _with_tables(fibres[own], hops[own], rates[own], shares, len(self.crossing))

    def free_by_hop(self, network: Network, used: Array) -> Array:
        """Each route's free slots, in few kernels: uint32[fibres, ...] → uint32[..., routes]."""
        free = jnp.moveaxis(network.vacant(used), 0, -1)
        crossed = at_each(free, *[slice(None)] * (used.ndim - 1), self.by_hop)
        return jnp.where(self.routes.hops > 0, ~spectrum.union(~crossed, -2), 0)

    def on_routes(self, by_fibre: Array) -> Array:
        """What all fibres of each route have of one word: uint32[fibres] → uint32[routes].

        An unusable route has nothing. This is for a CPU, as `free_by_hop` is for a batch.
        """
        return _joined(by_fibre, self.halves)

    def fold_tiles(
        self,
        by_fibre: Array,
        above: int,
        visit: Callable[[Carry, Array, Array], Carry],
        carry: Carry,
    ) -> Carry:
        """`on_routes` for uint32[fibres, ..., words], a tile of consecutive routes at a time.

        Calls `visit(carry, first route, tile)`. A tile is uint32[..., words + above, routes], whose
        words above the band are 0. The last tile may overlap the one before it.
        """
        (fibres, *layers, words), (*earlier, last) = by_fibre.shape, self.quarters
        rows, routes = written_out(lambda: by_fibre.reshape(fibres, -1)), last.shape[1]
        # XLA joins rows with vector instructions only if they are this long and have four parts.
        by_stretch = _joined(jnp.pad(rows, ((0, 0), (0, -rows.shape[1] % 32))), earlier)
        size = min(routes, _TILE)

        def enter(both: tuple[Carry, Array], first: Array) -> tuple[tuple[Carry, Array], None]:
            joined = _join(by_stretch, lax.dynamic_slice_in_dim(last, first, size, 1))
            by_route = joined[:, : rows.shape[1]].reshape(size, *layers, words)
            # Only if the tile is carried does XLA really transpose it, so that routes are adjacent.
            tile = put(both[1], jnp.moveaxis(by_route, 0, -1))
            return (visit(both[0], first, tile), tile), None

        tile = jnp.zeros((*layers, words + above, size), jnp.uint32)
        firsts = jnp.minimum(jnp.arange(0, routes, size), routes - size)
        return lax.scan(enter, (carry, tile), firsts)[0][0]

    def meeting(self, backend: Backend, route: FibreRoute) -> Array:
        """Which share a fibre with `route`: bool[routes]."""

        def on_hop(hop: Array) -> Array:
            return self.crossing[route.fibres[hop]]

        none = jnp.zeros(self.crossing.shape[1], bool)
        return backend.reduce(jnp.logical_or, route.hops, len(route.fibres), on_hop, none)[
            : len(self.routes.hops)
        ]


def once_a_scenario(build: Callable[[Network], Tables]) -> Callable[[Network], Tables]:
    """`build` for a network that may be traced. The tables are then constants of the code."""

    @lru_cache(maxsize=16)
    def built(scenario: Scenario) -> Tables:
        with jax.ensure_compile_time_eval():
            return build(build_network(scenario))

    return lambda network: built(network.scenario)


def _joined(by_fibre: Array, rounds: Sequence[Array]) -> Array:
    padded = written_out(lambda: jnp.concatenate([by_fibre, jnp.zeros_like(by_fibre[:1])]))
    return reduce(_join, rounds, padded)


def _join(words: Array, parts: Array) -> Array:
    return written_out(lambda: reduce(jnp.bitwise_and, [_take(words, part) for part in parts]))


def _take(values: Array, index: Array) -> Array:
    """`values[index]`. Indexing would make the indices signed, and twice as dear to clamp."""
    axes = lax.GatherDimensionNumbers(tuple(range(1, values.ndim)), (0,), (0,))
    sizes = 1, *values.shape[1:]
    return lax.gather(values, index[:, None], axes, sizes, mode="promise_in_bounds")


def totals(terms: list[Array]) -> list[Array]:
    """The sum of each int32 array along its last axis, all in one pass.

    For a single sum XLA's CPU compiler would write the terms out first, which is far slower.
    """
    zeros = [np.int32(0)] * len(terms)
    return lax.reduce(terms, zeros, lambda a, b: list(map(add, a, b)), [terms[0].ndim - 1])


def weighted_sums(weights: Array, sets: Array) -> Array:
    """For each path and slot, the weight of the routes whose set has it: int32[paths, ..., slots].

    `weights` is int32[paths, routes] and `sets` uint32[..., words, routes].
    """

    # A matrix product would round, and is ten times slower on a CPU.
    def sums(columns: Array) -> Array:
        flags = spectrum.column_unpack(columns)
        return jnp.stack(totals([jnp.where(flags, weight, 0) for weight in weights]))

    # A GPU writes the flags out, so take one core at a time.
    by_row = lax.map(sums, sets.reshape(-1, *sets.shape[-2:]))
    return by_row.swapaxes(0, 1).reshape(len(weights), *sets.shape[:-2], -1)


def overlapped(starting: Array, ending: Array, width: Array) -> Array:
    """What a block at each slot takes, from what starts and ends up to it: [paths, cores, slots].

    It takes the positions that start at or under its top, less those that end under it.
    """
    top = jnp.arange(starting.shape[-1]) + width[:, None, None] - 1
    under = jnp.pad(ending[..., :-1], ((0, 0), (0, 0), (1, 0)))
    return jnp.take_along_axis(starting, top, -1, mode="clip") - under


def _stretches(routes: list[tuple[int, ...]], count: int) -> tuple[np.ndarray, ...]:
    """`Stretches` with `count` parts to a stretch. One that has fewer fibres repeats some."""

    def split(whole: tuple[int, ...]) -> list[tuple[int, ...]]:
        cuts = [len(whole) * number // count for number in range(count + 1)]
        parts = (whole[first : max(stop, first + 1)] for first, stop in pairwise(cuts))
        return [min(part, part[::-1]) for part in parts]

    by_route = list(map(split, routes))
    parts = sorted({part for own in by_route for part in own})
    single = max(map(len, parts)) == 1
    numbers = {part: part[0] if single else number for number, part in enumerate(parts)}
    last = np.array([[numbers[part] for part in own] for own in by_route], np.uint32).T
    return (last,) if single else (*_stretches(parts, count), last)


def demand_routes(network: Network, table: FibreRoute, depth: int) -> DemandRoutes:
    """The first `depth` routes of each pair in a table [source, target, k]."""
    scenario, shares = network.scenario, pair_shares(network.scenario)
    size = np.count_nonzero(shares) * depth * scenario.cores * scenario.slots
    if size > MAX_POSITIONS:
        raise InputError(
            f"policy: pairs × routes × cores × slots is {size:,}; the limit is {MAX_POSITIONS:,}"
        )
    fibres, hops, rates = (np.asarray(field)[:, :, :depth] for field in table)
    merged: dict[tuple[frozenset[int], ...], tuple[tuple[int, int], float]] = {}
    for pair in zip(*np.nonzero(shares), strict=True):
        key = tuple(
            frozenset(row[:n]) for row, n in zip(fibres[pair].tolist(), hops[pair], strict=True)
        )
        first, share = merged.get(key, (pair, 0.0))
        merged[key] = first, share + shares[pair] * len(shares) * (len(shares) - 1)
    sources, targets = np.array([pair for pair, _ in merged.values()]).T
    fibres, hops, rates = (
        np.concatenate(field[sources, targets].swapaxes(0, 1)) for field in (fibres, hops, rates)
    )
    relative = np.array([share for _, share in merged.values()], np.float32)
    return _with_tables(fibres, hops, rates, relative, scenario.fibres)


def _with_tables(
    fibres: np.ndarray, hops: np.ndarray, rates: np.ndarray, shares: np.ndarray, all_fibres: int
) -> DemandRoutes:
    fibres = fibres[:, : max(hops.max(), 1)]
    crossing = np.zeros((all_fibres, len(hops) + -len(hops) % 32), bool)
    crossing[fibres, np.arange(len(hops))[:, None]] = (hops > 0)[:, None]
    routes = FibreRoute(*map(jnp.asarray, (fibres, hops, rates)))
    crossed = [tuple(x[:n]) or (all_fibres,) for x, n in zip(fibres.tolist(), hops, strict=True)]
    tables = shares, fibres.T.astype(np.int32), crossing
    on_device = jax.device_put((*tables, _stretches(crossed, 2), _stretches(crossed, 4)))
    return DemandRoutes(routes, *on_device)
