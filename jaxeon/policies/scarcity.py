"""Scarcity-priced placement: take the spectrum that future requests will miss least.

A placement's price has three parts (`docs/scarcity.md` gives the reasons):

- the positions that it takes from each pair's first routes, dearer the fewer that pair has left;
- its slots on each link, dearer the fuller the link;
- each edge of its block that touches a free slot.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial

from jaxeon import spectrum
from jaxeon.network import FibreRoute, Network
from jaxeon.policies.demand_routes import DemandRoutes, demand_routes
from jaxeon.simulator import Placement, Policy, State

ROUTE_WEIGHTS = (1.0, 0.1, 0.1)  # of a pair's first, second and third route
SIZE_WEIGHTS = (3.4 / 20, 1 / 20)  # of the narrow and the wide demand
SLOT_PRICE, FULL_LINK_PRICE, EDGE_PRICE = 0.22, 0.55, 0.16


class Market(NamedTuple):
    """What is constant in the prices."""

    wanted: DemandRoutes
    widths: Array  # int32[2, routes]: the slots that a narrow and a wide demand need
    weights: Array  # float32[2, depth, pairs], in units
    unit: Array  # float32: positions are priced in whole units, so their sums are exact


class Supply(NamedTuple):
    """The positions left on the wanted routes in one state of the spectrum."""

    starts: Array  # uint32[cores, 2, words, routes]
    left: Array  # int32[2, pairs]: over a pair's routes and the cores
    prices: Array  # int32[2, routes]: of one position, in units


class Offers(NamedTuple):
    """Placements and their prices, in no order. An entry that is unused has an infinite price."""

    price: Array  # float32[n]
    path: Array  # int32[n]
    core: Array  # int32[n]
    first_slot: Array  # int32[n]


def build_market(network: Network) -> Market:
    """The narrow demand is a third of the way up the scenario's list; the wide one is its top."""
    depth = min(len(ROUTE_WEIGHTS), network.scenario.k)
    wanted, sizes = demand_routes(network, network.routes, depth), np.sort(network.traffic.sizes)
    widths = network.width(wanted.routes, sizes[[len(sizes) // 3, -1], None])
    weights = np.outer(SIZE_WEIGHTS, ROUTE_WEIGHTS[:depth])[..., None] * np.asarray(wanted.shares)
    unit = float(wanted.shares.sum()) / 2**29  # all of a pair's positions cost under 3 × its share
    return Market(
        wanted, jnp.minimum(widths, network.widest), jnp.float32(weights / unit), jnp.float32(unit)
    )


def supply(market: Market, network: Network, used: Array) -> Supply:
    """Count and price the positions that `used` leaves."""
    free = market.wanted.free(network, used)[:, None]
    starts = spectrum.fitting_starts(free, market.widths, network.widest, axis=-2)
    left = spectrum.column_count(starts).sum(0).reshape(market.weights.shape).sum(1)
    plenty = (left[:, None] + 10) / 20
    prices = market.weights / (plenty * jnp.sqrt(plenty))
    return Supply(starts, left, prices.astype(jnp.int32).reshape(2, -1))


def positions_taken(
    market: Market, network: Network, starts: Array, core: Array, first: Array, width: Array
) -> Array:
    """The positions of each wanted route that overlap a block: int32[2, routes]."""
    columns = lax.dynamic_index_in_dim(starts, core, keepdims=False)
    reach = market.widths + width - 1
    return spectrum.column_count_near(columns, first + width, reach, 2 * network.widest - 1)


def occupancy(network: Network, used: Array) -> Array:
    """The share of each fibre's slots that are in use: float32[fibres]."""
    return spectrum.count(used).sum(-1) / (network.scenario.cores * network.scenario.slots)


def open_edges(
    network: Network, used: Array, route: FibreRoute, core: Array, first: Array, width: Array
) -> Array:
    """How many edges of a block, over the route's links, touch a free slot."""
    free = spectrum.complement(used[route.fibres, core], network.scenario.slots)
    beside = spectrum.block(first - 1, width + 2, network.words) & ~spectrum.block(
        first, width, network.words
    )
    return jnp.where(route.real, spectrum.count(free & beside), 0).sum()


def cheapest(market: Market, network: Network, state: State, stock: Supply, count: int) -> Offers:
    """The `count` cheapest placements at the bottom or top of a free block on the k paths."""
    request, cores = state.request, network.scenario.cores
    slot_prices = SLOT_PRICE + FULL_LINK_PRICE * occupancy(network, state.used) ** 3

    def shop(row: Array, offers: Offers) -> Offers:
        path, core = lax.div(row, cores), lax.rem(row, cores)
        route = network.route(request, path)
        width = network.width(route, request.size)
        base = width * jnp.where(route.real, slot_prices[route.fibres], 0).sum()
        edges = spectrum.run_edges(network.starts(state.used, route, request.size)[core])

        def price_all() -> Offers:
            prices = jnp.where(market.wanted.meeting(route), stock.prices, 0)

            def price_next(carry: tuple[Array, Offers]) -> tuple[Array, Offers]:
                edges, offers = carry
                first = spectrum.lowest(edges)
                block = core, first, width
                price = base + EDGE_PRICE * open_edges(network, state.used, route, *block)
                price += lax.cond(  # the dear part is skipped if the rest is already too much
                    price < offers.price.max(),
                    lambda: (
                        market.unit
                        * (prices * positions_taken(market, network, stock.starts, *block)).sum()
                    ),
                    lambda: jnp.float32(0),
                )
                return spectrum.without_lowest(edges), _keep(offers, price, path, core, first)

            return lax.while_loop(lambda c: (c[0] != 0).any(), price_next, (edges, offers))[1]

        return lax.cond((edges != 0).any() & (base < offers.price.max()), price_all, lambda: offers)

    unused = jnp.full(count, -1, jnp.int32)
    offers = Offers(jnp.full(count, jnp.inf, jnp.float32), unused, unused, unused)
    return lax.fori_loop(0, network.scenario.k * cores, shop, offers)


def _keep(offers: Offers, *offer: Array) -> Offers:
    """Let an offer take the place of the dearest, if it is cheaper."""
    dearest = jnp.arange(len(offers.price)) == jnp.argmax(offers.price)
    replaced = dearest & (offer[0] < offers.price)
    return Offers(*(jnp.where(replaced, new, old) for new, old in zip(offer, offers, strict=True)))


def scarcity(network: Network) -> Policy:
    """The cheapest placement. It needs no tuning, and does not look at holding times."""
    return Policy(Partial(_cheapest_placement, build_market(network)))


def _cheapest_placement(market: Market, network: Network, state: State) -> Placement:
    offers = cheapest(market, network, state, supply(market, network, state.used), 1)
    return Placement(offers.path[0], offers.core[0], offers.first_slot[0])
