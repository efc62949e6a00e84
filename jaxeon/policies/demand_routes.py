"""The routes that future requests will want, whose capacity `mscl` and `scarcity` protect."""

from collections.abc import Callable
from functools import lru_cache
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
from jaxeon.support.loops import at_each

Tables = TypeVar("Tables")

MAX_POSITIONS = 200_000_000


class DemandRoutes(NamedTuple):
    """The first few routes of each pair that has traffic. Route `j` of pair `p` is `j × pairs + p`.

    Pairs with the same routes, such as the two directions on shared spectrum, count as one.
    """

    routes: FibreRoute  # [depth × pairs]
    shares: Array  # float32[pairs]: of the traffic, relative to a pair under uniform traffic
    by_hop: Array  # int32[longest path, depth × pairs]: the routes' fibres
    crossing: Array  # bool[fibres, depth × pairs], filled up to whole vectors
    stretches: Array  # uint32[rounds, 2, n]: the halves of each stretch, among the round's before
    halves: Array  # uint32[2, depth × pairs]: of each route, among the last round's stretches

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

    def on_stretches(self, by_fibre: Array) -> Array:
        """What all fibres of a half of a route have: uint32[fibres, ...] → uint32[stretches, ...].

        Routes share stretches, so those of up to 2, 4, 8, … fibres are each worked out once.
        """
        # A loop, because XLA would repeat a plain gather inside each of its users.
        words = jnp.zeros((self.stretches.shape[-1], *by_fibre.shape[1:]), jnp.uint32)
        words = lax.dynamic_update_slice_in_dim(words, by_fibre, 0, 0)
        return lax.scan(lambda x, halves: (_joined(x, halves), None), words, self.stretches)[0]

    def on_routes(self, by_stretch: Array) -> Array:
        """The same for whole routes, from one word of each stretch. An unusable one has nothing."""
        return jnp.where(self.routes.hops > 0, _joined(by_stretch, self.halves), 0)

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


def _joined(words: Array, halves: Array) -> Array:
    return _take(words, halves[0]) & _take(words, halves[1])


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


def _halving(routes: list[tuple[int, ...]], fibres: int) -> tuple[np.ndarray, np.ndarray]:
    """`DemandRoutes.stretches` and `halves`. A lone fibre is both halves of itself."""
    rounds, parts = [], routes
    while True:
        split = [(part[: (len(part) + 1) // 2], part[len(part) // 2 :]) for part in parts]
        split = [(min(a, a[::-1]), min(b, b[::-1])) for a, b in split]
        parts = sorted({half for pair in split for half in pair})
        single = max(map(len, parts)) == 1
        numbers = {part: part[0] if single else number for number, part in enumerate(parts)}
        rounds.append(np.array([[numbers[half] for half in pair] for pair in split], np.int32).T)
        if single:
            break
    halves, *earlier = rounds
    table = np.zeros((len(earlier), 2, max([fibres, *(x.shape[1] for x in earlier)])), np.int32)
    for row, stretches in zip(table, reversed(earlier), strict=True):
        row[:, : stretches.shape[1]] = stretches
    return table.astype(np.uint32), halves.astype(np.uint32)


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
    crossed = [tuple(row[: max(n, 1)]) for row, n in zip(fibres.tolist(), hops, strict=True)]
    tables = shares, fibres.T.astype(np.int32), crossing, *_halving(crossed, all_fibres)
    return DemandRoutes(routes, *map(jnp.asarray, tables))
