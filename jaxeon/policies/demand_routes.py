"""The routes that future requests will want, whose capacity `mscl` and `scarcity` protect."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxeon import spectrum
from jaxeon.errors import InputError
from jaxeon.network import FibreRoute, Network
from jaxeon.network.traffic import pair_shares

MAX_POSITIONS = 200_000_000


class DemandRoutes(NamedTuple):
    """The first few routes of each pair that has traffic. Route `j` of pair `p` is `j × pairs + p`.

    Pairs with the same routes, such as the two directions on shared spectrum, count as one.
    """

    routes: FibreRoute  # [depth × pairs]
    shares: Array  # float32[pairs]: of the traffic, relative to a pair under uniform traffic
    by_hop: Array  # int32[longest path, depth × pairs]: the routes' fibres
    crossing: Array  # bool[fibres, depth × pairs]

    def free(self, network: Network, used: Array) -> Array:
        """Each route's free slots, the routes along the last axis: uint32[cores, words, routes]."""
        free = jnp.moveaxis(spectrum.complement(used, network.scenario.slots), 0, -1)

        # A loop, because XLA would repeat a plain gather inside each of its users.
        def cross(common: Array, fibres: Array) -> tuple[Array, None]:
            picked = free.at[..., fibres].get(mode="promise_in_bounds", wrap_negative_indices=False)
            return common & picked, None

        usable = jnp.where(self.routes.hops > 0, ~jnp.uint32(0), 0)
        start = jnp.broadcast_to(usable, (*free.shape[:2], len(usable)))
        return lax.scan(cross, start, self.by_hop)[0]

    def meeting(self, route: FibreRoute) -> Array:
        """Which share a fibre with `route` (or with each of a table): bool[..., routes]."""
        return self.crossing[route.fibres].any(-2)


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
    fibres = fibres[:, : max(hops.max(), 1)]
    crossing = np.zeros((scenario.fibres, len(hops)), bool)
    crossing[fibres, np.arange(len(hops))[:, None]] = (hops > 0)[:, None]
    relative = np.array([share for _, share in merged.values()], np.float32)
    routes = FibreRoute(*map(jnp.asarray, (fibres, hops, rates)))
    return DemandRoutes(routes, *map(jnp.asarray, (relative, fibres.T.astype(np.int32), crossing)))
